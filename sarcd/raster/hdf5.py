"""NISAR's GCOV products, whose coordinates GDAL does not read."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rasterio.crs import CRS

from sarcd.raster.band import Band, Pixels
from sarcd.raster.gdal import truncated
from sarcd.raster.grid import Grid, transform_of_centres
from sarcd.windows import Window

_TERMS = ("HHHH", "HVHV", "VHVH", "VVVV")
_FACTS = {"trackNumber": "track_number", "orbitPassDirection": "pass", "zeroDopplerStartTime": "start_time"}


@dataclass(kw_only=True, eq=False)
class Hdf5Band(Band):
    dataset: str
    mask: str | None

    def stored(self, window: Window) -> Pixels:
        import h5py

        try:
            with h5py.File(self.files[0], "r") as file:
                swath = None if self.mask is None else file[self.mask][window.slices]
                return file[self.dataset][window.slices], None if swath is None else (swath != 0) & (swath != 255)
        except OSError as error:
            raise truncated(self.label) from error


def gcov_bands(path: Path) -> list[Band]:
    """The powers of the main frequency; none if the file is not a GCOV product."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            names = (f"science/{radar}SAR/GCOV/grids/frequency{part}" for radar in "LS" for part in "AB")
            if (group := next((file[name] for name in names if name in file), None)) is None:
                return []
            x, y = group["xCoordinates"][:], group["yCoordinates"][:]
            code = int(group["projection"].attrs.get("epsg_code", group["projection"][()]))
            grid = Grid((len(y), len(x)), transform_of_centres(x, y, str(path)), CRS.from_epsg(code))
            about = file.get(group.name.partition("/GCOV")[0] + "/identification", {})
            values = {tag: about[key][()] for key, tag in _FACTS.items() if key in about}
            tags = {tag: value.decode() if isinstance(value, bytes) else str(value) for tag, value in values.items()}
            return [
                Hdf5Band(
                    label=str(path),
                    grid=grid,
                    dtype=np.dtype(group[term].dtype),
                    number=number,
                    name=term,
                    unit="power",
                    tags=tags,
                    files=(path.absolute(),),
                    dataset=group[term].name,
                    mask=group["mask"].name if "mask" in group else None,
                )
                for number, term in enumerate((term for term in _TERMS if term in group), 1)
            ]
    except (OSError, KeyError) as error:
        raise truncated(path) from error
