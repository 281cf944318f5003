"""From a table's numbers to channels in SI. What the file does not say is settled on its first block."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bench.tables.bulk import Rows
from bench.tables.layout import Layout
from bench.tables.names import TIMING, Column
from bench.tables.options import ReadOptions, Remarks, counted, shown
from bench.tables.timebase import SECOND, SampleCounter, TimeColumn, counts_samples, time_unit
from bench.tables.units import COUNTS, Unit, find_unit, squashed, unit_named, unit_names
from estimators import STANDARD_GRAVITY, DataError, FloatArray
from fixtures.channels import Quantity
from procedures.recordings import ACCEL, UNKNOWN

_UNKNOWN = Unit("an unknown unit", "", raw=UNKNOWN)
_PLAIN = Unit("", "")
_XSENS_REMARK = re.compile(r'"?//\s*(Start Time|Scenario|Firmware Version|Filter Profile|MT Manager)', re.IGNORECASE)
_USUAL = {
    Quantity.ANGLE: "deg",
    Quantity.LENGTH: "m",
    Quantity.SPEED: "m/s",
    Quantity.TEMPERATURE: "°C",
    Quantity.GYRO: "deg/s",
}


class Channels:
    """Converts one table's blocks, in order. `clock_origin` is given where its time column is a clock or a date."""

    def __init__(
        self,
        columns: Sequence[Column],
        first: Rows,
        layout: Layout,
        clock_origin: str | None,
        rate_hz: float | None,
        options: ReadOptions,
        kind: str,
        remarks: Remarks,
    ) -> None:
        self._columns = {column.channel: column for column in columns}
        self._rate_hz, self._options, self._kind, self._remarks = rate_hz, options, kind, remarks
        values = self._by_channel(first)
        self._units = self._inertial_units(Quantity.ACCEL, values, layout, {})
        self._units |= self._inertial_units(Quantity.GYRO, values, layout, self._units)
        for column in columns:
            if column.channel not in (*self._units, *TIMING):
                self._units[column.channel] = self._other_unit(column, values[column.channel])
        self._time_in = ""
        self._timer = self._choose_timer(values, first, clock_origin)
        self._widest_angle = 0.0
        self._empty = dict.fromkeys(self._units, 0)
        self.raw_units = {name: unit.raw for name, unit in self._units.items() if unit.raw}

    def convert(self, rows: Rows) -> dict[str, FloatArray]:
        values = self._by_channel(rows)
        channels = {}
        if self._timer:
            channels["t"] = self._timer.seconds(values["t" if "t" in values else "counter"], rows.lines)
        for name, unit in self._units.items():
            column = self._columns[name]
            channels[name] = unit.convert(values[name])
            if not column.inertial:
                self._empty[name] += int(np.isnan(values[name]).sum())
            if column.quantity == Quantity.ANGLE and column.unit is None:
                self._widest_angle = max(self._widest_angle, np.abs(np.nan_to_num(values[name])).max())
        if "lat" in channels and (beyond := np.abs(channels["lat"]) > math.pi / 2 + 1e-9).any():
            raise DataError(
                f"line {rows.lines[beyond][0]}: {values['lat'][beyond][0]:g} is no latitude. Use decimal degrees."
            )
        if "vd" in channels:
            channels.setdefault("vu", -channels.pop("vd"))
        return channels

    def report(self) -> None:
        """Call this after the last block."""
        if 0 < self._widest_angle <= 2 * math.pi + 1e-3:
            column = next(c for c in self._columns.values() if c.quantity == Quantity.ANGLE and c.unit is None)
            raise DataError(
                f"{shown(column.heading)} states no unit, and its values can be degrees or radians. "
                f"Name it {column.channel}_deg or {column.channel}_rad."
            )
        units = {name: unit.name for name, unit in self._units.items()} | ({"t": self._time_in} if self._timer else {})
        self._remarks.notes.insert(0, f"columns: {_listed(self._columns, units)}")
        if empty := [f"{name} in {counted(count, 'row')}" for name, count in self._empty.items() if count]:
            self._remarks.notes.append(f"no value is given for {', '.join(empty)}")
        if self._timer:
            self._timer.report(self._rate_hz, self._remarks)

    def _by_channel(self, rows: Rows) -> dict[str, FloatArray]:
        values = dict(zip(self._columns, rows.values, strict=True))
        if "nanoseconds" in values:
            values["t"] = values["t"] + values["nanoseconds"] / 1e9
        return values

    def _choose_timer(
        self, values: Mapping[str, FloatArray], first: Rows, clock_origin: str | None
    ) -> TimeColumn | SampleCounter | None:
        notes, rate_hz = self._remarks.notes, self._rate_hz
        if "t" not in values:
            return self._counter(self._columns["counter"], values["counter"], first) if "counter" in values else None
        column, times = self._columns["t"], values["t"]
        coarse = len(times) > 1 and (np.diff(times) == 0).mean() > 0.01
        if rate_hz and (column.index < 0 or (coarse and self._options.rate_hz)):
            notes.append(f"rows taken as evenly spaced: {column.heading} is too coarse to time them")
            return None
        if coarse and self._kind == "unit":
            self._remarks.warnings.append("many rows share a time. If they are evenly spaced, give --rate")
        if clock_origin:
            self._time_in = f"s since {clock_origin}"
            return TimeColumn(SECOND, times, is_clock=True)
        unstated = not (column.unit or self._options.time_unit)
        if unstated and rate_hz and counts_samples(times):
            return self._counter(column, times, first)
        try:
            unit = time_unit(column, times, rate_hz, self._options, self._kind, self._remarks)
        except DataError as error:
            if "spindle" not in values or len(times) > 1000:
                raise
            self._remarks.warnings.append(f"time was not read: {str(error).rstrip('.')}")  # a table of poses needs none
            return None
        self._time_in = unit.name
        return TimeColumn(unit, times, is_clock=False)

    def _counter(self, column: Column, counts: FloatArray, first: Rows) -> SampleCounter | None:
        if not self._rate_hz:
            return None
        trial = SampleCounter(self._rate_hz)
        trial.seconds(counts, first.lines)
        if counts_samples(counts) and not trial.jumps.count:
            self._time_in = "samples"
            return SampleCounter(self._rate_hz)
        fault = f"jumps back or repeats {trial.jumps}" if trial.jumps.count else "does not count in ones"
        self._remarks.warnings.append(f"{shown(column.heading)} {fault}, so the rows were taken as evenly spaced")
        return None

    def _inertial_units(
        self, quantity: Quantity, values: Mapping[str, FloatArray], layout: Layout, accel: Mapping[str, Unit]
    ) -> dict[str, Unit]:
        columns = [column for column in self._columns.values() if column.inertial and column.quantity == quantity]
        stated = {column.unit for column in columns if column.unit}
        option, names = f"--{quantity}-unit", ", ".join(column.channel for column in columns)
        if given := find_unit(self._options.unit_of(quantity) or "", quantity):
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
            unit, reason = _accel_unit(readings, triad, _maker(columns, layout))
        else:
            unit, reason = _gyro_unit(readings, accel, _maker(columns, layout))
        if reason:
            self._remarks.notes.append(f"{names} taken as {unit.name}, {reason} ({option} overrides this)")
        return {column.channel: unit for column in columns}

    def _other_unit(self, column: Column, values: FloatArray) -> Unit:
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


