"""Recordings from a rate table, live or from files, reduced to the rungs of the ladder."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators import STANDARD_GRAVITY, DataError, FloatArray, UnitFault
from estimators.calibration.drift import Dwell
from estimators.calibration.rate_ladder import Rung, commanded_rows, plateaus, steady_rows, whole_turns
from estimators.calibration.timing import sample_slots
from procedures import Advice, Monitor, Step, Turn
from procedures._poses.positions import LAST_SAMPLES, warmth
from procedures.recordings import ACCEL, GYRO, Recording, joined

_WEAKEST = 0.02  # of the strongest gyro's swing: a smaller one may be a change of bias between files


@dataclass(frozen=True)
class Point:
    """A rung, with the unit's `axis` that lay along the spindle. `felt` (3,) is the accelerometers' mean in g, or
    NaN. `pinned` (3,) is the share of each gyro's samples that equal its highest or its lowest. `last` holds
    its last samples, and `temperature` is as `warmth` gives it. A rate `by_clock` comes from angles and their times."""

    rung: Rung
    axis: int
    repeat: int
    felt: FloatArray
    pinned: FloatArray
    raw_unit: str | None
    last: FloatArray
    temperature: tuple[float, float]
    by_clock: bool


class AxisCheck(Monitor):
    """Ends a live run at the first rate of a wrong mounting: one where another gyro follows the table."""

    def begin(self, step: Step) -> None:
        self._step, self._sum, self._count = step, np.zeros(3), 0
        self._rest: FloatArray | None = None

    def feed(self, block: Recording) -> Advice:
        self._rest = block.gyro[0] if self._rest is None else self._rest
        self._sum, self._count = self._sum + (block.gyro - self._rest).sum(axis=0), self._count + len(block)
        self._in_si = GYRO[0] not in block.raw_units
        return Advice()

    def end(self) -> Advice:
        if not (isinstance(self._step, Turn) and self._count and self._in_si):
            return Advice()
        axis, shares = round(self._step.tags["axis"]), np.abs(self._sum / self._count / self._step.tags["rate"])
        if shares.max() > max(0.2, 2 * shares[axis]):
            return Advice.of_error(wrong_axis(axis, int(shares.argmax())))
        return Advice()


def wrong_axis(meant: int, found: int) -> UnitFault:
    return UnitFault(
        f"with {'xyz'[meant]} meant to lie along the spindle, it is {GYRO[found]} that follows the table. "
        "Check the mounting, and the setting axes.",
        "wrong-axes",
        certain=False,
    )


def ladder_points(recordings: Iterable[Recording]) -> tuple[list[Point], list[str]]:
    """Every steady rate with a whole turn, on one clock, and warnings about those without."""
    points: list[Point] = []
    short, astray = 0, []
    for recording in recordings:
        rungs = list(_rungs(recording))
        short += max(rungs.count(None), not rungs)
        found = [rung for rung in rungs if rung]
        if "rate" in recording.tags and not all(math.isclose(one.rate, recording.tags["rate"]) for one in found):
            astray.append(recording.name)
        if found:
            shift = max(0, points[-1].rung.dwell.end_s - found[0].dwell.start_s) if points else 0
            points += [_point(recording, rung, shift) for rung in found]
    if not points:
        raise DataError("the table never made a whole turn at a steady rate. Check that its angle is in degrees.")
    if len({point.raw_unit for point in points}) > 1:
        raise DataError("some recordings are in counts or volts and others are not. Give files in one unit.")
    warnings = [f"Steady rates or recordings without a whole turn were left out: {short}."] * bool(short)
    if astray:
        warnings.append(f"The table did not keep the commanded rate in {'; '.join(astray)}. The angles read were used.")
    if any(point.rung.turns == 0 for point in points):
        warnings.append("The table of means has no time, so each mean is taken to be over whole turns.")
    return _with_axes(points), warnings


def says_how_it_turned(recording: Recording) -> bool:
    return "spindle" in recording.channels or "spindle_rate" in recording.channels


def stated_rate_points(recordings: Sequence[Recording], rate: float) -> tuple[list[Point], list[str]]:
    """The same for logs of the gyros alone, turned both ways at `rate`. The higher reading is taken as positive."""
    if len({one.raw_units.get(GYRO[0]) for one in recordings}) > 1:
        raise DataError("some recordings are in counts or volts and others are not. Give files in one unit.")
    log = joined(recordings)
    gyro, t = log.gyro, np.arange(float(len(log)))
    if log.timed:
        slots, period = sample_slots(log.t)
        t = slots * period
    low, high = np.quantile(gyro, [0.02, 0.98], axis=0)
    middle, swing, points = (high + low) / 2, (high - low) / 2, []
    taken = np.zeros(len(log), bool)
    for axis in sorted(np.flatnonzero(swing > _WEAKEST * swing.max()).tolist(), key=lambda axis: -swing[axis]):
        levels = plateaus(gyro[:, axis])
        if swing[axis] <= swing.max() / 2 and any(taken[rows].any() for _, rows in levels):
            continue  # it only leans toward a gyro that was turned
        # Gyros of one part rest near the same reading, and the two directions lie to either side of it.
        if abs(middle[axis] - np.delete(middle, axis).mean()) < swing[axis] / 2:
            for sign, rows in levels:
                taken[rows] = True
                rung = whole_turns(t, sign * rate * t, gyro, rows) if log.timed else None
                rung = rung or Rung(sign * rate, 0, rows, Dwell.of(gyro[rows], t[rows.start], t[rows.stop - 1]))
                points.append(replace(_point(log, rung, 0), axis=axis))
    if not points:
        raise DataError(
            f"no gyro shows a steady {math.degrees(rate):g}°/s in both directions. Give a log of each direction, "
            "or one that holds both."
        )
    short = (
        "A rate was not averaged over whole turns, for want of time or of a time column. Earth rate and gravity "
        "across the spindle may then be left in the misalignments and biases."
    )
    warnings = [short] * any(not one.rung.turns for one in points)
    if still := [name for axis, name in enumerate("xyz") if all(one.axis != axis for one in points)]:
        warnings.append(
            f"No turn shows about {' or '.join(still)}. If the table turned about such an axis, its gyro is dead."
        )
    return sorted(points, key=lambda one: one.rung.rows.start), warnings


def _rungs(recording: Recording) -> Iterator[Rung | None]:
    gyro = recording.gyro
    if "spindle" in recording.channels:
        known = np.flatnonzero(np.isfinite(recording.channels["spindle"]))
        t, read = recording.t, recording.channels["spindle"][known]
        if len(known) < 2:
            return
        angle = np.interp(t, t[known], np.unwrap(read) if np.ptp(read) <= math.tau else read)
    elif "spindle_rate" not in recording.channels:
        raise DataError(
            f"{recording.name} does not say how the table turned: it needs spindle_deg or spindle_rate_deg_s. "
            "For one rate in both directions, give that with --set rates_deg_s=RATE."
        )
    elif not np.isfinite(rate := recording.channels["spindle_rate"]).all():
        raise DataError(f"{recording.name}: the table's rate is empty in some rows. Fill it in.")
    elif recording.timed:
        t = recording.t
        angle = np.append(0, np.cumsum((rate[1:] + rate[:-1]) / 2 * np.diff(t)))
    else:
        yield from _listed(rate, gyro)
        return
    if (np.diff(t) < 0).any():
        raise DataError(f"time runs backward in {recording.name}. Give each part as a file of its own.")
    if (commanded := recording.tags.get("rate")) and (rows := commanded_rows(t, angle, gyro, commanded)):
        yield whole_turns(t, commanded * (t - t[0]), gyro, rows)
        return
    yield from (whole_turns(t, angle, gyro, rows) for rows in steady_rows(t, angle))


def _listed(rate: FloatArray, gyro: FloatArray) -> Iterator[Rung]:
    """A table with no time: one row, or a run of rows, for each rate."""
    edges = [0, *(np.flatnonzero(np.diff(rate)) + 1).tolist(), len(rate)]
    if len(edges) > 500:
        raise DataError("this log has no time column. Give its sample rate with --rate HZ.")
    for rows in map(slice, edges, edges[1:]):
        if rate[rows.start]:
            yield Rung(float(rate[rows.start]), 0, rows, Dwell.of(gyro[rows], rows.start, rows.stop))


def _point(recording: Recording, rung: Rung, shift: float) -> Point:
    steady = recording.rows(rung.rows)
    repeat = steady.tags.get("repeat", steady.channels.get("repeat", [1])[0])
    felt = steady.accel.mean(axis=0) if steady.has(*ACCEL) and "ax" not in steady.raw_units else np.full(3, np.nan)
    gyro = steady.gyro
    pinned = np.maximum(np.mean(gyro == gyro.max(axis=0), axis=0), np.mean(gyro == gyro.min(axis=0), axis=0))
    dwell = replace(rung.dwell, start_s=rung.dwell.start_s + shift, end_s=rung.dwell.end_s + shift)
    axis = round(steady.tags.get("axis", -1))
    by_clock = "spindle" in recording.channels and not math.isclose(rung.rate, recording.tags.get("rate", 0))
    seen = (felt / STANDARD_GRAVITY, pinned, steady.raw_units.get(GYRO[0]), gyro[-LAST_SAMPLES:].copy(), warmth(steady))
    return Point(replace(rung, dwell=dwell), axis, round(repeat), *seen, by_clock)


def _with_axes(points: list[Point]) -> list[Point]:
    """A file does not say which axis lay along the spindle: it is that of the gyro which follows the table.

    The readings at rest, which may be large in counts, are what the two directions of turning have in common.
    """
    means = np.array([point.rung.dwell.mean for point in points])
    rates = np.array([point.rung.rate for point in points])
    rest = np.linalg.lstsq(np.column_stack([np.ones_like(rates), rates]), means)[0][0]
    driven = np.abs(means - rest).argmax(axis=1)
    return [replace(p, axis=int(axis)) if p.axis < 0 else p for p, axis in zip(points, driven, strict=True)]
