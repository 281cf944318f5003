"""What the filters are fed. Times are in s on one time base, and rise."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray

_ENOUGH_ROWS = 2000  # for a median that only has to tell a right log from a wrong one


def sampled(values: FloatArray) -> FloatArray:
    """Rows from all over a log, for a quick median. The steps are uneven, so no hum keeps time with them."""
    if len(values) <= _ENOUGH_ROWS:
        return values
    golden = (5**0.5 - 1) / 2
    return values.take((np.arange(_ENOUGH_ROWS) * golden % 1 * len(values)).astype(int), axis=0)


def usual_step(time: FloatArray) -> float:
    return float(np.median(sampled(np.diff(time))))


@dataclass(frozen=True)
class Imu:
    """Rates (n, 3) in rad/s and specific forces (n, 3) in m/s², in body axes.

    They are the values at each time or, if `averaged`, the means over the interval that ends there.
    """

    time: FloatArray
    gyro: FloatArray
    accel: FloatArray
    averaged: bool = False

    def __post_init__(self) -> None:
        for name in ("time", "gyro", "accel"):  # one layout, so that the loops are compiled once
            object.__setattr__(self, name, np.require(getattr(self, name), np.float64, ["C", "W"]))

    @classmethod
    def from_increments(cls, time: FloatArray, angle: FloatArray, velocity: FloatArray) -> Self:
        """From the angle (rad) and velocity (m/s) gained over the interval that ends at each time."""
        steps = np.diff(time, prepend=2 * time[0] - time[1])[:, None]
        return cls(time, angle / steps, velocity / steps, averaged=True)

    def rows(self, which: slice | NDArray[Any]) -> Self:
        return replace(self, time=self.time[which], gyro=self.gyro[which], accel=self.accel[which])

    def then(self, more: "Imu") -> "Imu":
        time, gyro, accel = (np.concatenate([getattr(self, n), getattr(more, n)]) for n in ("time", "gyro", "accel"))
        return Imu(time, gyro, accel, more.averaged)


@dataclass(frozen=True)
class Aid:
    """An aid's readings, a row for each time, with NaN for what it did not give.

    GNSS: latitude, longitude (rad), height (m), and velocity north, east and down (m/s). Six more columns may give
    the σ that the receiver states: of the position north, east and down (m), and of the velocity.
    Compass: roll, pitch and true heading (rad).
    """

    time: FloatArray = field(default_factory=lambda: np.empty(0))
    values: FloatArray = field(default_factory=lambda: np.empty((0, 0)))

    def rows(self, which: slice | NDArray[Any]) -> "Aid":
        return Aid(self.time[which], self.values[which])

    def then(self, more: "Aid") -> "Aid":
        if not len(self.time) or not len(more.time):
            return self if len(self.time) else more
        return Aid(np.concatenate([self.time, more.time]), np.vstack([self.values, more.values]))
