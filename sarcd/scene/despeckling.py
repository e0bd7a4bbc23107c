"""`despeckle`: FFDNet over one image, tile by tile."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypedDict, Unpack

import numpy as np
import torch

from sarcd import __version__
from sarcd.errors import SarcdError, check_number
from sarcd.files import PathLike, check_outputs
from sarcd.methods.base import Tile
from sarcd.methods.ffdnet import Despeckle, FfdnetMethod
from sarcd.methods.surveys import scene_looks
from sarcd.nets.ffdnet import LOOKS_RANGE
from sarcd.ops.speckle import TARGET_WINDOW, restore_point_targets
from sarcd.raster import write
from sarcd.raster.dates.acquisition import matched
from sarcd.raster.dates.pairs import open_dates
from sarcd.raster.pixels.areas import Scope
from sarcd.raster.pixels.scale import Reading
from sarcd.raster.pixels.stack import Stack, area_window, common_grid, open_stack
from sarcd.scene.executors import open_executor
from sarcd.scene.limits import Limits
from sarcd.scene.planes import Plane, Planes
from sarcd.scene.tiled import TiledScene, tile_pixels, tile_side, to_array
from sarcd.typing import AreaLike, Image

_FORMATS = (*write.GEOTIFF, ".npy", *write.PICTURES)


def _despeckle_tile(network: Despeckle, looks: float, factor: float, reading: Reading, tile: Tile) -> np.ndarray:
    noisy = tile.images[0]
    amplitude = restore_point_targets(network(noisy, tile.valid, looks), noisy, 255, tile.valid) / factor
    amplitude = amplitude if tile.valid is None else torch.where(tile.valid, amplitude, torch.nan)
    return reading.value(to_array(tile.trimmed(amplitude)))


def _check_output(path: PathLike, stack: Stack, weights: PathLike | None) -> None:
    check_outputs([path], [*stack.files, *([weights] if weights else [])])
    write.check_picture_size(path, stack.grid)
    if write.output_suffix(path, _FORMATS) in write.PICTURES and stack.amplitudes[0].source.band.dtype != np.uint8:
        raise SarcdError(f"{path}: holds only 8 bits, and {stack.labels[0]} has more; end the name with .tif or .npy")


@dataclass
class Despeckled:
    """float32 in the input's own scale and encoding, with NaN for nodata. A GeoTIFF records the encoding."""

    plane: Plane
    stack: Stack
    looks: float

    def save(self, path: PathLike) -> None:
        suffix, grid, reading = write.output_suffix(path, _FORMATS), self.stack.grid, self.stack.amplitudes[0].reading
        if suffix in write.GEOTIFF:
            tags = {"SARCD_VERSION": __version__, "SARCD_METHOD": "despeckle", "SARCD_LOOKS": f"{self.looks:.2f}"}
            write.write_geotiff(
                path,
                grid,
                self.plane.read,
                np.nan,
                {**tags, "SARCD_SCALE": reading.scale},
                encoding=(reading.gain, reading.offset),
            )
        elif suffix == ".npy":
            write.write_npy(path, grid, self.plane.read)
        else:
            write.write_picture(path, np.nan_to_num(self.plane.whole()).round().clip(0, 255).astype(np.uint8))


class DespeckleOptions(TypedDict, total=False):
    """The keyword arguments of `despeckle`."""

    out: PathLike | None
    weights: PathLike | None
    band: int | str | None
    nodata: float | None
    device: str | torch.device
    tile: int | None
    workers: int | None
    scheduler: str | None
    limits: Limits | None
    progress: bool
    aoi: AreaLike | None
    exclude: AreaLike | Sequence[AreaLike] | None
    precision: str
    trust_code: bool


def despeckle_scene(
    image: Image,
    looks: float | None = None,
    scale: str = "auto",
    *,
    out: PathLike | None = None,
    weights: PathLike | None = None,
    band: int | str | None = None,
    nodata: float | None = None,
    device: str | torch.device = "auto",
    tile: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    limits: Limits | None = None,
    progress: bool = False,
    aoi: AreaLike | None = None,
    exclude: AreaLike | Sequence[AreaLike] | None = None,
    precision: str = "auto",
    trust_code: bool = False,
) -> Despeckled:
    """Despeckle in bounded memory, and write the result to ``out`` if that is given."""
    check_number("--looks", 1 if looks is None else looks, 0.1)
    network, limits = Despeckle(None if weights is None else str(weights), precision, trust_code), limits or Limits()
    workspace, scope, side = limits.workspace(), Scope.of(aoi, exclude), tile_side(tile, FfdnetMethod.tile)
    dates = matched(open_dates([image], band, 1, workspace), forced=True, most=1)
    bands = dates[0].channels[0]
    if aoi is None:
        limits.check_size(bands)
    grid = common_grid(dates)
    grid = grid.cropped(area_window(grid, scope, bands[0].label))
    planes = Planes(grid.shape, limits.scratch)
    tile_bytes = tile_pixels(grid.shape, side, network.halo) * FfdnetMethod.bytes_per_pixel
    limits.check_job(bands, planes, 8, tile_bytes, workers or 1)  # The plane, and as much for the output.
    stack = open_stack(dates, grid, scale, nodata, scope)
    stack.workspace = workspace
    if out is not None:
        _check_output(out, stack, weights)
    plane, layer = planes.new(np.float32), stack.amplitudes[0]
    with open_executor(device, workers, scheduler) as executor:
        scene = TiledScene(stack, side, executor, progress)
        if looks is None:
            looks = min(scene_looks(scene.sample(), 0), LOOKS_RANGE[1])
            scene.note(f"estimated {looks:.1f} looks; if that is wrong, give --looks")
        if not LOOKS_RANGE[0] <= looks <= LOOKS_RANGE[1]:
            scene.note(f"warning: the network knows {LOOKS_RANGE[0]} to {LOOKS_RANGE[1]:g} looks; the nearest is used")
        task, empty = partial(_despeckle_tile, network, looks, layer.factor, layer.reading), set(scene.windows)
        for window, values in scene.map(task, network.halo + TARGET_WINDOW // 2, network.weights.stride, "despeckling"):
            plane.write(window, values)
            empty.remove(window)
    for window in empty:
        plane.write(window, np.nan)
    result = Despeckled(plane, stack, looks)
    if out is not None:
        result.save(out)
    return result


def despeckle(
    image: Image, looks: float | None = None, scale: str = "auto", **options: Unpack[DespeckleOptions]
) -> np.ndarray:
    """The image without its speckle: float32 ``(H, W)`` in the input's own scale, with NaN for nodata.

    Args:
        image: as a date of `detect`. Complex values come back as amplitude.
        looks: the equivalent number of looks; None estimates it.
        options: ``weights``; ``precision``, which is ``auto`` for bfloat16 where the processor has it, or ``float32``;
            and the others as for `detect`.
    """
    return np.asarray(despeckle_scene(image, looks, scale, **options).plane.whole())
