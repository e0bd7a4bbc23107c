"""What a band is, from its provider's conventions, its tags and its names. No pixel is read."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import PurePath
from typing import Literal

from sarcd.raster.band import Band
from sarcd.raster.formats.providers import Provider, provider_of, track_of
from sarcd.raster.formats.times import named_time

POLARISATIONS = ("VV", "HH", "VH", "HV", "RH", "RV", "LH", "LV")
"""In the order of preference of a method that takes one. The last four are compact polarisation."""
CROSS = {"VV": "VH", "HH": "HV", "RH": "RV", "LH": "LV"}
"""What is received beside each."""
DatedBy = Literal["band", "file", "folder"]
_COMPACT = re.compile(r"([RL][HV])\1", re.IGNORECASE)
POLARISATION = re.compile(r"(?<![a-z])(vv|hh|vh|hv)(?:\1)?(?![a-z])", re.IGNORECASE)
_BOTH = re.compile(r"(vv|hh)[+& ](vh|hv)", re.IGNORECASE)
_WORDS = {"db": r"db|decibels?", "amplitude": r"amp|amplitude|magnitude", "power": r"power|pow|pwr|intensity|linear"}
_BACKSCATTER = re.compile(r"(sigma|gamma|beta)_?(0|naught|nought)|^(hh|hv|vh|vv)\3$", re.IGNORECASE)
_UNIT_TAGS = ("unit", "units", "unittype", "scale", "sarcd_scale", "output_backscatter_expression_convention")
_TIME_TAGS = ("zero_doppler_start_time", "acquisition_start_time", "acquisition_date", "acquisition_time", "start_time")
_TIME_TAGS += ("start_datetime", "datetime", "date", "time")  # type: ignore[assignment]
_TRACK_TAGS = ("track_number", "relative_orbit", "relative_orbit_number", "relativeorbitnumber_start", "track")
_DIRECTION_TAGS = ("orbit_pass_direction", "orbitproperties_pass", "orbit_direction", "orbit_state", "pass")


@dataclass(frozen=True)
class Description:
    """None is unknown. A time of 00:00:00 may stand for a day without its time."""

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
    dated_by: DatedBy | None = None
    production: tuple[str, str] | None = None
    """Which part of its pass this is, and a text that sorts by when it was made."""


def named_polarisation(text: str) -> str | None:
    """The one polarisation in a name. ``VV+VH`` names the mode and not the image."""
    if compact := _COMPACT.fullmatch(text):
        return compact[1].upper()
    found = {match.upper() for match in POLARISATION.findall(_BOTH.sub("", text))}
    return found.pop() if len(found) == 1 else None


def with_axis_words(variable: str, words: list[str]) -> str:
    """The name of a cube's band: what its axes of text say, and its variable if only that names a polarisation."""
    text = " ".join(words)
    return (
        f"{variable} {text}"
        if text and named_polarisation(variable) and not named_polarisation(text)
        else text or variable
    )


def _tag(band: Band, keys: tuple[str, ...]) -> str:
    """The first of these tags that the band has, under any prefix such as ``sat:`` or ``NC_GLOBAL#``."""
    tags = {re.split("[#:]", key)[-1].lower(): value for key, value in band.tags.items() if "NETCDF_DIM" not in key}
    return next((tags[key] for key in keys if key in tags), "")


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


def _said(band: Band) -> tuple[Provider | None, dict[str, str]]:
    """The file's provider, and what providers' names say: in the band's name or item, the file's, or a folder's."""
    provider, said = provider_of(band.file_name) or (None, {})
    if not said:
        around = next(filter(None, map(provider_of, band.product.split("/"))), None)
        said = {key: value for key, value in around[1].items() if key != "pol"} if around else {}
    own = provider_of(band.name) or provider_of(_tag(band, ("id",)))
    return provider, own[1] if own else said


def _time(band: Band, said: dict[str, str]) -> tuple[datetime | None, DatedBy | None]:
    if band.has_time_axis:
        return band.time, "band" if band.time else None
    texts: dict[DatedBy, tuple[str, ...]] = {
        "band": (band.name,),
        "file": (said.get("time", ""), _tag(band, _TIME_TAGS), band.file_name),
        "folder": (band.product,),
    }
    times = ((named_time(text), source) for source, own in texts.items() for text in own)
    return next((found for found in times if found[0]), (None, None))


def describe(band: Band) -> Description:
    """The band's own name and tags come first, then its file's name, then its folder's or archive's."""
    provider, said = _said(band)
    from_file = said.get("pol", "").upper() or named_polarisation(band.file_name)
    from_tag = named_polarisation(_tag(band, ("polarization", "polarisation")))
    time, dated_by = _time(band, said)
    is_the_files = band.number == 1 or dated_by == "band"
    polarisation = named_polarisation(band.name) or ((from_file or from_tag) if is_the_files else None)
    number = re.match(r"\d+", said.get("track") or _tag(band, _TRACK_TAGS))
    track = int(number[0]) if number else track_of(said["satellite"], int(said["orbit"])) if "orbit" in said else None
    word = re.search(r"(?<![a-z])(asc|desc|dsc)(ending)?(?![a-z])", band.file_name, re.IGNORECASE)
    letter = (said.get("direction") or _tag(band, _DIRECTION_TAGS) or (word[0] if word else ""))[:1].lower()
    direction = {"a": "ascending", "d": "descending"}.get(letter)
    production = (said["part"], said["made"]) if "part" in said and "made" in said else None
    return Description(provider, polarisation, time, track, direction, *_scale(band, provider), dated_by, production)


def title(band: Band) -> str:
    """How messages call a band: its file, its name or polarisation, and its date if the file has several."""
    name = band.name or describe(band).polarisation or (band.number if band.number > 1 else "")
    return f"{band.label}{f' band {name}' if name else ''}{f' of {band.time:%Y-%m-%d}' if band.time else ''}"
