"""Wu et al. 2023: despeckle each date with FFDNet, then a difference operator and clustering."""

import math
from typing import Any

from torch import Tensor

from sarcd.errors import check_choice, check_number
from sarcd.methods.base import Scene, Scores, Tile
from sarcd.methods.difference import DifferenceMethod
from sarcd.methods.surveys import scene_looks
from sarcd.nets.ffdnet import LOOKS_RANGE, Despeckler
from sarcd.nets.precision import PRECISIONS, at_precision
from sarcd.nets.weights import Weights
from sarcd.ops.windows import copy_into_invalid

_FILL_STEPS, _FAR_FILL = (3, 1, 5, 9), 75.0


class Despeckle:
    """A despeckler on tiles. ``weights`` is a file, or None for the shipped FFDNet."""

    def __init__(self, weights: str | None = None, precision: str = "float32", trust_code: bool = False) -> None:
        check_choice("precision", precision, PRECISIONS)
        self.weights, self.precision = Weights(weights, Despeckler.kind, trust_code), precision
        self.halo: int = self.weights.halo + sum(_FILL_STEPS)

    def __call__(self, image: Tensor, valid: Tensor | None, looks: float) -> Tensor:
        network = self.weights.on(image.device)
        if valid is not None:  # The network would take a smooth fill for clipped ground, and brighten its edge.
            image = copy_into_invalid(image, valid, _FAR_FILL, _FILL_STEPS)
        with at_precision(self.precision, image.device):
            return network(image[None, None], looks)[0, 0].clamp_(min=0)


class FfdnetMethod(DifferenceMethod):
    """``looks`` sets the noise level of both dates.

    If it is None, each date's is estimated and its level multiplied by ``strength``: detection wants smoother images
    than the eye does. That stops at one look, below which the network brightens the image.
    """

    tile = 768
    bytes_per_pixel = 500

    def __init__(
        self,
        weights: str | None = None,
        looks: float | None = None,
        strength: float = 1.0,
        precision: str = "auto",
        trust_code: bool = False,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        check_number("looks", 1 if looks is None else looks, 0.1)
        check_number("strength", strength, 0.1, 10)
        self.despeckle, self.looks, self.strength = Despeckle(weights, precision, trust_code), looks, strength
        self.align = math.lcm(self.align, self.despeckle.weights.stride)

    @property
    def halo(self) -> int:
        return self.despeckle.halo + super().halo

    def _looks(self, scene: Scene) -> list[float]:
        if self.looks is not None:
            return [self.looks] * 2
        looks = [scene_looks(scene.sample(), index) for index in (0, 1)]
        scene.note(
            f"estimated looks: {min(looks[0], LOOKS_RANGE[1]):.1f} before, {min(looks[1], LOOKS_RANGE[1]):.1f} after"
        )
        return [max(value / self.strength**2, min(value, 1.0)) for value in looks]

    def survey(self, scene: Scene) -> tuple[list[float], float]:
        return self._looks(scene), self.gain(scene)

    def score(self, tile: Tile, survey: Any) -> Scores:
        looks, gain = survey
        before, after = (self.despeckle(tile.images[index], tile.valid, looks[index]) for index in (0, 1))
        scores = self.compare(before, after, tile.valid, gain)
        scores.steps |= {"despeckled_before": before, "despeckled_after": after}
        return scores
