"""A tile through a series: each date against its own track's earlier ones, and then all dates pooled."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from sarcd.evidence import change_points
from sarcd.evidence.change_points import Levels, Season, Steps
from sarcd.evidence.dates import Date
from sarcd.evidence.tracking import Tracker
from sarcd.machine import return_freed_memory
from sarcd.methods.base import SeriesMethod, Tile
from sarcd.ops.pyramids import DB
from sarcd.threads import half_the_threads
from sarcd.timeseries.record import BRIGHTER, DARKER, FLOODED, MISSING, PERMANENT, TileRecord
from sarcd.timeseries.tracks import Track
from sarcd.windows import Window

_LAG = 3
"""Within this many of its own dates, what a track or the pooled test finds is the change that was reported already."""
_TIDY = 8
"""Dates after which freed memory is given back."""
KEPT_BYTES = 2**28
"""How much of a tile's dates is kept for the pooled test. The others are read again."""


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to follow a tile."""

    method: SeriesMethod
    tracks: list[Track]
    surveys: list[Any]
    """For each track."""
    gains: dict[int, Tensor] | None
    """For each date, its ``(P,)`` level over its track's first dates; None if the method pools nothing."""
    seasons: list[Season]
    area: Window
    """The part that the pictures show, shrunk by ``factor``."""
    factor: int


class _Reports:
    """The latest change that any track reported in each pixel, and the latest date at which one ended."""

    def __init__(self, like: Tensor) -> None:
        self.sign, self.track = (torch.zeros_like(like, dtype=torch.int8) for _ in range(2))
        self.date, self.ended = (torch.full_like(like, -1000, dtype=torch.int16) for _ in range(2))

    def new(self, began: Tensor, track: int, index: int, since: int) -> Tensor:
        """``began`` without what another track has reported after the date ``since``."""
        began = began * ~((began == self.sign) & (self.track != track) & (self.date > since))
        is_new = began != 0
        self.sign = torch.where(is_new, began, self.sign)
        self.track.masked_fill_(is_new, track)
        self.date.masked_fill_(is_new, index)
        return began


class _Standing:
    """A flood stands from the date on which it is found, for as long as any track still sees water there."""

    def __init__(self) -> None:
        self._flooded: Tensor | bool = False

    def codes(self, is_wet: Tensor, began: Tensor | bool, valid: Tensor | None) -> Tensor:
        """Of the next date's water."""
        seen = torch.ones_like(is_wet) if valid is None else valid
        self._flooded = (seen & began) | ((is_wet | ~seen) & self._flooded)
        return torch.where(seen, torch.where(self._flooded, FLOODED, PERMANENT * is_wet), MISSING).byte()


def _in_order(tracks: list[Track]) -> list[tuple[int, int, int]]:
    """Each date's index in the series, its track, and its index in that."""
    return sorted((index, number, at) for number, own in enumerate(tracks) for at, index in enumerate(own.indices))


class _Pool:
    """The dates of a tile's core and of the pooled test's halo, as `Levels`. They are kept in 16 bits."""

    def __init__(self, plan: Plan, tile: Tile, gains: dict[int, Tensor]) -> None:
        self.plan, self.tile, self.gains = plan, tile, gains
        self.window = tile.core.grown(change_points.HALO, tile.window[2:], 4).overlap(tile.window)
        self._kept: dict[int, tuple[Tensor, Tensor | None]] = {}
        self._room = KEPT_BYTES

    def _packed(self, index: int, date: Date) -> tuple[Tensor, Tensor | None]:
        date = date.cropped(*self.window.inside(self.tile.window))
        logs = date.logs().sub_(self.gains[index][: len(date.amplitudes), None, None].to(date.amplitudes.device))
        return (logs if date.valid is None else logs.mul_(date.valid)).half(), date.valid

    def keep(self, index: int, date: Date) -> None:
        """A date as it was read, if there is room."""
        if self._room > 0:
            logs, valid = self._kept[index] = self._packed(index, date)
            self._room -= logs.nbytes + (0 if valid is None else date.amplitudes[0].numel())

    def levels(self) -> Iterator[Levels]:
        for index, number, _ in _in_order(self.plan.tracks):
            logs, valid = self._kept.get(index) or self._packed(index, self.tile.dates[index])
            logs, lacking = logs.float(), (0, 0, 0, 0, 0, len(self.gains[index]) - len(logs))
            present = logs.new_ones(len(logs), 1, 1) if valid is None else valid.float().expand_as(logs)
            logs = F.pad(logs, lacking) if any(lacking) else logs
            yield Levels(number, logs, F.pad(present, lacking), self.plan.seasons[index])

    def steps(self) -> Steps:
        """For the core."""
        steps = self.plan.method.pooled(self.levels, self.plan.surveys[0])
        return Steps(*(image[self.tile.core.inside(self.window)] for image in vars(steps).values()))


