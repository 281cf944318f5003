"""Time in seconds, from a time column, a clock or a sample counter. It is never shifted and never sorted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.tables.names import Column
from bench.tables.options import ReadOptions, Remarks, counted, shown
from bench.tables.stamps import DAY_S
from bench.tables.units import Unit, find_unit, squashed, unit_named, unit_names
from estimators import DataError, FloatArray
from fixtures.channels import Quantity

SECOND = unit_named("s", Quantity.TIME)
_USUAL_UNITS = [unit_named(name, Quantity.TIME) for name in ("s", "ms", "us", "ns")]
_XSENS_TICKS = Unit("0.1 ms, as Xsens counts", "", per=1e4)
_STATED_RATE = re.compile(
    r"(?:\b(?:fs|odr|(?:sampl(?:e|ing)|update|output|data)[ _]?(?:rate|freq(?:uency)?))|采样(?:频)?率|^\W*rate)"
    r"[ _(\[]*(?P<before>k?hz)?[)\]\"]*[\s:=,;：\"]+(?P<rate>\d+(?:[.,]\d+)?)\"?[\s,;]*(?P<after>k?hz|sps|$)",
    re.IGNORECASE,
)
_LOST_AT_WRAP = 20  # samples that may be missing where a counter wraps


def find_rate(above: Sequence[str], given: float | None, remarks: Remarks) -> float | None:
    """The sample rate, from the option or from the lines `above` the table."""
    rates = set()
    for line in above:
        match = _STATED_RATE.search(line[:500].rstrip(",;\t "))
        if match and not re.fullmatch(r"[1-9]\d{0,2},\d{3}", match["rate"]):  # 1,000 Hz could be 1 Hz
            kilo = "khz" in f"{match['before']}{match['after']}".lower()
            rates.add(float(match["rate"].replace(",", ".")) * (1000 if kilo else 1))
    stated = rates.pop() if len(rates) == 1 and 1e-6 < min(rates) < 1e9 else None
    if given and stated and abs(given / stated - 1) > 1e-6:
        remarks.warnings.append(f"--rate {given:g} was used, although the file states {stated:g} Hz")
    elif given or stated:
        remarks.notes.append(f"sample rate {given or stated:g} Hz, {'from --rate' if given else 'as the file states'}")
    return given or stated


def usual_step(values: FloatArray) -> float:
    """The step between rows, whatever gaps and wraps there are, and although rows may share a stamp."""
    steps = np.diff(values)
    rises = steps[steps > 0]
    if not len(rises):
        return 0.0
    if (steps == 0).mean() < 0.01:
        return float(np.median(rises))
    rises = rises[rises <= 10 * np.median(rises)]
    return float(rises.sum() / (len(rises) + (steps == 0).sum()))


def time_unit(
    column: Column, values: FloatArray, rate_hz: float | None, options: ReadOptions, kind: str, remarks: Remarks
) -> Unit:
    """The unit of a time column that holds numbers, of which `values` are the first."""
    name = shown(column.heading)
    if options.time_unit and (given := find_unit(options.time_unit, Quantity.TIME)):
        if column.unit not in (None, given):
            remarks.warnings.append(f"--time-unit {given.name} was used, although the heading is {name}")
        return given
    if column.unit:
        return column.unit
    if squashed(column.heading) == "sampletimefine":
        return _XSENS_TICKS
    cure = f"Put the unit in the heading, as in t_ms{', or give --time-unit' if kind == 'unit' else ''}"
    cure += f" ({unit_names(Quantity.TIME)})."
    if column.odd_unit and squashed(column.odd_unit) not in ("utc", "unix", "epoch"):
        raise DataError(f"the unit of {name} is not known. {cure}")
    step = usual_step(values)
    if not step:
        raise DataError(f"{name} does not advance, so its unit cannot be told. {cure}")
    slowest, fastest = (0.9, 8500.0) if kind == "unit" else (0.15, 250.0)
    if rate_hz:
        slowest, fastest = rate_hz / 2, rate_hz * 2
    fitting = [unit for unit in _USUAL_UNITS if slowest <= unit.per / step <= fastest]
    since_1970 = [unit for unit in _USUAL_UNITS if 9e8 < values[0] / unit.per < 2.5e9 and 1e-5 < step / unit.per < 2]
    if since_1970 and (not fitting or since_1970[0] in fitting):
        remarks.notes.append(f"{name} taken as {since_1970[0].name} since 1970, from its size")
        return since_1970[0]
    if fitting == [SECOND] or (2e-5 < step < 0.9 and not rate_hz and not _is_whole(values)):
        remarks.notes.append(f"{name} taken as s, from its step of {step:.4g}")
        return SECOND
    if len(fitting) == 1:
        said = f"{name} states no unit and was taken as {fitting[0].name}, which gives {fitting[0].per / step:.4g} Hz"
        (remarks.notes if rate_hz else remarks.warnings).append(said if rate_hz else f"{said}. {cure[:-1]}")
        return fitting[0]
    readings = " or ".join(f"{unit.per / step:.4g} Hz in {unit.name}" for unit in fitting)
    raise DataError(f"{name} states no unit, and steps by {step:.4g}{f': {readings}' if readings else ''}. {cure}")


def _is_whole(values: FloatArray) -> bool:
    return bool((values == np.round(values)).all())


def counts_samples(values: FloatArray) -> bool:
    return _is_whole(values) and len(values) > 1 and (np.diff(values) == 1).mean() >= 0.75


@dataclass
class _Tally:
    count: int = 0
    line: int = 0

    def add(self, lines: NDArray[np.int64]) -> None:
        self.line = self.line or (int(lines[0]) if len(lines) else 0)
        self.count += len(lines)

    def __str__(self) -> str:
        return f"at line {self.line}" if self.count == 1 else f"{self.count:,} times, first at line {self.line}"


class _Unwrapper:
    """Undoes the wraps of a rising column, block by block: the falls that one of `periods` makes a usual step."""

    def __init__(self, periods: Sequence[float], step: float, is_clock: bool = False) -> None:
        self._periods, self._step = np.sort(periods), step
        # A clock may skip hours over midnight; any other wrap must lead to about the next sample.
        near = np.clip(self._periods / 8, 1.5 * step, _LOST_AT_WRAP * step)
        self._slack = np.where(is_clock & (self._periods == DAY_S), DAY_S / 2, near)
        self._last: float | None = None
        self._offset = 0.0
        self.wraps = _Tally()

    def unwrap(self, values: FloatArray, lines: NDArray[np.int64]) -> tuple[FloatArray, FloatArray]:
        """The values without their wraps, and the step that leads to each."""
        steps = np.diff(values, prepend=values[0] - self._step if self._last is None else self._last)
        falls = np.flatnonzero(steps < 0)
        offset, self._last = self._offset, float(values[-1])
        if not len(falls):
            return values + offset if offset else values, steps
        after = steps[falls, None] + self._periods
        before = (values[falls] - steps[falls])[:, None]
        fits = (after > 0) & (after <= self._slack) & (before < self._periods) & (self._periods > 3 * self._step)
        fits &= values[falls, None] <= self._slack
        added = np.zeros(len(values))
        added[falls] = np.where(fits.any(axis=1), self._periods[fits.argmax(axis=1)], 0)
        self.wraps.add(lines[added > 0])
        self._offset += added.sum()
        return values + offset + np.cumsum(added), steps + added


class TimeColumn:
    """Seconds from a column of times. `first` are its first values, in `unit`."""

    def __init__(self, unit: Unit, first: FloatArray, is_clock: bool) -> None:
        self._unit = unit
        self._step = usual_step(first)
        if is_clock:
            periods = [DAY_S, 3600.0] if first.max() < 3600 else [DAY_S]
        else:
            second = unit.per / unit.size
            # Besides the column's own overflow: that of a counter behind it, a day, and a GPS week.
            periods = [2.0**bits for bits in range(8, 41)] if _is_whole(first) else []
            periods += [second * span for span in (2**16 / 1e3, 2**32 / 1e6, 2**32 / 1e3, DAY_S, 7 * DAY_S)]
        self._unwrapper = _Unwrapper(periods, self._step, is_clock)
        self._backwards, self._repeats = _Tally(), _Tally()

    def seconds(self, values: FloatArray, lines: NDArray[np.int64]) -> FloatArray:
        values, steps = self._unwrapper.unwrap(values, lines)
        if self._step and steps.min() <= 0:
            self._backwards.add(lines[steps < 0])
            self._repeats.add(lines[steps == 0])
        return self._unit.convert(values)

    def report(self, rate_hz: float | None, remarks: Remarks) -> None:
        if self._step:
            found = self._unit.per / self._unit.size / self._step
            remarks.notes.append(f"the times give {found:.4g} Hz")
            if found > 1e5:
                remarks.warnings.append(
                    f"the times give {found:.4g} Hz, faster than any unit samples: check their unit"
                )
            elif rate_hz and abs(found / rate_hz - 1) > 0.05:
                remarks.warnings.append(f"the time column was used; it gives {found:.4g} Hz, not {rate_hz:g} Hz")
        if self._unwrapper.wraps.count:
            remarks.notes.append(f"time wraps {self._unwrapper.wraps}, and was unwrapped")
        if self._backwards.count:
            remarks.warnings.append(f"time runs backwards {self._backwards}; the rows were kept in the file's order")
        if self._repeats.count:
            remarks.warnings.append(f"time stands still {self._repeats}")


class SampleCounter:
    """Seconds from the first row, by a counter and the sample rate. Lost samples leave gaps."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._unwrapper = _Unwrapper([2.0**bits for bits in range(4, 33)] + [10.0**n for n in range(2, 10)], 1)
        self._count = -1.0
        self._gaps, self.jumps = _Tally(), _Tally()
        self._missing = 0.0

    def seconds(self, values: FloatArray, lines: NDArray[np.int64]) -> FloatArray:
        steps = self._unwrapper.unwrap(values, lines)[1]
        self.jumps.add(lines[steps <= 0])
        self._gaps.add(lines[steps > 1])
        self._missing += (steps[steps > 1] - 1).sum()
        counts = self._count + np.cumsum(np.where(steps <= 0, 1, steps))
        self._count = counts[-1]
        return np.asarray(counts / self._rate_hz)

    def report(self, rate_hz: float | None, remarks: Remarks) -> None:
        if self._unwrapper.wraps.count:
            remarks.notes.append(f"the counter wraps {self._unwrapper.wraps}, and was unwrapped")
        if self._gaps.count:
            missing = counted(int(self._missing), "sample")
            remarks.warnings.append(f"the counter skips {self._gaps}: {missing} missing in all")
        if self.jumps.count:
            remarks.warnings.append(f"the counter jumps back or repeats {self.jumps}; time runs on there")
