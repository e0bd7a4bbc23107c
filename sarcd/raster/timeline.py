"""Many dates, sorted out of folders, stacks and cubes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import numpy as np

from sarcd.errors import SarcdError
from sarcd.raster.acquisition import (
    Acquisition,
    channels_of,
    cross_polarised,
    gather,
    is_list,
    item_bands,
    other_geometry,
    same_pass,
)
from sarcd.raster.band import Band
from sarcd.raster.description import describe, named_time
from sarcd.raster.labelled import is_labelled
from sarcd.raster.locations import Location, Workspace
from sarcd.raster.sources import is_path


@dataclass
class Timeline:
    """Dates in order, and what was left out and why."""

    dates: list[Acquisition]
    notes: list[str] = field(default_factory=list)
    tracks: list[str] = field(default_factory=list)
    """The name of each date's track, once they have been told apart."""

    def table(self) -> list[str]:
        rows = [("date", "track", "polarisations", "parts", "first file")]
        for number, found in enumerate(self.dates, 1):
            day = f"{found.time:%Y-%m-%d}" if found.time else f"#{number}"
            names = "+".join(name or "?" for name in found.polarisations)
            first = found.channels[0][0]
            track = self.tracks[number - 1] if self.tracks else track_name(found)
            rows.append((day, track, names, str(len(found.channels[0])), first.file_name or first.label))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def track_name(found: Acquisition) -> str:
    facts = found.facts
    clock = f"{facts.time:%H:%M}" if facts.time and f"{facts.time:%H%M%S}" != "000000" else "?"
    return str(facts.track or facts.direction or clock)


def parse_dates(dates: str | Sequence[str | date | np.datetime64]) -> list[datetime]:
    times = []
    for given in dates.split(",") if isinstance(dates, str) else dates:
        if (time := named_time(str(given).strip())) is None:
            raise SarcdError(f"{given!r} is not a date; write dates as 2024-01-31")
        times.append(time)
    return times


def _entries(source: Any, workspace: Workspace) -> list[list[Any]]:
    """The files and arrays of each thing that the user listed. An array's first axis is time."""
    if not (is_path(source) or is_labelled(source) or isinstance(source, list | tuple)):
        if np.ndim(source) not in (2, 3, 4):
            raise SarcdError(f"the images have shape {np.shape(source)}; give (dates, H, W) or (dates, 2, H, W)")
        source = [source] if np.ndim(source) == 2 else list(source)
    return [gather(part, workspace) for part in (source if is_list(source) else [source])]


def _with_cross_polarised(entries: list[list[Any]]) -> list[list[Any]]:
    """As for a pair, VH files beside all the VV files count as given."""
    beside = [[cross_polarised(item) if isinstance(item, Location) else None for item in items] for items in entries]
    if all(all(files) for files in beside):
        return [items + files for items, files in zip(entries, beside, strict=True)]
    return entries


def _by_pass(files: list[list[Band]]) -> list[list[list[Band]]]:
    """For each pass of the satellite, each file's bands of it."""
    passes: list[tuple[Any, dict[int, list[Band]]]] = []
    for index, bands in enumerate(files):
        for band in bands:
            facts = describe(band)
            same = (
                own for first, own in passes if same_pass(first.time, facts.time) and not other_geometry(first, facts)
            )
            if (own := next(same, None)) is None:
                passes.append((facts, own := {}))
            own.setdefault(index, []).append(band)
    return [list(own.values()) for _, own in passes]


def _undated(entries: list[list[list[Band]]], is_listed: bool) -> list[list[list[Band]]]:
    """Each thing listed is a date; of a single thing, each file, or each band of a stack. VV and VH pair in order."""
    if (is_listed or len(entries) > 1) and all(len(bands) <= 2 for files in entries for bands in files):
        units = entries
    else:
        files = [bands for files in entries for bands in files]
        units = [[bands] for bands in files] if len(files) > 1 else [[[band]] for band in files[0]]
    names = [{describe(band).polarisation for bands in unit for band in bands} for unit in units]
    co, cross = (
        [u for u, own in zip(units, names, strict=True) if own in kinds]
        for kinds in (({"VV"}, {"HH"}), ({"VH"}, {"HV"}))
    )
    if len(co) == len(cross) == len(units) / 2:
        return [first + second for first, second in zip(co, cross, strict=True)]
    return units


