"""Writing rasters a strip at a time, under a temporary name."""

import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.enums import Resampling
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile

from sarcd.errors import SarcdError
from sarcd.files import PathLike, atomic
from sarcd.raster.gdal import gdal_settings
from sarcd.raster.grid import Grid
from sarcd.windows import Window, strips

Reader = Callable[[Window], np.ndarray]
GEOTIFF, PICTURES = (".tif", ".tiff"), (".png", ".bmp")
_BLOCK = 256
_IN_MEMORY_BYTES = 2**29
"""Up to this size a file is built in memory, so that a full disk is a plain error; a larger one is read back."""
_PICTURE_PIXELS = 2**29


def output_suffix(path: PathLike, allowed: tuple[str, ...]) -> str:
    """The extension in lower case, if it is one of ``allowed``."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise SarcdError(f"{path}: cannot be written in this format; end the name with one of: {', '.join(allowed)}")
    return suffix


def _profile(grid: Grid, dtype: np.dtype, nodata: float) -> dict[str, Any]:
    profile: dict[str, Any] = {"driver": "GTiff", "height": grid.shape[0], "width": grid.shape[1], "count": 1}
    profile |= {"dtype": dtype.name, "nodata": nodata, "tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK}
    profile |= {"compress": "deflate", "zlevel": 3, "predictor": 3 if dtype.kind == "f" else 1, "bigtiff": "if_safer"}
    if grid.transform is not None:
        profile |= {"transform": grid.transform, "crs": grid.crs}
    elif grid.gcps:
        profile |= {"gcps": [GroundControlPoint(*point) for point in grid.gcps], "crs": grid.crs or CRS()}
    return profile


def write_geotiff(
    path: PathLike,
    grid: Grid,
    read: Reader,
    nodata: float,
    tags: Mapping[str, str],
    colours: Mapping[int, tuple[int, int, int, int]] | None = None,
) -> None:
    """A tiled, compressed GeoTIFF; a large map of classes gets overviews."""
    dtype, windows = read(Window(0, 0, 1, 1)).dtype, strips(grid.shape, multiple=_BLOCK)
    profile = _profile(grid, dtype, nodata)

    def fill(dataset: Any) -> int:
        dataset.update_tags(**tags)
        if colours is not None:
            dataset.write_colormap(1, colours)
        checksum = 0
        for window in windows:
            values = np.ascontiguousarray(read(window))
            dataset.write(values, 1, window=rasterio.windows.Window.from_slices(*window.slices))
            checksum = zlib.crc32(values.data, checksum)
        if colours is not None and (levels := [2**k for k in range(2, 12, 2) if max(grid.shape) > 2**k * 512]):
            dataset.build_overviews(levels, Resampling.nearest)
        return checksum

    with atomic(path) as temporary, gdal_settings():
        if grid.shape[0] * grid.shape[1] * dtype.itemsize <= _IN_MEMORY_BYTES:
            with MemoryFile() as memory:
                with memory.open(**profile) as dataset:
                    fill(dataset)
                temporary.write_bytes(memory.getbuffer())
        else:
            try:
                with rasterio.open(temporary, "w", **profile) as dataset:
                    written = fill(dataset)
                _verify(temporary, windows, written)
            except RasterioError as error:
                raise OSError("the disk took only a part of it") from error
    for sidecar in (".aux.xml", ".ovr"):  # Statistics and overviews of an earlier file would be shown for this one.
        Path(f"{path}{sidecar}").unlink(missing_ok=True)


def _verify(path: Path, windows: list[Window], written: int) -> None:
    """GDAL does not report every write that fails while it closes a file."""
    checksum = 0
    with rasterio.open(path) as dataset:
        for window in windows:
            values = dataset.read(1, window=rasterio.windows.Window.from_slices(*window.slices))
            checksum = zlib.crc32(values.data, checksum)
    if checksum != written:
        raise RasterioError("checksum mismatch")


def check_picture_size(path: PathLike, grid: Grid) -> None:
    """PNG and BMP are encoded whole."""
    if Path(path).suffix.lower() in PICTURES and grid.shape[0] * grid.shape[1] > _PICTURE_PIXELS:
        raise SarcdError(f"{path}: {grid.size_text} is too large for this format; end the name with .tif")


def write_picture(path: PathLike, pixels: np.ndarray) -> None:
    """An 8-bit grey or RGB array as PNG or BMP."""
    kind = output_suffix(path, PICTURES)[1:]
    with atomic(path) as temporary:
        Image.fromarray(pixels).save(temporary, kind)


def write_npy(path: PathLike, grid: Grid, read: Reader) -> None:
    header = {"descr": read(Window(0, 0, 1, 1)).dtype.str, "fortran_order": False, "shape": grid.shape}
    with atomic(path) as temporary, open(temporary, "wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for window in strips(grid.shape):
            file.write(np.ascontiguousarray(read(window)).data)
