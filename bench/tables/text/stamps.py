"""Clock times and dates, as seconds."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from estimators import DataError, FloatArray

DAY_S = 86400.0

# Python's `re` and Arrow's RE2 both take this pattern.
_STAMP = (
    r"^\s*\[?(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](?:\d\d?|[A-Za-z]{3})[-/. ](?:\d{4}|\d\d))?"
    r"(?:[T_,]?\s*(?:(?P<hour>\d{1,3}):)?(?P<minute>\d\d?):(?P<second>\d\d?)"
    r"(?:[.,](?P<fraction>\d{1,12})|:(?P<millis>\d{1,3}))?"
    r"\s*(?P<half>[AaPp][Mm])?\s*(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?\]?\s*$"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = date(1970, 1, 1).toordinal()


def is_stamp(cell: str) -> bool:
    match = re.match(_STAMP, cell, re.ASCII) if len(cell) < 80 else None
    return match is not None and bool(match["date"] or match["minute"])


class Calendar:
    """Reads one column's stamps, block by block.

    With a date that can be read one way only, time counts from 1970, in UTC if there is an offset. With no date,
    or one like 01/02/2024, it counts from the midnight before the first row: then the order of day and month
    does not matter.
    """

    def __init__(self) -> None:
        self._first_day: tuple[int | None, int | None] | None = None
        self.origin = "midnight"

    def seconds(self, cells: Any) -> FloatArray:
        """`cells` is an Arrow array or a list of text. What is no time gives NaN."""
        import pyarrow as pa
        import pyarrow.compute as pc

        parts = pc.extract_regex(pa.array(cells, pa.string()) if isinstance(cells, list) else cells, _STAMP)

        def part(name: str, meaning: Callable[[str], float]) -> FloatArray:
            coded = pc.fill_null(pc.struct_field(parts, name), "").dictionary_encode()
            meanings = np.array([meaning(text) for text in coded.dictionary.to_pylist()], dtype=np.float64)
            return meanings[np.from_dlpack(coded.indices).astype(np.intp)]

        hour, minute, second = (part(name, lambda text: float(text or "nan")) for name in ("hour", "minute", "second"))
        fraction = part("fraction", lambda text: float(f"0.{text}") if text else np.nan)
        day, noon = part("date", self._day), part("half", lambda text: {"a": 0, "p": 12}.get(text[:1].lower(), np.nan))
        dated = part("date", bool) > 0
        # Two fields are hours and minutes, unless a fraction follows: a spreadsheet saves 12:00:01.2 as 00:01.2.
        short = np.isnan(hour) & np.isnan(fraction)
        hour, minute, second = (
            np.where(short, minute, hour),
            np.where(short, second, minute),
            np.where(short, 0, second),
        )
        valid = (dated | ~np.isnan(minute)) & ~(minute > 59) & (second <= 60)
        hour = np.where(np.isnan(noon), hour, hour % 12 + noon)
        whole = day * DAY_S + np.nan_to_num(hour) * 3600 + np.nan_to_num(minute) * 60 + second - part("zone", _offset)
        below = np.nan_to_num(fraction) + part("millis", lambda text: int(text or 0) / 1000)
        return np.where(valid, whole + below, np.nan)

    def _day(self, text: str) -> float:
        if not text:
            return 0
        first, middle, last = re.split("[-/. ]", text.lower())
        year = int(last) + (2000 if len(last) == 2 else 0)
        if len(first) == 4:
            return self._since_1970(_ordinal(int(first), int(middle), int(last)))
        if not middle.isdigit():
            month = _MONTHS.index(middle) + 1 if middle in _MONTHS else 0
            return self._since_1970(_ordinal(year, month, int(first)))
        if "." in text:
            return self._since_1970(_ordinal(year, int(middle), int(first)))
        readings = _ordinal(year, int(middle), int(first)), _ordinal(year, int(first), int(middle))
        if readings == (None, None):
            return np.nan
        self._first_day = self._first_day or readings
        days = {now - then for now, then in zip(readings, self._first_day, strict=True) if now and then}
        # The wrong order makes the next day the next month.
        if len(days) > 1 and not 0 <= min(days, key=abs) < 12:
            raise DataError(f"the date {text} can be day/month or month/day. Write dates as 2024-02-01.")
        return min(days, key=abs, default=np.nan)

    def _since_1970(self, ordinal: int | None) -> float:
        self.origin = "1970"
        return np.nan if ordinal is None else ordinal - _EPOCH


def _ordinal(year: int, month: int, day: int) -> int | None:
    with suppress(ValueError):
        return date(year, month, day).toordinal()
    return None


def _offset(zone: str) -> float:
    digits = zone[1:].replace(":", "")
    if not digits.isdigit():
        return 0
    return (-1 if zone[0] == "-" else 1) * (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60)
