"""What earlier dates add to a pair: a reference with less speckle, and how much each place usually varies."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from sarcd.evidence.cfar import combined
from sarcd.evidence.comparison import Comparison, compare
from sarcd.evidence.dates import Date
from sarcd.evidence.gains import Link
from sarcd.nets.changenet import ChangeNet
from sarcd.ops.local import CELL, local_mean
from sarcd.ops.pyramids import LEAST_SPREAD, SIZES, binomial_mean, halved, pyramid
from sarcd.ops.windows import enlarge

_ALIKE = (2.0, 3.5)
"""In deviations: an earlier date this close to the latest shows the same ground, and this far off it does not."""
_BY_CHANCE = 1.45
"""Over ten dates, a place's temporal deviation is this many times its surroundings' by chance."""
_CAUTION = 2.3
"""The noise grows exponentially with the excess, at this rate: a dead calm lies far outside the usual winds."""
_UNEXPLAINED = 0.4
"""The share of the ground's patchiness that is left once each place's temporal variance is known."""


@dataclass(eq=False)
class _Past:
    date: Date
    level: Tensor
    """The smoothed log amplitude at a quarter of the size."""
    offset: Tensor
    """The gain from this date to the latest, for each cell."""


def _quarter(image: Tensor) -> Tensor:
    return binomial_mean(halved(image))


def _deviations(pair: Comparison) -> list[Tensor]:
    """How far each level of the ratio's pyramid stands out, with NaN on nodata."""
    steps = [
        combined(level / enlarge(pair.tests.spread[:, at], CELL // size, level.shape))
        for at, (size, level) in enumerate(zip(SIZES, pair.levels, strict=True))
    ]
    if pair.share is None:
        return steps
    return [torch.where(share > 0.5, step, torch.nan) for step, share in zip(steps, pyramid(pair.share), strict=True)]


class History:
    """The latest dates of a tile, at most ``length``. They are added in order."""

    def __init__(self, first: Date, length: int) -> None:
        self.latest = first
        """The last date, with the earlier ones in its gaps."""
        self._past: deque[_Past] = deque(maxlen=length)
        self._steps: deque[list[Tensor]] = deque(maxlen=length)

    def __len__(self) -> int:
        """How many dates there are before the latest."""
        return len(self._past)

    @staticmethod
    def _level(date: Date, pair: Comparison, side: int) -> Tensor:
        floor = enlarge(pair.mean * (side * pair.gain / 2).exp() * ChangeNet.floor, CELL // 2, date.half.shape)
        logs = (date.half + floor).log_()
        if date.share is None:
            return _quarter(logs)
        return _quarter(logs * date.share) / _quarter(date.share).clamp_(min=1e-6)

    def add(self, pair: Comparison) -> None:
        """Go on to the after date of a comparison with `latest`."""
        self._past.append(_Past(self.latest, self._level(self.latest, pair, -1), torch.zeros_like(pair.gain)))
        for past in self._past:
            past.offset = past.offset + pair.gain
        self._steps.append(_deviations(pair))
        factor = 1.0 if pair.after.valid is None else enlarge(pair.gain.exp(), CELL, pair.after.amplitudes.shape)
        self.latest = pair.after.over(self.latest, factor)

    def caution(self) -> list[Tensor] | None:
        """For each size of the CFAR test, the factor on a place's noise that its temporal variance calls for.

        It comes from the RMS of the place's past steps in deviations, less the two largest: a thing that came and
        went once is no habit.
        """
        if len(self._steps) < 4:
            return None
        factors = []
        for level in zip(*self._steps, strict=True):
            total, largest, second, count = (torch.zeros_like(level[0]) for _ in range(4))
            for step in level:
                count += step.isfinite()
                square = step.square().nan_to_num_(0)
                second.clamp_(min=torch.minimum(largest, square))
                largest.clamp_(min=square)
                total += square
            usual = (total.sub_(largest).sub_(second).clamp_(min=0) / (count - 2).clamp_(min=1)).sqrt_()
            factors.append((binomial_mean(usual) - _BY_CHANCE).clamp_(0, 6).mul_(_CAUTION).exp_())
        fine, middle, coarse = factors
        middle = enlarge(middle, 2, fine.shape)
        return [fine, middle, enlarge(coarse, 2, factors[1].shape), coarse, halved(coarse)]

    def reference(self, pair: Comparison) -> Date:
        """The mean power of `latest` and of the earlier dates that show the same ground, at the gain of `latest`.

        Dates count by the inverse fourth power of how much they differ from the after date nearby. So a wet date is
        compared mostly with wet ones, whose pattern of moisture it shares.
        """
        if not self._past:
            return self.latest
        latest, after = self._level(self.latest, pair, -1), self._level(pair.after, pair, 1)
        after = after - enlarge(pair.gain, CELL // 4, after.shape)
        shape = pair.after.amplitudes.shape

        def spread(difference: Tensor, weights: Tensor) -> Tensor:
            typical = local_mean(halved(difference.abs().clamp_(max=0.3)), weights)
            return (1.25 * typical).clamp_(min=LEAST_SPREAD)

        own = spread(after - latest, pair.weights).mean(0)
        power, total = self.latest.amplitudes.square(), torch.ones(shape[1:], device=latest.device)
        for past in self._past:
            level = past.level + enlarge(past.offset, CELL // 4, latest.shape)
            weights = (
                pair.weights if past.date.share is None else pair.weights * (halved(halved(past.date.share)) > 0.9)
            )
            apart = (level - latest).abs_() / enlarge(spread(level - latest, weights), CELL // 4, latest.shape)
            alike = ((_ALIKE[1] - apart.mean(0)) / (_ALIKE[1] - _ALIKE[0])).clamp_(0, 1)
            likeness = (own / spread(after - level, weights).mean(0)).pow_(4).clamp_(max=20)
            weight = enlarge(alike * enlarge(likeness, CELL // 4, alike.shape), 4, shape)
            weight = weight if past.date.valid is None else weight * past.date.valid
            power.addcmul_(past.date.amplitudes.square().mul_(enlarge((2 * past.offset).exp(), CELL, shape)), weight)
            total += weight
        mean = power.div_(total).sqrt_()
        return Date(mean if self.latest.valid is None else mean.mul_(self.latest.valid), self.latest.valid)


def in_turn(
    dates: Sequence[Date], links: Sequence[Link], match_gain: bool, length: int
) -> Iterator[tuple[History, Comparison]]:
    """For each date but the first, the history up to it and its comparison with the latest of that."""
    history = History(dates[0], length)
    for index, link in enumerate(links, 1):
        if link.is_brighter:
            pair = compare(dates[index], history.latest, -link.gain if match_gain else None).reversed()
        else:
            pair = compare(history.latest, dates[index], link.gain if match_gain else None)
        yield history, pair
        if index < len(links):
            history.add(pair)


def with_history(history: History, pair: Comparison, match_gain: bool) -> Comparison:
    """The same after date, against the history's reference and knowing each place's temporal variance."""
    reference = history.reference(pair)
    shape = reference.amplitudes.shape
    reference.amplitudes.mul_(enlarge(pair.gain.exp(), CELL, shape))
    better = compare(reference, pair.after, torch.zeros(shape[0], device="cpu") if match_gain else None)
    if (caution := history.caution()) is not None:
        better.caution, better.patchiness = caution, _UNEXPLAINED * better.patchiness
    return better
