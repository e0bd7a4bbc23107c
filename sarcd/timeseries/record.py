"""What a series leaves for each pixel, and how a tile of it is made."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from sarcd.evidence.dates import Date
from sarcd.evidence.tracking import Tracker
from sarcd.methods.base import SeriesMethod, Tile
from sarcd.ops.windows import block_mean
from sarcd.raster.context import Context
from sarcd.scene.planes import Planes
from sarcd.scene.tiled import to_array
from sarcd.windows import Shape, Window

DARKER, BRIGHTER, MISSING = 1, 2, 3
"""The two-bit codes of a date; 0 is no change."""
PER_BYTE = 4
_PICTURE_PIXELS = 2**23
"""Of all dates' pictures together."""


def picture_factor(shape: Shape, dates: int) -> int:
    """The power of two by which the dates are shrunk for the report."""
    least = max(math.sqrt(shape[0] * shape[1] * dates / _PICTURE_PIXELS), max(shape) / 2048, 1)
    return 2 ** math.ceil(math.log2(least))


@dataclass
class TileRecord:
    codes: np.ndarray
    """``(dates / 4, H, W)`` bytes."""
    lasting_db: np.ndarray
    pictures: np.ndarray
    """Each date's blocks that start in the core."""


def _blocks(core: Window, area: Window, factor: int) -> Window:
    """Those of the area's blocks that start in the core."""
    return Window(*(-(-edge // factor) for edge in core.overlap(area).moved(-area.top, -area.left)))


def follow_tile(
    method: SeriesMethod, survey: Any, only: str | None, area: Window, factor: int, tile: Tile
) -> TileRecord:
    """Go through the dates in order. Pictures show the ``area``, and need a halo of ``factor`` less one."""
    count, blocks = len(tile.dates), _blocks(tile.core, area, factor)
    pictured = Window(*(factor * edge for edge in blocks)).moved(area.top, area.left).overlap(area)
    codes = np.zeros((math.ceil(count / PER_BYTE), *tile.core.shape), np.uint8)
    pictures = np.zeros((count, *(max(length, 0) for length in blocks.shape)), np.float16)

    def note(index: int, date: Date, began: torch.Tensor) -> None:
        code = (began < 0) * (DARKER * (only != "brighter")) + (began > 0) * (BRIGHTER * (only != "darker"))
        code = code if date.valid is None else code.masked_fill(~tile.trimmed(date.valid), MISSING)
        codes[index // PER_BYTE] |= to_array(code.byte()) << 2 * (index % PER_BYTE)
        if not blocks.is_empty:
            shown = date.cropped(*pictured.inside(tile.window))
            pictures[index] = to_array(block_mean(shown.amplitudes[0], factor, shown.valid).clamp(max=6e4))

    first = tile.dates[0]
    note(0, first, torch.zeros_like(tile.trimmed(first.amplitudes[0])))
    tracker = Tracker(first.amplitudes[0], method.rim)
    for index, marks in enumerate(method.follow(tile, survey), 1):
        note(index, marks.date, tile.trimmed(tracker.update(marks)))
    lasting = tile.trimmed(tracker.lasting_db())
    lasting = lasting if only is None else lasting.clamp(max=0) if only == "darker" else lasting.clamp(min=0)
    return TileRecord(codes, to_array(lasting.half()), pictures)


class Record:
    """The whole scene's. Four dates share a plane."""

    def __init__(self, planes: Planes, dates: int, area: Window) -> None:
        """``area`` is the part that the pictures show."""
        self.planes, self.dates, self.area, self.factor = planes, dates, area, picture_factor(area.shape, dates)
        self._codes = [planes.new(np.uint8) for _ in range(math.ceil(dates / PER_BYTE))]
        self.lasting_db = planes.new(np.float16)
        self.pictures = np.zeros((dates, *_blocks(area, area, self.factor).shape), np.float16)

    def write(self, window: Window, tile: TileRecord | None) -> None:
        """None is a tile without data."""
        for index, plane in enumerate(self._codes):
            plane.write(window, 255 if tile is None else tile.codes[index])
        if tile is not None:
            self.lasting_db.write(window, tile.lasting_db)
            if tile.pictures.size:
                self.pictures[:, *_blocks(window, self.area, self.factor).slices] = tile.pictures

    def cut(self, context: Context) -> None:
        """Keep the area of interest alone."""
        self.planes, missing = replace(self.planes, shape=context.area.shape), dict.fromkeys(self._codes, 255)
        self.lasting_db, *self._codes = self.planes.cut([self.lasting_db, *self._codes], context, missing)

    def read(self, index: int, window: Window) -> np.ndarray:
        """The codes of one date."""
        return (self._codes[index // PER_BYTE].read(window) >> 2 * (index % PER_BYTE)) & 3

    def began(self, index: int, window: Window) -> np.ndarray:
        codes = self.read(index, window)
        return (codes == DARKER) | (codes == BRIGHTER)

    def unmark(self, index: int, window: Window, where: np.ndarray) -> None:
        plane = self._codes[index // PER_BYTE]
        plane.write(window, plane.read(window) & ~(where * np.uint8(3 << 2 * (index % PER_BYTE))))
