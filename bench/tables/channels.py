"""From a table's numbers to channels in SI. What the file does not say is settled on its first block."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bench.tables.columns import as_option
from bench.tables.loggers import Logger
from bench.tables.names import TIMING, Column
from bench.tables.options import counted, shown
from bench.tables.physics import Stated, check_physics
from bench.tables.table import Block, Request, Table
from bench.tables.timebase import SECOND, SampleCounter, TimeColumn, choose_rate, counts_samples, time_unit
from bench.tables.units import COUNTS, Unit, unit_named, unit_names
from estimators import STANDARD_GRAVITY, DataError, FloatArray
from fixtures.channels import MAGNETOMETERS, Quantity
from procedures.recordings import ACCEL, UNKNOWN, Recording

_SETTLING_ROWS = 100_000
_UNKNOWN = Unit("an unknown unit", "", raw=UNKNOWN)
_PLAIN = Unit("", "")
_USUAL = {
    Quantity.ANGLE: "deg",
    Quantity.LENGTH: "m",
    Quantity.SPEED: "m/s",
    Quantity.TEMPERATURE: "°C",
    Quantity.GYRO: "deg/s",
}


class Channels:
    """Converts one table's blocks, in order, whatever format they come from. `first` is the first of them."""

    def __init__(self, table: Table, first: Block, request: Request) -> None:
        self._table, self._request, self._options, self._remarks = table, request, request.options, request.remarks
        self._columns = {column.channel: column for column in table.columns}
        self.rate_hz = choose_rate(table.rate_hz, request.options.rate_hz, request.remarks)
        start = {name: values[:_SETTLING_ROWS] for name, values in first.values.items()}
        self._times = self._time_columns(start)
        self._units = self._inertial_units(Quantity.ACCEL, start, {})
        self._units |= self._inertial_units(Quantity.GYRO, start, self._units)
        for column in table.columns:
            if column.channel not in (*self._units, *TIMING):
                self._units[column.channel] = self._other_unit(column, start[column.channel])
        self._leave_out_unknown_field()
        self._time_in = ""
        self._timer = self._choose_timer(replace(first, values=start, places=first.places[:_SETTLING_ROWS]))
        self._widest_angle = 0.0
        self._empty = dict.fromkeys(self._units, 0)
        self._step_s: float | None = None
        self._checked = False
        self.raw_units = {name: unit.raw for name, unit in self._units.items() if unit.raw}

    @property
    def stated(self) -> Stated:
        sizes = {name: unit.size / unit.per / self._interval(unit) for name, unit in self._units.items()}
        columns = as_option(self._table.columns, self._table.head)
        return Stated(sizes, columns, bool(self._options.columns), not isinstance(self._timer, TimeColumn))

    def convert(self, block: Block) -> Recording:
        values = block.values
        channels = {}
        if self._timer:
            channels["t"] = self._timer.seconds(self._time(values) if self._times else values["counter"], block.places)
        if self._step_s is None and any(unit.per_sample for unit in self._units.values()):
            self._step_s = _sample_interval(channels.get("t"), self.rate_hz)
        for name, unit in self._units.items():
            column = self._columns[name]
            channels[name] = unit.convert(values[name] / self._interval(unit) if unit.per_sample else values[name])
            if not column.inertial:
                self._empty[name] += int(np.isnan(values[name]).sum())
            if column.quantity == Quantity.ANGLE and column.unit is None:
                self._widest_angle = max(self._widest_angle, np.abs(np.nan_to_num(values[name])).max())
        if "lat" in channels and (beyond := np.abs(channels["lat"]) > math.pi / 2 + 1e-9).any():
            where = f"{self._table.place} {block.places[beyond][0]}"
            raise DataError(f"{where}: {values['lat'][beyond][0]:g} is no latitude. Use decimal degrees.")
        if "vd" in channels:
            channels.setdefault("vu", -channels.pop("vd"))
        recording = Recording(self._request.path.name, channels, self.raw_units, self.rate_hz)
        # Where nothing told the accelerometers' unit, physics may tell why.
        if not self._checked and self.raw_units.get("ax") == UNKNOWN and (why := check_physics(recording, self.stated)):
            raise DataError(f"{why.text}.")
        self._checked = True
        return recording

    def _interval(self, unit: Unit) -> float:
        return self._step_s if unit.per_sample and self._step_s else 1.0

    def report(self) -> None:
        """Call this after the last block."""
        if 0 < self._widest_angle <= 2 * math.pi + 1e-3:
            column = next(c for c in self._columns.values() if c.quantity == Quantity.ANGLE and c.unit is None)
            raise DataError(
                f"{shown(column.heading)} states no unit, and its values can be degrees or radians. "
                f"Name it {column.channel}_deg or {column.channel}_rad."
            )
        units = {name: unit.name for name, unit in self._units.items()} | ({"t": self._time_in} if self._timer else {})
        self._remarks.notes.insert(1, f"columns: {_listed(self._columns, units)}")
        if empty := [f"{name} in {counted(count, 'row')}" for name, count in self._empty.items() if count]:
            self._remarks.notes.append(f"no value is given for {', '.join(empty)}")
        if self._step_s:
            self._remarks.notes.append(f"increments were divided by the step of {self._step_s:.6g} s")
        if isinstance(self._timer, TimeColumn):
            self._timer.report(self.rate_hz, self._request, of_poses="spindle" in self._columns)
        elif self._timer:
            self._timer.report(self._remarks)

    def _leave_out_unknown_field(self) -> None:
        """Beside other sensors, a magnetometer of no known unit is read only if it was asked for."""
        unknown = [name for name in MAGNETOMETERS.channels if self._units.get(name) == _UNKNOWN]
        if unknown and not self._options.columns and any(column.inertial for column in self._table.columns):
            self._units = {name: unit for name, unit in self._units.items() if name not in unknown}
            self._remarks.notes.append("the magnetometer states no unit, and was left out (--mag-unit gives it)")

    def _time_columns(self, values: Mapping[str, FloatArray]) -> list[Column]:
        """The columns that add up to the time. The first one's unit is that of their sum."""
        parts = [self._columns[name] for name in ("t", "hour", "minute", "fraction") if name in self._columns]
        if "minute" in values and not _make_a_clock(values["minute"], values["t"]):
            parts = [part for part in parts if part.channel not in ("hour", "minute")]
        if parts and parts[-1].channel == "fraction":
            assert parts[-1].unit
            if (values["fraction"] >= parts[-1].unit.per).mean() > 0.01:  # it runs on, so it is the time by itself
                self._columns["t"] = replace(parts[-1], channel="t")
                return parts[-1:]
        if len(parts) > 1:
            heading = " + ".join(part.heading for part in sorted(parts, key=lambda part: part.index))
            self._columns["t"] = replace(parts[0], heading=heading)
        return parts

    def _time(self, values: Mapping[str, FloatArray]) -> FloatArray:
        time = values[self._times[0].channel]
        for part in self._times[1:]:
            time = time + (part.unit or SECOND).convert(values[part.channel])
        return time

    def _choose_timer(self, first: Block) -> TimeColumn | SampleCounter | None:
        values, rate_hz, of_unit = first.values, self.rate_hz, self._request.kind == "unit"
        if not self._times:
            return self._counter(self._columns["counter"], values["counter"], first) if "counter" in values else None
        column, times = self._columns["t"], self._time(values)
        coarse = len(times) > 1 and (np.diff(times) == 0).mean() > 0.01
        if rate_hz and (column.index < 0 or (coarse and self._options.rate_hz)):
            self._remarks.notes.append(f"rows taken as evenly spaced: {column.heading} is too coarse to time them")
            return None
        if coarse and of_unit:
            self._remarks.warnings.append("many rows share a time. If they are evenly spaced, give --rate")
        origin = first.clock_origin if self._times[0].channel == "t" else None
        origin = origin or ("midnight" if any(part.channel == "minute" for part in self._times) else None)
        may_bunch = of_unit and "spindle" not in values
        if origin or len(self._times) > 1 or self._table.in_seconds:
            self._time_in = f"s since {origin}" if origin else "s"
            return TimeColumn(SECOND, times, bool(origin), self._table.place, may_bunch)
        unstated = not (column.unit or self._options.time_unit)
        if unstated and rate_hz and counts_samples(times):
            return self._counter(column, times, first)
        try:
            unit = time_unit(column, times, rate_hz, self._table.logger, self._request)
        except DataError as error:
            if "spindle" not in values or len(times) > 1000:
                raise
            self._remarks.warnings.append(f"time was not read: {str(error).rstrip('.')}")  # a table of poses needs none
            return None
        self._time_in = unit.name
        return TimeColumn(unit, times, False, self._table.place, may_bunch)

    def _counter(self, column: Column, counts: FloatArray, first: Block) -> SampleCounter | None:
        if not self.rate_hz:
            return None
        trial = SampleCounter(self.rate_hz, self._table.place)
        trial.seconds(counts, first.places)
        if counts_samples(counts) and not trial.jumps.count:
            self._time_in = "samples"
            return SampleCounter(self.rate_hz, self._table.place)
        fault = f"jumps back or repeats {trial.jumps}" if trial.jumps.count else "does not count in ones"
        self._remarks.warnings.append(f"{shown(column.heading)} {fault}, so the rows were taken as evenly spaced")
        return None

    def _inertial_units(
        self, quantity: Quantity, values: Mapping[str, FloatArray], accel: Mapping[str, Unit]
    ) -> dict[str, Unit]:
        columns = [column for column in self._columns.values() if column.inertial and column.quantity == quantity]
        stated = {column.unit for column in columns if column.unit}
        option, names = f"--{quantity}-unit", ", ".join(column.channel for column in columns)
        if given := self._options.unit_of(quantity):
            if others := sorted(unit.name for unit in stated - {given}):
                self._remarks.warnings.append(f"{option} {given.name} was used, although the file says {others[0]}")
            return {column.channel: given for column in columns}
        for column in columns:
            if column.odd_unit:
                raise DataError(
                    f"the unit of {shown(column.heading)} is not known. Give {option} ({unit_names(quantity)})."
                )
        if len({unit.raw for unit in stated}) > 1 or (len(stated) > 1 and not all(c.unit for c in columns)):
            raise DataError(f"the units of {names} do not agree. Mend their headings, or give {option}.")
        if all(column.unit for column in columns):
            return {column.channel: column.unit or _UNKNOWN for column in columns}
        readings = np.array([values[column.channel] for column in columns])
        if stated:
            unit, reason = stated.pop(), "like the other axes"
        elif quantity == Quantity.ACCEL:
            triad = np.array([values[name] for name in ACCEL]) if all(name in values for name in ACCEL) else None
            unit, reason = _accel_unit(readings, triad, self._table.logger)
        else:
            unit, reason = _gyro_unit(readings, accel, self._table.logger)
        if reason:
            self._remarks.notes.append(f"{names} taken as {unit.name}, {reason} ({option} overrides this)")
        return {column.channel: unit for column in columns}

    def _other_unit(self, column: Column, values: FloatArray) -> Unit:
        if column.quantity == Quantity.MAG:
            return self._mag_unit(column, values)
        if column.unit or column.quantity == Quantity.NUMBER:
            return column.unit or _PLAIN
        if column.quantity == Quantity.TEMPERATURE and (column.odd_unit or (np.abs(values) > 150).mean() > 0.5):
            return _UNKNOWN
        usual = unit_named(_USUAL[column.quantity], column.quantity)
        if column.odd_unit or column.channel in ("x", "y", "z", "spindle_rate"):
            raise DataError(
                f"the unit of {shown(column.heading)} is not known. Name it with one of {unit_names(column.quantity)}, "
                f"as in {column.channel}_{usual.name.replace('/', '_')}."
            )
        self._remarks.notes.append(f"{shown(column.heading)} states no unit, and was taken as {usual.name}")
        return usual

    def _mag_unit(self, column: Column, values: FloatArray) -> Unit:
        """Never a refusal: most analyses only carry the field along."""
        logger = self._table.logger
        if unit := self._options.unit_of(Quantity.MAG) or column.unit:
            return unit
        known = values[np.isfinite(values)]
        if column.odd_unit or not known.any():
            return _UNKNOWN
        if (known == np.round(known)).all():
            return COUNTS
        return (logger and logger.unit_of(Quantity.MAG)) or _UNKNOWN


