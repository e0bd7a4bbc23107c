"""Which of a product's bands are backscatter, and which go together."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sarcd.errors import SarcdError
from sarcd.raster.band import Band
from sarcd.raster.sources import as_grey, is_path, is_picture, open_bands
from sarcd.windows import sample_windows

POLARISATIONS = ("VV", "HH", "VH", "HV")
"""In the order of preference of a method that takes one."""
_POLARISATION = re.compile(r"(?<![a-z])(vv|hh|vh|hv)(?![a-z])", re.IGNORECASE)
_NOT_BACKSCATTER = re.compile(
    r"angle|incidence|elevation|mask|layover|latitude|longitude|^[iq]_|(?<![a-z])(dem|real|imag|phase|coh)(?![a-z])",
    re.IGNORECASE,
)
_OTHER_UNITS = ("real", "imaginary", "phase", "deg", "degrees", "meters", "coherence")
_CROSS = {"vv": "vh", "hh": "hv", "VV": "VH", "HH": "HV"}


def _named_polarisation(text: str) -> str | None:
    found = {match.upper() for match in _POLARISATION.findall(text)}
    return found.pop() if len(found) == 1 else None


def polarisation(band: Band) -> str | None:
    """From the band's name, else from its file's."""
    from_file = _named_polarisation(band.path.name) if band.path and band.number == 1 else None
    return _named_polarisation(band.name) or from_file


def _listing(bands: list[Band]) -> str:
    return ", ".join(f"{band.number} ({band.name})" if band.name else str(band.number) for band in bands)


def _is_backscatter(band: Band) -> bool:
    return not _NOT_BACKSCATTER.search(band.name) and band.unit.lower() not in _OTHER_UNITS


def _looks_like_angle(band: Band) -> bool:
    """An unnamed incidence angle: a smooth ramp of degrees, where backscatter would have speckle."""
    for window in sample_windows(band.grid.shape):
        values, valid = band.read(window)
        values = np.where((values != 0) if valid is None else valid & (values != 0), values, np.nan)
        steps = np.abs(np.diff(values, axis=1))
        if np.isfinite(steps).any():
            return bool(
                np.nanmin(values) >= 10 and np.nanmax(values) <= 70 and np.nanmean(steps) < 0.02 * np.nanmean(values)
            )
    return False


def _chosen(bands: list[Band], choice: int | str) -> Band:
    wanted = str(choice).lower()
    matches = [band for band in bands if wanted in (str(band.number), band.name.lower())] or [
        band for band in bands if wanted.upper() == polarisation(band)
    ]
    if len(matches) != 1:
        count = "several bands" if matches else "no band"
        raise SarcdError(f"{bands[0].label}: has {count} {str(choice)!r}; give --band one of: {_listing(bands)}")
    if not _is_backscatter(band := matches[0]):
        raise SarcdError(f"{band.label}: band {_listing(matches)} is not backscatter; choose another with --band")
    return band if band.palette is None else as_grey([band])


def _automatic(bands: list[Band]) -> list[Band]:
    if is_picture(bands) or bands[0].palette is not None:
        return [as_grey(bands)]
    usable = [band for band in bands if _is_backscatter(band)]
    named = [band for band in usable if _named_polarisation(band.name)]
    if len(usable) > 1 and not named:
        usable = [band for band in usable if band.name or not _looks_like_angle(band)]
    if not usable:
        raise SarcdError(
            f"{bands[0].label}: has no backscatter among its bands {_listing(bands)}; export an intensity band"
        )
    if named and len({polarisation(band) for band in named}) == len(named):
        return sorted(named, key=lambda band: POLARISATIONS.index(str(polarisation(band))))
    if len(usable) == 1 or (len(usable) == 2 and [band.name for band in usable] in (["", ""], ["C11", "C22"])):
        return usable
    raise SarcdError(f"{bands[0].label}: has several bands that could be meant; give --band one of: {_listing(usable)}")


def cross_polarised_file(source: Any) -> Path | None:
    """The VH file that lies beside a VV file under the same name (HV beside HH)."""
    if not is_path(source) or _named_polarisation(Path(source).name) not in ("VV", "HH"):
        return None
    path = Path(source)
    name = _POLARISATION.sub(lambda match: _CROSS.get(match[0], match[0]), path.name)
    names = (name, re.sub(r"-001(\.tiff)$", r"-002\1", name))  # A SAFE product numbers its files.
    return next((path.with_name(name) for name in names if name != path.name and path.with_name(name).is_file()), None)


def backscatter_bands(source: Any, label: str, choice: int | str | None) -> list[Band]:
    """The backscatter of one date, the co-polarised band first. ``source`` may be a list of files or of arrays."""
    if isinstance(source, list | tuple) and source and all(is_path(part) or np.ndim(part) == 2 for part in source):
        bands = [band for part in source for band in backscatter_bands(part, label, None)]
        if choice is not None and str(choice).isdigit() and 1 <= int(choice) <= len(bands):
            return [bands[int(choice) - 1]]
        return bands if choice is None else [_chosen(bands, choice)]
    bands = open_bands(source, label)
    return _automatic(bands) if choice is None else [_chosen(bands, choice)]


def paired(before: list[Band], after: list[Band], forced: bool) -> list[tuple[Band, Band]]:
    """The bands of two dates, matched by polarisation where both name it and else in order."""
    first, second = ([polarisation(band) for band in bands] for bands in (before, after))
    if forced or None in first or None in second:
        return list(zip(before, after, strict=False))
    shared = [name for name in POLARISATIONS if name in first and name in second]
    if not shared:
        raise SarcdError(
            f"{before[0].label} is {first[0]} and {after[0].label} is {second[0]}, so everything would differ; "
            "give both dates in one polarisation, or insist with --band 1"
        )
    return [(before[first.index(name)], after[second.index(name)]) for name in shared]
