"""Regions as polygons in WGS84: GeoJSON, GeoPackage or Shapefile."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.features import shapes

from sarcd.errors import SarcdError, first_line
from sarcd.files import PathLike, atomic, staged
from sarcd.raster.formats.gdal import gdal_settings
from sarcd.raster.grid import Grid
from sarcd.raster.ground import ground_of
from sarcd.raster.write import REGION_FORMATS, output_suffix
from sarcd.scene.patches import Marked, Patches
from sarcd.windows import Window, strips

Feature = tuple[dict[str, Any], Any]
_BATCH, _SMALL = 4096, 64
_SHAPEFILE_NAMES = {"mean_change_db": "change_db"}
"""Its fields have at most ten letters."""


def _traced(marked: Marked, boxes: list[Window]) -> list[Any]:
    """In pixels, the one region that spans each box. The boxes are traced together, one below the other."""
    tops = np.cumsum([0, *(box.shape[0] + 1 for box in boxes)])
    sheet = np.zeros((tops[-1], max(box.shape[1] for box in boxes)), bool)
    for box, top in zip(boxes, tops.tolist(), strict=False):
        for strip in strips(box.shape):
            sheet[strip.moved(top, 0).slices] = marked(strip.moved(box.top, box.left))
    outlines: list[Any] = [None] * len(boxes)
    for geometry, _ in shapes(sheet.view(np.uint8), mask=sheet):
        outer = np.array(geometry["coordinates"][0])
        index = int(np.searchsorted(tops, outer[0, 1], "right")) - 1
        if tuple(np.ptp(outer, axis=0)[::-1]) == (box := boxes[index]).shape:
            rings = [
                shapely.linearrings(np.add(ring, (box.left, box.top - tops[index]))) for ring in geometry["coordinates"]
            ]
            outlines[index] = shapely.polygons(rings[0], rings[1:] or None)
    return outlines


def _outlines(marked: Marked, boxes: list[Window]) -> list[Any]:
    """A call to GDAL costs more than a small region does, so those share one."""
    small = [box for box in boxes if max(box.shape) <= _SMALL]
    with gdal_settings():
        traced = iter(_traced(marked, small) if small else [])
        return [next(traced) if max(box.shape) <= _SMALL else _traced(marked, [box])[0] for box in boxes]


def _on_earth(outlines: list[Any], grid: Grid) -> np.ndarray:
    """Outer rings run anticlockwise, and a polygon across the antimeridian is cut there (RFC 7946)."""
    ground = ground_of(grid)
    middle = float(ground.lon_lat(*(np.array([length / 2]) for length in grid.shape))[0][0])

    def placed(points: np.ndarray) -> np.ndarray:
        longitude, latitude = ground.lon_lat(points[:, 1], points[:, 0])
        return np.column_stack([longitude - 360 * np.round((longitude - middle) / 360), latitude]).round(8)

    polygons = shapely.transform(np.array(outlines), placed)
    west, _, east, _ = shapely.bounds(polygons).T
    for index in np.flatnonzero((west < -180) | (east > 180)):
        whole = shapely.make_valid(polygons[index])
        cuts = (
            shapely.transform(whole & shapely.box(turn - 180, -90, turn + 180, 90), lambda p, t=turn: p - (t, 0))
            for turn in (-360, 0, 360)
        )
        parts = [part for cut in cuts for part in shapely.get_parts(cut) if part.area > 0]
        polygons[index] = parts[0] if len(parts) == 1 else shapely.multipolygons(parts)
    return shapely.orient_polygons(polygons)


def _features(groups: Iterable[Patches], grid: Grid) -> Iterator[Feature]:
    for group in groups:
        assert group.hectares is not None
        for first in range(0, len(group.pixels), _BATCH):
            outlines = _outlines(group.marked, [Window(*box) for box in group.boxes[first : first + _BATCH].tolist()])
            for index, polygon in enumerate(_on_earth(outlines, grid), first):
                properties: dict[str, Any] = group.kind | {"pixels": int(group.pixels[index])}
                properties["area_ha"] = round(float(group.hectares[index]), 6)
                if group.change_db is not None:
                    properties["mean_change_db"] = round(float(group.change_db[index]), 2)
                yield properties, polygon


def _write_geojson(path: PathLike, features: Iterable[Feature], tags: dict[str, str]) -> None:
    with atomic(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        file.write(f'{{"type": "FeatureCollection", "sarcd": {json.dumps(tags)}, "features": [')
        for index, (properties, polygon) in enumerate(features):
            file.write(f'{"," * (index > 0)}\n{{"type": "Feature", "properties": {json.dumps(properties)}, ')
            file.write(f'"geometry": {shapely.to_geojson(polygon)}}}')
        file.write("\n]}\n")


def _write_with_gdal(path: Path, features: list[Feature], tags: dict[str, str]) -> None:
    """In a folder of its own first, as a Shapefile is several files."""
    import pyogrio.raw

    is_shapefile = path.suffix.lower() == ".shp"
    example = features[0][0] if features else {"direction": "", "pixels": 0, "area_ha": 0.0, "mean_change_db": 0.0}
    types = {name: object if isinstance(value, str) else type(value) for name, value in example.items()}
    try:
        with staged(path.parent) as stage:
            pyogrio.raw.write(
                stage / f"{path.stem}{path.suffix.lower()}",
                shapely.to_wkb(np.array([polygon for _, polygon in features], object)),
                [np.array([properties[name] for properties, _ in features], kind) for name, kind in types.items()],
                [_SHAPEFILE_NAMES.get(name, name) if is_shapefile else name for name in types],
                geometry_type="MultiPolygon",
                promote_to_multi=True,
                crs="EPSG:4326",
                dataset_metadata=None if is_shapefile else tags,
            )
            (stage / f"{path.stem}{path.suffix.lower()}").rename(stage / path.name)
    except RuntimeError as error:
        raise SarcdError(
            f"{path}: cannot be written ({first_line(error)}); free some space or choose another folder"
        ) from error


def write_regions(path: PathLike, grid: Grid, groups: Iterable[Patches], tags: dict[str, str]) -> None:
    """One feature for each region."""
    if output_suffix(path, REGION_FORMATS) in (".geojson", ".json"):
        _write_geojson(path, _features(groups, grid), tags)
    else:
        _write_with_gdal(Path(path), list(_features(groups, grid)), tags)