def _make_a_clock(minutes: FloatArray, seconds: FloatArray) -> bool:
    """Not where the minutes have fractions or the seconds run on: the seconds are then the time by themselves."""
    return bool((minutes % 1 > 0).mean() <= 0.01 and (seconds >= 61).mean() <= 0.01)


def _sample_interval(t: FloatArray | None, rate_hz: float | None) -> float:
    """The time that one increment covers. A lost sample takes its increment with it, so gaps do not count."""
    if t is None and rate_hz:
        return 1 / rate_hz
    steps = np.diff(t) if t is not None else np.empty(0)
    if not (steps > 0).any():
        raise DataError("increments need the time between samples. Give the sample rate with --rate HZ.")
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    return float(steps[(steps > 0) & (steps < 1.75 * usual)].mean())


def _listed(columns: Mapping[str, Column], units: Mapping[str, str]) -> str:
    """`t in s; ax, ay, az from Acc_X, Acc_Y, Acc_Z in m/s2`. Headings that start with their channel go unsaid."""
    groups: dict[tuple[Quantity, str], list[Column]] = {}
    for name, column in columns.items():
        if name == "counter" and "t" in units:
            column = replace(column, channel="t")
        if column.channel in units:
            groups.setdefault((column.quantity, units[column.channel]), []).append(column)
    parts = []
    for (_, unit), group in groups.items():
        part = ", ".join(column.channel for column in group)
        if len(group) > 3 and [column.channel for column in group] == [f"a{n + 1}" for n in range(len(group))]:
            part = f"a1 to a{len(group)}"
        if not all(re.fullmatch(rf"{column.channel}(_\w+)?", column.heading) for column in group):
            part += f" from {', '.join(shown(column.heading)[1:-1] for column in group)}".replace(", column", ",")
        parts.append(f"{part} in {unit}" if unit else part)
    return "; ".join(parts)


