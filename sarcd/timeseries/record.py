"""What a series leaves for each pixel."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from torch import Tensor

from sarcd.evidence.dates import Date
from sarcd.methods.base import Tile
from sarcd.ops.windows import block_mean
from sarcd.raster.pixels.context import Context
from sarcd.scene.planes import Planes
from sarcd.scene.regions import small_regions
from sarcd.scene.tiled import to_array
from sarcd.windows import Shape, Window

DARKER, BRIGHTER, MISSING = 1, 2, 3
"""The two-bit codes of a date; 0 is no change."""
FLOODED, PERMANENT = 1, 2
"""Those of its water; 0 is dry."""
PER_BYTE = 4
_PICTURE_PIXELS = 2**23
"""Of all dates' pictures together."""


def picture_factor(shape: Shape, dates: int) -> int:
    """The power of two by which the dates are shrunk for the report."""
    least = max(math.sqrt(shape[0] * shape[1] * dates / _PICTURE_PIXELS), max(shape) / 2048, 1)
    return 2 ** math.ceil(math.log2(least))


def _blocks(core: Window, area: Window, factor: int) -> Window:
    """Those of the area's blocks that start in the core."""
    return Window(*(-(-edge // factor) for edge in core.overlap(area).moved(-area.top, -area.left)))


class TileRecord:
    """The core of one tile."""

    def __init__(self, dates: int, tile: Tile, area: Window, factor: int, has_water: bool) -> None:
        blocks, self.dates, self.factor = _blocks(tile.core, area, factor), dates, factor
        self.codes = np.zeros((math.ceil(dates / PER_BYTE), *tile.core.shape), np.uint8)
        self.water = np.zeros_like(self.codes) if has_water else None
        self.pictures = np.zeros((dates, *(max(length, 0) for length in blocks.shape)), np.float16)
        """Each date's blocks that start in the core."""
        self.lasting_db = np.zeros(tile.core.shape, np.float16)
        pictured = Window(*(factor * edge for edge in blocks)).moved(area.top, area.left).overlap(area)
        self._core, self._pictured = (window.inside(tile.window) for window in (tile.core, pictured))

    def note(self, index: int, date: Date, began: Tensor | None) -> None:
        """``began`` is -1 for darker and +1 for brighter."""
        plane, shift = self.codes[index // PER_BYTE], 2 * (index % PER_BYTE)
        if began is not None:
            plane |= to_array((began < 0).byte() * DARKER + (began > 0).byte() * BRIGHTER) << shift
        if date.valid is not None:
            plane |= to_array(~date.valid[self._core]) * np.uint8(MISSING << shift)
        if self.pictures.size:
            shown = date.cropped(*self._pictured)
            self.pictures[index] = to_array(block_mean(shown.amplitudes[0], self.factor, shown.valid).clamp(max=6e4))

    def note_water(self, index: int, codes: Tensor) -> None:
        assert self.water is not None
        self.water[index // PER_BYTE] |= to_array(codes) << 2 * (index % PER_BYTE)

    def redate(self, where: Tensor, code: Tensor, date: Tensor, earliest: Tensor) -> None:
        """Give some pixels a change at ``date`` in place of later ones, unless they have it from ``earliest`` on."""
        mask, (own, new, start) = to_array(where), map(to_array, (code, date, earliest))
        codes, is_known = self.codes[:, mask], np.zeros(len(own), bool)
        for index in range(self.dates):
            plane, shift = codes[index // PER_BYTE], 2 * (index % PER_BYTE)
            old = plane >> shift & 3
            is_known |= (old == own) & (start <= index) & (index <= new)
            changed = np.where((index == new) & (old != MISSING), own, np.where((index > new) & (old == own), 0, old))
            plane ^= np.where(is_known, 0, old ^ changed).astype(np.uint8) << shift
        self.codes[:, mask] = codes

    def finished(self, lasting_db: Tensor, only: str | None) -> "TileRecord":
        if only is not None:
            lasting_db = lasting_db.clamp(max=0) if only == "darker" else lasting_db.clamp(min=0)
            other = BRIGHTER if only == "darker" else DARKER
            for shift in range(0, 8, 2):
                self.codes ^= (self.codes >> shift & 3 == other) * np.uint8(other << shift)
        self.lasting_db = to_array(lasting_db.half())
        return self


class Codes:
    """Two bits for each pixel of the scene and each date. Four dates share a plane."""

    def __init__(self, planes: Planes, dates: int) -> None:
        self.planes = [planes.new(np.uint8) for _ in range(math.ceil(dates / PER_BYTE))]

    def write(self, window: Window, packed: np.ndarray | None) -> None:
        """None is `MISSING` on all dates."""
        for index, plane in enumerate(self.planes):
            plane.write(window, 255 if packed is None else packed[index])

    def read(self, index: int, window: Window) -> np.ndarray:
        return (self.planes[index // PER_BYTE].read(window) >> 2 * (index % PER_BYTE)) & 3

    def clear(self, index: int, window: Window, where: np.ndarray) -> None:
        plane = self.planes[index // PER_BYTE]
        plane.write(window, plane.read(window) & ~(where * np.uint8(3 << 2 * (index % PER_BYTE))))


class Record:
    """The whole scene's."""

    def __init__(self, planes: Planes, dates: int, area: Window, has_water: bool) -> None:
        """``area`` is the part that the pictures show."""
        self.planes, self.dates, self.area, self.factor = planes, dates, area, picture_factor(area.shape, dates)
        self.changes, self.water = Codes(planes, dates), Codes(planes, dates) if has_water else None
        self.lasting_db = planes.new(np.float16)
        self.pictures = np.zeros((dates, *_blocks(area, area, self.factor).shape), np.float16)

    def write(self, window: Window, tile: TileRecord | None) -> None:
        """None is a tile without data."""
        self.changes.write(window, None if tile is None else tile.codes)
        if self.water is not None:
            self.water.write(window, None if tile is None else tile.water)
        if tile is not None:
            self.lasting_db.write(window, tile.lasting_db)
            if tile.pictures.size:
                self.pictures[:, *_blocks(window, self.area, self.factor).slices] = tile.pictures

    def cut(self, context: Context) -> None:
        """Keep the area of interest alone."""
        self.planes = replace(self.planes, shape=context.area.shape)
        (self.lasting_db,) = self.planes.cut([self.lasting_db], context, {})
        for codes in filter(None, (self.changes, self.water)):
            codes.planes = self.planes.cut(codes.planes, context, dict.fromkeys(codes.planes, 255))

    def read(self, index: int, window: Window) -> np.ndarray:
        """The codes of one date's change."""
        return self.changes.read(index, window)

    def began(self, index: int, window: Window) -> np.ndarray:
        codes = self.read(index, window)
        return (codes == DARKER) | (codes == BRIGHTER)

    def flooded(self, index: int, window: Window) -> np.ndarray:
        assert self.water is not None
        return np.asarray(self.water.read(index, window) == FLOODED)

    def drop_small_regions(self, least: int) -> None:
        """Of each date's change, and of its flood."""
        for codes, marked in zip(filter(None, (self.changes, self.water)), (self.began, self.flooded), strict=False):
            for index in range(1, self.dates):
                for window, small in small_regions(self.planes.shape, partial(marked, index), least):
                    codes.clear(index, window, small)
