"""One date, worked out from whatever the user gave: its polarisations, and the parts that each is made of."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from sarcd.errors import SarcdError
from sarcd.raster.align import shared_part
from sarcd.raster.band import Band, Flags
from sarcd.raster.description import POLARISATION, POLARISATIONS, Description, describe
from sarcd.raster.labelled import is_labelled
from sarcd.raster.locations import Location, Workspace, locate
from sarcd.raster.selection import as_polarisations, backscatter_bands
from sarcd.raster.sources import file_bands, is_path, open_bands

Channel = list[Band]
"""The parts of one polarisation of one date."""
_CROSS = {"vv": "vh", "hh": "hv", "VV": "VH", "HH": "HV"}
_SAME_TRACK = timedelta(minutes=4)
"""A track is passed at the same time of day. The next one over is passed eight minutes earlier or later."""


@dataclass(eq=False)
class Acquisition:
    """The co-polarised channel comes first."""

    channels: list[Channel]
    given_time: datetime | None = None

    @cached_property
    def facts(self) -> Description:
        return describe(self.channels[0][0])

    @property
    def label(self) -> str:
        return self.channels[0][0].label

    @property
    def time(self) -> datetime | None:
        return self.given_time or self.facts.time

    @property
    def polarisations(self) -> list[str | None]:
        return [describe(channel[0]).polarisation for channel in self.channels]


def has_clock(time: datetime | None) -> bool:
    return time is not None and time.time() != datetime.min.time()


def other_geometry(first: Description, second: Description) -> str | None:
    """How names or tags show that two images were not taken from the same track; None if they do not."""
    if first.track is not None and second.track is not None:
        return None if first.track == second.track else f"tracks {first.track} and {second.track}"
    if first.direction and second.direction and first.direction != second.direction:
        return f"{first.direction} and {second.direction} tracks"
    if first.time and second.time and has_clock(first.time) and has_clock(second.time):
        apart = (first.time - second.time) % timedelta(days=1)
        if min(apart, timedelta(days=1) - apart) > _SAME_TRACK:
            return f"tracks passed at {first.time:%H:%M} and {second.time:%H:%M}"
    return None


def same_pass(first: datetime | None, second: datetime | None) -> bool:
    if first is None or second is None:
        return first is second
    if has_clock(first) and has_clock(second):
        return abs(first - second) < timedelta(minutes=20)
    return first.date() == second.date()


def _with_product_mask(bands: list[Band], location: Location) -> list[Band]:
    provider = describe(bands[0]).provider
    rule = provider and provider.mask
    if rule and (beside := location.beside(re.sub(rule.image, rule.mask, location.name))):
        mask = file_bands(beside)[0]
        if mask.grid.offset_in(bands[0].grid) != (0, 0) or mask.grid.shape != bands[0].grid.shape:
            raise SarcdError(f"{mask.label}: is not on the grid of {location.name}; crop both alike, or move it away")
        for band in bands:
            band.flags, band.files = (*band.flags, Flags(mask, rule.unusable)), band.files + mask.files
    return bands


def located_bands(location: Location, choice: int | str | None) -> list[Band]:
    """A file's backscatter, under its product's own mask."""
    return _with_product_mask(backscatter_bands(file_bands(location), choice), location)


def cross_polarised(location: Location) -> Location | None:
    """The VH file that lies beside a VV file under the same name (HV beside HH)."""
    matches = [match for match in POLARISATION.finditer(location.name) if match[0] in _CROSS]
    if not matches:
        return None
    last = matches[-1]
    names = [location.name[: last.start()] + _CROSS[last[0]] + location.name[last.end() :]]
    names.append(POLARISATION.sub(lambda match: _CROSS.get(match[0], match[0]), location.name))
    names.append(re.sub(r"-001(\.tiff)$", r"-002\1", names[-1]))  # A SAFE product numbers its files.
    return next(filter(None, map(location.beside, names)), None)


def is_list(source: Any) -> bool:
    """A list of images, as against one image written as nested lists."""
    if not isinstance(source, list | tuple) or not source:
        return False
    return all(is_path(part) or is_labelled(part) or is_list(part) or np.ndim(part) >= 2 for part in source)


def gather(source: Any, workspace: Workspace) -> list[Any]:
    """The single files, as `Location`, and arrays that a source stands for."""
    if is_list(source):
        return [item for part in source for item in gather(part, workspace)]
    return list(locate(source, workspace)) if is_path(source) else [source]


def item_bands(item: Any, label: str, choice: int | str | None) -> list[Band]:
    if isinstance(item, Location):
        return located_bands(item, choice)
    return backscatter_bands(open_bands(item, label), choice)


def _best_layers(parts: Channel) -> Channel:
    """Of a browser's several layers of one image, the least processed."""
    ranks = [provider.rank if (provider := describe(band).provider) else 9 for band in parts]
    return [band for band, rank in zip(parts, ranks, strict=True) if rank == min(ranks) or rank == 9]


