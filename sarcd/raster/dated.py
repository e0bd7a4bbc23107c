"""All the dates of one place as a stack."""

from typing import Any

from sarcd.errors import SarcdError
from sarcd.raster.acquisition import matched
from sarcd.raster.areas import Scope
from sarcd.raster.locations import Workspace
from sarcd.raster.stack import Stack, open_stack, union_grid
from sarcd.raster.timeline import Timeline, one_track, open_timeline, with_polarisations


def comparable(timeline: Timeline, track: int | str | None, band: Any, most: int) -> Timeline:
    """Two or more dates of one track, with the same polarisations, at most ``most``."""
    found = with_polarisations(one_track(timeline, track))
    if len(found.dates) < 2:
        raise SarcdError(f"{found.dates[0].label}: is the only date found; give two or more of one track")
    return Timeline(matched(found.dates, band is not None, most), found.notes)


def open_place(folder: Any, scale: str = "auto", band: Any = None, nodata: float | None = None) -> Stack:
    """Files without dates are taken in the order of their names."""
    workspace, scope = Workspace(), Scope()
    found = comparable(open_timeline(folder, None, band, workspace, must_be_dated=False), None, band, 2)
    stack = open_stack(found.dates, union_grid(found.dates), scale, nodata, scope, optional=len(found.dates))
    stack.notes[:0], stack.workspace = found.notes, workspace
    return stack
