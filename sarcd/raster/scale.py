"""Whether a band holds amplitude, power or dB."""

import math
import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from sarcd.raster.band import Band, Pixels
from sarcd.raster.nodata import valid_values

SCALES = ("amplitude", "power", "db")
_WORDS = {
    "db": r"db|decibels?",
    "amplitude": r"amp|amplitude|magnitude",
    "power": r"power|pow|pwr|intensity|linear",
}
_BACKSCATTER = re.compile(r"(sigma|gamma|beta)_?(0|naught|nought)|^OPERA_L2_RTC", re.IGNORECASE)
_HYP3 = re.compile(r"_RTC\d+_[A-Z]_[gs]([pad])[uw][nf][ec][dm]_")
_UNIT_TAGS = ("unit", "units", "unittype", "scale", "sarcd_scale", "output_backscatter_expression_convention")


@dataclass(frozen=True)
class Reading:
    """A band's scale, and the reason for it."""

    scale: str
    reason: str
    is_guess: bool = False

    def __str__(self) -> str:
        name = "dB" if self.scale == "db" else self.scale
        return f"{name} ({self.reason}{'; if that is wrong, give --scale' if self.is_guess else ''})"


def to_amplitude(values: np.ndarray, scale: str) -> np.ndarray:
    """float32 amplitudes, in a new array. Power that noise removal left below zero becomes 0."""
    values = values.astype(np.float32, copy=False)
    if scale == "db":
        return np.exp(np.minimum(values, 300) * np.float32(math.log(10) / 20))
    positive = np.maximum(values, 0)
    return np.sqrt(positive, out=positive) if scale == "power" else positive


def from_amplitude(amplitude: np.ndarray, scale: str) -> np.ndarray:
    """The inverse of `to_amplitude`."""
    if scale == "db":
        return 20 * np.log10(np.maximum(amplitude, np.float32(1e-15)))
    return amplitude**2 if scale == "power" else amplitude


def _worded(text: str) -> str | None:
    return next(
        (name for name, words in _WORDS.items() if re.search(rf"(?<![a-z0-9])({words})(?![a-z0-9])", text.lower())),
        None,
    )


def _from_metadata(band: Band) -> Reading | None:
    tags = [value for key, value in band.tags.items() if key.lower().endswith(_UNIT_TAGS)]
    scale = next(filter(None, map(_worded, [band.unit, *tags, band.name])), None)
    return None if scale is None else Reading(scale, "the file's metadata")


def _from_name(band: Band) -> Reading | None:
    name = band.path.stem if band.path else ""
    if hyp3 := _HYP3.search(name):
        return Reading({"p": "power", "a": "amplitude", "d": "db"}[hyp3[1]], "the HyP3 product name")
    if scale := _worded(name):
        return Reading(scale, "the file's name")
    if band.dtype.kind == "f" and (_BACKSCATTER.search(name) or _BACKSCATTER.search(band.name)):
        return Reading("power", "the product's name", is_guess=not name.startswith("OPERA"))
    return None


