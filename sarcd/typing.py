"""Names for what the public functions take."""

import os
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias


class ArrayLike(Protocol):
    """A NumPy array, a tensor or a DataArray."""

    def __array__(self) -> Any: ...


class DatasetLike(Protocol):
    """An xarray Dataset."""

    @property
    def data_vars(self) -> Any: ...


Image: TypeAlias = str | os.PathLike[str] | ArrayLike | DatasetLike | Sequence["Image"]
"""A path, URL, archive, folder or pattern; an array, tensor or xarray object; or a list of them."""
AreaLike: TypeAlias = str | os.PathLike[str] | ArrayLike | Sequence[float]
"""A file of polygons or a raster, an array, or (west, south, east, north) in degrees."""
BandChoice: TypeAlias = int | str | Sequence[int | str] | None
"""A band's number, name, polarisation or date; or one for each date."""
