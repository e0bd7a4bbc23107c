"""Longitudes, latitudes and true areas of pixels."""

import numpy as np
from pyproj import Geod, Transformer
from rasterio.control import GroundControlPoint
from rasterio.transform import GCPTransformer

from sarcd.raster.grid import Grid, applied
from sarcd.windows import Window

_WGS84 = Geod(ellps="WGS84")
_AREA_STEP = 64


class Ground:
    """Locates the pixels of a grid that `Grid.is_located`. With control points the positions are approximate."""

    def __init__(self, grid: Grid) -> None:
        assert grid.crs is not None
        self.grid = grid
        self._to_wgs84 = Transformer.from_crs(grid.crs.to_wkt(), "EPSG:4326", always_xy=True)
        if grid.transform is None:
            self._points = GCPTransformer([GroundControlPoint(*point) for point in grid.gcps])

    def lon_lat(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """WGS84 degrees of positions counted from the top left corner of the grid."""
        if self.grid.transform is None:
            x, y = (np.reshape(v, rows.shape) for v in self._points.xy(rows.ravel(), columns.ravel(), offset="ul"))
        else:
            x, y = applied(self.grid.transform, columns, rows)
        return self._to_wgs84.transform(x, y)

    def pixel_areas(self, window: Window) -> np.ndarray:
        """Square metres on the ellipsoid of each pixel, measured every 64 pixels and interpolated."""
        rows, columns = np.arange(window.top, window.bottom), np.arange(window.left, window.right)
        knot_rows, knot_columns = (np.unique([*axis[::_AREA_STEP], axis[-1]]) for axis in (rows, columns))
        row, column = np.meshgrid(knot_rows + 0.5, knot_columns + 0.5, indexing="ij")
        centre = self.lon_lat(row, column)
        down_azimuth, _, down = _WGS84.inv(*centre, *self.lon_lat(row + 0.01, column))
        across_azimuth, _, across = _WGS84.inv(*centre, *self.lon_lat(row, column + 0.01))
        knots = np.nan_to_num(np.abs(1e4 * down * across * np.sin(np.radians(down_azimuth - across_azimuth))))
        lines = np.stack([np.interp(columns, knot_columns, line) for line in knots]).astype(np.float32)
        position = np.interp(rows, knot_rows, np.arange(len(knot_rows)))
        above = position.astype(int)
        share = (position - above).astype(np.float32)[:, None]
        return lines[above] * (1 - share) + lines[np.minimum(above + 1, len(lines) - 1)] * share
