"""A change point in each pixel's series: the split in time with the largest t statistic, pooled over all dates.

A *channel* is one polarisation of one track. Each has its own level, so no date is compared with another track, and a
channel may lack any date. The dates are gone through twice, and one is held at a time.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import torch
from torch import Tensor

from sarcd.evidence.dates import Date
from sarcd.ops.morphology import dilation, square
from sarcd.ops.pyramids import DB, halved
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
_FLOOR = 0.5
"""Added to amplitudes on the working scale: about 50 dB below the brightest ground."""
_EARLY, _GAIN_WIDTH = 5, 0.8 / DB
"""A date's gain is measured against the mean of this many first dates, on ground that agrees within about this."""


class Season(Enum):
    OTHER, NOW, A_YEAR_AGO = range(3)


class Levels(NamedTuple):
    """One date."""

    track: int
    logs: Tensor
    """``(P, H, W)`` log amplitudes less the date's gain, with NaN where it has none."""
    season: Season = Season.OTHER


@dataclass(frozen=True)
class Size:
    significance: float
    step: float
    """Factors on the two thresholds. Single buildings and trees drift further than fields do."""
    reach: int
    """Pixels within which a change lowers the thresholds."""


SIZES = (Size(1.45, 2.1, 3), Size(1, 1.1, 5), Size(1, 1, 8))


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


def log_levels(date: Date) -> Tensor:
    """``(P, H, W)`` log amplitudes, with NaN on nodata."""
    logs = (date.amplitudes + _FLOOR).log_()
    return logs if date.valid is None else logs.masked_fill_(~date.valid, torch.nan)


def date_gains(patches: Sequence[Sequence[Date]], links: Sequence[Tensor] | None) -> list[Tensor]:
    """The ``(P,)`` level of each date of one track over its first dates, from some patches of each.

    It is the mode nearest to what the ``links`` from date to date suggest, whose errors so do not add up; without
    them, the median.
    """
    gains: list[Tensor] = []
    total: Tensor | float = 0.0
    count: Tensor | float = 0.0
    for index in range(len(patches[0])):
        blocks = torch.cat([halved(halved(log_levels(dates[index]))).flatten(1) for dates in patches], 1)
        steps, gain = blocks - total / count if index else blocks * 0, blocks.new_zeros(len(blocks))
        if links is None:
            gain = steps.nanmedian(1).values.nan_to_num_(0)
        elif index:
            gain = (gains[-1] + links[index - 1]).to(blocks.device)
            for _ in range(8):
                agreement = torch.exp(-0.5 * ((steps - gain[:, None]) / _GAIN_WIDTH).square()).nan_to_num_(0)
                gain = gain + (agreement * (steps - gain[:, None])).nansum(1) / (agreement.sum(1) + 0.1)
        is_early = blocks.isfinite() & (count < _EARLY)
        total, count = total + torch.where(is_early, blocks - gain[:, None], 0), count + is_early.float()
        gains.append(gain.cpu())
    return gains


class Splits:
    """The best split so far of one smoothing of the residuals, and what their variance needs."""

    def __init__(self, like: Tensor) -> None:
        self.total, self.squares, self.jumps, self.previous, self.latest = (torch.zeros_like(like) for _ in range(5))
        self.explained, self.step, self.finest, self.before = (torch.zeros_like(like) for _ in range(4))
        self.date = torch.zeros_like(like, dtype=torch.int16)

    def consider(self, index: int, inverse: Tensor, count: Tensor, finest: "Splits") -> None:
        """A split before date ``index``, with ``count`` samples before it and a step of variance ``inverse``."""
        step = -self.total * inverse
        explained = -step * self.total
        is_better = explained > self.explained
        self.explained.clamp_(min=explained)
        self.date.masked_fill_(is_better, index)
        self.step = torch.where(is_better, step, self.step)
        self.finest = self.step if finest is self else torch.where(is_better, -finest.total * inverse, self.finest)
        self.before = torch.where(is_better, self.total / count, self.before)

    def add(self, residual: Tensor, channels: Tensor, is_seen: Tensor) -> None:
        """``residual`` is the mean over a date's ``channels``, and 0 where it has none."""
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


