"""The decision of ``auto``. The noise around a place decides whether it changed, and its own contrast where it ends.

Each test gives a *margin*: the factor by which its threshold could grow with the test still passed. A pixel's margin
is the least along its best path to a seed, so the map at any sensitivity is one cut of it.

*Strength* is the size of a step, in log amplitude. It is damped on ground much darker than its surroundings, whose
ratios mean little, and where the network doubts the change. On even ground it is about 0.8 of the true step.
"""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from sarcd.errors import check_number
from sarcd.evidence.comparison import Comparison
from sarcd.ops.local import CELL
from sarcd.ops.morphology import dilation, erosion, square
from sarcd.ops.pyramids import DB, binomial_mean, halved
from sarcd.ops.windows import enlarge

GROWTH = 32
"""How many pixels a region reaches beyond its seeds."""
NEAR = 96
"""Change further away than this has no say."""
_SCREEN = 0.7
"""No sensitivity marks ground that fails the tests without the network by more than this factor."""


@dataclass(frozen=True)
class Decision:
    """The keys under ``decision``."""

    significance: float = 4.2
    """The deviations by which a seed's mean over 7 or 14 pixels must stand out. Noise does so once in 40,000."""
    floor_db: float = 1.0
    speckle: float = 3.5
    """A seed's strength must reach ``floor_db`` plus this many deviations of the ratio over 4 pixels..."""
    confirmed: float = 0.62
    """...times this for a second polarisation, and again for earlier dates, which each rule out chance..."""
    ceiling_db: float = 6.5
    """...but never more than this."""
    edge: float = 0.45
    """A region ends at this share of its own strength, or of stronger change nearby."""
    core: float = 0.75
    """Beside stronger change a seed must reach this share of it, or it is taken for that one's fringe..."""
    wide: int = 15
    wide_db: float = 3.3
    """...unless it keeps this strength over ``wide`` pixels. Then it is outlined at its own level. 0 turns that off."""
    dark: float = 0.39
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
    nearby: Tensor
    """The strongest change within `NEAR`."""
    wide_gate: Tensor
    """The margin of the significance over the widest patches."""

    @classmethod
    def of(cls, pair: Comparison, rules: Decision, has_history: bool) -> "Surroundings":
        shape, (fine, middle, coarse) = pair.ratio.shape[1:], pair.significance
        stands_out = torch.maximum(
            enlarge(torch.maximum(middle, enlarge(coarse, 2, middle.shape)), 2, shape), 0.6 * fine
        )
        caution = rules.speckle * rules.confirmed ** (len(pair.ratio) - 1 + has_history)
        least = (rules.floor_db / DB + caution * pair.spread[:, 0].amin(0)).clamp_(1e-3, rules.ceiling_db / DB)
        floor = enlarge(least, CELL // 2, shape)
        size = torch.maximum(enlarge(pair.levels[1].abs().amax(0), 2, shape), 0.6 * pair.levels[0].abs().amax(0))
        gate = stands_out.div_(rules.significance).sub_(_SCREEN).div_(1 - _SCREEN).clamp_(min=0)
        nearby = _largest(binomial_mean(halved(pair.damped(rules.dark))).square_().mean(0).sqrt_())
        nearby = binomial_mean(dilation(nearby, square(2 * (NEAR // 8) + 1)))
        return cls(
            gate.mul_(size > _SCREEN * floor),
            floor,
            enlarge(nearby, 4, shape),
            enlarge(coarse / (1.6 * rules.significance), 4, shape),
        )

    def cropped(self, rows: slice, columns: slice) -> "Surroundings":
        return Surroundings(*(image[rows, columns] for image in vars(self).values()))


def _grown(seeds: Tensor, outline: Tensor) -> Tensor:
    """A reconstruction by dilation that stops after `GROWTH`, so that no tile needs to see further."""
    margin = torch.minimum(seeds, outline)
    for _ in range(GROWTH // 2):
        margin = dilation(margin, square(3)).clamp_(max=outline)
    return margin


def margins(
    strength: Tensor, logit: Tensor, step: Tensor, around: Surroundings, rules: Decision, least: float
) -> Tensor:
    """``(H, W)`` margins, above 1 where changed. Regions whose true ``step`` stays under ``least`` get none."""
    shape, half_shape = strength.shape, around.gate.shape
    half = binomial_mean(halved(strength))
    quarter = binomial_mean(halved(half))
    own = enlarge(binomial_mean(dilation(quarter, square(7))), 2, half_shape)
    edge = rules.edge * torch.maximum(own, 0.9 * around.nearby)
    alone = half / (rules.core * around.nearby + 1e-6)
    if rules.wide:
        side = rules.wide // 10 * 2 + 1
        inner = erosion(quarter, square(side)) * (DB / rules.wide_db)
        alone.clamp_(min=torch.minimum(enlarge(inner, 2, half_shape), around.wide_gate))
        wide = torch.minimum(dilation(inner, square(side + 2)), dilation(_largest(around.wide_gate), square(9)))
        edge.lerp_(torch.minimum(edge, 0.6 * own), enlarge(wide.sub_(0.8).mul_(5).clamp_(0, 1), 2, half_shape))
    outline = (strength / enlarge(edge.clamp_(1.1 / DB, 8 / DB), 2, shape)).clamp_(max=((logit + 1.5) / 4).exp_())
    believed = binomial_mean(halved(logit)).add_(0.7).div_(4).exp_()
    seeds = torch.minimum(torch.minimum(around.gate, believed), torch.minimum(half / around.floor, alone))
    seeds *= binomial_mean(halved(step)) >= least
    outline *= step >= least / 2
    grown = _grown(seeds, _largest(outline))
    return outline.clamp_(max=F.interpolate(grown[None, None], scale_factor=2)[0, 0, : shape[0], : shape[1]])


def confidence(margin: Tensor) -> Tensor:
    """``m³ / (1 + m³)``: one half at the decision.

    >>> confidence(torch.tensor([0.0, 1.0, 2.0]))
    tensor([0.0000, 0.5000, 0.8889])
    """
    cube = margin.clamp(max=100).pow_(3)
    return cube.div_(cube + 1)
