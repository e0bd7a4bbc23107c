"""A tile through a series: each date against its own track's earlier ones, and then all dates pooled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from sarcd.evidence import change_points
from sarcd.evidence.change_points import Levels, Season, Steps
from sarcd.evidence.dates import Date
from sarcd.evidence.tracking import Tracker
from sarcd.methods.base import SeriesMethod, Tile
from sarcd.ops.pyramids import DB
from sarcd.timeseries.record import BRIGHTER, DARKER, TileRecord
from sarcd.timeseries.tracks import Track
from sarcd.windows import Window

_LAG = 3
"""Within this many of its own dates, what a track or the pooled test finds is the change that was reported already."""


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


def _in_order(tracks: list[Track]) -> list[tuple[int, int, int]]:
    """Each date's index in the series, its track, and its index in that."""
    return sorted((index, number, at) for number, own in enumerate(tracks) for at, index in enumerate(own.indices))


def _date_by_date(plan: Plan, tile: Tile, record: TileRecord) -> tuple[Tensor, _Reports]:
    """Note each date and what began at it. Returns the core's lasting step in dB, and its reports."""
    views = [track.of(tile) for track in plan.tracks]
    marks = [plan.method.follow(view, survey) for view, survey in zip(views, plan.surveys, strict=True)]
    trackers: dict[int, Tracker] = {}
    reports = None
    for index, number, at in _in_order(plan.tracks):
        own = next(marks[number], None) if at else None
        date = views[number].dates[at] if own is None else own.date
        reports, began = reports or _Reports(tile.trimmed(date.amplitudes[0])), None
        if not at:
            trackers[number] = Tracker(date.amplitudes[0], plan.method.rim)
        elif own is not None:
            own = replace(own, date=plan.tracks[number].completed(tile.dates, index, date))
            since = plan.tracks[number].indices[max(at - _LAG, 0)]
            began = reports.new(tile.trimmed(trackers[number].update(own)), number, index, since)
            reports.ended.masked_fill_(tile.trimmed(trackers[number].just_ended), index)
        record.note(index, date, began)
    assert reports is not None
    steps = torch.stack([tile.trimmed(tracker.lasting_db()) for tracker in trackers.values()])
    return steps.gather(0, steps.abs().argmax(0, keepdim=True))[0], reports


def _pooled(plan: Plan, tile: Tile) -> Steps | None:
    """For the core."""
    if plan.gains is None:
        return None
    gains, window = plan.gains, tile.core.grown(change_points.HALO, tile.window[2:], 4).overlap(tile.window)

    def levels() -> Iterator[Levels]:
        for index, number, _ in _in_order(plan.tracks):
            date: Date = tile.dates[index].cropped(*window.inside(tile.window))
            logs, count = change_points.log_levels(date), len(gains[index])
            own = logs - gains[index][: len(logs), None, None].to(logs.device)
            missing = own.new_full((count - len(own), *own.shape[1:]), torch.nan)
            yield Levels(number, torch.cat([own, missing]), plan.seasons[index])

    steps = plan.method.pooled(levels, plan.surveys[0])
    return Steps(*(image[tile.core.inside(window)] for image in vars(steps).values()))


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
    record = TileRecord(len(tile.dates), tile, plan.area, plan.factor)
    lasting_db, reports = _date_by_date(plan, tile, record)
    if (steps := _pooled(plan, tile)) is not None:
        lasting_db = _merged(steps, lasting_db, reports, record, plan)
    return record.finished(lasting_db, only)
