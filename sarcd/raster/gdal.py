"""Bands of any file that GDAL reads."""

import threading
import warnings
import xml.etree.ElementTree as ElementTree
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from sarcd.errors import SarcdError
from sarcd.raster.band import Band, Pixels
from sarcd.raster.grid import Grid, standard_crs
from sarcd.windows import Window

CACHE_BYTES = 384 * 2**20
"""GDAL's block cache: room for a row of tiles of both dates when a whole scene is stored in strips."""
_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


@contextmanager
def gdal_settings() -> Iterator[None]:
    """Bound GDAL's cache, and make it report truncated files that it would pad."""
    strict = {"GDAL_ERROR_ON_LIBJPEG_WARNING": True, "GDAL_PNG_WHOLE_IMAGE_OPTIM": False}
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, **strict), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


def truncated(label: object) -> SarcdError:
    return SarcdError(f"{label}: is truncated or damaged, or a file it refers to is missing; download or copy it again")


class _Handle:
    """Keeps a dataset open in each thread, so that its block cache serves the next tile. Pickles as its path."""

    def __init__(self, path: Path) -> None:
        self.path, self._local = path.absolute(), threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Handle, (self.path,)

    def dataset(self) -> Any:
        if not hasattr(self._local, "dataset"):
            if not self.path.exists():
                raise SarcdError(f"{self.path}: not found; it must stay in place, at the same path on every worker")
            self._local.dataset = rasterio.open(self.path)
        return self._local.dataset


@dataclass(kw_only=True, eq=False)
class GdalBand(Band):
    handle: _Handle
    index: int
    has_mask: bool
    alpha: int | None

    def stored(self, window: Window) -> Pixels:
        where = ((window.top, window.bottom), (window.left, window.right))
        try:
            with gdal_settings():
                dataset = self.handle.dataset()
                values = dataset.read(self.index, window=where)
                if self.alpha is not None:
                    return values, dataset.read(self.alpha, window=where) > 0
                return values, dataset.read_masks(self.index, window=where) > 0 if self.has_mask else None
        except RasterioError as error:
            raise truncated(self.label) from error


def _grid(dataset: Any) -> Grid:
    if not dataset.transform.is_identity and not dataset.transform.is_degenerate:
        return Grid(dataset.shape, dataset.transform, standard_crs(dataset.crs))
    points, crs = dataset.gcps
    gcps = tuple((point.row, point.col, point.x, point.y, point.z or 0.0) for point in points)
    return Grid(dataset.shape, None, crs or None, gcps)


def _dtype(name: str) -> np.dtype:
    return np.dtype("complex64" if name.startswith("complex_int") else name)


def _raw_sizes(dataset: Any, path: Path) -> Iterator[tuple[Path, int]]:
    """The least size of each raw file behind a dataset. GDAL reads what is missing from these as zeros."""
    if dataset.driver in ("ENVI", "EHdr", "ISCE"):
        header = dataset.tags(ns="ENVI")
        if header.get("file_compression", "0") == "0" and not dataset.dtypes[0].startswith("complex_int"):
            pixel = sum(_dtype(name).itemsize for name in dataset.dtypes)
            yield path, int(header.get("header_offset", 0)) + dataset.height * dataset.width * pixel
    elif dataset.driver == "VRT":
        for band in ElementTree.parse(path).findall("VRTRasterBand[@subClass='VRTRawRasterBand']"):
            start, pixel, line = (int(band.findtext(f"{key}Offset", "0")) for key in ("Image", "Pixel", "Line"))
            raw = path.parent / band.findtext("SourceFilename", "")
            if raw.exists():
                yield raw, start + line * (dataset.height - 1) + pixel * (dataset.width - 1) + 1


def _band(dataset: Any, index: int, path: Path, handle: _Handle) -> GdalBand:
    at, kinds = index - 1, dataset.colorinterp
    dtype, palette = _dtype(dataset.dtypes[at]), None
    if kinds[at] == ColorInterp.palette:
        palette = np.array(list(dataset.colormap(index).values()), dtype=np.uint8)
    block_height, block_width = dataset.block_shapes[at]
    return GdalBand(
        label=str(path),
        grid=_grid(dataset),
        dtype=dtype,
        number=index,
        name=dataset.descriptions[at] or "",
        unit=dataset.units[at] or dataset.tags(ns="ENVI").get("description", "").partition("Unit:")[2].strip(" }"),
        tags={**dataset.tags(), **dataset.tags(index)},
        nodata=dataset.nodatavals[at],
        gain=dataset.scales[at],
        offset=dataset.offsets[at],
        files=(path, *map(Path, dataset.files)),
        colour=kinds[at] in _COLOURS,
        palette=palette,
        block_bytes=block_height * block_width * dtype.itemsize * dataset.count,
        handle=handle,
        index=index,
        has_mask=MaskFlags.per_dataset in dataset.mask_flag_enums[at],
        alpha=kinds.index(ColorInterp.alpha) + 1 if ColorInterp.alpha in kinds else None,
    )


def gdal_bands(path: Path) -> list[Band]:
    """Every band but alpha. No pixel is read."""
    handle = _Handle(path)
    try:
        with gdal_settings(), rasterio.open(path.absolute()) as dataset:
            if dataset.count == 0:
                raise SarcdError(f"{path}: is a container of several rasters; export the one you want as a GeoTIFF")
            for raw, size in _raw_sizes(dataset, path):
                if raw.stat().st_size < size:
                    raise truncated(raw)
            indexes = [index for index in dataset.indexes if dataset.colorinterp[index - 1] != ColorInterp.alpha]
            return [_band(dataset, index, path, handle) for index in indexes or dataset.indexes]
    except (RasterioError, UnicodeError) as error:
        raise SarcdError(
            f"{path}: is not an image, or is damaged; give GeoTIFF, VRT, ENVI, .dim, PNG, BMP, JPEG, .npy or .mat"
        ) from error
