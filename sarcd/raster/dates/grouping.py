"""From the rows of a table to passes of the satellite, and from a pass's rows to its polarisations and parts."""

import re
from datetime import datetime, timedelta

from sarcd.errors import SarcdError
from sarcd.raster.dates.acquisition import Acquisition, in_order_of_use, other_geometry
from sarcd.raster.footprints import shared_part
from sarcd.raster.formats.description import POLARISATIONS, named_polarisation, title
from sarcd.raster.formats.selection import listing
from sarcd.raster.formats.table import ImageRow, Table
from sarcd.raster.formats.times import same_pass

Rows = list[ImageRow]
_SERIAL = re.compile(r"(?<=_)[\dA-F]{4,6}(?=_)|(?<=V[VH]|H[HV])_\d+$|\d+|mst|slv")
"""What differs between the names of two slices."""


def _time(row: ImageRow) -> datetime:
    return row.facts.time or datetime.min


def _continues(last: ImageRow, row: ImageRow) -> bool:
    return same_pass(last.facts.time, row.facts.time) and not other_geometry(last.facts, row.facts)


def passes(rows: Rows) -> list[Rows]:
    """Dated rows by the pass that took them. Both keep the order given."""
    found: list[Rows] = []
    recent: list[Rows] = []
    for row in sorted(rows, key=_time):
        recent = [own for own in recent if _time(row) - _time(own[-1]) < timedelta(days=1)]
        if (own := next((own for own in recent if _continues(own[-1], row)), None)) is None:
            found.append(own := [])
            recent.append(own)
        own.append(row)
    places = {row: at for at, row in enumerate(rows)}
    return sorted((sorted(own, key=places.__getitem__) for own in found), key=lambda own: places[own[0]])


def by_file(rows: Rows) -> list[Rows]:
    files: dict[int, Rows] = {}
    for row in rows:
        files.setdefault(row.file, []).append(row)
    return list(files.values())


def _check_unambiguous(rows: Rows, fix: str) -> None:
    """One file's bands of one pass are polarisations, or slices that each have a date and are otherwise named alike."""
    names = [row.band.name for row in rows]
    polarisations = list(map(named_polarisation, names))
    if len(rows) == 1 or names in (["", ""], ["C11", "C22"]):
        return
    if None not in polarisations and len(set(polarisations)) == len(rows):
        return
    kinds = {_SERIAL.sub("", name) for name in names}
    if all(row.facts.dated_by == "band" for row in rows) and len(kinds) == len(set(polarisations)):
        return
    bands = listing([row.band for row in rows])
    raise SarcdError(f"{rows[0].source}: has several bands that could be meant; give --band one of: {bands}{fix}")


def _channels(rows: Rows, in_order: bool) -> list[Rows]:
    """Bands of one polarisation are parts of a mosaic, as are unnamed ones that lie side by side or are slices.

    Unnamed images of the same ground are polarisations if the user listed them ``in_order``, and else ambiguous.
    """
    named: dict[str, Rows] = {}
    unnamed: list[Rows] = []
    files = by_file(rows)
    for file in files:
        for place, row in enumerate(file):
            if name := row.facts.polarisation:
                named.setdefault(name, []).append(row)
                continue
            slices = (c for c in unnamed if all(own.facts.time != row.facts.time and own.facts.time for own in c))
            beside = (c for c in unnamed[place:] if all(shared_part(row.band.grid, own.band.grid) < 0.9 for own in c))
            if (channel := next(beside, None) or (next(slices, None) if row.facts.time else None)) is not None:
                channel.append(row)
            elif in_order or len(unnamed) == place:
                unnamed.append([row])
            else:
                raise SarcdError(
                    f"{unnamed[0][0].source} and {row.source}: cover the same ground, and their names tell neither "
                    "date nor polarisation; name the one file to use"
                )
    channels = [named[name] for name in in_order_of_use([name for name in POLARISATIONS if name in named])]
    if not unnamed or (channels and not in_order and len(files) > 1):
        return channels
    return sorted(channels + unnamed, key=lambda channel: rows.index(channel[0]))


def _best_parts(parts: Rows, table: Table) -> Rows:
    """In the order of their times: of several layers the least processed, and of several productions the latest."""
    best = min((row.facts.provider.rank for row in parts if row.facts.provider), default=0)
    kept: Rows = []
    for row in sorted(parts, key=_time):
        made = row.facts.production
        newer = (o for o in parts if made and (own := o.facts.production) and own[0] == made[0] and own > made)
        if row.facts.provider and row.facts.provider.rank > best:
            table.leave_out(row, "a less processed layer is read", is_noted=False)
        elif (later := next(newer, None)) is not None:
            table.leave_out(row, f"{later.band.file_name} is a duplicate that was made later")
        else:
            twins = (own for own in kept if own.band.grid == row.band.grid and own.facts.time == row.facts.time)
            if (twin := next(twins, None)) is not None and twin.file != row.file:
                table.notes.append(f"warning: {row.source} is a duplicate of {twin.source}, and only fills its gaps")
            kept.append(row)
    return kept


def acquisition_of(rows: Rows, table: Table, in_order: bool, fix: str = "") -> Acquisition:
    """One date from its rows. Those that are not used say so afterwards. ``fix`` ends the advice on several bands."""
    for file in by_file(rows):
        _check_unambiguous(file, fix)
    channels = [_best_parts(parts, table) for parts in _channels(rows, in_order)]
    channels = [own for own in channels if not all(row.is_beside for row in own) or len(own) >= len(channels[0])]
    if table.channel is not None:
        if not 0 <= table.channel < len(channels):
            raise SarcdError(
                f"{title(rows[0].band)}: has no band {table.channel + 1}; give --band from 1 to {len(channels)}"
            )
        channels = [channels[table.channel]]
    used, is_unchosen = {row for own in channels for row in own}, table.channel is not None
    for row in (row for row in rows if row not in used and row.role == "backscatter"):
        reason = "other parts of its date have no such file" if row.is_beside else "its name tells no polarisation"
        table.leave_out(row, "not the band chosen" if is_unchosen else reason, is_noted=not is_unchosen)
    return Acquisition([[row.band for row in own] for own in channels])
