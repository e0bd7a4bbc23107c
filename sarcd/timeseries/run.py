"""`series`: from many dates to what changed, and when."""

import math
import time
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any

import torch

from sarcd.config import MethodChoice, choose_method
from sarcd.errors import SarcdError
from sarcd.files import PathLike
from sarcd.methods.base import SeriesMethod
from sarcd.raster.areas import Scope
from sarcd.raster.context import Context
from sarcd.raster.dated import comparable
from sarcd.raster.stack import open_stack, union_grid
from sarcd.raster.timeline import Timeline, open_timeline
from sarcd.scene.executors import open_executor
from sarcd.scene.limits import Limits
from sarcd.scene.planes import Planes
from sarcd.scene.regions import small_regions
from sarcd.scene.tiled import HISTORY_TILE, TiledScene, tile_pixels, tile_side
from sarcd.timeseries.record import PER_BYTE, Record, follow_tile
from sarcd.timeseries.result import SeriesResult
from sarcd.typing import AreaLike, Image

_STATE_BYTES = 250
"""For each pixel of a tile: the latest dates, and the tracker."""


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
        plane_bytes = math.ceil(len(chosen) / PER_BYTE) + 8
        self.planes = Planes(grid.shape, limits.scratch, weight=plane_bytes / 10)
        tile_bytes = tile_pixels(grid.shape, self.side, self.method.halo) * (self.method.bytes_per_pixel + _STATE_BYTES)
        limits.check_job(bands, self.planes, plane_bytes, tile_bytes, workers or 1)
        stack = open_stack(chosen, grid, scale, nodata, self.context.scope, optional=len(chosen))
        stack.workspace = workspace
        self.stack, self.around = self.context.cut(stack), self.context.needing_only_the_area(stack)
        self.stack.notes[:0] = [*choice.notes, *self.method.notes, *found.notes]
        self.table = Timeline(self.stack.dates).table()

    def run(
        self, device: str | torch.device = "auto", scheduler: str | None = None, progress: bool = False
    ) -> SeriesResult:
        method, record = self.method, Record(self.planes, len(self.stack.dates), self.context.area)
        with open_executor(device, self.workers, scheduler) as executor, torch.no_grad():
            scene = TiledScene(self.around, self.side, executor, progress, is_series=True)
            survey, empty = method.survey(scene), set(scene.windows)
            if (rule := method.stated_rule(survey)) is not None:
                scene.note(rule)
            task = partial(follow_tile, method, survey, self.only, record.area, record.factor)
            halo, align = method.reach(survey)
            for window, tile in scene.map(task, max(halo, record.factor - 1), align, "following"):
                record.write(window, tile)
                empty.remove(window)
        for window in empty:
            record.write(window, None)
        for index in range(1, record.dates) if method.min_area > 1 else ():
            for window, small in small_regions(scene.shape, partial(record.began, index), method.min_area):
                record.unmark(index, window, small)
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
) -> SeriesResult:
    """Map what changed over many dates of one place, and when.

    Args:
        images: a folder, pattern or list of products, a stack, an xarray cube with a time axis, or an array whose
            first axis is time.
        dates: ISO strings or date objects, in the order of the images; None takes them from names and tags.
        method: ``auto``, ``flood`` or ``omnibus``, or a YAML file.
        track: which to map if the images are from several; by default the one with the most dates.

    The other arguments are those of `detect`.
    """
    flags = {"sensitivity": sensitivity, "min_area": min_area, "min_change": min_change, "only": only}
    opened = Series(
        images,
        dates,
        choose_method(method, None, overrides, **flags),
        scale=scale,
        band=band,
        nodata=nodata,
        aoi=aoi,
        exclude=exclude,
        track=track,
        tile=tile,
        workers=workers,
        limits=limits,
    )
    return opened.run(device, scheduler, progress)
