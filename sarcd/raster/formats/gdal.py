"""Bands of any file that GDAL reads."""

import os
import re
import threading
import warnings
import weakref
import xml.etree.ElementTree as ElementTree
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

from sarcd.errors import SarcdError, without_secrets
from sarcd.raster.band import Band, Pixels
from sarcd.raster.formats import remote
from sarcd.raster.formats.netcdf import on_axes
from sarcd.raster.grid import Grid, standard_crs, without_corner_offset
from sarcd.windows import Window

CACHE_BYTES = 384 * 2**20
"""GDAL's block cache: room for a row of tiles of both dates when a whole scene is stored in strips."""
T = TypeVar("T")
_MOST_OPEN = 200
"""Datasets in each thread. A long series has more files than a process may have open."""
_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


@contextmanager
def gdal_settings(**options: Any) -> Iterator[None]:
    """Bound GDAL's cache, and make it report truncated files that it would pad."""
    strict = {"GDAL_ERROR_ON_LIBJPEG_WARNING": True, "GDAL_PNG_WHOLE_IMAGE_OPTIM": False}
    strict["GDAL_NETCDF_IGNORE_XY_AXIS_NAME_CHECKS"] = True  # Else coordinates without CF attributes are dropped.
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, **strict, **options), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


def truncated(label: object) -> SarcdError:
    return SarcdError(f"{label}: is truncated or damaged, or a file it refers to is missing; download or copy it again")


class _Closer:
    """Closes a dataset when it is dropped. rasterio finds an opener only in the context that registered it."""

    def __init__(self, dataset: Any) -> None:
        weakref.finalize(self, copy_context().run, dataset.close)


class _Handle:
    """Keeps a dataset open in each thread, so that its block cache serves the next tile. Pickles as its address."""

    _open: ClassVar[threading.local] = threading.local()

    def __init__(self, address: Path | str) -> None:
        self.address, self._local = address.absolute() if isinstance(address, Path) else address, threading.local()
        self.is_remote = isinstance(address, str) and bool(re.search("(?i)^http|/vsi(curl|s3|gs|az)", address))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Handle, (self.address,)

    def close(self) -> None:
        if (dataset := self._local.__dict__.pop("dataset", None)) is not None:
            dataset.close()

    def _dataset(self) -> Any:
        if getattr(self._local, "process", None) != os.getpid():  # A forked process must not share the file's offset.
            self._local.__dict__.clear()
        if not hasattr(self._local, "dataset"):
            if isinstance(self.address, Path) and not self.address.exists():
                raise SarcdError(f"{self.address}: not found; it must stay in place, at the same path on every worker")
            self._local.dataset, self._local.process = self._opened(), os.getpid()
            recent = self._open.__dict__.setdefault("handles", deque())
            recent.append(weakref.ref(self))
            if len(recent) > _MOST_OPEN and (oldest := recent.popleft()()) not in (None, self):
                oldest.close()
        return self._local.dataset

    def _opened(self) -> Any:
        if not remote.is_url(str(self.address)):
            return rasterio.open(self.address)
        self._local.file = remote.RemoteFile(str(self.address))
        dataset = rasterio.open(self._local.file.name, opener=self._local.file)
        self._local.closer = _Closer(dataset)
        return dataset

    def use(self, action: Callable[[Any], T]) -> T:
        """Call ``action(dataset)``. A failure of the network is raised, whatever GDAL made of the missing bytes."""
        try:
            with gdal_settings(**remote.GDAL_OPTIONS if self.is_remote else {}):
                return action(self._dataset())
        finally:
            if (file := getattr(self._local, "file", None)) is not None and file.failure is not None:
                self.close()
                raise file.failure


@dataclass(kw_only=True, eq=False)
class GdalBand(Band):
    handle: _Handle
    index: int
    has_mask: bool
    alpha: int | None
    is_flipped: bool
    """GDAL turns a NetCDF variable without coordinates upside down."""

    def stored(self, window: Window) -> Pixels:
        if not self.is_flipped:
            return self._read(window)
        height = self.grid.shape[0]
        values, valid = self._read(window._replace(top=height - window.bottom, bottom=height - window.top))
        return values[::-1], None if valid is None else valid[::-1]

    def _read(self, window: Window) -> Pixels:
        where = ((window.top, window.bottom), (window.left, window.right))

        def read(dataset: Any) -> Pixels:
            values = dataset.read(self.index, window=where)
            if self.alpha is not None:
                return values, dataset.read(self.alpha, window=where) > 0
            return values, dataset.read_masks(self.index, window=where) > 0 if self.has_mask else None

        try:
            return self.handle.use(read)
        except RasterioError as error:
            raise truncated(self.label) from error


