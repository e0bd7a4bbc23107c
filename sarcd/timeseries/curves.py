"""A region's backscatter over time, beside that of its surroundings."""

from typing import Any

import numpy as np
from scipy import ndimage

from sarcd.raster.band import Layer
from sarcd.scene.patches import Patches
from sarcd.windows import Window

_RING = (2, 10)
"""The surroundings are the pixels without change between these distances from the region."""
_MOST_ROWS = 96
"""Of a larger region only a piece is read, at its top."""
_WIDTH, _HEIGHT, _LEFT, _MARGIN = 600, 150, 56, 22
_COLOURS = {"region": "#c2410c", "surroundings": "#64748b"}


def _masks(result: Any, group: Patches, index: int) -> tuple[Window, list[np.ndarray]]:
    top, left, bottom, right = group.boxes[index].tolist()
    start = left + int(group.marked(Window(top, left, top + 1, right))[0].argmax())
    piece = Window(top, start - _MOST_ROWS // 2, top + _MOST_ROWS, start + _MOST_ROWS // 2)
    box = piece.overlap(Window(top, left, bottom, right))
    window = box.grown(_RING[1], result.grid.shape)
    labels, _ = ndimage.label(group.marked(window))
    region = labels == labels[top - window.top, start - window.left]
    counted = result.stack.counted.read(window)
    distance = ndimage.distance_transform_edt(~region)
    return window, [
        region,
        (distance > _RING[0]) & (distance <= _RING[1]) & (result.read_first(window) < 0) & (counted is None or counted),
    ]


def _first_polarisation(layer: Layer, window: Window) -> np.ndarray:
    values, valid = layer.read(window)
    return values if valid is None else np.where(valid, values, 0)


def levels_db(result: Any, group: Patches, index: int) -> np.ndarray:
    """``(2, dates)``: a region's mean power in the first polarisation, and its surroundings'; NaN without data."""
    window, masks = _masks(result, group, index)
    if result.record.factor == 1:
        amplitudes = result.record.pictures[:, *window.slices]
    else:
        amplitudes = np.array([_first_polarisation(date[0], window) for date in result.stack.layers])
    powers = [(amplitudes[:, mask] / np.float32(result.stack.amplitudes[0].factor)) ** 2 for mask in masks]
    with np.errstate(all="ignore"):
        return 10 * np.log10([own.sum(1) / (own > 0).sum(1) for own in powers])


def curve(result: Any, group: Patches, index: int) -> str:
    """A figure, hidden until its region is chosen."""
    levels = levels_db(result, group, index)
    known = levels[np.isfinite(levels)]
    low, high = (np.floor(known.min()), np.floor(known.max()) + 1) if len(known) else (0, 1)
    days = np.array([day if isinstance(day, int) else day.toordinal() for day in result.dates])
    across = _LEFT + (days - days[0]) / max(days[-1] - days[0], 1) * (_WIDTH - _LEFT)
    base, lines = _MARGIN + _HEIGHT, []
    for (name, colour), own in zip(_COLOURS.items(), levels, strict=True):
        down = base - (own - low) / (high - low) * _HEIGHT
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, down, strict=True) if np.isfinite(y))
        lines.append(f'<polyline class="{name}" points="{points}" fill="none" stroke="{colour}" stroke-width="2"/>')
    keys = " and ".join(f'<strong style="color: {colour}">{name}</strong>' for name, colour in _COLOURS.items())
    return (
        f'<figure hidden><svg viewBox="0 0 {_WIDTH} {base + _MARGIN}" role="img" aria-label="Backscatter by date">'
        f'<text y="{_MARGIN + 4}">{high:.0f} dB</text><text y="{base}">{low:.0f} dB</text>{"".join(lines)}'
        f'<text x="{_LEFT}" y="{base + 16}">{result.dates[0]}</text>'
        f'<text x="{_WIDTH}" y="{base + 16}" text-anchor="end">{result.dates[-1]}</text></svg>'
        f"<figcaption>Backscatter of the chosen {keys}, in the first polarisation.</figcaption></figure>"
    )
