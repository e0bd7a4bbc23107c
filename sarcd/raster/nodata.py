"""Nodata that a file does not declare: zero borders and the usual fill values."""

from dataclasses import dataclass

import numpy as np

from sarcd.raster.band import Band, Pixels, both_valid
from sarcd.raster.grid import Grid
from sarcd.windows import Window, sample_size, sample_windows

ZERO_RUN = 8
"""This many zeros in a row or column are fill. Fewer are dark pixels, unless they reach the image's edge."""
_FILLS = (-9999, -32768, -99999)
_HUGE = 1e30


def _in_runs(zero: np.ndarray) -> np.ndarray:
    """Which pixels lie in a run along the rows. What lies beyond the array counts as zero."""
    reach = ZERO_RUN - 1
    run = np.pad(zero, ((0, 0), (reach, reach)), constant_values=True)
    for step in (1, 2, 4):
        run = run[:, :-step] & run[:, step:]
    for step in (1, 2, 4):
        run = run[:, :-step] | run[:, step:]
    return run


@dataclass(eq=False)
class Masked:
    """A band with its undeclared nodata masked too."""

    band: Band
    zero_is_value: bool
    declared: float | None = None
    """The user's own nodata value, which counts beside the file's."""

    @property
    def grid(self) -> Grid:
        return self.band.grid

    def read(self, window: Window) -> Pixels:
        values, valid = self.band.read(window)
        if self.declared is not None:
            with np.errstate(over="ignore"):
                valid = both_valid(valid, values != float(self.declared) * self.band.gain + self.band.offset)
        least, most = (np.minimum, np.maximum) if valid is None else (np.fmin, np.fmax)  # The latter skip NaN.
        low = float(least.reduce(values, axis=None))
        if low <= _FILLS[0]:
            valid = both_valid(valid, ~np.isin(values, _FILLS) & (values.astype(np.float64) > -_HUGE))
        if values.dtype.kind == "f" and float(most.reduce(values, axis=None)) > _HUGE:
            valid = both_valid(valid, values.astype(np.float64) < _HUGE)
        if low <= 0 and not self.zero_is_value and (values == 0).any():
            outer = window.grown(ZERO_RUN, self.grid.shape)
            zero = (values if outer == window else self.band.read(outer)[0]) == 0
            valid = both_valid(valid, ~(_in_runs(zero) | _in_runs(zero.T).T)[window.inside(outer)])
        return values, None if valid is None or valid.all() else valid

    def sample(self) -> list[Pixels]:
        """Patches that hold valid pixels, enough to judge the band by; none if it has none."""
        patches, wanted = [], sample_size(self.grid.shape) // 2
        for window in sample_windows(self.grid.shape):
            values, valid = self.read(window)
            count = values.size if valid is None else int(valid.sum())
            if count:
                patches.append((values, valid))
            if (wanted := wanted - count) <= 0:
                break
        return patches


def masked(band: Band, declared: float | None) -> Masked:
    """Zero is a value in 8-bit images, and in arrays that hold such an image in a wider type."""
    eight_bit = band.dtype.itemsize == 1
    if band.is_plain_array and not eight_bit:
        values = valid_values([band.read(next(sample_windows(band.grid.shape)))])
        eight_bit = bool(values.any() and np.array_equal(values, values.round().clip(0, 255)))
    return Masked(band, eight_bit, declared)


def valid_values(patches: list[Pixels]) -> np.ndarray:
    """The valid pixels of some patches, in one flat array."""
    return np.concatenate([values.ravel() if valid is None else values[valid] for values, valid in patches])
