"""A new method. It scores one tile; sarcd does the reading, the tiling, the threshold and the writing."""

import sys

import sarcd
from sarcd.methods.base import Method, Scores, Tile
from sarcd.methods.classifiers import Otsu
from sarcd.ops import window_median


class MedianRatio(Method):
    """The log-ratio of the dates' medians."""

    def __init__(self, size: int = 5) -> None:
        super().__init__(Otsu())
        self.size = size

    @property
    def halo(self) -> int:
        return self.size // 2

    def score(self, tile: Tile, survey: None) -> Scores:
        before, after = (window_median(date, self.size, tile.valid).log1p() for date in (tile.before, tile.after))
        return Scores(score=(after - before).abs(), step=after - before)


if __name__ == "__main__":  # python examples/new_method.py BEFORE AFTER TRUTH
    method = {"name": "median_ratio", "_target_": "__main__.MedianRatio", "size": 5}  # Or the same in a YAML file.
    result = sarcd.detect(sys.argv[1], sys.argv[2], method)
    print(result.summary, sarcd.score(result, sys.argv[3]), sep="\n")
