"""Time in seconds, from a time column, a clock or a sample counter. It is never sorted."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.tables.bursts import Spreader, find_bursts
from bench.tables.loggers import Logger
from bench.tables.names import Column
from bench.tables.options import Remarks, counted, shown
from bench.tables.table import Request
from bench.tables.text.stamps import DAY_S
from bench.tables.units import Unit, squashed, unit_named, unit_names
from estimators import DataError, FloatArray
from fixtures.channels import Quantity

SECOND = unit_named("s", Quantity.TIME)
_USUAL_UNITS = [unit_named(name, Quantity.TIME) for name in ("s", "ms", "us", "ns")]
_STATED_RATE = re.compile(
    r"(?:\b(?:fs|odr|(?:sampl(?:e|ing)|update|output|data)[ _]?(?:rate|freq(?:uency)?))|采样(?:频)?率|^\W*rate)"
    r"[ _(\[]*(?P<before>k?hz)?[)\]\"]*[\s:=,;：\"]+(?P<rate>\d+(?:[.,]\d+)?)\"?[\s,;]*(?P<after>k?hz|sps|$)",
    re.IGNORECASE,
)
_LOST_AT_WRAP = 20  # samples that may be missing where a counter wraps
_TELLING_STEPS = 2000  # a modulus of so many steps is not met by chance, even to within those lost samples
_LONGEST_BURST = 64  # rows; longer ones more likely come from a logger that pauses, and keep their own step
_USUAL_HZ = (0.9, 8500.0)
_FASTEST_HZ = 1e5
_SLOWEST_HZ = 1e-3
# Seconds that are headed ms give tens of kHz with fractions, and ms that are headed s give 0.1 Hz with none.
_FAST_HZ, _SLOW_HZ = 9e3, 0.25


def stated_rate(above: Sequence[str]) -> float | None:
    """The sample rate that the lines `above` a table state."""
    rates = set()
    for line in above:
        match = _STATED_RATE.search(line[:500].rstrip(",;\t "))
        if match and not re.fullmatch(r"[1-9]\d{0,2},\d{3}", match["rate"]):  # 1,000 Hz could be 1 Hz
            kilo = "khz" in f"{match['before']}{match['after']}".lower()
            rates.add(float(match["rate"].replace(",", ".")) * (1000 if kilo else 1))
    return rates.pop() if len(rates) == 1 and 1e-6 < min(rates) < 1e9 else None


def choose_rate(stated: float | None, given: float | None, remarks: Remarks) -> float | None:
    if given and stated and abs(given / stated - 1) > 1e-6:
        remarks.warnings.append(f"--rate {given:g} was used, although the file states {stated:g} Hz")
    elif given or stated:
        remarks.notes.append(f"sample rate {given or stated:g} Hz, {'from --rate' if given else 'as the file states'}")
    return given or stated


def usual_step(values: FloatArray) -> float:
    """The step between rows, whatever gaps and wraps there are, and although rows may share a stamp."""
    if (bursts := find_bursts(values)) and bursts.rows <= _LONGEST_BURST:
        return bursts.step
    steps = np.diff(values)
    rises = steps[steps > 0]
    if not len(rises):
        return 0.0
    if (steps == 0).mean() < 0.01:
        return float(np.median(rises))
    rises = rises[rises <= 10 * np.median(rises)]
    return float(rises.sum() / (len(rises) + (steps == 0).sum()))


def time_unit(
    column: Column, values: FloatArray, rate_hz: float | None, logger: Logger | None, request: Request
) -> Unit:
    """The unit of a time column that holds numbers, of which `values` are the first."""
    name, kind, remarks = shown(column.heading), request.kind, request.remarks
    if given := request.options.unit_of(Quantity.TIME):
        if column.unit not in (None, given):
            remarks.warnings.append(f"--time-unit {given.name} was used, although the heading is {name}")
        return given
    if column.unit:
        return column.unit
    if logger and column.rank == 0 and (usual := logger.unit_of(Quantity.TIME)):
        remarks.notes.append(f"{name} taken as {usual.name}, as {logger.name} counts (--time-unit overrides this)")
        return usual
    cure = f"Put the unit in the heading, as in t_ms{', or give --time-unit' if kind == 'unit' else ''}"
    cure += f" ({unit_names(Quantity.TIME)})."
    if column.odd_unit and squashed(column.odd_unit) not in ("utc", "unix", "epoch"):
        raise DataError(f"the unit of {name} is not known. {cure}")
    step = usual_step(values)
    if not step:
        raise DataError(f"{name} does not advance, so its unit cannot be told. {cure}")
    slowest, fastest = _USUAL_HZ if kind == "unit" else (0.15, 250.0)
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
    place: str
    count: int = 0
    first: int = 0

    def add(self, places: NDArray[np.int64]) -> None:
        self.first = self.first or (int(places[0]) if len(places) else 0)
        self.count += len(places)

    def __str__(self) -> str:
        where = f"at {self.place} {self.first}"
        return where if self.count == 1 else f"{self.count:,} times, first {where}"


class _Unwrapper:
    """Undoes the wraps of a rising column, block by block, at the one of `moduli` that the data show.

    That is the modulus which makes a usual `step` of the falls, to within the `jitter` of the other steps.
    """

    def __init__(self, moduli: Sequence[float], step: float, jitter: float, place: str, is_clock: bool = False) -> None:
        self._moduli, self._step, self._jitter = np.sort(moduli), step, jitter
        # A clock may skip hours over midnight; any other wrap must lead to about the next sample.
        near = np.clip(self._moduli / 8, 1.5 * step, _LOST_AT_WRAP * step)
        self._slack = np.where(is_clock & (self._moduli == DAY_S), DAY_S / 2, near)
        self._shown: int | None = None
        self._last: float | None = None
        self._offset = 0.0
        self.wraps = _Tally(place)

    def unwrap(self, values: FloatArray, places: NDArray[np.int64]) -> tuple[FloatArray, FloatArray]:
        """The values without their wraps, and the step that leads to each."""
        steps = np.diff(values, prepend=values[0] - self._step if self._last is None else self._last)
        falls = np.flatnonzero(steps < 0)
        offset, self._last = self._offset, float(values[-1])
        if len(falls) and self._shown is None:
            self._shown = self._find_modulus(values[falls[:1000]], steps[falls[:1000]])
        if not len(falls) or self._shown is None:
            return values + offset if offset else values, steps
        added = np.zeros(len(values))
        added[falls] = self._fits(self._shown, values[falls], steps[falls]) * self._moduli[self._shown]
        self.wraps.add(places[added > 0])
        self._offset += added.sum()
        return values + offset + np.cumsum(added), steps + added

    def _fits(self, which: int, landings: FloatArray, falls: FloatArray) -> NDArray[np.bool_]:
        modulus, slack = self._moduli[which], self._slack[which]
        after = falls + modulus
        fits = (after > 0) & (after <= slack) & (landings - falls < modulus) & (landings <= slack)
        return np.asarray(fits & (modulus > 3 * self._step))

    def _find_modulus(self, landings: FloatArray, falls: FloatArray) -> int | None:
        misses = {}
        for which, modulus in enumerate(self._moduli):
            if (fits := self._fits(which, landings, falls)).any():
                miss = abs(float(np.median(falls[fits])) + modulus - self._step)
                if miss <= self._jitter or modulus > _TELLING_STEPS * self._step or modulus == DAY_S:
                    misses[which] = (-int(fits.sum()) // 2, miss)
        return min(misses, key=misses.__getitem__, default=None)


class TimeColumn:
    """Seconds from a column of times. `first` are its first values, in `unit`.

    With `may_bunch`, stamps that come in bursts are taken for a host's, and the rows are spread evenly.
    """

    def __init__(self, unit: Unit, first: FloatArray, is_clock: bool, place: str, may_bunch: bool) -> None:
        self._unit, self._is_clock, self._whole = unit, is_clock, _is_whole(first)
        self._step = usual_step(first)
        second, steps = unit.per / unit.size, np.diff(first)
        if is_clock:
            moduli = [DAY_S, 3600.0] if first.max() < 3600 else [DAY_S]
        else:
            # Besides the column's own overflow: that of a counter behind it, a second, a day, and a GPS week.
            moduli = [2.0**bits for bits in range(8, 41)] if self._whole else []
            moduli += [second * span for span in (1, 2**16 / 1e3, 2**32 / 1e6, 2**32 / 1e3, DAY_S, 7 * DAY_S)]
            if first[0] > _LOST_AT_WRAP * self._step:  # from 0, a fall after a minute is as likely a second log
                moduli += [60 * second, 3600 * second]
        ordinary = steps[(steps >= 0) & (steps < _LOST_AT_WRAP * self._step)]
        jitter = float(np.quantile(np.abs(ordinary - self._step), 0.9)) if len(ordinary) else 0.0
        self._unwrapper = _Unwrapper(moduli, self._step, jitter + self._step / 10, place, is_clock)
        self._backwards, self._repeats = _Tally(place), _Tally(place)
        bursts = find_bursts(first) if may_bunch else None
        self._spreader = Spreader(bursts) if bursts and bursts.are_a_hosts(second) else None
        if bursts:
            self._step = bursts.step if self._spreader else bursts.within or self._step

    @property
    def spreads(self) -> bool:
        return self._spreader is not None

    def seconds(self, values: FloatArray, places: NDArray[np.int64]) -> FloatArray:
        values, steps = self._unwrapper.unwrap(values, places)
        if self._step and steps.min() <= 0:
            self._backwards.add(places[steps < 0])
            self._repeats.add(places[(steps == 0) & (not self._spreader)])
        return self._unit.convert(self._spreader.spread(values) if self._spreader else values)

    def report(self, rate_hz: float | None, request: Request, of_poses: bool) -> None:
        """A table `of_poses` may have a row every few minutes."""
        remarks = request.remarks
        if self._spreader:
            remarks.notes.append(
                f"the rows were stamped in bursts of about {self._spreader.bursts.rows:.2g}, as a host does on their "
                "arrival, and were spread evenly"
            )
        if self._step:
            found = self._unit.per / self._unit.size / self._step
            remarks.notes.append(f"the times give {found:.4g} Hz")
            confirmed = rate_hz is not None and abs(found / rate_hz - 1) <= 0.05
            if not confirmed and (absurd := self._absurdity(found, request, of_poses)):
                said = f"the times give {found:.4g} Hz, {absurd}: check their unit{self._likely_unit(request)}"
                (remarks.warnings.append if request.options.time_unit else remarks.doubt)(said)
            elif rate_hz and not confirmed:
                remarks.warnings.append(f"the time column was used; it gives {found:.4g} Hz, not {rate_hz:g} Hz")
        if self._unwrapper.wraps.count:
            remarks.notes.append(f"time wraps {self._unwrapper.wraps}, and was unwrapped")
        if self._backwards.count:
            remarks.warnings.append(f"time runs backwards {self._backwards}; the rows were kept in the file's order")
        if self._repeats.count:
            remarks.warnings.append(f"time stands still {self._repeats}")

    def _absurdity(self, rate_hz: float, request: Request, of_poses: bool) -> str:
        if rate_hz > _FASTEST_HZ or (rate_hz > _FAST_HZ and self._unit != SECOND and not self._whole):
            return "faster than any unit samples" if rate_hz > _FASTEST_HZ else "faster than most units sample"
        if request.kind != "unit" or of_poses or self._is_clock:
            return ""
        slow = rate_hz < _SLOWEST_HZ or (rate_hz < _SLOW_HZ and self._whole and self._unit == SECOND)
        return "slower than units are logged" if slow else ""

    def _likely_unit(self, request: Request) -> str:
        fitting = [unit for unit in _USUAL_UNITS if _USUAL_HZ[0] <= unit.per / self._step <= _USUAL_HZ[1]]
        if request.kind != "unit" or self._is_clock or request.options.time_unit:
            return ""
        cures = [f". With --time-unit {unit.name} they give {unit.per / self._step:.4g} Hz" for unit in fitting]
        if self._unit.spellings:
            cures.append(f". If they are right, say so with --time-unit {self._unit.name}")
        return "".join(cures)


class SampleCounter:
    """Seconds from the first row, by a counter and the sample rate. Lost samples leave gaps."""

    def __init__(self, rate_hz: float, place: str) -> None:
        self._rate_hz = rate_hz
        moduli = [2.0**bits for bits in range(4, 33)] + [10.0**n for n in range(2, 10)]
        self._unwrapper = _Unwrapper(moduli, 1, 0, place)
        self._count = -1.0
        self._gaps, self.jumps = _Tally(place), _Tally(place)
        self._missing = 0.0

    def seconds(self, values: FloatArray, places: NDArray[np.int64]) -> FloatArray:
        steps = self._unwrapper.unwrap(values, places)[1]
        self.jumps.add(places[steps <= 0])
        self._gaps.add(places[steps > 1])
        self._missing += (steps[steps > 1] - 1).sum()
        counts = self._count + np.cumsum(np.where(steps <= 0, 1, steps))
        self._count = counts[-1]
        return np.asarray(counts / self._rate_hz)

    def report(self, remarks: Remarks) -> None:
        if self._unwrapper.wraps.count:
            remarks.notes.append(f"the counter wraps {self._unwrapper.wraps}, and was unwrapped")
        if self._gaps.count:
            missing = counted(int(self._missing), "sample")
            remarks.warnings.append(f"the counter skips {self._gaps}: {missing} missing in all")
        if self.jumps.count:
            remarks.warnings.append(f"the counter jumps back or repeats {self.jumps}; time runs on there")
