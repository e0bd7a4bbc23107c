"""The decision of ``auto``: two thresholds with absolute floors, so that the answer can be "no change".

Scores are steps in log amplitude, where 0.5 is 4.3 dB.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from sarcd.errors import check_number
from sarcd.methods.base import Decision, Rule, ScoreField
from sarcd.methods.classifiers import BINS
from sarcd.ops.histogram import Histogram
from sarcd.ops.morphology import dilation, erosion, square
from sarcd.ops.reconstruction import reconstruction_by_dilation
from sarcd.ops.windows import window_mean

_EDGE_RANGE, _CORE_RANGE = (0.3, 0.55), (0.6, 1.5)
"""However weak or strong the scene's change, the thresholds stay within these."""
_CHANGE, _WIDE_CHANGE, _WIDE_EDGE = 0.4, 0.5, 0.35


@dataclass
class HysteresisRule(Rule):
    """A region is outlined at ``edge``, and kept if it reaches ``core`` or is a clear change ``wide`` pixels across.

    A wide region that is too weak for ``edge`` is outlined at 70% of its own level.

    The confidence is ``m³ / (1 + m³)``, where m is the factor by which all thresholds could grow with the pixel still
    marked. So it is one half at the decision, and the map at any sensitivity is one cut of it.
    """

    edge: float
    core: float
    wide: int
    threshold: float = 0.5
    halo = 96

    def __call__(self, score: Tensor, valid: Tensor | None) -> Decision:
        outline, smooth = score / self.edge, window_mean(score, 3, valid)
        seeds = smooth / self.core
        if self.wide:
            inner = erosion(smooth, square(self.wide), valid).div_(_WIDE_CHANGE)
            seeds.clamp_(min=inner)
            level = dilation(inner, square(self.wide + 4), valid).clamp_(min=1e-6)
            outline.clamp_(min=torch.minimum(score / (_WIDE_EDGE * level), level))
        cube = reconstruction_by_dilation(seeds.clamp_(max=outline), outline).pow_(3)
        confidence = cube.div_(cube + 1)
        return Decision(confidence > self.threshold, confidence)


@dataclass
class Hysteresis:
    """``edge`` and ``core`` are shares of the scene's strong change: the upper quartile of its scores, by mass."""

    sensitivity: float = 0.5
    edge: float = 0.35
    core: float = 0.8
    wide: int = 15

    def __post_init__(self) -> None:
        check_number("sensitivity", self.sensitivity, 0, 1)
        check_number("decision.edge", self.edge, 0)
        check_number("decision.core", self.core, 0)
        check_number("decision.wide", self.wide, 0, 63, whole=True)

    def fit(self, scores: ScoreField) -> Rule:
        levels = scores.histogram(BINS)
        mass = torch.where(levels.values > _CHANGE, levels.counts * levels.values, 0)
        strong = Histogram(levels.values, mass).quantile(0.75) if mass.any() else 0.0
        edge = min(max(self.edge * strong, _EDGE_RANGE[0]), _EDGE_RANGE[1])
        core = min(max(self.core * strong, _CORE_RANGE[0]), _CORE_RANGE[1])
        return HysteresisRule(edge, core, self.wide, 1 - self.sensitivity)
