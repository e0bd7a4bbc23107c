"""A change point in each pixel's series: the split in time with the largest t statistic, pooled over all dates.

A *channel* is one polarisation of one track. Each has its own level, so no date is compared with another track, and a
channel may lack any date. The dates are gone through twice, and one is held at a time.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from functools import reduce
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor

from sarcd.ops.morphology import dilation, square
from sarcd.ops.pyramids import halved
from sarcd.ops.windows import binomial_sum, enlarge, gaussian_mean

HALO = 48
"""Pixels: how far a result draws on the images."""
FINEST = 0.7
"""The σ, in pixels, of the least smoothing. It keeps three quarters of a line two pixels wide."""
SIGNIFICANCE = 5.5
"""The t statistic that a split must reach. It is the largest of many, so this is far above the usual quantiles."""
MIN_STEP_DB = 1.05
"""Over some years, unchanged land drifts from its surroundings by less than this."""
HYSTERESIS, ERRORS = 0.55, 3.0
"""Beside a change, this share of the significance is enough, and a step within so many standard errors of the least."""
FEW = 10.0
"""Under 20 dates both thresholds grow as 1 + this over the degrees of freedom: the variance is then uncertain, and one
season can be a whole side of a split."""
DRIFT = 1.0
"""The least step grows by this times the residuals' autocorrelation, as ground that drifts makes steps of its own."""
MOST_CORRELATION = 0.8
"""Of one date's residual with the next."""
LEAST_INDEPENDENT = 14
"""Dates count as at least this many. So a steady trend, of which a split explains three quarters, is a change."""
EDGE = 0.4
"""A region ends at this share of the step two pixels further in."""
HOLDS = 0.4
"""A change has passed when the latest dates keep less than this share of it."""
_MEMORY = 0.7
"""The weight of the earlier dates in the running mean of the latest."""


class Season(Enum):
    OTHER, NOW, A_YEAR_AGO = range(3)


class Levels(NamedTuple):
    """One date."""

    track: int
    logs: Tensor
    """``(P, H, W)`` log amplitudes less the date's gain, and 0 where it has none."""
    present: Tensor
    """1 where it has data and else 0; ``(P, 1, 1)`` if each polarisation is there or absent as a whole."""
    season: Season = Season.OTHER


@dataclass(frozen=True)
class Smoothing:
    significance: float
    step: float
    """Factors on the two thresholds. Single buildings and trees drift further than fields do."""
    reach: int
    """Pixels within which a change lowers the thresholds."""


SMOOTHINGS = (Smoothing(1.45, 2.2, 3), Smoothing(1, 1.1, 5), Smoothing(1, 1, 8))


@dataclass
class Steps:
    """One change for each pixel."""

    date: Tensor
    """int16: the index of the first date after it; 0 where there is none."""
    size: Tensor
    """In log amplitude, as the mean of the channels."""
    holds: Tensor
    """Whether the latest dates still show it."""
    over_the_year: Tensor
    """The level now less that of the same season a year ago; NaN without both."""


class Splits:
    """The best split so far of one smoothing of the residuals, and what their variance needs."""

    def __init__(self, like: Tensor) -> None:
        self.total, self.squares, self.jumps, self.previous, self.latest = (torch.zeros_like(like) for _ in range(5))
        self.explained, self.step, self.finest, self.before, self.date = (torch.zeros_like(like) for _ in range(5))

    def consider(self, index: Tensor, inverse: Tensor, count: Tensor, finest: Tensor) -> None:
        """A split before date ``index``, with ``count`` samples before it and a step of variance ``inverse``.

        ``finest`` is the step in the finest smoothing. Choosing by a weight of 0 or 1 takes a third of a mask's time.
        """
        step = self.total * -inverse
        gain = torch.addcmul(self.explained, step, self.total).neg_().clamp_(min=0)
        self.explained += gain
        is_better = gain.sign_()
        for best, own in ((self.date, index), (self.step, step), (self.finest, finest)):
            best.lerp_(own, is_better)
        self.before.lerp_(self.total / count, is_better)

    def add(self, residual: Tensor, channels: Tensor, is_seen: Tensor) -> None:
        """``residual`` is the mean over a date's ``channels``, and counts for nothing where it has none."""
        weighted = residual * channels
        self.total += weighted
        self.squares.addcmul_(weighted, residual)
        jump = residual - self.previous
        self.jumps.addcmul_(jump * channels, jump)
        self.previous.addcmul_(jump, is_seen)
        self.latest.lerp_(residual, is_seen * (1 - _MEMORY))

    def variance(self, freedom: Tensor) -> Tensor:
        """Of one sample about the two levels."""
        return (self.squares - self.explained).clamp_(min=1e-12) / freedom


def _smoothings(residual: Tensor, valid: Tensor | None) -> Iterator[Tensor]:
    """With σ of about 0.7, 2.5 and 5 pixels."""
    yield gaussian_mean(residual, FINEST, valid)
    cover, total = torch.ones_like(residual) if valid is None else valid.float(), residual
    for factor in (2, 4):
        total, cover = (binomial_sum(halved(image), 4) for image in (total, cover))
        yield enlarge(total / cover.clamp(min=1e-6), factor, residual.shape)


@dataclass
class Search:
    """What `search` found."""

    splits: list[Splits]
    """For each smoothing, from the finest."""
    freedom: Tensor
    """The dates of each pixel, less the levels that were fitted."""
    channels: Tensor
    """The mean number of channels of a date."""
    over_the_year: Tensor