def channels_of(files: Sequence[list[Band]], in_order: bool) -> list[Channel]:
    """Bands of one polarisation are parts of a mosaic, as are unnamed ones that lie side by side.

    Unnamed images of the same ground are polarisations if the user listed them ``in_order``, and else ambiguous.
    """
    named: dict[str, Channel] = {}
    unnamed: list[Channel] = []
    for bands in map(as_polarisations, files):
        for place, band in enumerate(bands):
            if name := describe(band).polarisation:
                named.setdefault(name, []).append(band)
                continue
            beside = (c for c in unnamed[place:] if all(shared_part(band.grid, part.grid) < 0.9 for part in c))
            if (channel := next(beside, None)) is not None:
                channel.append(band)
            elif in_order or len(unnamed) == place:
                unnamed.append([band])
            else:
                raise SarcdError(
                    f"{unnamed[0][0].label} and {band.label}: cover the same ground, and their names tell neither "
                    "date nor polarisation; name the one file to use"
                )
    channels = [_best_layers(named[name]) for name in POLARISATIONS if name in named]
    if channels and not in_order and len(files) > 1:
        return channels
    order = [band for bands in files for band in bands]
    return sorted(channels + unnamed, key=lambda channel: order.index(channel[0])) if unnamed else channels


def open_acquisition(items: list[Any], label: str, choice: int | str | None, in_order: bool) -> Acquisition:
    """One date from what `gather` found."""
    one_file = len(items) == 1
    files = [item_bands(item, label, choice if one_file else None) for item in items]
    if choice is not None and not one_file:
        channels = channels_of(files, in_order)
        if str(choice).isdigit() and 1 <= int(choice) <= len(channels):
            files = [[band] for band in channels[int(choice) - 1]]
        else:
            wanted = str(choice).lower()
            kept = (
                [b for b in bands if wanted in (b.name.lower(), str(describe(b).polarisation).lower())]
                for bands in files
            )
            files = [bands for bands in kept if bands] or [item_bands(item, label, choice) for item in items]
    first, *others = (band for bands in files for band in bands)
    for band in others:
        one, other = describe(first), describe(band)
        if one.time and other.time and not same_pass(one.time, other.time):
            fix = "choose with --band BEFORE,AFTER" if one_file else "give the files of one, or use 'sarcd series'"
            raise SarcdError(
                f"{band.label}: is of {other.time:%Y-%m-%d}, beside an image of {one.time:%Y-%m-%d}; {fix}"
            )
    return Acquisition(channels_of(files, in_order))


def matched(dates: list[Acquisition], forced: bool, most: int) -> list[Acquisition]:
    """The dates with up to ``most`` channels that all have: by polarisation where all name it, else in order."""
    names = [date.polarisations for date in dates]
    if forced or any(None in own for own in names):
        count = min(most, *map(len, names))
        return [Acquisition(date.channels[:count], date.given_time) for date in dates]
    shared = [name for name in POLARISATIONS if all(name in own for own in names)][:most]
    if not shared:
        other = next(date for date in dates if names[0][0] not in date.polarisations)
        raise SarcdError(
            f"{dates[0].label} is {names[0][0]} and {other.label} is {other.polarisations[0]}, so everything would "
            "differ; give the dates in one polarisation, or insist with --band 1"
        )
    return [
        Acquisition([date.channels[own.index(name)] for name in shared], date.given_time)
        for date, own in zip(dates, names, strict=True)
    ]


def _band_choices(band: Any, count: int) -> list[Any]:
    choices = list(band) if isinstance(band, list | tuple) else band.split(",") if isinstance(band, str) else [band]
    if len(choices) not in (1, count):
        raise SarcdError(f"--band is {band!r}; give one band" + ", or one for each date as BEFORE,AFTER" * (count == 2))
    return choices * (count // len(choices))


def open_dates(sources: Sequence[Any], band: Any, most: int, workspace: Workspace) -> list[Acquisition]:
    """One image, or a before and an after image. VH files that lie beside the VV files of both are used too."""
    labels = ("the before image", "the after image") if len(sources) == 2 else ("the image",)
    found = [gather(source, workspace) for source in sources]
    if most > 1 and band is None:
        beside = [[cross_polarised(item) if isinstance(item, Location) else None for item in items] for items in found]
        if all(all(files) for files in beside):
            found = [items + files for items, files in zip(found, beside, strict=True)]
    dates = []
    for source, items, label, choice in zip(sources, found, labels, _band_choices(band, len(sources)), strict=True):
        try:
            dates.append(open_acquisition(items, label, choice, in_order=not is_path(source)))
        except SarcdError as error:
            if is_path(source) and os.path.isdir(source) and len(items) > 1:
                raise SarcdError(f"{source} is a folder, and all its images count: {error}") from error
            raise
    return dates


def pair_warnings(before: Acquisition, after: Acquisition) -> list[str]:
    """What names and tags say against comparing two dates."""
    warnings, (first, second) = [], (date.channels[0][0] for date in (before, after))
    if geometry := other_geometry(before.facts, after.facts):
        warnings.append(f"the images are from {geometry}; slopes and buildings will differ, so use one track")
    if before.time and after.time and before.time > after.time and not same_pass(before.time, after.time):
        warnings.append(
            f"BEFORE ({before.time:%Y-%m-%d}) is later than AFTER ({after.time:%Y-%m-%d}), so darker and brighter "
            "are reversed; swap them"
        )
    same_file = first.files and second.files and first.files[0].resolve() == second.files[0].resolve()
    if (same_file or (first.file_name and first.label == second.label)) and (first.number, first.name) == (
        second.number,
        second.name,
    ):
        warnings.append("a band is compared with itself; for two dates in one file give --band BEFORE,AFTER")
    return [f"warning: {text}" for text in warnings]