def _smoothings(residual: Tensor, valid: Tensor | None) -> list[Tensor]:
    """With σ of about 0.7, 2.5 and 5 pixels."""
    finest = gaussian_mean(residual, FINEST, valid)
    cover, total, found = torch.ones_like(finest) if valid is None else valid.float(), residual, [finest]
    for factor in (2, 4):
        total, cover = (binomial_sum(halved(image), 4) for image in (total, cover))
        found.append(enlarge(total / cover.clamp(min=1e-6), factor, finest.shape))
    return found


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
    for track, levels, _ in dates():
        present = levels.isfinite()
        sums[track], counts[track] = sums.get(track, 0) + levels.nan_to_num(0), counts.get(track, 0) + present.float()
        seen = seen + present.any(0).float()
    assert isinstance(seen, Tensor)
    means = {track: total / counts[track].clamp(min=1) for track, total in sums.items()}
    earlier = {track: torch.zeros_like(count) for track, count in counts.items()}
    weights = {track: torch.zeros_like(seen) for track in counts}
    splits, passed, samples = [Splits(seen) for _ in range(sizes)], torch.zeros_like(seen), torch.zeros_like(seen)
    seasons = {season: seen.new_zeros(2, *seen.shape) for season in (Season.NOW, Season.A_YEAR_AGO)}
    for index, (track, levels, season) in enumerate(dates()):
        present = levels.isfinite().float()
        channels = present.sum(0)
        is_seen, weight = channels.sign(), torch.stack(list(weights.values())).sum(0)
        inverse = is_seen * ((torch.minimum(passed, seen - passed) >= 2) & (weight >= 1)) / weight.clamp(min=1)
        for own in splits:
            own.consider(index, inverse, samples.clamp(min=1), splits[0])
        residual = (levels - means[track]).nan_to_num_(0).sum(0).div_(channels.clamp(min=1))
        smoothings = _smoothings(residual, None if is_seen.all() else is_seen > 0)
        for own, smooth in zip(splits, smoothings, strict=False):
            own.add(smooth * is_seen, channels, is_seen)
        if season in seasons:
            seasons[season] += torch.stack([smoothings[0] * channels, channels])
        earlier[track] += present
        weights[track] = (earlier[track] * (1 - earlier[track] / counts[track].clamp(min=1))).sum(0)
        passed, samples = passed + is_seen, samples + channels
    tracks = torch.stack([count.amax(0) > 0 for count in counts.values()]).sum(0)
    now, a_year_ago = (total / count for total, count in seasons.values())
    return Search(splits, seen - tracks - 1, samples / seen.clamp(min=1), now - a_year_ago)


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
    none = torch.zeros_like(finest.date)
    steps = Steps(none, none.float(), none.bool(), found.over_the_year)
    fewness = ((1 + FEW / found.freedom.clamp(min=1)) / (1 + FEW / 18)).clamp_(min=1)
    significances, leasts = significance * fewness, least * fewness
    for splits, size in zip(found.splits, SIZES, strict=True):
        (statistic, correlation), step = _t_statistic(splits, found, splits is finest), splits.step.abs()
        limit, floor = size.significance * significances, size.step * leasts * (1 + DRIFT * correlation)
        own = splits.finest * splits.step.sign()
        seeds = torch.stack([splits.step < 0, splits.step > 0]) & (statistic > limit) & (step > floor)
        darker, brighter = dilation(seeds, square(2 * size.reach + 1))
        is_change = torch.where(splits.step < 0, darker, brighter) & (statistic > HYSTERESIS * limit)
        is_change &= step * (1 + ERRORS / statistic) > floor
        is_change &= own > EDGE * torch.maximum(dilation(own, square(5)) - least / 2, step)
        is_change &= (steps.date == 0) | (step > own / 2)  # A wider mean that holds little of it does not date it.
        steps.date = torch.where(is_change, splits.date, steps.date)
        steps.size = torch.where(is_change, splits.finest, steps.size)
        steps.holds = torch.where(is_change, (splits.latest - splits.before) / splits.step > HOLDS, steps.holds)
    return steps


def plain_steps(dates: Callable[[], Iterable[Levels]], significance: float, least: float) -> Steps:
    """The plain step test: the finest size alone, with each pixel's own variance and independent dates."""
    found = search(dates, sizes=1)
    (splits,) = found.splits
    statistic = (splits.explained / splits.variance(found.freedom.clamp(min=1))).sqrt_()
    is_change = (statistic > significance) & (splits.step.abs() > least) & (found.freedom > 0)
    return Steps(splits.date * is_change, splits.step * is_change, is_change, torch.full_like(statistic, torch.nan))