def search(dates: Callable[[], Iterable[Levels]], sizes: int = 3) -> Search:
    """The best split of each pixel, at up to three sizes. Each side has at least two dates."""
    sums, counts = dict[int, Tensor](), dict[int, Tensor]()
    seen: Tensor | int = 0
    for track, logs, present, _ in dates():
        sums[track], counts[track] = sums.get(track, 0) + logs, counts.get(track, 0) + present
        seen = seen + present.amax(0)
    assert isinstance(seen, Tensor)
    means = {track: total / counts[track].clamp(min=1) for track, total in sums.items()}
    earlier = {track: torch.zeros_like(count) for track, count in counts.items()}
    weights = {track: torch.zeros_like(seen) for track in counts}
    splits, passed, samples = [Splits(logs[0]) for _ in range(sizes)], torch.zeros_like(seen), torch.zeros_like(seen)
    seasons = {season: seen.new_zeros(2, *logs.shape[1:]) for season in (Season.NOW, Season.A_YEAR_AGO)}
    for index, (track, logs, present, season) in enumerate(dates()):
        channels = present.sum(0)
        is_seen, weight = channels.sign(), reduce(torch.add, weights.values())
        inverse = is_seen * ((torch.minimum(passed, seen - passed) >= 2) & (weight >= 1)) / weight.clamp(min=1)
        finest = splits[0].total * -inverse
        for own in splits:
            own.consider(seen.new_tensor(index), inverse, samples.clamp(min=1), finest)
        residual = torch.addcmul(logs, means[track], present, value=-1).sum(0).div_(channels.clamp(min=1))
        smoothings = list(islice(_smoothings(residual, None if is_seen.all() else is_seen > 0), sizes))
        for own, smooth in zip(splits, smoothings, strict=True):
            own.add(smooth, channels, is_seen)
        if season in seasons:
            seasons[season][0].addcmul_(smoothings[0], channels)
            seasons[season][1].add_(channels)
        earlier[track] = earlier[track] + present
        weights[track] = (earlier[track] * (1 - earlier[track] / counts[track].clamp(min=1))).sum(0)
        passed, samples = passed + is_seen, samples + channels
    freedom = seen - sum(count.amax(0).sign() for count in counts.values()) - 1
    now, a_year_ago = (total / count for total, count in seasons.values())
    return Search(splits, freedom.expand_as(now), samples / seen.clamp(min=1), now - a_year_ago)


def _t_statistic(splits: Splits, found: Search, finest: bool) -> tuple[Tensor, Tensor]:
    """Of the best split, for as many independent dates as the residuals' autocorrelation leaves; and that."""
    freedom, valid = found.freedom.clamp(min=1), found.freedom > 0
    variance = splits.variance(freedom)
    short_term = (splits.jumps - found.channels * splits.step.square()).clamp_(min=0) / (2 * freedom + 2)
    around, short_around = (gaussian_mean(own, 1.5 if finest else 3.0, valid) for own in (variance, short_term))
    correlation = (1 - short_around / around.clamp(min=1e-12)).clamp_(0, MOST_CORRELATION)
    inflation = ((1 + correlation) / (1 - correlation)).clamp_(max=(freedom / LEAST_INDEPENDENT).clamp(min=1))
    inflated = (variance + around) / 2 * inflation
    return (splits.explained / inflated).sqrt_() * (found.freedom >= 4), correlation


def lasting_steps(dates: Callable[[], Iterable[Levels]], significance: float, least: float) -> Steps:
    """Steps over ``least`` whose t statistic is over ``significance``. The widest size that finds one dates it."""
    found = search(dates)
    finest = found.splits[0]
    none = torch.zeros_like(finest.date, dtype=torch.int16)
    steps = Steps(none, none.float(), none.bool(), found.over_the_year)
    fewness = ((1 + FEW / found.freedom.clamp(min=1)) / (1 + FEW / 18)).clamp_(min=1)
    significances, leasts = significance * fewness, least * fewness
    for splits, size in zip(found.splits, SMOOTHINGS, strict=True):
        (statistic, correlation), step = _t_statistic(splits, found, splits is finest), splits.step.abs()
        limit, floor = size.significance * significances, size.step * leasts * (1 + DRIFT * correlation)
        own = splits.finest * splits.step.sign()
        seeds = torch.stack([splits.step < 0, splits.step > 0]) & (statistic > limit) & (step > floor)
        darker, brighter = dilation(seeds, square(2 * size.reach + 1))
        is_change = torch.where(splits.step < 0, darker, brighter) & (statistic > HYSTERESIS * limit)
        is_change &= step * (1 + ERRORS / statistic) > floor
        is_change &= own > EDGE * torch.maximum(dilation(own, square(5)) - least / 2, step)
        is_change &= (steps.date == 0) | (step > own / 2)  # A wider mean that holds little of it does not date it.
        steps.date = torch.where(is_change, splits.date.short(), steps.date)
        steps.size = torch.where(is_change, splits.finest, steps.size)
        steps.holds = torch.where(is_change, (splits.latest - splits.before) / splits.step > HOLDS, steps.holds)
    return steps


def plain_steps(dates: Callable[[], Iterable[Levels]], significance: float, least: float) -> Steps:
    """The plain step test: the finest size alone, with each pixel's own variance and independent dates."""
    found = search(dates, sizes=1)
    (splits,) = found.splits
    statistic = (splits.explained / splits.variance(found.freedom.clamp(min=1))).sqrt_()
    is_change = (statistic > significance) & (splits.step.abs() > least) & (found.freedom > 0)
    return Steps(
        splits.date.short() * is_change, splits.step * is_change, is_change, torch.full_like(statistic, torch.nan)
    )