def _without_duplicates(found: Acquisition, notes: list[str]) -> Acquisition:
    for channel in found.channels:
        for band in channel[1:]:
            if twin := next((other for other in channel[: channel.index(band)] if other.grid == band.grid), None):
                notes.append(f"warning: {band.label} is a duplicate of {twin.label}, and only fills its gaps")
    return found


def _read(entries: list[list[Any]], band: Any, notes: list[str]) -> list[list[list[Band]]]:
    """Each file's backscatter. One unreadable file among many is named and left out."""
    read: list[list[list[Band]]] = []
    for number, items in enumerate(entries, 1):
        read.append([])
        for item in items:
            try:
                bands = item_bands(item, f"image {number}", None)
                if band is not None and not (
                    len(bands) == 1
                    and describe(bands[0]).polarisation not in (None, str(band).upper())
                    and not str(band).isdigit()
                ):
                    read[-1].append(item_bands(item, f"image {number}", band))
                elif band is None:
                    read[-1].append(bands)
            except SarcdError as error:
                if sum(map(len, entries)) == 1 or not isinstance(item, Location):
                    raise
                notes.append(f"warning: left out: {error}")
    return read


def open_timeline(source: Any, dates: Any, band: Any, workspace: Workspace, must_be_dated: bool = True) -> Timeline:
    """The dates of a folder, pattern, list, stack or cube, oldest first. Undated ones keep the order given."""
    notes: list[str] = []
    found = _entries(source, workspace)
    entries = _read(_with_cross_polarised(found) if band is None else found, band, notes)
    files = [bands for entry in entries for bands in entry]
    if not files:
        raise SarcdError(
            notes[0].removeprefix("warning: left out: ") if notes else f"no image has band {band!r}; check --band"
        )
    undated = [band for bands in files for band in bands if describe(band).time is None]
    is_listed = not any(isinstance(item, Location) for items in found for item in items) and is_list(source)
    times = None if dates is None else parse_dates(dates)
    if undated and times is None and len(undated) < sum(map(len, files)) / 2:
        notes += [f"warning: left out: {band.label}: has no date in its name or tags" for band in undated]
        files, undated = [bands for bands in files if not set(bands) & set(undated)], []
    if undated and times is None and must_be_dated and undated[0].file_name:
        raise SarcdError(
            f"{undated[0].label}: has no date in its name or tags; give --dates D,D,... in the inputs' order"
        )
    units = _undated([entry for entry in entries if entry], is_listed) if undated else _by_pass(files)
    acquisitions = [_without_duplicates(Acquisition(channels_of(unit, in_order=True)), notes) for unit in units]
    if times is not None:
        if len(times) != len(acquisitions):
            raise SarcdError(f"--dates has {len(times)} dates for {len(acquisitions)} images; give one for each")
        if twice := next((time for at, time in enumerate(times) if time in times[:at]), None):
            raise SarcdError(f"--dates has {twice:%Y-%m-%d} twice, a duplicate; give each image its own date")
        for acquisition, time in zip(acquisitions, times, strict=True):
            acquisition.given_time = time
    if all(acquisition.time for acquisition in acquisitions):
        acquisitions.sort(key=lambda acquisition: acquisition.time or datetime.min)
    return Timeline(acquisitions, notes)


def history_of(before: Acquisition, after: Acquisition, timeline: Timeline, most: int) -> Timeline:
    """The latest ``most`` dates that are earlier than ``before``, and from its track."""
    kept, notes, own = (
        [],
        list(timeline.notes),
        {f.resolve() for d in (before, after) for f in d.channels[0][0].files[:1]},
    )
    for found in timeline.dates:
        if before.time and found.time:
            if found.time > before.time or same_pass(found.time, before.time):
                continue
        elif {file.resolve() for file in found.channels[0][0].files[:1]} & own:
            continue
        if geometry := other_geometry(before.facts, found.facts):
            notes.append(f"warning: left out: {found.label}, as it and BEFORE are from {geometry}")
        else:
            kept.append(found)
    if not kept:
        raise SarcdError(f"--history has no date earlier than {before.label} from its track; give earlier images")
    notes.append(f"history: {min(len(kept), most)} earlier dates" + f", the latest of {len(kept)}" * (len(kept) > most))
    return Timeline(kept[-most:], notes)
