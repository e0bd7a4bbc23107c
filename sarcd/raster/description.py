"""What a band is, from its provider's conventions, its tags and its names. No pixel is read."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import PurePath

from sarcd.raster.band import Band
from sarcd.raster.providers import FIRST_ORBITS, Provider, provider_of

POLARISATIONS = ("VV", "HH", "VH", "HV")
"""In the order of preference of a method that takes one."""
POLARISATION = re.compile(r"(?<![a-z])(vv|hh|vh|hv)(?:\1)?(?![a-z])", re.IGNORECASE)
_BOTH = re.compile(r"(vv|hh)[+& ](vh|hv)", re.IGNORECASE)
_WORDS = {"db": r"db|decibels?", "amplitude": r"amp|amplitude|magnitude", "power": r"power|pow|pwr|intensity|linear"}
_BACKSCATTER = re.compile(r"(sigma|gamma|beta)_?(0|naught|nought)|^(hh|hv|vh|vv)\3$", re.IGNORECASE)
_UNIT_TAGS = ("unit", "units", "unittype", "scale", "sarcd_scale", "output_backscatter_expression_convention")
_TIME_TAGS = ("zero_doppler_start_time", "acquisition_start_time", "acquisition_date", "acquisition_time", "start_time")
_TIME_TAGS += ("start_datetime", "datetime", "date", "time")  # type: ignore[assignment]
_TRACK_TAGS = ("track_number", "relative_orbit", "relative_orbit_number", "relativeorbitnumber_start", "track")
_DIRECTION_TAGS = ("orbit_pass_direction", "orbitproperties_pass", "orbit_direction", "orbit_state", "pass")
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:[T ](\d\d):?(\d\d):?(\d\d))?(?!\d)", re.IGNORECASE)
_SNAP_DATE = re.compile(r"(?<!\d)(\d\d)-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-?(\d{4})", re.IGNORECASE)
_MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"


@dataclass(frozen=True)
class Description:
    """None is unknown. A time of 00:00:00 stands for a day without its time."""

    provider: Provider | None
    polarisation: str | None
    time: datetime | None
    track: int | None
    direction: str | None
    """``ascending`` or ``descending``."""
    scale: str | None
    scale_source: str
    """What says so, for the user."""
    scale_is_guess: bool


def named_polarisation(text: str) -> str | None:
    """The one polarisation in a name. ``VV+VH`` names the mode and not the image."""
    found = {match.upper() for match in POLARISATION.findall(_BOTH.sub("", text))}
    return found.pop() if len(found) == 1 else None


def named_time(text: str) -> datetime | None:
    """The first date in a name, year first or with the month in letters; 01-02-2020 could mean two days.

    >>> named_time("Sigma0_VV_slv1_13Jan2020"), named_time("a_20200113T054356_b")
    (datetime.datetime(2020, 1, 13, 0, 0), datetime.datetime(2020, 1, 13, 5, 43, 56))
    """
    for year, _, *rest in _DATE.findall(text):
        with suppress(ValueError):
            return datetime(int(year), *(int(part or 0) for part in rest))  # type: ignore[arg-type]
    for day, month, year in _SNAP_DATE.findall(text):
        with suppress(ValueError):
            return datetime(int(year), _MONTHS.index(month.lower()) // 3 + 1, int(day))
    return None


def _tag(band: Band, keys: tuple[str, ...]) -> str:
    """The first of these tags that the band has, under any prefix such as ``sat:`` or ``NC_GLOBAL#``."""
    tags = {re.split("[#:]", key)[-1].lower(): value for key, value in band.tags.items() if "NETCDF_DIM" not in key}
    return next((tags[key] for key in keys if key in tags), "")


def _cube_time(band: Band) -> datetime | None:
    """A NetCDF band's place on its time axis."""
    for key, value in band.tags.items():
        units = band.tags.get(f"{key.removeprefix('NETCDF_DIM_')}#units", "") if key.startswith("NETCDF_DIM_") else ""
        unit, _, origin = units.partition(" since ")
        with suppress(ValueError, TypeError, OverflowError):
            span = {"microseconds": float(value) / 1e3} if unit == "nanoseconds" else {unit: float(value)}
            return datetime.fromisoformat(origin.strip()).replace(tzinfo=None) + timedelta(**span)
    return None


def _worded(text: str) -> str | None:
    found = (name for name, words in _WORDS.items() if re.search(rf"(?<![a-z0-9])({words})(?![a-z0-9])", text.lower()))
    return next(found, None)


def _scale(band: Band, provider: Provider | None) -> tuple[str | None, str, bool]:
    tags = [value for key, value in band.tags.items() if key.lower().endswith(_UNIT_TAGS)]
    if scale := next(filter(None, map(_worded, [band.unit, *tags, band.name])), None):
        return scale, "the file's metadata", False
    stem = PurePath(band.file_name).stem
    if provider is not None and provider.scale is not None:
        return provider.scale, f"the {provider.name} product's name", False
    if scale := _worded(stem):
        return scale, "the file's name", False
    if band.dtype.kind == "f" and (_BACKSCATTER.search(stem) or _BACKSCATTER.search(band.name)):
        return "power", "the product's name", True
    return None, "", False


def describe(band: Band) -> Description:
    """The band's own name and tags come first, then its file's name, then its folder's or archive's."""
    provider, said = provider_of(band.file_name) or (None, {})
    around = {} if said else (provider_of(band.product) or (None, {}))[1]
    said = {key: value for key, value in around.items() if key != "pol"} | said
    from_file = said.get("pol", "").upper() or named_polarisation(band.file_name)
    from_tag = named_polarisation(_tag(band, ("polarization", "polarisation")))
    polarisation = named_polarisation(band.name) or ((from_file or from_tag) if band.number == 1 else None)
    texts = (said.get("time", ""), _tag(band, _TIME_TAGS), band.file_name, band.product)
    time = band.time or _cube_time(band) or next(filter(None, map(named_time, (band.name, *texts))), None)
    number = re.match(r"\d+", said.get("track") or _tag(band, _TRACK_TAGS))
    track = int(number[0]) if number else None
    if track is None and "orbit" in said:
        track = (int(said["orbit"]) - FIRST_ORBITS[said["satellite"].upper()]) % 175 + 1
    word = re.search(r"(?<![a-z])(asc|desc|dsc)(ending)?(?![a-z])", band.file_name, re.IGNORECASE)
    letter = (said.get("direction") or _tag(band, _DIRECTION_TAGS) or (word[0] if word else ""))[:1].lower()
    direction = {"a": "ascending", "d": "descending"}.get(letter)
    return Description(provider, polarisation, time, track, direction, *_scale(band, provider))
