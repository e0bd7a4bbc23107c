"""The decision of ``auto``. The noise around a place decides whether it changed, and its own contrast where it ends.

Each test gives a *margin*: the factor by which its threshold could grow with the test still passed. A pixel's margin
is the least along its best path to a seed, so the map at any sensitivity is one cut of it.

*Strength* is the size of a step, in log amplitude. It is damped on ground much darker than its surroundings, whose
ratios mean little, and where the network doubts the change. On even ground it is about 0.8 of the true step.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
import torch.nn.functional as F
from torch import Tensor

from sarcd.errors import check_number
from sarcd.evidence.comparison import Comparison
from sarcd.ops.local import CELL
from sarcd.ops.morphology import dilation, erosion, square
from sarcd.ops.pyramids import DB, binomial_mean, halved
from sarcd.ops.windows import enlarge, gaussian_mean

GROWTH = 20
"""How many pixels a region reaches beyond its seeds."""
NEAR = 96
"""Change further away than this has no say."""
_SCREEN = 0.7
"""No sensitivity marks ground that fails the tests without the network by more than this factor."""
_FINEST = 0.73
"""Means over 4 pixels count for less: single bright targets make their tails heavy."""
_WITH_HISTORY = 0.85
"""The share of the significance that is asked for once restless places, which make the heavy tails, are known."""
_BEYOND_DOUBT = 10.0
"""Deviations over 14 pixels."""
_DOUBTED = 2.2
"""Strength is halved where the network's odds are 1 to 9."""
_OWN = 36
"""A region's own strength is the greatest in a square of this many pixels."""
_EDGE_DB = (0.8, 9.0)
"""However weak or strong a region, its outline lies between these strengths."""
_SOFTNESS = 0.2
"""The log of the margin at which the confidence is three quarters."""
_WATER = (0.55, 0.8)
"""Cross-polarised amplitudes over the mean around: 5 dB down on both dates is water, and 2 dB down is not."""


@dataclass(frozen=True)
class Decision:
    """The keys under ``decision``."""

    significance: float = 3.75
    """The deviations by which a seed's mean over 7 or 14 pixels must stand out. Noise does so once in 6,000."""
    floor_db: float = 0.8
    speckle: float = 3.4
    """A seed's strength must reach ``floor_db`` plus this many deviations of the ratio over 4 pixels..."""
    confirmed: float = 0.65
    """...times this for a second polarisation, and again for earlier dates, which each rule out chance..."""
    ceiling_db: float = 6.8
    """...but never more than this."""
    edge: float = 0.43
    """A region ends at this share of its own strength, or of stronger change nearby."""
    core: float = 0.62
    """Beside stronger change a seed must reach this share of it, or it is taken for that one's fringe..."""
    wide: int = 15
    wide_db: float = 3.0
    """...unless it keeps this strength over ``wide`` pixels. Then it is outlined at its own level. 0 turns that off."""
    smoothing: float = 1.6
    """Outlines come from a mean over 4 pixels, by this many times its deviation as a share, and else from pixels."""
    dark: float = 0.37
    """Added to both dates before the measured ratio, as a share of the mean amplitude around."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_number(
                f"decision.{name}",
                value,
                0.01 if name in ("significance", "dark", "wide_db", "ceiling_db") else 0,
                63,
                name == "wide",
            )


def _largest(image: Tensor) -> Tensor:
    """Of each 2×2 block."""
    return F.max_pool2d(image[None], 2, ceil_mode=True)[0]


@dataclass
class Surroundings:
    """What the decision knows of a tile without the network. All are at half size."""

    gate: Tensor
    """The margin of the significance, and 0 where the network need not look."""
    floor: Tensor
    """The least strength of a seed."""
    speckle: Tensor
    """The deviation of the ratio over 4 pixels."""
    nearby: Tensor
    """The strongest change within `NEAR`; 0 where a second polarisation or earlier dates can vouch for weaker."""
    wide_gate: Tensor
    """The margin of a significance that leaves no doubt, over the widest patches."""

    @classmethod
    def of(cls, pair: Comparison, rules: Decision, has_history: bool) -> "Surroundings":
        shape, (fine, middle, coarse) = pair.ratio.shape[1:], pair.significance
        witnesses = len(pair.ratio) - 1 + has_history
        speckle = enlarge(pair.spread[:, 0].amin(0), CELL // 2, shape)
        floor = (speckle * (rules.speckle * rules.confirmed**witnesses)).add_(rules.floor_db / DB)
        floor.clamp_(1e-3, rules.ceiling_db / DB)
        wider = enlarge(torch.maximum(middle, enlarge(coarse, 2, middle.shape)), 2, shape)
        stands_out = wider.clamp_(min=_FINEST * fine).div_(rules.significance * (_WITH_HISTORY if has_history else 1))
        gate = stands_out.sub_(_SCREEN).div_(1 - _SCREEN).clamp_(min=0)
        gate *= enlarge(pair.levels[1].mean(0).abs_(), 2, shape) > _SCREEN * floor  # A lone bright target is not.
        nearby = torch.zeros_like(gate)
        if not witnesses:
            blocks = _largest(binomial_mean(halved(pair.damped(rules.dark)))[0].abs_())
            nearby = enlarge(binomial_mean(dilation(blocks, square(2 * (NEAR // 8) + 1))), 4, shape)
        return cls(gate, floor, speckle, nearby, enlarge(coarse / _BEYOND_DOUBT, 4, shape))

    def cropped(self, rows: slice, columns: slice) -> "Surroundings":
        return Surroundings(*(image[rows, columns] for image in vars(self).values()))


@dataclass
class Weighed:
    """A window as the network and the measurement see it. All but the logit have an entry for each polarisation."""

    logit: Tensor
    step: Tensor
    before: Tensor
    """Means over 3×3 pixels, at one gain and over the mean amplitude around."""
    after: Tensor
    valid: Tensor | None

    def strength(self, measured: float, sigma: float, dark: float) -> Tensor:
        """Of two polarisations, the root mean square. ``measured`` is the share of the measured ratio."""
        sizes = (self.after + dark).div_(self.before + dark).log_().lerp_(self.step, 1 - measured).abs_()
        size = sizes[0] if len(sizes) == 1 else torch.hypot(sizes[0] * self._not_wind(), sizes[1]).mul_(0.5**0.5)
        strength = gaussian_mean(size.mul_((self.logit + _DOUBTED).sigmoid_()), sigma, self.valid)
        return strength if self.valid is None else strength.mul_(self.valid)

    @cached_property
    def true_step(self) -> Tensor:
        """The network's step, put right by what the measured ratio says over about 7 pixels."""
        measured = (halved(self.after) + 0.003).div_(halved(self.before) + 0.003).log_()
        share = 1 if self.valid is None else halved(self.valid.float())
        error = binomial_mean(halved(measured.sub_(halved(self.step)).mul_(share)))
        return enlarge(error, 4, self.step.shape).add_(self.step)

    def _not_wind(self) -> Tensor:
        """Wind moves the co-polarised return of water, whose cross-polarised one stays far below the land's."""
        brighter = binomial_mean(torch.maximum(*(halved(date[1]) for date in (self.before, self.after))))
        return enlarge(brighter.sub_(_WATER[0]).div_(_WATER[1] - _WATER[0]).clamp_(0, 1), 2, self.logit.shape)


