"""`detect`: from two images to a result."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import torch

from sarcd.config import MethodChoice, choose_method
from sarcd.methods.base import Method
from sarcd.raster.stack import choose_bands, common_grid, open_stack
from sarcd.scene.executors import open_executor
from sarcd.scene.limits import Limits
from sarcd.scene.passes import PLANE_BYTES, STEP_BYTES, run_method
from sarcd.scene.planes import Planes
from sarcd.scene.registration import registered
from sarcd.scene.result import Result
from sarcd.scene.tiled import TiledScene, tile_pixels, tile_side


class Detection:
    """A pair that has been opened and checked, so that a caller can check its own part before the long run."""

    def __init__(
        self,
        before: Any,
        after: Any,
        choice: MethodChoice,
        *,
        scale: str = "auto",
        band: int | str | None = None,
        nodata: float | None = None,
        register: bool = False,
        tile: int | None = None,
        workers: int | None = None,
        keep_steps: bool = False,
        limits: Limits | None = None,
    ) -> None:
        self.start = time.perf_counter()
        self.choice, self.workers, self.keep_steps, limits = choice, workers, keep_steps, limits or Limits()
        self.method: Method = choice.build()
        self.side = tile_side(tile, self.method.tile)
        channels = choose_bands((before, after), band, self.method.polarisations)
        bands = [band for dates in channels for band in dates]
        limits.check_size(bands)
        grid = common_grid(channels)
        self.planes = Planes(grid.shape, limits.scratch)
        tile_bytes = tile_pixels(grid.shape, self.side, self.method.halo) * self.method.bytes_per_pixel
        limits.check_job(bands, self.planes, PLANE_BYTES + STEP_BYTES * keep_steps, tile_bytes, workers or 1)
        self.stack, self.shift = registered(open_stack(channels, grid, scale, nodata), register)
        self.stack.notes[:0] = choice.notes
        self.reading = {"scale": [layer.scale for layer in self.stack.amplitudes], "register": register}
        self.reading |= {"band": [band.name or band.number for band in bands], "nodata": nodata}

    def run(self, device: str | torch.device = "auto", scheduler: str | None = None, progress: bool = False) -> Result:
        with open_executor(device, self.workers, scheduler) as executor:
            scene = TiledScene(self.stack, self.side, executor, progress)
            maps = run_method(scene, self.method, self.planes, self.keep_steps)
        return Result(maps, self.stack, self.choice, self.reading, self.shift, time.perf_counter() - self.start)


def detect(
    before: Any,
    after: Any,
    method: str = "auto",
    preset: str | None = None,
    scale: str = "auto",
    device: str | torch.device = "auto",
    overrides: Sequence[str] | Mapping[str, Any] = (),
    *,
    band: int | str | None = None,
    nodata: float | None = None,
    register: bool = False,
    tile: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    keep_steps: bool = False,
    limits: Limits | None = None,
    progress: bool = False,
) -> Result:
    """Map what changed between two images of one place.

    Args:
        before, after: a path, array or tensor each, or a list with one for each polarisation.
        method: a name from ``sarcd methods``, or a YAML file.
        preset: a benchmark scene whose tuned parameters to use.
        scale: ``auto``, ``amplitude``, ``power`` or ``db``; or one for each date, as ``"power,db"``.
        overrides: ``key=value`` strings, or a mapping, over the method's config.
        band: a band's number, from 1, or name.
        nodata: a value to mask besides the files' own.
        register: measure the shift between the dates and remove it.
        tile: the side of a tile in pixels; 0 for none.
        workers, scheduler: run the tiles on that many local Dask workers, or on a cluster.
        keep_steps: keep the intermediate images in ``result.steps``.

    Raises:
        SarcdError: for bad input, with the file, the cause and the fix.
    """
    detection = Detection(
        before,
        after,
        choose_method(method, preset, overrides),
        scale=scale,
        band=band,
        nodata=nodata,
        register=register,
        tile=tile,
        workers=workers,
        keep_steps=keep_steps,
        limits=limits,
    )
    return detection.run(device, scheduler, progress)
