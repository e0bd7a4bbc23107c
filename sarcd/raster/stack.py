"""One or two dates as amplitudes on one grid and on the working scale."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np

from sarcd.errors import SarcdError, check_choice
from sarcd.raster.align import Warped, on_grid, overlap
from sarcd.raster.band import Band, Layer, Pixels, both_valid
from sarcd.raster.grid import Grid
from sarcd.raster.nodata import Masked, masked
from sarcd.raster.scale import SCALES, Evidence, Reading, read_scales, to_amplitude
from sarcd.raster.selection import backscatter_bands, cross_polarised_file, paired, polarisation
from sarcd.windows import Window, sample_size, sample_windows

Images = tuple[list[np.ndarray], np.ndarray | None]
"""An array for each layer, 0 on nodata, and the pixels that are valid in all of them; None if all are."""
_BRIGHT = 0.995
"""The quantile of the amplitudes that lands on 255."""
_NO_SIGNAL_DB = -99


@dataclass(eq=False)
class Amplitude:
    """A band converted to amplitude and multiplied by ``factor``."""

    source: Masked
    scale: str
    factor: float = 1.0

    @property
    def grid(self) -> Grid:
        return self.source.grid

    def read(self, window: Window) -> Pixels:
        values, valid = self.source.read(window)
        if self.scale == "db" and np.fmin.reduce(values, axis=None) <= _NO_SIGNAL_DB:
            valid = both_valid(valid, values > _NO_SIGNAL_DB)
        amplitude = to_amplitude(values if valid is None else np.where(valid, values, 0), self.scale)
        if self.factor != 1:
            amplitude *= np.float32(self.factor)
        return amplitude, valid


@dataclass(eq=False)
class Stack:
    """Layers on one grid: before and after of the first polarisation, then of the next."""

    layers: list[Layer]
    grid: Grid
    amplitudes: list[Amplitude]
    """The layers before they were aligned."""
    notes: list[str] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "sample"}

    @property
    def files(self) -> list[Path]:
        return [file for layer in self.amplitudes for file in layer.source.band.files]

    @property
    def labels(self) -> list[str]:
        return [layer.source.band.label for layer in self.amplitudes]

    def check_located(self) -> None:
        if not self.grid.is_located:
            raise SarcdError(f"{self.labels[0]}: is not georeferenced, so regions cannot be placed; drop --regions")

    def read(self, window: Window) -> Images:
        images, masks = zip(*(layer.read(window) for layer in self.layers), strict=True)
        valid = reduce(both_valid, masks)
        return [image if valid is None else np.where(valid, image, np.float32(0)) for image in images], valid

    @cached_property
    def sample(self) -> list[tuple[Window, Images]]:
        """Patches with valid pixels from all over the scene, the same whatever the tile size."""
        patches, wanted = [], sample_size(self.grid.shape)
        for window in sample_windows(self.grid.shape):
            images, valid = self.read(window)
            count = images[0].size if valid is None else int(valid.sum())
            if count:
                patches.append((window, (images, valid)))
            if (wanted := wanted - count) <= 0:
                break
        if not patches:
            raise SarcdError(f"{' and '.join(self.labels[:2])}: have no valid pixel in common; check that they overlap")
        return patches


def choose_bands(sources: Sequence[Any], band: int | str | None, most: int) -> list[tuple[Band, ...]]:
    """For up to ``most`` polarisations, the band of each date."""
    labels = ("the before image", "the after image") if len(sources) == 2 else ("the image",)
    dates = [backscatter_bands(source, label, band) for source, label in zip(sources, labels, strict=True)]
    if len(dates) == 1:
        return [(dates[0][0],)]
    beside = [cross_polarised_file(source) for source in sources]
    if most > 1 and band is None and all(beside) and all(len(bands) == 1 for bands in dates):
        for bands, path in zip(dates, beside, strict=True):
            bands += backscatter_bands(path, "", None)
    return [*paired(dates[0], dates[1], forced=band is not None)[:most]]


def _describe(band: Band) -> str:
    name = band.name or polarisation(band) or (band.number if band.number > 1 else "")
    return f"{band.label}{f' band {name}' if name else ''}"


def _amplitudes(
    bands: Sequence[Band], scales: list[str], nodata: float | None, notes: list[str], earlier: list[Amplitude]
) -> list[Amplitude]:
    """The dates of one polarisation, with one factor for both. A guess follows the ``earlier`` polarisation's."""
    sources = [masked(band, nodata) for band in bands]
    evidence = []
    for source in sources:
        patches = source.sample()
        if not patches and source.band.is_plain_array and not source.zero_is_value:  # All zeros, and so constant.
            source.zero_is_value = True
            patches = source.sample()
        if not patches:
            raise SarcdError(f"{source.band.label}: holds nothing but nodata; check the file, --band and --nodata")
        evidence.append(Evidence(patches))
    readings = read_scales(list(bands), evidence, scales)
    for date, other in enumerate(earlier[: len(bands)]):
        if readings[date].is_guess and "db" not in (readings[date].scale, other.scale):
            readings[date] = Reading(other.scale, "like the first polarisation", is_guess=True)
    for band, seen, reading in zip(bands, evidence, readings, strict=True):
        if reading.scale != "db" and seen.is_negative_db:
            raise SarcdError(f"{band.label}: is too negative to be {reading.scale}; use --scale db, or set --nodata")
        if reading.scale == "db" and seen.quantile(0.9) > 150:
            raise SarcdError(f"{band.label}: has values far too high to be dB; use --scale amplitude or power")
        notes.append(f"{_describe(band)}: read as {reading}")
    levels = [seen.level(reading.scale) for seen, reading in zip(evidence, readings, strict=True)]
    if np.ptp(levels) > np.log(5):
        notes.append("warning: the dates differ by over 14 dB overall; check that both are calibrated alike")
    factor = 1.0
    eight_bit = all(band.dtype == np.uint8 and band.gain == 1 for band in bands)
    if not eight_bit or any(reading.scale != "amplitude" for reading in readings):
        pooled = np.concatenate(
            [to_amplitude(seen.values, r.scale) for seen, r in zip(evidence, readings, strict=True)]
        )
        factor = 255 / (float(np.quantile(pooled, _BRIGHT)) or float(pooled.max()) or 255)
    return [Amplitude(source, reading.scale, factor) for source, reading in zip(sources, readings, strict=True)]


