"""`series`: from many dates to what changed, and when."""

import math
import time
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from functools import partial
from typing import Any

import torch

from sarcd.config import MethodChoice, choose_method
from sarcd.errors import SarcdError, shortened
from sarcd.evidence import change_points
from sarcd.evidence.change_points import Season
from sarcd.files import PathLike
from sarcd.methods.base import SeriesMethod
from sarcd.raster.dates.timeline import Timeline, open_timeline
from sarcd.raster.pixels.areas import Scope
from sarcd.raster.pixels.context import Context
from sarcd.raster.pixels.place import comparable
from sarcd.raster.pixels.stack import open_stack, union_grid
from sarcd.scene.executors import open_executor
from sarcd.scene.limits import Limits
from sarcd.scene.planes import Planes
from sarcd.scene.registration import registered_series, warn_of_shifts
from sarcd.scene.tiled import HISTORY_TILE, TiledScene, tile_pixels, tile_side
from sarcd.threads import half_the_threads
from sarcd.timeseries.following import KEPT_BYTES, Plan, follow_tile
from sarcd.timeseries.record import PER_BYTE, Record
from sarcd.timeseries.result import SeriesResult
from sarcd.timeseries.tracks import TrackScene, tracks_of
from sarcd.typing import AreaLike, Image

_STATE_BYTES = 250
"""For each pixel of a tile: the latest dates, and the tracker, of one track."""
_SEASON_DAYS = 45


def _seasons(times: list[datetime | None]) -> list[Season]:
    """Which dates lie in the series' last weeks, and which in the same weeks a year before."""
    ages = [-1 if time is None or times[-1] is None else (times[-1] - time).days for time in times]
    return [
        Season.NOW
        if 0 <= age <= _SEASON_DAYS
        else Season.A_YEAR_AGO
        if -12 <= age - 365 <= _SEASON_DAYS
        else Season.OTHER
        for age in ages
    ]


