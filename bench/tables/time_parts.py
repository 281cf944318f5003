"""A time that is split over several columns: hours, minutes and seconds, or whole seconds and their fraction."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from bench.tables.names import Column, recognise
from bench.tables.table import Head
from bench.tables.text.stamps import is_stamp
from bench.tables.units import squashed, unit_named
from fixtures.channels import Quantity

# Patterns for `squashed` headings. What stands before a part's name, as in `tv_sec`, is its stem.
_STEM = r"(?:.*(?:stamp|time)|t|tv|rtc|utc|gps|sys)?"
_HOUR, _MINUTE, _SECOND = "h|hh|hr|hrs|hours?|时", "m|mm|mi|min|mins|minutes?|分", "s|ss|secs?|seconds?|秒"
_FRACTIONS = {
    "ms": "ms|mss|msecs?|millis?|millisecs?|milliseconds?|毫秒",
    "us": "us|usecs?|micros?|microsecs?|microseconds?",
    "ns": "ns|nsecs?|nanos?|nanosecs?|nanoseconds?",
}
_WHOLE_NUMBER = re.compile(r"[0-9]{1,10}(\.0*)?")
_WHOLE_CLOCK = re.compile(r"(?<![:\d])\d+:\d+:\d+(?![.,:\d])")


def time_parts(names: Sequence[str], head: Head) -> list[Column]:
    """The column of seconds, as the channel `t`, and then its `hour`, `minute` and `fraction`; or none.

    `names` are the headings. They propose the parts, and the first rows must bear them out.
    """
    keys = [squashed(name[:120]) for name in names]

    def named(pattern: str) -> list[int]:
        return [at for at, key in enumerate(keys) if re.fullmatch(f"{_STEM}(?:{pattern})", key)]

    def part(at: int, channel: str, unit: str) -> Column:
        return Column(names[at], channel, Quantity.TIME, unit_named(unit, Quantity.TIME), rank=1, index=at)

    small = {at: unit for unit, pattern in _FRACTIONS.items() for at in named(pattern)}
    minutes = [at for at in named(_MINUTE) if _all_below(60, head, at)]
    if not small and not minutes:
        return []
    times = [at for at, name in enumerate(names) if (c := recognise(name, "unit")) and c.channel == "t" and c.rank < 3]
    found = []
    for at in sorted({*named(_SECOND), *times} - set(small)):
        parts = [part(at, "t", "s")]
        if minutes and _all_below(61, head, at) and at in named(_SECOND):
            # MM can also be the month, which stands further off.
            parts.append(part(min(minutes, key=lambda other: abs(other - at)), "minute", "min"))
            parts += [part(other, "hour", "h") for other in named(_HOUR) if _all_below(24, head, other)][:1]
        fractions = (part(other, "fraction", small[other]) for other in sorted(small, key=lambda o: abs(o - at - 1)))
        in_seconds = at in named(_SECOND) or "headerstamp" in keys[at]
        parts += [fraction for fraction in fractions if _is_fraction(fraction, at, in_seconds, head)][:1]
        if len(parts) > 1:
            found.append(parts)
    if not found:
        return []
    seconds, *others = min(found, key=lambda parts: (-len(parts), abs(parts[0].index + 1 - parts[-1].index)))
    coarse = others[-1].channel != "fraction" and all(map(str.isdigit, _cells(head, seconds.index)))
    rank = 0 if "headerstamp" in keys[seconds.index] else 2 if coarse else 1
    return [replace(seconds, rank=rank), *others]


def _cells(head: Head, index: int) -> list[str]:
    return [row[index] if index < len(row) else "" for row in head.sample]


def _number(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if re.fullmatch(r"[0-9]{1,20}([.,][0-9]*)?", cell) else None


def _all_below(limit: float, head: Head, index: int) -> bool:
    """Nearly all, since a damaged row must not decide."""
    numbers = [_number(cell) for cell in _cells(head, index)]
    return sum(number is not None and number < limit for number in numbers) > 0.95 * len(numbers)


def _is_fraction(column: Column, seconds: int, in_seconds: bool, head: Head) -> bool:
    """Whether it stays below a second, and rises while the column at `seconds` shows the same whole second."""
    assert column.unit
    wholes = _cells(head, seconds)
    whole = [bool((_WHOLE_CLOCK.search if is_stamp(cell) else _WHOLE_NUMBER.fullmatch)(cell)) for cell in wholes[:50]]
    if sum(whole) <= 0.9 * len(whole) or not _all_below(column.unit.per, head, column.index):
        return False
    rows = zip(wholes, (_number(cell) or 0 for cell in _cells(head, column.index)), strict=True)
    steps = [after - before for (second, before), (same, after) in pairwise(rows) if second == same]
    if not steps:  # a row a second or less, so only the heading or a clock can say that these are seconds
        return in_seconds or is_stamp(wholes[0])
    return sum(step < 0 for step in steps) <= 0.1 * len(steps) and any(steps)
