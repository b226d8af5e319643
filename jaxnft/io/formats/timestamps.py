"""Dates and times of day as seconds."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnft.io.formats.base import FileError

_DATE = re.compile(r"(?<![\d.])(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?![\d.])")
_CLOCK = r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[{}]\d+)?))?(?: ?([AP])M)?(?:([+-]\d\d):?(\d\d)\b)?"
_DAY = 86_400
CALENDAR = re.compile(
    r"(y+|yr|year),(mm|mo|mon|month),(dd?|day),(hh?|hr|hour),(mm|mn|min|minute)(,(ss?|sec|second))?"
)


class Stamps(NamedTuple):
    seconds: np.ndarray  # after the first
    note: str


def _days(dates: np.ndarray) -> np.ndarray:
    """Of the orders of year, month and day that can be meant, the one with the least jumps."""
    distinct, index = np.unique(dates, axis=0, return_inverse=True)
    readings = []
    for order in [(0, 1, 2)] * bool(dates[:, 2].max() <= 31) + [(2, 1, 0), (2, 0, 1)]:
        with contextlib.suppress(ValueError):
            parts = distinct[:, order].astype(int).tolist()
            days = [datetime.date(y + 2000 * (y < 100), m, d).toordinal() for y, m, d in parts]
            readings.append(np.array(days)[index.ravel()])
    if not readings:
        raise FileError("its dates are not valid. Leave them out with --columns, and give --dt.")
    best = readings[int(np.abs(np.diff(readings)).sum(1).argmin())]
    return best - best[0]


def from_calendar(parts: np.ndarray) -> Stamps:
    """From columns of the year, month, day, hour, minute and perhaps second."""
    seconds = _days(parts[:, :3]) * _DAY + parts[:, 3:] @ [3600, 60, 1][: parts.shape[1] - 3]
    first = " ".join(f"{x:g}" for x in parts[0])
    return Stamps(seconds - seconds[0], f"times counted from {first}")


def from_lines(rows: Sequence[tuple[int, str]]) -> Stamps | None:
    """From the time of day in each line, with its date if it has one."""
    decimal_comma = re.search(r"[;\t]", rows[0][1]) is not None
    clock = re.compile(_CLOCK.format(".," if decimal_comma else "."), re.IGNORECASE)
    if (first := clock.search(rows[0][1])) is None:
        return None
    first_date = _DATE.search(rows[0][1])
    seconds = np.empty(len(rows))
    dates = []
    for i, (number, line) in enumerate(rows):
        found = clock.search(line)
        date = first_date and _DATE.search(line)
        if found is None or (first_date and date is None):
            raise FileError(f"line {number} has no date and time, as the first row does.")
        hour, minute, second, half, zone, zone_minutes = found.groups("0")
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half.upper() == "P")
        minutes = int(minute) - int(zone[0].strip("0") + zone_minutes)
        seconds[i] = 3600 * (hours - int(zone)) + 60 * minutes + float(second.replace(",", "."))
        dates += [[int(date[k]) for k in (1, 3, 4)]] if date else []
    seconds = seconds + _days(np.array(dates)) * _DAY if dates else np.unwrap(seconds, period=_DAY)
    start = f"{first_date[0]} {first[0]}" if first_date else first[0]
    return Stamps((seconds - seconds[0]).round(9), f"times counted from {start}")
