"""A unit that is moved by hand: how to ask for a pose, and its log cut into rests and moves."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import numpy as np

from estimators import DataError, FloatArray
from estimators.calibration.drift import Dwell
from estimators.calibration.gyro import Rest, fit_rest
from estimators.calibration.moves import Move, find_moves
from estimators.calibration.still import find_still
from estimators.calibration.timing import sample_slots
from estimators.calibration.triad import Pose
from fixtures.interfaces import Rotation
from procedures import Recording
from procedures._poses.positions import Position
from procedures.recordings import ACCEL, GYRO, joined
from reports.calibration import Correction


def pointing(up: FloatArray) -> str:
    """A face, edge or corner of a cube, as the operator reads it."""
    axes = [f"{'+' if part > 0 else '−'}{axis}" for axis, part in zip("xyz", up, strict=True) if abs(part) > 0.3]
    return f"{axes[0]} up" if len(axes) == 1 else f"{', '.join(axes[:-1])} and {axes[-1]} slanting up"


def placing(up: FloatArray, heading: float = 0.0) -> Rotation:
    """A rotation from the table's frame to the unit's that has `up` (3,) on top, at a heading in rad."""
    side = np.cross(np.eye(3)[np.abs(up).argmin()], up)
    side = side / np.linalg.norm(side)
    x = math.cos(heading) * side + math.sin(heading) * np.cross(up, side)
    first, second, third = ((a, b, c) for a, b, c in np.column_stack([x, np.cross(up, x), up]).tolist())
    return first, second, third


@dataclass(frozen=True)
class HandLog:
    """All recordings of one repeat, end to end. `t` is even, in s; in rows, if the recordings are not `timed`."""

    recording: Recording
    timed: bool
    stills: list[slice]

    @classmethod
    def of(cls, recordings: list[Recording]) -> Self:
        if len({tuple(one.raw_units.get(name) for name in (*ACCEL, *GYRO)) for one in recordings}) > 1:
            raise DataError("the files are not all in the same units. Give files from one logger.")
        log = joined(recordings)
        t, rate_hz = np.arange(float(len(log))), None
        if log.timed:
            slots, period = sample_slots(log.t)
            t, rate_hz = slots * period, 1 / period
        stills = find_still(log.accel, _raw_gyro(log) if has_gyros(log) else None, rate_hz)
        if not log.timed and _is_table_of_means(log.accel):
            stills = [slice(row, row + 1) for row in range(len(log))]
        if not stills:
            raise DataError(f"the unit is never still in {log.name}. Let it rest for a few seconds in each pose.")
        return cls(replace(log, channels={**log.channels, "t": t}), log.timed, stills)

    def position(self, rows: slice) -> Position:
        return Position.of(self.recording.rows(rows), Pose(0, 0))

    def moves(self, accelerometer: Correction) -> tuple[Rest, list[Move]]:
        """What the gyros read at rest, and the moves with that taken off. Raises DataError with the reason why not."""
        if not self.timed:
            raise DataError("the log has no time column. Give its sample rate with --rate HZ")
        t, gyro, force = self.recording.t, _raw_gyro(self.recording), accelerometer.apply(self.recording.accel)
        dwells = [Dwell.of(gyro[rows], t[rows.start], t[rows.stop - 1]) for rows in self.stills]
        rest = fit_rest(dwells, np.array([force[rows].mean(axis=0) for rows in self.stills]))
        return rest, find_moves(t, force, gyro, rest, self.stills)


def by_repeat(recordings: Iterable[Recording]) -> list[list[Recording]]:
    """Files have no repeat, and count as one."""
    return [list(group) for _, group in groupby(recordings, lambda recording: recording.tags.get("repeat", 1))]


def has_gyros(recording: Recording) -> bool:
    return all(name in recording.channels for name in GYRO)


def _is_table_of_means(accel: FloatArray) -> bool:
    """One row per pose: unlike a log's, nearly every row is far from the one before."""
    if not 3 < len(accel) <= 500:
        return False
    jumps = np.linalg.norm(np.diff(accel, axis=0), axis=1)
    return bool(np.quantile(jumps, 0.2) > 0.05 * np.ptp(accel, axis=0).max() > 1e-3 * np.abs(accel).max())


def _raw_gyro(recording: Recording) -> FloatArray:
    """Also where their unit is not stated, since a calibration by hand finds it."""
    return np.column_stack([recording.channels[name] for name in GYRO])
