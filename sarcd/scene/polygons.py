"""Changed regions as GeoJSON."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from rasterio.features import shapes

from sarcd.files import PathLike, atomic
from sarcd.raster.gdal import gdal_settings
from sarcd.raster.ground import Ground
from sarcd.raster.stack import Stack
from sarcd.scene.regions import Regions
from sarcd.windows import Window, strips

_POWER_FLOOR = 1e-4
"""On the working scale; keeps the change in dB finite where a date is all zeros."""


def _measure(regions: Regions, stack: Stack, ground: Ground) -> tuple[np.ndarray, list[Window]]:
    """Each region's area and summed power before and after, and its bounding box."""
    count = len(regions.sizes)
    sums, starts, ends = np.zeros((3, count)), np.full((2, count), max(stack.grid.shape)), np.zeros((2, count), int)
    for window, numbers in regions:
        where = numbers.nonzero()
        if len(found := numbers[where]):
            before, after = (image[where].astype(np.float64) ** 2 for image in stack.read(window)[0][:2])
            for total, values in zip(sums, (ground.pixel_areas(window)[where], before, after), strict=True):
                total += np.bincount(found, values, count)
            for axis, position in enumerate((where[0] + window.top, where[1])):
                np.minimum.at(starts[axis], found, position)
                np.maximum.at(ends[axis], found, position + 1)
    return sums, [Window(*box) for box in np.concatenate([starts, ends]).T.tolist()]


def _outline(marked: Callable[[Window], np.ndarray], box: Window, ground: Ground) -> list[list[list[float]]]:
    """The rings of the one region that spans the box: the outer anticlockwise, holes clockwise."""
    inside = np.empty(box.shape, bool)
    for strip in strips(box.shape):
        inside[strip.slices] = marked(strip.moved(box.top, box.left))
    for geometry, _ in shapes(inside.view(np.uint8), mask=inside):
        rings = [np.array(ring) for ring in geometry["coordinates"]]
        if tuple(np.ptp(rings[0], axis=0)[::-1]) == box.shape:
            break
    placed = []
    for index, ring in enumerate(rings):
        longitude, latitude = ground.lon_lat(ring[:, 1] + box.top, ring[:, 0] + box.left)
        points = np.column_stack([np.unwrap(longitude, period=360), latitude])
        x, y = (points - points[0]).T
        anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
        placed.append((points if anticlockwise == (index == 0) else points[::-1]).round(8).tolist())
    return placed


def _features(stack: Stack, marked: Callable[[Window], np.ndarray], direction: str) -> Iterator[dict[str, Any]]:
    ground, regions = Ground(stack.grid), Regions(stack.grid.shape, marked, corners=False)
    (areas, before, after), boxes = _measure(regions, stack, ground)
    floor = _POWER_FLOOR * np.maximum(regions.sizes, 1)
    change = 10 * np.log10((after + floor) / (before + floor))
    for number in range(1, len(boxes)):
        properties = {"direction": direction, "pixels": int(regions.sizes[number])}
        properties |= {"area_ha": round(areas[number] / 1e4, 6), "mean_change_db": round(change[number], 2)}
        geometry = {"type": "Polygon", "coordinates": _outline(marked, boxes[number], ground)}
        yield {"type": "Feature", "properties": properties, "geometry": geometry}


def write_regions(
    path: PathLike, stack: Stack, read_direction: Callable[[Window], np.ndarray], tags: dict[str, str]
) -> None:
    """One polygon for each region of one direction whose pixels share sides. dB are of the first polarisation."""
    stack.check_located()
    with atomic(path) as temporary, open(temporary, "w", encoding="utf-8") as file, gdal_settings():
        file.write(f'{{"type": "FeatureCollection", "sarcd": {json.dumps(tags)}, "features": [')
        separator = "\n"
        for sign, name in ((-1, "darker"), (1, "brighter")):
            for feature in _features(stack, lambda window, sign=sign: read_direction(window) == sign, name):  # type: ignore[misc]
                file.write(separator + json.dumps(feature))
                separator = ",\n"
        file.write("\n]}\n")
