"""Truth masks and change maps, in the ways that people store them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sarcd.errors import SarcdError
from sarcd.raster.align import on_grid, overlap
from sarcd.raster.band import Band, Layer, Pixels, both_valid
from sarcd.raster.grid import Grid
from sarcd.raster.sources import is_picture, open_bands
from sarcd.windows import Window, strips


@dataclass(eq=False)
class Mask:
    """Reads as 1 where changed and 0 where not."""

    channels: list[Band]
    greys: np.ndarray | None = None
    """What a palette's indices stand for."""
    threshold: float = 0.5
    fill: float | None = None

    @property
    def grid(self) -> Grid:
        return self.channels[0].grid

    def levels(self, window: Window) -> Pixels:
        """The brightest channel. Negative values are nodata."""
        parts = [channel.read(window) for channel in self.channels]
        values = np.maximum.reduce([part[0] for part in parts])
        masks = [part[1] for part in parts]
        valid = None if any(mask is None for mask in masks) else np.logical_or.reduce(masks)  # type: ignore[arg-type]
        if self.greys is not None:
            values = np.take(self.greys, values, mode="clip")
        return values, both_valid(valid, values >= 0) if values.dtype.kind in "if" else valid

    def read(self, window: Window) -> Pixels:
        values, valid = self.levels(window)
        if self.fill is not None:
            valid = both_valid(valid, values != self.fill)
        return (values > self.threshold).view(np.uint8), valid


def _value_counts(mask: Mask) -> dict[float, int]:
    """How often the valid values occur: exactly for up to a few, and the largest in any case."""
    counts: dict[float, int] = {}
    for window in strips(mask.grid.shape):
        values, valid = mask.levels(window)
        values = values.ravel() if valid is None else values[valid]
        if len(values) > (lit := np.count_nonzero(values)):
            counts[0] = counts.get(0, 0) + len(values) - int(lit)
        found, times = np.unique(values[values != 0], return_counts=True)
        for value, count in zip(found[-8:].tolist(), times[-8:].tolist(), strict=True):
            counts[value] = counts.get(value, 0) + count
    return counts


def open_mask(source: Any, label: str) -> Mask:
    """A mask of 0 and 1, 0 and 255, booleans, colours on black, or anti-aliased greys."""
    bands = open_bands(source, label)
    if len(bands) > 1 and not is_picture(bands):
        raise SarcdError(f"{bands[0].label}: has {len(bands)} bands; give a mask of one band, or an RGB picture")
    mask, palette = Mask(bands), bands[0].palette
    counts = _value_counts(mask)
    if palette is not None:
        used = palette[np.minimum(np.array(list(counts), dtype=int), len(palette) - 1), :3]
        on_black, grey = not used.any(axis=1).all(), not np.ptp(used, axis=1).any()
        if (on_black or grey) and "SARCD_VERSION" not in bands[0].tags:  # Else the indices are the classes.
            mask.greys = palette[:, :3].max(axis=1)
            counts = _value_counts(mask)
    if bands[0].nodata == 0 and len(counts) <= 1:  # Nodata 0 only to draw the unchanged class transparent.
        mask.channels = [replace(band, nodata=None) for band in bands]
    elif bands[0].nodata == 0 and counts.keys() == {1, 2}:
        return replace(mask, threshold=1.5)
    top = max(counts, default=0)
    if counts.keys() == {0, 1, 255} and counts[1] >= 0.01 * counts[255]:  # sarcd's own coding, without its tag.
        return replace(mask, fill=255)
    if top > 1 and top <= 127 and len(counts.keys() - {0}) > 1:
        raise SarcdError(f"{bands[0].label}: has several classes, up to {top:g}; recode it as 0 unchanged, 1 changed")
    return replace(mask, threshold=0.5 if top <= 1 else 127 if 127 < top <= 255 else top / 2)


def mask_on_grid(mask: Mask, grid: Grid, grid_label: str) -> Layer:
    """The mask as seen on a map's grid. Changed is above ``sqrt(0.5)``, as resampling works on squares."""
    overlap(grid, mask.grid, (grid_label, mask.channels[0].label))
    return on_grid(mask, grid)


def read_changed(mask: Layer, window: Window) -> Pixels:
    """Booleans from a layer of `mask_on_grid`."""
    values, valid = mask.read(window)
    return values > 0.5**0.5, valid