def _grown(seeds: Tensor, outline: Tensor) -> Tensor:
    """A reconstruction by dilation that stops after `GROWTH`, so that no tile needs to see further."""
    padded = F.pad(torch.minimum(seeds, outline), (1, 1, 1, 1))
    margin = padded[1:-1, 1:-1]
    for _ in range(GROWTH // 2):
        rows = torch.maximum(padded[:-2], padded[2:]).clamp_(min=padded[1:-1])
        torch.minimum(torch.maximum(rows[:, :-2], rows[:, 2:]).clamp_(min=rows[:, 1:-1]), outline, out=margin)
    return margin


def _likely(logit: Tensor) -> Tensor:
    """The margin of a logit over about even odds. It doubles with odds 16 times as high."""
    return (logit + 0.25).div_(4).exp_()


def margins(strength: Tensor, weighed: Weighed, around: Surroundings, rules: Decision, least: float) -> Tensor:
    """``(H, W)`` margins, above 1 where changed. Regions whose true step stays under ``least`` get none."""
    shape, half_shape, step = strength.shape, around.gate.shape, weighed.true_step.abs().amax(0)
    half = binomial_mean(halved(strength))
    quarter = binomial_mean(halved(half))
    own = enlarge(binomial_mean(dilation(quarter, square(_OWN // 4 | 1))), 2, half_shape)
    edge = rules.edge * torch.maximum(own, 0.93 * around.nearby)
    alone = half / (rules.core * around.nearby + 1e-6)
    if rules.wide:
        side = rules.wide // 8 * 2 + 1
        inner = erosion(quarter, square(side)) * (DB / rules.wide_db)
        alone.clamp_(min=torch.minimum(enlarge(inner, 2, half_shape), around.wide_gate))
        wide = torch.minimum(dilation(inner, square(side + 2)), dilation(_largest(around.wide_gate), square(9)))
        edge.lerp_(torch.minimum(edge, 0.62 * own), enlarge(wide.sub_(0.8).mul_(5).clamp_(0, 1), 2, half_shape))
    smoother = (around.speckle * rules.smoothing).clamp_(max=1)
    edge.clamp_(*(limit / DB for limit in _EDGE_DB))
    outline = (strength * enlarge((1 - smoother) / edge, 2, shape)).add_(enlarge(smoother * half / edge, 2, shape))
    outline.clamp_(max=_likely(weighed.logit)).mul_(step >= least / 2)
    believed = _likely(binomial_mean(halved(weighed.logit)))
    seeds = torch.minimum(torch.minimum(around.gate, believed), torch.minimum(half / around.floor, alone))
    grown = _grown(seeds.mul_(binomial_mean(halved(step)) >= least), _largest(outline))
    return outline.clamp_(max=F.interpolate(grown[None, None], scale_factor=2)[0, 0, : shape[0], : shape[1]])


def confidence(margin: Tensor) -> Tensor:
    """One half at the decision. It is steepest there, so a sensitivity is fine nearby and reaches far at its ends.

    >>> confidence(torch.tensor([0.0, 1.0, 2.0]))
    tensor([0.0000, 0.5000, 0.8880])
    """
    doubt = margin.log().abs_().add_(_SOFTNESS).reciprocal_().mul_(_SOFTNESS / 2)
    return torch.where(margin > 1, 1 - doubt, doubt)


def margin_at(level: float) -> float:
    """The inverse of `confidence`.

    >>> round(margin_at(0.888), 2), margin_at(0.5)
    (2.0, 1.0)
    """
    doubt = max(min(level, 1 - level), 1e-3)
    return math.exp(math.copysign(_SOFTNESS / 2 / doubt - _SOFTNESS, level - 0.5))