def _maker(columns: Sequence[Column], layout: Layout) -> str | None:
    """The program that wrote the file, where it always gives rates in rad/s."""
    heading, headings = squashed(columns[0].heading), set(map(squashed, layout.headings))
    if re.search(r"(angular_velocity|linear_acceleration)[./][xyz]$", columns[0].heading.lower()):
        return "ROS"
    if re.fullmatch("(acc|gyr)[xyz]", heading) and headings & {"counter", "packetcounter", "sampletimefine"}:
        return "Xsens MT Manager" if any(_XSENS_REMARK.match(line) for line in layout.above) else None
    if "secondselapsed" in headings and heading in ("x", "y", "z"):
        return "Sensor Logger"
    return "3-Space Suite" if any("%float(" in line for line in layout.above) else None


def _accel_unit(readings: FloatArray, triad: FloatArray | None, maker: str | None) -> tuple[Unit, str]:
    """The unit, and why. `readings` are (channels, n); `triad` is (3, n), where there is one."""
    sizes = np.linalg.norm(triad, axis=0) if triad is not None else None
    if sizes is not None:
        # Motion without gravity can have a median near 1 too, but spreads far wider than this.
        for name, gravity in (("g", 1.0), ("m/s2", STANDARD_GRAVITY)):
            if (np.abs(sizes / gravity - 1) < 0.2).mean() >= 0.6:
                return unit_named(name, Quantity.ACCEL), f"since gravity reads {np.median(sizes):.3g}"
    if (readings == np.round(readings)).all() and readings.any():
        return COUNTS, "since they are whole numbers"
    if maker in ("ROS", "Xsens MT Manager"):
        return unit_named("m/s2", Quantity.ACCEL), f"as {maker} writes them"
    if sizes is not None and (
        np.median(sizes) < 0.6 or (np.median(sizes) < 6 and np.std(sizes) > 0.3 * np.mean(sizes))
    ):
        raise DataError(
            f"the accelerometer reads about {np.median(sizes):.2g}, so gravity seems to have been removed (as in a "
            "phone's linear acceleration), and its unit cannot be told. A calibration needs gravity: record the raw "
            "accelerometer. For any other use, give --accel-unit."
        )
    return _UNKNOWN, ""


def _gyro_unit(readings: FloatArray, accel: Mapping[str, Unit], maker: str | None) -> tuple[Unit, str]:
    if (readings == np.round(readings)).all() and readings.any():
        if all(unit == COUNTS for unit in accel.values()):
            return COUNTS, "since they are whole numbers"
    elif maker:
        return unit_named("rad/s", Quantity.GYRO), f"as {maker} writes them"
    return _UNKNOWN, ""
