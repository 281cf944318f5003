"""Recordings, live or from files, reduced to positions: where the head stood, and a few block means."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, starmap
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from estimators import DataError, FloatArray
from estimators.calibration.drift import Dwell
from estimators.calibration.still import find_still
from estimators.calibration.timing import sample_slots
from estimators.calibration.triad import Pose
from procedures.recordings import ACCEL, GYRO, Recording

LAST_SAMPLES = 400
"""How many samples of a pose are kept, to find the steps of a coarse output."""

_SAME_ANGLE = np.radians(0.25)  # rows this close to a position's first row belong to it
_MOST_POSITIONS = 2000
_ANGLES = ("tilt", "spindle", "mounting")


@dataclass(frozen=True)
class Position:
    """One stay in one pose. `low` and `high` are each channel's extreme samples, and `pinned` is the share of
    the samples that equal one of them. `levels` counts the different values among the last hundred.
    `last` holds the last samples, and `temperature` is as `warmth` gives it."""

    pose: Pose
    repeat: int
    dwell: Dwell
    low: FloatArray
    high: FloatArray
    pinned: FloatArray
    levels: FloatArray
    raw_unit: str | None  # None for SI
    where: str  # for messages
    tags: Mapping[str, float]
    last: FloatArray
    temperature: tuple[float, float]
    timed: bool

    @classmethod
    def of(cls, recording: Recording, pose: Pose, channels: Sequence[str] = ACCEL) -> Self:
        """The whole recording as one position. Where it has no time, each row counts as a second."""
        samples, rows = recording.columns(*channels), len(recording)
        if rows == 0 or not np.isfinite(samples).all():
            raise DataError(f"{recording.name} has no samples, or some that are not numbers. Record it again")
        times = recording.t if recording.timed else np.zeros(1)
        start, span = float(times[0]), float(np.ptp(times))
        columns = [recording.channels[name] for name in channels]
        low, high = np.array([(column.min(), column.max()) for column in columns]).T
        pinned = [max(np.mean(c == a), np.mean(c == b)) for c, a, b in zip(columns, low, high, strict=True)]
        dwell = Dwell.of(samples, start, start + (span * rows / (rows - 1) if span else rows))
        repeat = round(_value(recording, "repeat", 1))
        levels = 1.0 + np.count_nonzero(np.diff(np.sort(samples[-100:], axis=0), axis=0), axis=0)
        raw_unit = recording.raw_units.get(channels[0])
        seen = (pose, repeat, dwell, low, high, np.array(pinned), levels, raw_unit, label(pose), recording.tags)
        return cls(*seen, samples[-LAST_SAMPLES:].copy(), warmth(recording), recording.timed)


def warmth(recording: Recording) -> tuple[float, float]:
    """The mean temperature in °C, and its rise from start to end. NaN where none was recorded."""
    values = recording.channels.get("temperature", np.empty(0))
    values = values[np.isfinite(values) & ("temperature" not in recording.raw_units)]
    if not len(values):
        return np.nan, np.nan
    half = (len(values) + 1) // 2
    return float(values.mean()), 2 * float(values[-half:].mean() - values[:half].mean())


def label(pose: Pose) -> str:
    """A pose as the operator reads it."""
    tilt, spindle, turn = np.round(np.degrees([pose.tilt, pose.spindle, pose.turn]), 1) + 0.0
    return f"tilt {tilt:g}°, spindle {spindle:g}°" + (f", mounting {turn:g}°" if turn else "")


def same_pose(one: Pose, other: Pose) -> bool:
    """Whether they are one position of a plan, allowing for angles that were read."""
    apart = (one.tilt - other.tilt, one.spindle - other.spindle, one.turn - other.turn)
    return all(abs((angle + np.pi) % (2 * np.pi) - np.pi) < 3 * _SAME_ANGLE for angle in apart)


def has_angles(recording: Recording) -> bool:
    return "spindle" in recording.tags or "spindle" in recording.channels


def head_positions(
    recordings: Iterable[Recording],
    channels: Sequence[str] = ACCEL,
    needs: Sequence[str] = ("tilt", "spindle"),
) -> list[Position]:
    """Every position in the recordings, which are read once, one at a time. An angle not in `needs` may be absent.

    A file that does not number its repeats starts a new one if it goes back to a position already recorded.
    """
    found: list[Position] = []
    for recording in recordings:
        if missing := [name for name in needs if name not in recording.tags and name not in recording.channels]:
            raise DataError(
                f"{recording.name} does not say where the head stood: it needs the column "
                f"{' and '.join(f'{name}_deg' for name in missing)}. For a plain log use six-position or free-pose"
            )
        new = [Position.of(stay, _pose(stay), channels) for stay in _stays(recording)]
        if found and "repeat" not in recording.tags and "repeat" not in recording.channels:
            last = found[-1].repeat
            again = any(same_pose(new[0].pose, old.pose) for old in found if old.repeat == last)
            new = [replace(position, repeat=last + again) for position in new]
        found += new
    return on_one_clock(_with_tilt_settings(found))


def still_positions(log: Recording, channels: Sequence[str] = ACCEL) -> list[Position]:
    """Each still stretch of a plain log. Their poses are not known, and are all left level."""
    gyro = np.column_stack([log.channels[name] for name in GYRO]) if set(GYRO) <= set(log.channels) else None
    slots, period = sample_slots(log.t) if log.timed else (np.arange(len(log)), 1.0)
    stretches = find_still(log.accel, gyro, 1 / period if log.timed else None)
    if not stretches:
        raise DataError(f"the unit is never still in {log.name}. Let it rest for a few seconds in each pose")
    log = replace(log, channels={**log.channels, "t": np.multiply(slots, period, dtype=np.float64)})
    return [
        replace(Position.of(log.rows(rows), Pose(0, 0), channels), where=f"rows {rows.start + 1} to {rows.stop}")
        for rows in stretches
    ]


def on_one_clock(positions: Sequence[Position]) -> list[Position]:
    """The positions repeat by repeat, each put after the one before wherever their own times do not say so."""
    if not positions:
        raise DataError("there is no position to analyse. Check that the unit was recorded at rest")
    if len({position.raw_unit for position in positions}) > 1:
        raise DataError("some recordings are in counts or volts and others are not. Give files in one unit")
    ordered = sorted(positions, key=lambda position: position.repeat)
    shift, result = 0.0, ordered[:1]
    for position in ordered[1:]:
        before, dwell = result[-1], position.dwell
        if dwell.start_s + shift < before.dwell.end_s:
            # Nothing says how long the power was off between repeats: take their drifts as unrelated.
            pause = 0 if position.repeat == before.repeat else 1e3 * (dwell.end_s - dwell.start_s)
            shift = before.dwell.end_s + pause - dwell.start_s
        moved = replace(dwell, start_s=dwell.start_s + shift, end_s=dwell.end_s + shift)
        result.append(replace(position, dwell=moved))
    return result


def by_repeat(positions: Sequence[Position]) -> list[list[Position]]:
    return [list(group) for _, group in groupby(positions, lambda position: position.repeat)]


def _value(recording: Recording, name: str, default: float = 0.0) -> float:
    if name in recording.tags:
        return recording.tags[name]
    return float(recording.channels[name].mean()) if name in recording.channels else default


def _pose(stay: Recording) -> Pose:
    tilt, spindle, turn = (_value(stay, name) for name in _ANGLES)
    setting = str(stay.tags["tilt_setting"]) if "tilt_setting" in stay.tags else None
    return Pose(tilt, spindle, float(np.radians(round(np.degrees(turn)) % 360)), setting)


def _with_tilt_settings(positions: Sequence[Position]) -> list[Position]:
    """Name the tilt settings of positions from files. A return to a tilt is a new setting, unless the rows
    are in no order of time, which shows as stays of fewer than three positions at a tilt."""
    tilts: list[float] = []
    for position in positions:
        if all(abs(position.pose.tilt - tilt) > 2 * _SAME_ANGLE for tilt in tilts):
            tilts.append(position.pose.tilt)
    keys = [(int(np.abs(np.array(tilts) - p.pose.tilt).argmin()), p.pose.turn, p.repeat) for p in positions]
    lengths = [len(list(group)) for _, group in groupby(keys)]
    visits = np.repeat(np.arange(len(lengths)), lengths) * (bool(lengths) and np.median(lengths) >= 3)
    return [
        p if p.pose.tilt_setting else replace(p, pose=replace(p.pose, tilt_setting=f"{key[0]}/{visit}"))
        for p, key, visit in zip(positions, keys, visits, strict=True)
    ]


def _stays(recording: Recording) -> Iterator[Recording]:
    """A file's rows, position by position. Rows taken on the way from one to the next are left out."""
    names = [n for n in (*_ANGLES, "repeat") if n in recording.channels and n not in recording.tags]
    if "moving" in recording.channels:
        recording = recording.rows(recording.channels["moving"] != 1)
    if not names or not len(recording):
        yield recording
        return
    for name in names:
        if not (finite := np.isfinite(recording.channels[name])).all():
            raise DataError(f"{recording.name}: {name} is empty in data row {finite.argmin() + 1}. Fill it in")
    if "spindle" in names:  # an encoder at rest may flicker between 359.99° and 0°
        spindle = recording.channels["spindle"]
        spindle = np.where(np.abs(spindle - 2 * np.pi) < _SAME_ANGLE, spindle - 2 * np.pi, spindle)
        recording = replace(recording, channels={**recording.channels, "spindle": spindle})
    columns = [recording.channels[name] for name in names]
    runs = [run for run in starmap(slice, pairwise(_edges(columns))) if not _sweeping(columns, run)]
    lengths = np.array([run.stop - run.start for run in runs] or [1])
    typical = np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf")
    stays: Sequence[slice | NDArray[Any]] = [run for run in runs if run.stop - run.start >= max(2, typical / 50)]
    if runs and typical < 4:  # one row per position, or the rows of each position scattered through the file
        keys = np.round(np.column_stack(columns) / (2 * _SAME_ANGLE))
        _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        stays = [np.flatnonzero(which == group) for group in np.argsort(first)[: _MOST_POSITIONS + 1]]
    if not 0 < len(stays) <= _MOST_POSITIONS:
        raise DataError(
            f"the angles in {recording.name} hardly ever rest. Keep only the rows at which the head stood still, "
            "or mark the others with 1 in a column named moving"
        )
    yield from (recording.rows(stay) for stay in stays)


def _sweeping(columns: Sequence[FloatArray], run: slice) -> bool:
    third = (run.stop - run.start) // 3
    return third > 0 and any(
        abs(column[run][:third].mean() - column[run][-third:].mean()) > _SAME_ANGLE / 3 for column in columns
    )


def _edges(columns: Sequence[FloatArray]) -> list[int]:
    """The first row of each run of rows that stay near that first row, then the number of rows."""
    edges, rows, reach = [0], len(columns[0]), 8
    while (start := edges[-1]) < rows:
        away = np.any([np.abs(c[start : start + reach] - c[start]) > _SAME_ANGLE for c in columns], axis=0)
        if away.any() or start + reach >= rows:
            edges.append(start + int(away.argmax()) if away.any() else rows)
            reach = 8
        else:
            reach *= 4
    return edges
