"""Summing up what a unit feels while the stage moves between recordings."""

import numpy as np

from bench.hardware.reader import Delivery
from estimators import FloatArray
from estimators.health.swings import Swing, Vector
from procedures import Recording
from procedures.corrections import has_acceleration
from procedures.recordings import GYRO

LONGEST_S = 60.0  # over a longer wait for a person, the gyros' bias would outgrow the turn
MOST_LOST = 0.25  # well over the limit on lost samples, so that no unit escapes by losing some


class SwingMeter:
    """The sums over one move, in the `axes` of the procedure. Its memory does not grow with the samples."""

    def __init__(self, axes: str) -> None:
        self._axes = axes
        self._count = self._lost = 0
        self._broken = False
        self._first = self._last = self._force = np.zeros(3)
        self._moment = np.zeros((3, 3))

    def accept(self, delivery: Delivery) -> None:
        self._lost += delivery.lost + delivery.unread
        self._broken |= delivery.gap or delivery.reopened or delivery.restarted
        for block in filter(None, (delivery.stale, delivery.fresh)):
            if has_acceleration(block) and block.has(*GYRO):
                self._add(block.with_axes(self._axes))

    def swing(self, angle: float, recent: Recording | None) -> Swing | None:
        """None if the unit has not both triads, or was not heard throughout. `recent` gives its sample period."""
        if self._broken or not (recent and len(recent) > 1 and self._count) or self._lost > MOST_LOST * self._count:
            return None
        period = float(np.median(np.diff(recent.t))) * (1 + self._lost / self._count)
        if not (self._count * period < LONGEST_S and np.isfinite(angle)):
            return None
        x, y, z = map(_vector, self._moment * period)
        return Swing(angle, _vector(self._first), _vector(self._last), _vector(self._force * period), (x, y, z))

    def _add(self, block: Recording) -> None:
        force, rate = block.accel, block.gyro
        self._first, self._last = self._first if self._count else force[0], force[-1]
        self._force = self._force + force.sum(0)
        self._moment = self._moment + force.T @ rate
        self._count += len(block)


def _vector(values: FloatArray) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
