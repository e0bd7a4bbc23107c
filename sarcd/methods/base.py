"""The one shape of every method: survey the scene, score each tile, decide on the whole scene's scores.

Methods see amplitudes on the 0-255 working scale, and never a file, a name or a truth mask.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import torch
from torch import Tensor

from sarcd.errors import check_number
from sarcd.ops.histogram import Histogram
from sarcd.ops.windows import window_sum
from sarcd.windows import Shape, Window

T = TypeVar("T")


@dataclass
class Tile:
    """A window of the scene with its halo. Only the ``core`` of what is computed from it is kept."""

    images: list[Tensor]
    """``(H, W)`` each and 0 on nodata: before and after of the first polarisation, then of the next."""
    valid: Tensor | None
    """None if every pixel is valid."""
    window: Window
    core: Window

    @property
    def before(self) -> Tensor:
        return self.images[0]

    @property
    def after(self) -> Tensor:
        return self.images[1]

    def trimmed(self, image: Tensor) -> Tensor:
        """The core of an image that covers the tile."""
        return image[self.core.inside(self.window)]


class Scene(Protocol):
    """What a survey can ask of the pair."""

    @property
    def shape(self) -> Shape: ...

    def map(self, function: Callable[[Tile], T], halo: int = 0) -> Iterator[tuple[Window, T]]:
        """A picklable function's result for every tile that has valid pixels."""

    def sample(self) -> list[Tile]:
        """Patches from all over the scene, the same whatever the tile size."""

    def note(self, text: str) -> None:
        """Tell the user what was assumed."""


@dataclass
class Scores:
    """What a method makes of a tile."""

    score: Tensor
    """Higher is more changed."""
    step: Tensor
    """Positive where the ground got brighter; only its sign is used."""
    steps: dict[str, Tensor] = field(default_factory=dict)
    """Intermediate images, by name."""


class ScoreField(Protocol):
    """What a classifier can ask of the whole scene's scores."""

    def histogram(self, bins: int) -> Histogram:
        """Of all valid scores, from the lowest to the highest."""

    def patches(self) -> tuple[Tensor, Tensor]:
        """``(N, H, W)`` scores and weights (0 on nodata) that stand for the scene: all of it, if it is small."""


@dataclass
class Decision:
    """What a rule makes of a tile of scores."""

    changed: Tensor
    score: Tensor | None = None
    """A better score to report than the one decided on."""
    steps: dict[str, Tensor] = field(default_factory=dict)


class Rule:
    """A fitted decision, applied tile by tile."""

    halo = 0
    threshold: float | None = None
    """Where the reported score is cut, if the decision is one cut."""

    def __call__(self, score: Tensor, valid: Tensor | None) -> Decision:
        raise NotImplementedError

    def steps(self, score: Tensor) -> dict[str, Tensor]:
        """Intermediate images that the decision does not need, and that are made only on request."""
        return {}


class Classifier(Protocol):
    def fit(self, scores: ScoreField) -> Rule: ...


class Method:
    """Subclasses give `score`, and its `halo`. Regions of fewer than ``min_area`` pixels are dropped at the end."""

    align = 1
    """Tile origins must be multiples of this."""
    tile = 1024
    """The side of a tile unless the user chooses one."""
    polarisations = 1
    bytes_per_pixel = 200
    """An upper estimate of the working memory for each pixel of a tile."""

    def __init__(self, classifier: Classifier, min_area: int = 0) -> None:
        check_number("min_area", min_area, 0, whole=True)
        self.classifier, self.min_area = classifier, min_area

    @property
    def halo(self) -> int:
        """How far from a pixel `score` looks."""
        return 0

    def survey(self, scene: Scene) -> Any:
        """Picklable values of the whole scene that `score` needs."""
        return None

    def score(self, tile: Tile, survey: Any) -> Scores:
        raise NotImplementedError

    def decide(self, scores: ScoreField) -> Rule:
        return self.classifier.fit(scores)


def brightening(before: Tensor, after: Tensor, valid: Tensor | None, size: int = 3) -> Tensor:
    """Positive where a window got brighter. The centre pixel breaks ties."""
    step = after - before if valid is None else torch.where(valid, after - before, 0)
    return step if size == 1 else window_sum(step, size).add_(step, alpha=1e-3)
