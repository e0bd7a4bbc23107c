"""Times in names, and on the axes of cubes. All are without a zone, and taken for UTC."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:(?:[T ]|(?<=\d{8}))(\d\d):?(\d\d):?(\d\d))?(?!\d)", re.IGNORECASE
)
_SNAP_DATE = re.compile(r"(?<!\d)(\d\d)-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-?(\d{4})", re.IGNORECASE)
_MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"
_CF_UNITS = re.compile(
    r"(\w+?)s?\s+since\s+(\d{1,4})-(\d\d?)-(\d\d?)(?:[T\s]+(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.\d*)?)?)?)?"
    r"\s*(?:Z|UTC|([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3, "microsecond": 1e-6}
_SECONDS |= {"nanosecond": 1e-9, "d": 86400, "h": 3600, "hr": 3600, "min": 60, "sec": 1, "s": 1}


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


def is_only_time(text: str) -> bool:
    return bool(_DATE.fullmatch(text.removesuffix("Z")))


def counted_time(value: object, units: str) -> datetime | None:
    """A number in CF's units, to the second. None if it is missing.

    >>> str(counted_time(1.5, "days since 1990-1-1 0:0:0 +2:00"))
    '1990-01-02 10:00:00'
    """
    if found := _CF_UNITS.fullmatch(units.strip()):
        unit, *origin, sign, hours, minutes = found.groups(default="0")
        zone = (3600 * int(hours) + 60 * int(minutes)) * (-1 if sign == "-" else 1)
        with suppress(ValueError, TypeError, OverflowError, KeyError):
            seconds = round(float(value) * _SECONDS[unit.lower()] - zone)  # type: ignore[arg-type]
            time = datetime(*map(int, origin)) + timedelta(seconds=seconds)  # type: ignore[arg-type]
            return time if time.year > 1970 else None  # Else it is a fill value.
    return None


def has_clock(time: datetime | None) -> bool:
    return time is not None and time.time() != datetime.min.time()


def same_pass(first: datetime | None, second: datetime | None) -> bool:
    """00:00:00 is either a time like any other, or stands for its whole day."""
    if first is None or second is None:
        return first is second
    is_one_day = first.date() == second.date() and not (has_clock(first) and has_clock(second))
    return is_one_day or abs(first - second) < timedelta(minutes=20)
