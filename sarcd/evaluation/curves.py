"""ROC and precision-recall curves of a method's score."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sarcd.evaluation.scoring import Truth
from sarcd.evaluation.tables import Record, write_records
from sarcd.files import atomic
from sarcd.raster.band import Pixels, both_valid
from sarcd.windows import Window, strips

_MOST_PIXELS, _POINTS = 2**23, 200
"""A larger scene is sampled; and so many points of a curve are kept."""
_COLUMNS = ("label", "scene", "threshold", "false_alarm_rate", "recall", "precision")


@dataclass
class Curve:
    """With a point for each distinct score, from the highest: that score and higher ones are marked."""

    threshold: np.ndarray
    false_alarm_rate: np.ndarray
    recall: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, read_score: Callable[[Window], Pixels], truth: Truth) -> "Curve | None":
        """None if the truth has only one class."""
        step, parts = truth.grid.shape[0] * truth.grid.shape[1] // _MOST_PIXELS | 1, []
        for window in strips(truth.grid.shape):
            (score, present), (changed, known) = read_score(window), truth.read(window)
            valid = both_valid(present, known)
            parts.append([(own.ravel() if valid is None else own[valid])[::step] for own in (score, changed)])
        score, changed = map(np.concatenate, zip(*parts, strict=True))
        if changed.all() or not changed.any():
            return None
        levels, index = np.unique(score, return_inverse=True)
        hits, marked = (np.bincount(index, weights)[::-1].cumsum() for weights in (changed, None))
        return cls(levels[::-1], (marked - hits) / (marked[-1] - hits[-1]), hits / hits[-1], hits / marked)

    @property
    def areas(self) -> dict[str, float]:
        """Under the ROC curve by trapezoids, and under the other by steps, which do not flatter it."""
        heights = (self.recall + np.r_[0, self.recall[:-1]]) / 2
        return {
            "roc_auc": float(np.diff(self.false_alarm_rate, prepend=0) @ heights),
            "average_precision": float(np.diff(self.recall, prepend=0) @ self.precision),
        }

    def points(self, label: str, scene: str) -> list[Record]:
        """Spread evenly along both curves."""
        axes = np.array([self.false_alarm_rate, self.recall, self.precision])
        length = abs(np.diff(axes, prepend=axes[:, :1])).sum(0).cumsum()
        kept = np.unique(np.searchsorted(length, np.linspace(0, length[-1], _POINTS)))
        return [{"label": label, "scene": scene} | {key: float(x[at]) for key, x in vars(self).items()} for at in kept]


def write_curves(folder: Path, points: list[Record], most_scenes: int = 12) -> None:
    """``curves.csv``, ``curves.json``, and ``curves.png`` with a row for each of the first scenes."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    write_records(folder, "curves", points, _COLUMNS)
    labels, scenes = (list(dict.fromkeys(point[key] for point in points)) for key in ("label", "scene"))
    scenes = scenes[:most_scenes]
    figure = Figure(figsize=(11, 3.6 * len(scenes) + 0.4))
    rows = figure.subplots(len(scenes), 2, squeeze=False, gridspec_kw={"left": 0.07, "right": 0.75, "hspace": 0.35})
    for scene, (roc, precision) in zip(scenes, rows, strict=True):
        for number, label in enumerate(labels):
            own = [point for point in points if (point["label"], point["scene"]) == (label, scene)]
            recall, colour = [point["recall"] for point in own], colormaps["tab20"](number * 2 % 20 + number // 10 % 2)
            roc.plot([0, *(point["false_alarm_rate"] for point in own)], [0, *recall], color=colour)
            precision.plot(recall, [point["precision"] for point in own], color=colour)
        roc.set_title(scene, parse_math=False)
        roc.set(xlabel="false alarm rate", ylabel="recall", xlim=(0, 1), ylim=(0, 1.01))
        precision.set(xlabel="recall", ylabel="precision", xlim=(0, 1.01), ylim=(0, 1.01))
    first = rows[0, 1]
    legend = first.legend(first.lines, [label[:36] for label in labels], loc="upper left", bbox_to_anchor=(1, 1))
    for text in legend.get_texts():
        text.set_parse_math(False)
    with atomic(folder / "curves.png") as temporary:
        figure.savefig(temporary, format="png", dpi=90)