class Series:
    """Dates that have been opened and checked, so that a caller can show them before the long run."""

    def __init__(
        self,
        images: Image,
        dates: str | Sequence[str | date] | None,
        choice: MethodChoice,
        *,
        scale: str = "auto",
        band: int | str | None = None,
        nodata: float | None = None,
        aoi: AreaLike | None = None,
        exclude: AreaLike | Sequence[AreaLike] | None = None,
        track: int | str | None = None,
        tile: int | None = None,
        workers: int | None = None,
        limits: Limits | None = None,
        register: bool = False,
    ) -> None:
        self.start, limits = time.perf_counter(), limits or Limits()
        self.choice, self.workers, self.only, self.method = choice, workers, choice.only, choice.build()
        if not isinstance(self.method, SeriesMethod):
            raise SarcdError(f"{choice.name} compares two dates only; for a series use --method auto, flood or omnibus")
        workspace, scope = limits.workspace(), Scope.of(aoi, exclude)
        found = comparable(open_timeline(images, dates, band, workspace), track, band, self.method.polarisations)
        chosen = found.dates
        bands = [band for one in chosen for parts in one.channels for band in parts]
        if aoi is None:
            limits.check_size(bands)
        self.context = Context.of(union_grid(chosen), scope, chosen[0].label)
        grid, self.side = self.context.grid, tile_side(tile, min(self.method.tile, HISTORY_TILE))
        plane_bytes = math.ceil(len(chosen) / PER_BYTE) * (1 + self.method.maps_water) + 10
        self.planes = Planes(grid.shape, limits.scratch, weight=plane_bytes / 10)
        tile_bytes = tile_pixels(grid.shape, self.side, self.method.halo) * (
            self.method.bytes_per_pixel + _STATE_BYTES * len(set(found.tracks))
        )
        kept = min(KEPT_BYTES, 4 * len(chosen) * tile_pixels(grid.shape, self.side, self.method.halo))
        limits.check_job(bands, self.planes, plane_bytes, tile_bytes + kept, workers or 1)
        stack = open_stack(chosen, grid, scale, nodata, self.context.scope, optional=len(chosen), ragged=True)
        stack.workspace = workspace
        stack.notes[:0] = [*choice.notes, *self.method.notes, *scope.notes, *found.notes]
        names = [found.tracks[chosen.index(one)] for one in stack.dates]
        self.tracks = tracks_of(names, [len(layers) for layers in stack.layers], self.method.maps_water)
        if all(len(track.indices) < 2 for track in self.tracks):
            raise SarcdError(f"{stack.dates[0].label}: is the only date of its track with data; give two or more")
        if lacking := sorted(index for track in self.tracks for index in track.lenders):
            stack.notes.append(f"only the first polarisation counts on {shortened(list(map(stack.day, lacking)))}")
        self.register = register
        stack = registered_series(stack, [track.indices for track in self.tracks]) if register else stack
        self.around, self.stack = self.context.split(stack, needs_margin=False)
        self.table = Timeline(stack.dates, tracks=names).table()

    def _plan(self, scene: TiledScene, record: Record) -> Plan:
        tracks = [track for track in self.tracks if len(track.indices) > 1]
        scenes = [TrackScene(scene, track) for track in tracks]
        surveys, gains = [self.method.survey(own) for own in scenes], None
        if (rule := self.method.stated_rule(surveys[0])) is not None:
            scene.note(rule)
        if self.method.pools:
            gains = {
                index: gain
                for own, survey in zip(scenes, surveys, strict=True)
                for index, gain in zip(own.track.indices, self.method.date_gains(own.sample(), survey), strict=True)
            }
        if not self.register:
            warn_of_shifts(scene, [track.indices for track in tracks])
        seasons = _seasons([found.time for found in self.stack.dates])
        return Plan(self.method, tracks, surveys, gains, seasons, record.area, record.factor)

    def run(
        self, device: str | torch.device = "auto", scheduler: str | None = None, progress: bool = False
    ) -> SeriesResult:
        method = self.method
        record = Record(self.planes, len(self.stack.dates), self.context.area, method.maps_water)
        with open_executor(device, self.workers, scheduler) as executor, torch.no_grad():
            scene = TiledScene(self.around, self.side, executor, progress, is_series=True)
            with half_the_threads():  # The patches are small, and another thread reads them.
                plan, empty = self._plan(scene, record), set(scene.windows)
            scene.forget_sample()
            halos, aligns = zip(*map(method.reach, plan.surveys), strict=True)
            halo = max(*halos, record.factor - 1, change_points.HALO * method.pools)
            task, align = partial(follow_tile, plan, self.only), math.lcm(*aligns, 4)
            for window, tile in scene.map(task, halo, align, "following"):
                record.write(window, tile)
                empty.remove(window)
        for window in empty:
            record.write(window, None)
        if method.min_area > 1:
            record.drop_small_regions(method.min_area)
        if self.context.asked.aoi is not None:
            record.cut(self.context)
        return SeriesResult(record, record.planes, self.stack, self.choice, time.perf_counter() - self.start)


def series(
    images: Image,
    dates: str | Sequence[str | date] | None = None,
    method: PathLike | Mapping[str, Any] = "auto",
    scale: str = "auto",
    device: str | torch.device = "auto",
    overrides: Sequence[str] | Mapping[str, Any] = (),
    *,
    band: int | str | None = None,
    nodata: float | None = None,
    aoi: AreaLike | None = None,
    exclude: AreaLike | Sequence[AreaLike] | None = None,
    track: int | str | None = None,
    sensitivity: float | None = None,
    min_area: int | None = None,
    min_change: float | None = None,
    only: str | None = None,
    tile: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    limits: Limits | None = None,
    progress: bool = False,
    register: bool = False,
    trust_code: bool = False,
) -> SeriesResult:
    """Map what changed over many dates of one place, and when.

    Args:
        images: a folder, pattern or list of products, a stack, an xarray cube with a time axis, or an array whose
            first axis is time.
        dates: ISO strings or date objects, in the order of the images; None takes them from names and tags.
        method: ``auto``, ``flood``, ``omnibus`` or ``step_test``, or a YAML file.
        track: the only one to map if the images are from several; by default all are pooled.
        register: measure each date's shift from the first of its track, and remove it.

    The other arguments are those of `detect`.
    """
    flags = {"sensitivity": sensitivity, "min_area": min_area, "min_change": min_change, "only": only}
    opened = Series(
        images,
        dates,
        choose_method(method, None, overrides, **flags, trust_code=trust_code or None),
        scale=scale,
        band=band,
        nodata=nodata,
        aoi=aoi,
        exclude=exclude,
        track=track,
        tile=tile,
        workers=workers,
        limits=limits,
        register=register,
    )
    return opened.run(device, scheduler, progress)