def _blocks(patches: list[Pixels]) -> np.ndarray:
    """Up to about a thousand 8×8 blocks that are all valid and positive and not flat, one in each row."""
    rows = []
    for values, valid in patches:
        height, width = (length // 8 * 8 for length in values.shape)
        cut = (values if valid is None else np.where(valid, values, 0))[:height, :width]
        rows.append(cut.reshape(height // 8, 8, width // 8, 8).transpose(0, 2, 1, 3).reshape(-1, 64))
    blocks = np.concatenate(rows)
    blocks = blocks[:: max(len(blocks) // 1024, 1)].astype(np.float64)
    floor = max(float(blocks.min(initial=np.inf)), 0)  # Blocks that touch it may be clipped.
    return blocks[(blocks.min(1) > floor) & (np.ptp(blocks, axis=1) > 1e-6 * blocks.max(1))]


def _local_shape(blocks: np.ndarray) -> tuple[float, float]:
    """The typical deviation and skewness in a block."""
    centred = blocks - blocks.mean(1, keepdims=True)
    squares = centred * centred
    deviation = np.sqrt(squares.mean(1))
    return float(np.median(deviation)), float(np.median((squares * centred).mean(1) / deviation**3))


class Evidence:
    """What the values of a band say about its scale."""

    def __init__(self, patches: list[Pixels]) -> None:
        values = valid_values(patches)
        self.values = np.sort(values[:: max(len(values) // 2**15, 1) | 1].astype(np.float32))
        self.blocks = _blocks(patches)

    def quantile(self, share: float) -> float:
        return float(self.values[int(share * (len(self.values) - 1))])

    @property
    def is_negative_db(self) -> bool:
        """Negative values of some size. Those that noise removal leaves in power are tiny beside the rest."""
        low, median, high = map(self.quantile, (0.02, 0.5, 0.98))
        return low < -1 and (median < -0.05 * abs(high) or low < -0.25 * high) and high < 150

    @property
    def is_positive_db(self) -> bool:
        """dB of uncalibrated numbers: a narrow range below 120, skewed to the dark side as no linear scale is."""
        if len(self.blocks) < 8 or not 10 < self.quantile(0.5) <= self.quantile(1) < 120:
            return False
        deviation, skewness = _local_shape(self.blocks)
        return 0.5 < deviation < 7 and skewness < (0 if deviation < 0.09 * self.quantile(0.5) else -0.2)

    def for_amplitude(self) -> float:
        """Log-odds of amplitude over power.

        Squaring doubles every spread of the logarithm. Speckle alone gives amplitude a local deviation of at most
        0.64, and one above 0.4 only with the strong skew of one or two looks. In pure speckle the skew is
        about 1.6 deviations for amplitude and 0.8 for power. Fine texture makes amplitude look like
        power, so the size of the values counts too: calibrated power lies below 0.13, and digital numbers above 5.
        """
        median = self.quantile(0.5)
        odds = -1.5 if 0.002 < median < 0.13 else -0.6 if median > 3000 else 2.4 if median > 5 else 0.6
        if self.values[0] < 0:
            odds -= 10
        if len(self.blocks) < 2:
            return odds
        logs = np.log(self.blocks)
        deviation, skewness = _local_shape(logs)
        if deviation > 0.76:
            return odds - 6
        if deviation > 0.4 and skewness < -0.72:
            return odds + 5
        low, high = np.quantile(logs, (0.02, 0.98))
        spread, lean = float(high - low), -skewness / deviation
        flat = np.ptp(np.quantile(logs.mean(1), (0.25, 0.75))) < 0.3 * deviation
        if flat and lean > 0.72 and len(logs) > 50:  # Nothing but speckle.
            return odds + float(np.clip((lean - 1.2) * 8, -4, 4))
        odds += np.interp(deviation, (0.3, 0.4, 0.55), (1, 0, -1.5)) + np.interp(spread, (2.4, 3.3, 5), (0.8, 0, -4))
        return float(odds + (np.interp(lean, (0.5, 1.2), (-0.3, 1.5)) if deviation < 0.4 else -0.5))

    def level(self, scale: str) -> float:
        """The log of a typical amplitude, were the band of this scale."""
        return math.log(max(float(to_amplitude(np.array([self.quantile(0.75)]), scale)[0]), 1e-30))


def _options(band: Band, evidence: Evidence, asked: str) -> dict[Reading, float]:
    """The readings that a band allows, each with its log-odds."""
    if band.dtype.kind == "c":
        return {Reading("amplitude", "the modulus of complex values"): 0}
    if asked != "auto":
        return {Reading(asked, "as asked"): 0}
    if band.dtype.itemsize == 1 and band.gain == 1 and evidence.values[0] >= 0:
        return {Reading("amplitude", "8-bit"): 0}
    stated = _from_metadata(band) or _from_name(band)
    if evidence.is_negative_db:  # Whatever the name says: conversions keep names.
        return {stated if stated and stated.scale == "db" else Reading("db", "its negative values"): 0}
    if stated and (stated.scale != "db" or evidence.quantile(0.5) > 1 or evidence.quantile(0.02) < -1):
        return {stated: 0}
    if band.dtype.kind in "ui" and band.gain == 1:
        return {Reading("amplitude", "a guess from its integer type", True): 0}
    if evidence.is_positive_db:
        return {Reading("db", "a guess from its values", True): 0}
    odds = evidence.for_amplitude()
    return {Reading(scale, "a guess from its values", True): o for scale, o in (("amplitude", odds), ("power", 0))}


def read_scales(bands: list[Band], evidence: list[Evidence], asked: list[str]) -> list[Reading]:
    """The scale of each date of one polarisation.

    Each date is judged on its own, but where that is a guess, readings that put the dates at one level are preferred.
    """

    def odds(choice: tuple[tuple[Reading, float], ...]) -> float:
        levels = [seen.level(reading.scale) for seen, (reading, _) in zip(evidence, choice, strict=True)]
        mixed = len({reading.scale for reading, _ in choice}) > 1 and all(reading.is_guess for reading, _ in choice)
        return sum(part for _, part in choice) - 6 * min(max(levels) - min(levels), 1.5) - 3 * mixed

    options = [_options(*facts).items() for facts in zip(bands, evidence, asked, strict=True)]
    return [reading for reading, _ in max(product(*options), key=odds)]
