"""NISAR's GCOV products, whose coordinates GDAL does not read."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS

from sarcd.errors import without_secrets
from sarcd.raster.band import Band, Pixels
from sarcd.raster.formats.gdal import truncated
from sarcd.raster.formats.streams import opened
from sarcd.raster.grid import Grid, transform_of_centres
from sarcd.windows import Window

_TERMS = ("HHHH", "HVHV", "VHVH", "VVVV", "RHRH", "RVRV", "LHLH", "LVLV")
_GROUPS = [f"science/{radar}SAR/GCOV/grids/frequency{part}" for radar in "LS" for part in "AB"]
_FACTS = {"trackNumber": "track_number", "orbitPassDirection": "pass", "zeroDopplerStartTime": "start_time"}
_KEPT_BYTES = 2**27
"""Of the latest chunks of remote files, which neighbouring windows share."""
_kept: dict[tuple[object, Window], Pixels] = {}
_lock = threading.Lock()


@contextmanager
def _file(address: str) -> Iterator[Any]:
    import h5py

    try:
        with opened(address) as stream, h5py.File(stream, "r") as file:
            yield file
    except (OSError, KeyError) as error:
        raise truncated(without_secrets(address)) from error


@dataclass(kw_only=True, eq=False)
class Hdf5Band(Band):
    address: str
    dataset: str
    mask: str | None
    side: int
    """Of its chunks."""
    key: bytes
    """Tells its kept chunks from those of any other reading of the file."""

    def _read(self, file: Any, window: Window) -> Pixels:
        swath = None if self.mask is None else file[self.mask][window.slices]
        return file[self.dataset][window.slices], None if swath is None else (swath != 0) & (swath != 255)

    def _chunks(self, window: Window) -> dict[Window, Pixels]:
        side, whole = self.side, Window.whole(self.grid.shape)
        rows = range(window.top // side * side, window.bottom, side)
        columns = range(window.left // side * side, window.right, side)
        places = [Window(top, left, top + side, left + side).overlap(whole) for top in rows for left in columns]
        with _lock:
            found = {own: _kept[self.key, own] for own in places if (self.key, own) in _kept}
            if missing := [own for own in places if own not in found]:
                with _file(self.address) as file:
                    for own in missing:
                        found[own] = _kept[self.key, own] = self._read(file, own)
            while sum(values.nbytes for values, _ in _kept.values()) > _KEPT_BYTES:
                del _kept[next(iter(_kept))]
        return found

    def stored(self, window: Window) -> Pixels:
        if os.path.isfile(self.address):
            with _file(self.address) as file:
                return self._read(file, window)
        values, valid = np.empty(window.shape, self.dtype), np.ones(window.shape, bool)
        for own, (part, present) in self._chunks(window).items():
            inner = own.overlap(window)
            values[inner.inside(window)] = part[inner.inside(own)]
            valid[inner.inside(window)] = True if present is None else present[inner.inside(own)]
        return values, valid


def _group_bands(group: Any, address: str) -> list[Band]:
    x, y, label = group["xCoordinates"][:], group["yCoordinates"][:], without_secrets(address)
    code = int(group["projection"].attrs.get("epsg_code", group["projection"][()]))
    grid = Grid((len(y), len(x)), transform_of_centres(x, y, label), CRS.from_epsg(code))
    about = group.file.get(group.name.partition("/GCOV")[0] + "/identification", {})
    values = {tag: about[key][()] for key, tag in _FACTS.items() if key in about}
    tags = {tag: value.decode() if isinstance(value, bytes) else str(value) for tag, value in values.items()}
    is_local = os.path.isfile(address)
    return [
        Hdf5Band(
            label=label,
            grid=grid,
            dtype=np.dtype(group[term].dtype),
            name=term,
            unit="power",
            tags=tags,
            files=(Path(address).absolute(),) * is_local,
            address=os.path.abspath(address) if is_local else address,
            dataset=group[term].name,
            mask=group["mask"].name if "mask" in group else None,
            side=min(max((group[term].chunks or (256,))[0], 128), 1024),
            key=os.urandom(8),
        )
        for term in _TERMS
        if term in group
    ]


def gcov_bands(address: str) -> list[Band]:
    """The powers of the main frequency, and on request the others'; none if the file is not a GCOV product."""
    with _file(address) as file:
        groups = [own for name in _GROUPS if name in file and (own := _group_bands(file[name], address))]
    bands = [band for own in groups for band in own]
    for number, band in enumerate(bands, 1):
        band.number, band.is_on_request = number, band not in groups[0]
    return bands
