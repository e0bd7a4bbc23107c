"""One date: its polarisations, and the parts that each is made of."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

from sarcd.errors import SarcdError
from sarcd.raster.band import Band
from sarcd.raster.formats.description import CROSS, POLARISATIONS, Description, describe
from sarcd.raster.formats.times import has_clock

Channel = list[Band]
"""The parts of one polarisation of one date."""
_SAME_TRACK = timedelta(minutes=4)
"""A track is passed at the same time of day. The next one over is passed eight minutes earlier or later."""
_LAST_TRACKS = (173, 175)
"""NISAR's and Sentinel-1's."""


@dataclass(eq=False)
class Acquisition:
    """The co-polarised channel comes first."""

    channels: list[Channel]
    given_time: datetime | None = None

    @cached_property
    def facts(self) -> Description:
        """A given time stands for that of the names, unless it is just the same day."""
        own, given = describe(self.channels[0][0]), self.given_time
        is_same_day = given and own.time and given.date() == own.time.date() and not has_clock(given)
        return own if given is None or is_same_day else replace(own, time=given)

    @property
    def label(self) -> str:
        band = self.channels[0][0]
        return band.label + (f" ({band.time:%Y-%m-%d})" if band.time else "")

    @property
    def time(self) -> datetime | None:
        return self.facts.time

    @cached_property
    def polarisations(self) -> list[str | None]:
        return [describe(channel[0]).polarisation for channel in self.channels]


def other_geometry(first: Description, second: Description) -> str | None:
    """How names or tags show that two images were not taken from the same track; None if they do not.

    A pass goes on to the next track's number at the equator.
    """
    clocks = None
    if first.time and second.time and has_clock(first.time) and has_clock(second.time):
        apart = (first.time - second.time) % timedelta(days=1)
        is_apart = min(apart, timedelta(days=1) - apart) > _SAME_TRACK
        clocks = f"tracks passed at {first.time:%H:%M} and {second.time:%H:%M}" if is_apart else ""
    if first.track is not None and second.track is not None:
        low, high = sorted((first.track, second.track))
        is_next = high == low + 1 or (low == 1 and high in _LAST_TRACKS)
        return None if low == high or (is_next and clocks == "") else f"tracks {first.track} and {second.track}"
    if first.direction and second.direction and first.direction != second.direction:
        return f"{first.direction} and {second.direction} tracks"
    return clocks or None


def in_order_of_use(names: list[str]) -> list[str]:
    """The first, then the one that was received beside it, then the rest."""
    return sorted(names, key=lambda name: (name != names[0], name != CROSS.get(names[0])))


def matched(dates: list[Acquisition], forced: bool, most: int) -> list[Acquisition]:
    """The dates with up to ``most`` channels that all have: by polarisation where all name it, else in order."""
    names = [date.polarisations for date in dates]
    if forced or any(None in own for own in names):
        count = min(most, *map(len, names))
        return [Acquisition(date.channels[:count], date.given_time) for date in dates]
    shared = in_order_of_use([name for name in POLARISATIONS if all(name in own for own in names)])[:most]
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