def _attribute_crs(dataset: Any) -> CRS | None:
    """A NetCDF file from xarray may name its CRS in a plain attribute."""
    texts = (value for key, value in dataset.tags().items() if key.endswith(("#crs", "#crs_wkt")))
    with suppress(CRSError, StopIteration):
        return CRS.from_user_input(next(texts))
    return None


def _grid(dataset: Any) -> Grid:
    if not dataset.transform.is_identity and not dataset.transform.is_degenerate:
        stated = next((value for key, value in dataset.tags().items() if key.endswith("#transform")), None)
        transform = without_corner_offset(dataset.transform, stated)
        return Grid(dataset.shape, transform, standard_crs(dataset.crs or _attribute_crs(dataset)))
    points, crs = dataset.gcps
    gcps = tuple((point.row, point.col, point.x, point.y, point.z or 0.0) for point in points)
    return Grid(dataset.shape, None, crs or None, gcps, () if gcps else tuple(sorted(dataset.tags(ns="RPC").items())))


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


def _band(dataset: Any, index: int, label: str, files: tuple[Path, ...], handle: _Handle) -> GdalBand:
    at, kinds = index - 1, dataset.colorinterp
    dtype, palette = _dtype(dataset.dtypes[at]), None
    if kinds[at] == ColorInterp.palette:
        palette = np.array(list(dataset.colormap(index).values()), dtype=np.uint8)
    block_height, block_width = dataset.block_shapes[at]
    tags = {**dataset.tags(), **dataset.tags(index)}
    name = dataset.descriptions[at] or tags.get("NETCDF_VARNAME", "").removeprefix("Band1")
    return GdalBand(
        label=label,
        grid=_grid(dataset),
        dtype=dtype,
        number=index,
        unit=dataset.units[at] or dataset.tags(ns="ENVI").get("description", "").partition("Unit:")[2].strip(" }"),
        tags=tags,
        **on_axes(tags, index, name),
        nodata=dataset.nodatavals[at],
        gain=dataset.scales[at],
        offset=dataset.offsets[at],
        files=files,
        colour=kinds[at] in _COLOURS,
        palette=palette,
        block_bytes=block_height * block_width * dtype.itemsize * dataset.count,
        handle=handle,
        index=index,
        is_flipped=dataset.driver == "netCDF"
        and dataset.transform.is_identity
        and "NC_GLOBAL#GDAL" not in dataset.tags(),
        has_mask=MaskFlags.per_dataset in dataset.mask_flag_enums[at],
        alpha=kinds.index(ColorInterp.alpha) + 1 if ColorInterp.alpha in kinds else None,
    )


def _bands(address: Path | str, handle: _Handle, dataset: Any) -> list[Band]:
    if dataset.count == 0:
        return [band for name in dataset.subdatasets for band in _subdataset_bands(name, address)]
    if isinstance(address, Path):
        for raw, size in _raw_sizes(dataset, address):
            if raw.stat().st_size < size:
                raise truncated(raw)
    indexes = [index for index in dataset.indexes if dataset.colorinterp[index - 1] != ColorInterp.alpha]
    files = () if handle.is_remote else tuple(map(Path, [*[address] * isinstance(address, Path), *dataset.files]))
    return [_band(dataset, index, without_secrets(str(address)), files, handle) for index in indexes or dataset.indexes]


def _subdataset_bands(name: str, container: Path | str) -> list[Band]:
    """The variables of a NetCDF, HDF5 or Zarr file are its bands."""
    bands = gdal_bands(name)
    for band in bands:
        band.label, band.name = str(container), band.name or re.split("[:/]", name)[-1]
    return [band for band in bands if min(band.grid.shape) > 2]


def gdal_bands(address: Path | str) -> list[Band]:
    """Every band but alpha, of a local file or of any name that GDAL knows. No pixel is read."""
    handle = _Handle(address)
    try:
        bands = handle.use(partial(_bands, address, handle))
    except (RasterioError, UnicodeError) as error:
        raise SarcdError(
            f"{without_secrets(str(address))}: is not an image, or is damaged; "
            "give GeoTIFF, NetCDF, Zarr, HDF5, VRT, ENVI, .dim, PNG, "
            "BMP, JPEG, .npy or .mat"
        ) from error
    if not bands:
        raise SarcdError(f"{address}: holds no raster; export the image as a GeoTIFF")
    if len({band.number for band in bands}) < len(bands):
        for number, band in enumerate(bands, 1):
            band.number = number
    return bands
