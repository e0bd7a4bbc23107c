"""From what the user names to its bands."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from sarcd.errors import SarcdError
from sarcd.raster.arrays import array_bands, mat_bands, npy_bands
from sarcd.raster.band import Band, GreyBand
from sarcd.raster.gdal import gdal_bands
from sarcd.raster.snap import dimap_bands, with_snap_metadata


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _envi_data(header: Path) -> Path:
    """The data file that an ENVI header describes."""
    for path in sorted(header.parent.iterdir()):
        named_alike = path.name == header.stem or path.stem == header.stem
        if named_alike and path.is_file() and path.suffix.lower() not in (".hdr", ".xml", ".png", ".prj"):
            return path
    raise SarcdError(f"{header}: is a header with no data file beside it; give the .img file")


def open_bands(source: Any, label: str) -> list[Band]:
    """The bands of a path, array or tensor; ``label`` names an array in messages. No pixel of a raster is read."""
    if not is_path(source):
        return array_bands(source, label)
    path = Path(source)
    if path.is_dir():
        raise SarcdError(f"{path}: is a folder; give the image file in it, or the .dim file beside it")
    if not path.is_file():
        raise SarcdError(f"{path}: no such file; check the path")
    if path.stat().st_size == 0:
        raise SarcdError(f"{path}: is empty; download or copy it again")
    suffix = path.suffix.lower()
    if suffix in (".tif", ".tiff"):
        return with_snap_metadata(gdal_bands(path), path)
    if suffix == ".hdr":
        return gdal_bands(_envi_data(path))
    return {".npy": npy_bands, ".mat": mat_bands, ".dim": dimap_bands}.get(suffix, gdal_bands)(path)


def is_picture(bands: list[Band]) -> bool:
    """Whether the bands are the red, green and blue of one picture."""
    return len(bands) == 3 and all(band.colour for band in bands) and len({band.name for band in bands}) == 1


def as_grey(channels: list[Band]) -> Band:
    """One band for an RGB picture or a palette's indices. Reading it fails if the picture has real colour."""
    first = channels[0]
    indexed = first.palette is not None
    return GreyBand(
        label=first.label,
        grid=first.grid,
        dtype=np.dtype(np.uint8) if indexed else first.dtype,
        nodata=None if indexed else first.nodata,
        files=first.files,
        block_bytes=first.block_bytes,
        channels=channels,
    )