def _accel_unit(readings: FloatArray, triad: FloatArray | None, logger: Logger | None) -> tuple[Unit, str]:
    """The unit, and why. `readings` are (channels, n); `triad` is (3, n), where there is one."""
    sizes = np.linalg.norm(triad, axis=0) if triad is not None else None
    if sizes is not None:
        # Motion without gravity can have a median near 1 too, but spreads far wider than this.
        for name, gravity in (("g", 1.0), ("m/s2", STANDARD_GRAVITY)):
            if (np.abs(sizes / gravity - 1) < 0.2).mean() >= 0.6:
                return unit_named(name, Quantity.ACCEL), f"since gravity reads {np.median(sizes):.3g}"
    if (readings == np.round(readings)).all() and readings.any():
        return COUNTS, "since they are whole numbers"
    return _as_logged(Quantity.ACCEL, logger)


def _gyro_unit(readings: FloatArray, accel: Mapping[str, Unit], logger: Logger | None) -> tuple[Unit, str]:
    if (readings == np.round(readings)).all() and readings.any():
        in_counts = all(unit == COUNTS for unit in accel.values())
        return (COUNTS, "since they are whole numbers") if in_counts else (_UNKNOWN, "")
    return _as_logged(Quantity.GYRO, logger)


def _as_logged(quantity: Quantity, logger: Logger | None) -> tuple[Unit, str]:
    unit = logger.unit_of(quantity) if logger else None
    return (unit, f"as {logger.name} writes them") if logger and unit else (_UNKNOWN, "")
