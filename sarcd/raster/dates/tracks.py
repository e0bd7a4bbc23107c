"""Which track each date of a series is from, and which polarisations it has."""

from itertools import groupby, pairwise
from statistics import median

from sarcd.errors import SarcdError, shortened
from sarcd.raster.dates.acquisition import Acquisition, in_order_of_use, matched, other_geometry
from sarcd.raster.dates.timeline import Timeline, track_name
from sarcd.raster.formats.description import POLARISATIONS, describe
from sarcd.raster.formats.times import has_clock

REPEAT_DAYS = 6
"""Sentinel-1 flies one track again after a multiple of this."""
Tracks = dict[str, list[Acquisition]]


def _days(dates: list[Acquisition]) -> str:
    return shortened([f"{found.time:%Y-%m-%d}" if found.time else found.label for found in dates])


def _by_repeat(dates: list[Acquisition], notes: list[str]) -> list[list[Acquisition]]:
    """Dates that say nothing of their track, split by their day in the repeat cycle where those take turns."""
    if any(found.time is None or has_clock(found.time) or found.facts.track is not None for found in dates):
        return [dates]
    days = [found.time.toordinal() for found in dates if found.time]
    phases = [day % REPEAT_DAYS for day in days]
    groups = [[at for at, own in enumerate(phases) if own == phase] for phase in dict.fromkeys(phases)]
    if len(groups) == 1:
        return [dates]
    take_turns = len(list(groupby(phases))) > len(groups)  # Else a satellite may have been replaced.
    gaps = [days[later] - days[earlier] for group in groups for earlier, later in pairwise(group)]
    if not take_turns or len(groups) > 4 or min(map(len, groups)) < 2 or median(gaps) > 2 * REPEAT_DAYS:
        notes.append(
            "warning: the dates do not repeat as one Sentinel-1 track does, and nothing names their track; "
            "if they are from several, put each one's time of day in its name, or give them apart"
        )
        return [dates]
    notes.append(f"the dates take turns in the {REPEAT_DAYS}-day repeat, so they are read as {len(groups)} tracks")
    return [[dates[at] for at in group] for group in groups]


def _grouped(dates: list[Acquisition], notes: list[str]) -> Tracks:
    """By name. Tracks that would share one are lettered."""
    named: list[list[Acquisition]] = []
    for found in dates:
        group = next((g for g in named if not any(other_geometry(o.facts, found.facts) for o in g)), None)
        if group is None:
            named.append(group := [])
        group.append(found)
    groups = [own for group in named for own in _by_repeat(group, notes)]
    names = [track_name(group[0]) for group in groups]
    return {
        name if names.count(name) == 1 else name.strip("?") + chr(ord("A") + names[:at].count(name)): group
        for at, (name, group) in enumerate(zip(names, groups, strict=True))
    }


def _asked(tracks: Tracks, track: str | int) -> str:
    wanted = str(track).lstrip("Tt0")
    numbers = {str(describe(band).track): name for name in tracks for own in tracks[name] for band in own.channels[0]}
    name = next((name for name in tracks if name.lstrip("0") == wanted), numbers.get(wanted))
    if name is None:
        raise SarcdError(f"--track is {track!r}; give one of: {', '.join(tracks)}")
    return name


def with_tracks(timeline: Timeline, track: str | int | None, only_one: bool = False) -> Timeline:
    """The dates of the track asked for, or else of all that have two. ``only_one`` keeps that with the most."""
    notes = list(timeline.notes)
    tracks = _grouped(timeline.dates, notes)
    busiest = max(tracks, key=lambda name: len(tracks[name]))
    if track is not None:
        kept = [_asked(tracks, track)]
    else:
        kept = [name for name, dates in tracks.items() if name == busiest or (len(dates) > 1 and not only_one)]
        left_out = ((name, dates) for name, dates in tracks.items() if name not in kept)
        notes += [
            f"warning: left out: track {name} ({_days(dates)}), as tracks cannot be compared"
            for name, dates in left_out
        ]
    names = {found: name for name in kept for found in tracks[name]}
    dates = [found for found in timeline.dates if found in names]
    return Timeline(dates, notes, [names[found] for found in dates])


def with_polarisations(timeline: Timeline, forced: bool, most: int) -> Timeline:
    """The dates that have the commonest polarisation, with up to ``most`` channels; some may lack the second."""
    dates, names, notes = timeline.dates, [found.polarisations for found in timeline.dates], list(timeline.notes)
    if forced or any(None in own for own in names):
        return Timeline(matched(dates, forced, most), notes)
    counts = {name: sum(name in own for own in names) for name in POLARISATIONS}
    main = max(counts, key=lambda name: counts[name])
    beside = [name for name in POLARISATIONS if name != main and any({name, main} <= set(own) for own in names)]
    wanted, kept = in_order_of_use([main, *beside])[:most], [at for at, own in enumerate(names) if main in own]
    if lacking := [found for found, own in zip(dates, names, strict=True) if main not in own]:
        notes.append(f"warning: left out: {_days(lacking)}, without {main}")
    chosen = [
        Acquisition(
            [dates[at].channels[names[at].index(name)] for name in wanted if name in names[at]], dates[at].given_time
        )
        for at in kept
    ]
    return Timeline(chosen, notes)
