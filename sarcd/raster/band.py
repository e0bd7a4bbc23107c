"""One band of a file or an array, read a window at a time."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np

from sarcd.errors import SarcdError
from sarcd.raster.grid import Grid
from sarcd.windows import Window

Pixels = tuple[np.ndarray, np.ndarray | None]
"""Values, and which of them are valid; None if all are."""


class Layer(Protocol):
    """Anything that gives pixels on a grid. Layers are picklable, so that workers can read their own windows."""

    @property
    def grid(self) -> Grid: ...

    def read(self, window: Window) -> Pixels: ...


def both_valid(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    return first if second is None else second if first is None else first & second


@dataclass(kw_only=True, eq=False)
class Band:
    """Stored values, and what their source says about them."""

    label: str
    """What messages call the source: its path, or a phrase."""
    grid: Grid
    dtype: np.dtype
    number: int = 1
    name: str = ""
    unit: str = ""
    tags: dict[str, str] = field(default_factory=dict)
    nodata: float | None = None
    gain: float = 1.0
    offset: float = 0.0
    files: tuple[Path, ...] = ()
    """Every file that the band is read from."""
    colour: bool = False
    """Whether this is the red, green or blue of a picture."""
    palette: np.ndarray | None = None
    """The ``(entries, 4)`` colours that the values index."""
    block_bytes: int = 0
    """The least that must be decoded to read any pixel."""
    is_plain_array: bool = False

    @property
    def path(self) -> Path | None:
        return Path(self.label) if self.files else None

    def stored(self, window: Window) -> Pixels:
        """The values as stored, masked only by a mask or alpha band."""
        raise NotImplementedError

    def read(self, window: Window) -> Pixels:
        """Real values with declared nodata, NaN and infinities masked. The array may be the caller's own."""
        values, valid = self.stored(window)
        if self.nodata is not None and np.isfinite(self.nodata):
            with np.errstate(over="ignore"):
                valid = both_valid(valid, values != float(self.nodata))
        if values.dtype.kind == "c":
            values = np.abs(values)
        if (self.gain, self.offset) != (1, 0):
            values = values.astype(np.float32) * self.gain + self.offset
        if values.dtype.kind == "f" and not (np.isfinite(values.min()) and np.isfinite(values.max())):
            valid = both_valid(valid, np.isfinite(values))
        return values, None if valid is None or valid.all() else valid


@dataclass(kw_only=True, eq=False)
class ArrayBand(Band):
    array: np.ndarray

    def stored(self, window: Window) -> Pixels:
        part = self.array[window.slices]
        return (part.data, ~np.ma.getmaskarray(part)) if isinstance(part, np.ma.MaskedArray) else (part, None)


@dataclass(kw_only=True, eq=False)
class GreyBand(Band):
    """The grey of a picture that is stored as RGB or through a palette."""

    channels: list[Band]

    def stored(self, window: Window) -> Pixels:
        parts = [channel.stored(window) for channel in self.channels]
        values, valid = parts[0]
        if (palette := self.channels[0].palette) is not None:
            if self.channels[0].nodata is not None:
                valid = both_valid(valid, values != self.channels[0].nodata)
            red, green, blue, alpha = (np.take(palette[:, index], values, mode="clip") for index in range(4))
            valid = both_valid(valid, alpha > 0)
        else:
            red, green, blue = (part[0] for part in parts)
        spread = np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
        coloured = spread > 0.03 * float(green.max())  # Lossy compression leaves a little colour.
        if (coloured if valid is None else coloured & valid).mean() > 0.002:
            raise SarcdError(
                f"{self.label}: is a colour image, not radar backscatter; give a one-band SAR image, "
                "or pick a channel with --band"
            )
        return green, valid