def _date_by_date(plan: Plan, tile: Tile, record: TileRecord, pool: _Pool | None) -> tuple[Tensor, _Reports]:
    """Note each date and what began at it. Returns the core's lasting step in dB, and its reports."""
    views = [track.of(tile) for track in plan.tracks]
    marks = [plan.method.follow(view, survey) for view, survey in zip(views, plan.surveys, strict=True)]
    trackers: dict[int, Tracker] = {}
    reports, standing = None, _Standing()
    for index, number, at in _in_order(plan.tracks):
        if index % _TIDY == 0:
            return_freed_memory()
        own = next(marks[number], None) if at else None
        date = views[number].dates[at] if own is None else own.date
        reports, began = reports or _Reports(tile.trimmed(date.amplitudes[0])), None
        if not at:
            trackers[number] = Tracker(date.amplitudes[0], plan.method.rim)
        elif own is not None:
            if not plan.tracks[number].needs_levels:  # Else it is complete already.
                own = replace(own, date=plan.tracks[number].completed(tile.dates, index, date))
            since = plan.tracks[number].indices[max(at - _LAG, 0)]
            began = reports.new(tile.trimmed(trackers[number].update(own)), number, index, since)
            reports.ended.masked_fill_(tile.trimmed(trackers[number].just_ended), index)
        record.note(index, date, began)
        if plan.method.maps_water:
            marked = own or next(marks[number])  # The first date's water is known from the second's marks.
            marks[number] = marks[number] if own else chain([marked], marks[number])
            assert marked.wet is not None
            codes = standing.codes(marked.wet[min(at, 1)], marked.changed if own else False, date.valid)
            record.note_water(index, tile.trimmed(codes))
        if pool is not None and index not in plan.tracks[number].lenders:
            pool.keep(index, date)
    assert reports is not None
    steps = torch.stack([tile.trimmed(tracker.lasting_db()) for tracker in trackers.values()])
    return steps.gather(0, steps.abs().argmax(0, keepdim=True))[0], reports


def _merged(steps: Steps, lasting_db: Tensor, reports: _Reports, record: TileRecord, plan: Plan) -> Tensor:
    """Add the pooled steps that no single date showed in time, and drop what only comes round every year."""
    lag = (_LAG - 1) * len(plan.tracks)
    last_year = max((index for index, own in enumerate(plan.seasons) if own == Season.A_YEAR_AGO), default=2**14)

    def recurs(step: Tensor, date: Tensor) -> Tensor:
        return (date > last_year) & (steps.over_the_year / step < change_points.HOLDS)

    lasting_db = lasting_db * ~recurs(lasting_db / DB, reports.date)
    found = steps.holds & ~recurs(steps.size, steps.date) & ((reports.ended - steps.date).abs() > lag)
    if not found.any():
        return lasting_db
    is_known, date = (lasting_db * steps.size > 0)[found], steps.date[found]
    code = torch.where(steps.size[found] < 0, DARKER, BRIGHTER)
    record.redate(found, code, date, torch.where(is_known, 0, date - lag))
    return lasting_db.masked_scatter(found, torch.where(is_known, lasting_db[found], DB * steps.size[found]))


def follow_tile(plan: Plan, only: str | None, tile: Tile) -> TileRecord:
    """Pictures need a halo of the plan's ``factor`` less one."""
    record = TileRecord(len(tile.dates), tile, plan.area, plan.factor, plan.method.maps_water)
    pool = None if plan.gains is None else _Pool(plan, tile, plan.gains)
    with half_the_threads() if plan.method.is_thread_safe else nullcontext():  # Those work on two dates at once.
        lasting_db, reports = _date_by_date(plan, tile, record, pool)
    if pool is not None:
        lasting_db = _merged(pool.steps(), lasting_db, reports, record, plan)
    return record.finished(lasting_db, only)
