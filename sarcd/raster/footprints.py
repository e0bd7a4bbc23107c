"""Where one grid lies in another."""

import math

import numpy as np
from rasterio.warp import transform as transform_points

from sarcd.raster.formats.gdal import gdal_settings
from sarcd.raster.grid import Grid, applied, near_longitude, same_crs
from sarcd.windows import Window


def footprint(grid: Grid, window: Window, other: Grid) -> tuple[float, float, float, float] | None:
    """The top, left, bottom and right, in ``other``'s pixels, of a window of ``grid``."""
    assert grid.transform is not None and other.transform is not None
    columns, rows = np.meshgrid(np.linspace(window.left, window.right, 9), np.linspace(window.top, window.bottom, 9))
    x, y = applied(grid.transform, columns.ravel(), rows.ravel())
    if not same_crs(grid.crs, other.crs):
        try:
            with gdal_settings():
                x, y = map(np.array, transform_points(grid.crs, other.crs, x, y))
        except Exception:  # GDAL's own error classes, for points that the other projection cannot hold.
            return None
    columns, rows = applied(~other.transform, near_longitude(x, other), y)
    if not (np.isfinite(rows).all() and np.isfinite(columns).all()):
        return None
    return rows.min(), columns.min(), rows.max(), columns.max()


def covering(bounds: tuple[float, float, float, float] | None, grid: Grid, margin: float) -> Window:
    """The window of the grid around a `footprint`."""
    if bounds is None:
        return Window(0, 0, 0, 0)
    starts, ends = (math.floor(edge - margin) for edge in bounds[:2]), (math.ceil(edge + margin) for edge in bounds[2:])
    return Window(*starts, *ends).overlap(Window.whole(grid.shape))


def shared_part(first: Grid, second: Grid) -> float:
    """The share of the larger of two grids that the other covers; 1 if they are not both on a map."""
    if first.transform is None or second.transform is None or (first.crs is None) != (second.crs is None):
        return 1.0
    shares = []
    for one, other in ((first, second), (second, first)):
        window = covering(footprint(other, Window.whole(other.shape), one), one, margin=0)
        shares.append(0 if window.is_empty else math.prod(window.shape) / math.prod(one.shape))
    return min(shares)