def common_grid(channels: list[tuple[Band, ...]]) -> Grid:
    """The first band's grid, where all the others cover it."""
    first, *others = (band for bands in channels for band in bands)
    window = Window.whole(first.grid.shape)
    for band in others:
        window = window.overlap(overlap(first.grid, band.grid, (first.label, band.label)))
    if window.is_empty:
        raise SarcdError(f"{first.label}: its polarisations and dates have no area in common; give one with --band")
    if first.grid.transform is None and not first.grid.gcps and others:
        return others[0].grid  # Of the same size, and perhaps georeferenced.
    return first.grid.cropped(window)


def open_stack(channels: list[tuple[Band, ...]], grid: Grid, scale: str, nodata: float | None) -> Stack:
    """Work out each band's scale and nodata, and put all on ``grid``. ``scale`` is one name, or ``before,after``."""
    dates = len(channels[0])
    scales = str(scale).lower().split(",", dates - 1)
    for name in scales:
        check_choice("scale", name, ("auto", *SCALES))
    notes: list[str] = []
    amplitudes: list[Amplitude] = []
    for bands in channels:
        amplitudes += _amplitudes(bands, (scales * dates)[:dates], nodata, notes, amplitudes)
    layers = [on_grid(layer, grid) for layer in amplitudes]
    stack = Stack(layers, grid, amplitudes, notes)
    warped = (label for label, layer in zip(stack.labels, layers, strict=True) if isinstance(layer, Warped))
    notes += [f"{label}: resampled in power onto the first image's grid" for label in dict.fromkeys(warped)]
    if any(layer.grid.shape != grid.shape for layer in amplitudes):
        notes.append(f"the map covers the overlap of the images, {grid.size_text}")
    if len({layer.grid.transform is None and not layer.grid.gcps for layer in amplitudes}) > 1:
        notes.append("warning: only one image is georeferenced; they are taken to cover the same ground")
    return stack
