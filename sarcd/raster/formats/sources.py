"""From one file or array to its bands."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sarcd.errors import SarcdError
from sarcd.raster.band import Band, GreyBand
from sarcd.raster.formats.arrays import array_bands, mat_bands, npy_bands
from sarcd.raster.formats.gdal import gdal_bands
from sarcd.raster.formats.hdf5 import gcov_bands
from sarcd.raster.formats.labelled import is_labelled, labelled_bands, zarr_bands
from sarcd.raster.formats.locations import Location
from sarcd.raster.formats.snap import dimap_bands, with_snap_metadata


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _envi_data(header: Path) -> Path:
    """The data file that an ENVI header describes."""
    for path in sorted(header.parent.iterdir()):
        named_alike = path.name == header.stem or path.stem == header.stem
        if named_alike and path.is_file() and path.suffix.lower() not in (".hdr", ".xml", ".png", ".prj"):
            return path
    raise SarcdError(f"{header}: is a header with no data file beside it; give the .img file")


_LOCAL_READERS: dict[str, Callable[[Path], list[Band]]] = {
    ".npy": npy_bands,
    ".mat": mat_bands,
    ".dim": dimap_bands,
    ".hdr": lambda header: gdal_bands(_envi_data(header)),
}


def _bands(location: Location) -> list[Band]:
    """A format is read in the same way wherever the file lies."""
    address, path = location.address, Path(location.address)
    suffix, for_gdal = Path(location.name).suffix.lower(), path if location.is_local else address
    if location.is_subdataset:
        return gdal_bands(address)
    if location.is_local:
        if path.is_dir():
            return zarr_bands(path) or gdal_bands(path)
        if not path.is_file():
            raise SarcdError(f"{path}: no such file; check the path")
        if path.stat().st_size == 0:
            raise SarcdError(f"{path}: is empty; download or copy it again")
        if suffix in _LOCAL_READERS:
            return _LOCAL_READERS[suffix](path)
    if suffix in (".h5", ".hdf5"):
        return gcov_bands(address) or gdal_bands(for_gdal)
    return with_snap_metadata(gdal_bands(for_gdal), address) if suffix in (".tif", ".tiff") else gdal_bands(for_gdal)


def file_bands(location: Location) -> list[Band]:
    """No pixel of a raster is read."""
    try:
        bands = _bands(location)
    except SarcdError as error:
        raise SarcdError(str(error).replace(location.address, location.label)) from error.__cause__
    for band in bands:
        band.label, band.file_name, band.product = location.label, location.name, location.product
        band.files += () if location.container is None else (location.container,)
    return bands


def open_bands(source: Any, label: str) -> list[Band]:
    """The bands of one file, array, tensor or xarray object; ``label`` names those that have no name."""
    if is_path(source):
        return file_bands(Location(os.fspath(source), os.fspath(source)))
    return labelled_bands(source, label) if is_labelled(source) else array_bands(source, label)


def is_picture(bands: list[Band]) -> bool:
    """Whether the bands are the red, green and blue of one picture."""
    return len(bands) == 3 and all(band.colour for band in bands) and len({band.name for band in bands}) == 1


def as_grey(channels: list[Band]) -> Band:
    """One band for an RGB picture or a palette's indices. Reading it fails if the picture has real colour."""
    first = channels[0]
    indexed = first.palette is not None
    changes: dict[str, Any] = {"dtype": np.dtype(np.uint8), "nodata": None} if indexed else {}
    return GreyBand(**first.facts(colour=False, palette=None, **changes), channels=channels)
