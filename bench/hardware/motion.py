"""A move, and the guards that judge an axis by the angles that it reports. A guard does no I/O.

Guards work in degrees, like the settings. Each gives None while all is well, or else says what the axis does wrong.
A reading that is objected to changes nothing in the guard, so one garbled number can be read again.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from fixtures import AxisSettings

TRAVEL_MARGIN_DEG = 1.0  # a target may lie on the limit itself
TOO_FAST = 2.0  # times the rate that was asked for
REPORT_LAG_S = 0.25  # real time for which a controller may repeat an old angle, and then catch up
HOMING_REACH_DEG = 400.0  # a rotary axis meets its mark or its switch within one turn
REST_MARGIN_DEG = 1.0
STILL_DEG = 0.1


@dataclass(frozen=True)
class Move:
    """One axis going to `angle` (rad), at `rate` (rad/s) or else at its usual one."""

    role: str
    angle: float
    rate: float | None = None


@dataclass(frozen=True)
class Reading:
    """An angle in degrees, which the axis had at some time between `asked` and `answered` on the run's clock."""

    angle: float
    asked: float
    answered: float


class Guard(Protocol):
    def objection(self, reading: Reading) -> str | None: ...


def move_seconds(axis: AxisSettings, distance: float, rate: float | None) -> float:
    """The time for `distance` (rad), with the axis's acceleration at both ends."""
    distance, top = abs(math.degrees(distance)), abs(math.degrees(rate)) if rate else axis.rate_deg_s
    top = min(top, math.sqrt(distance * axis.accel_deg_s2))
    return distance / top + top / axis.accel_deg_s2 if top else 0.0


def travel_deg(axis: AxisSettings) -> tuple[float, float]:
    return -math.inf if axis.min_deg is None else axis.min_deg, math.inf if axis.max_deg is None else axis.max_deg


class MoveGuard:
    """The guard of a move: the axis stays within its travel, and nears its target no faster than it should.

    A controller with no travel limits may count modulo 360°, and then take the short way round.
    """

    def __init__(self, axis: AxisSettings, start: Reading, target: float, rate: float, speed: float) -> None:
        self._axis, self._speed = axis, speed
        self._last, self._target = start, target
        self._rate = rate if axis.obeys_rate else axis.max_rate_deg_s or math.inf
        self._start = self._angle = self._furthest = start.angle  # with whole turns put back
        self._goal = target
        self._excess = 0.0  # the degrees that it has lately gained on an axis at TOO_FAST times the rate

    def objection(self, reading: Reading) -> str | None:
        if math.isnan(self._start):  # the zero was not known
            self._last, self._start, self._angle, self._furthest = reading, *[reading.angle] * 3
        if math.isnan(reading.angle):
            return None
        step, overshoot = reading.angle - self._last.angle, self._axis.overshoot_deg
        allowed = TOO_FAST * self._rate * (reading.answered - self._last.asked)
        may_wrap = self._may_wrap(reading.angle)
        if may_wrap and abs(step) > 180 and not abs(step) <= allowed < math.inf:
            step = math.remainder(step, 360)
        angle, goal, furthest = self._angle + step, self._goal, self._furthest
        way = math.copysign(1, goal - self._start)
        if may_wrap and goal == self._target and way * (goal - self._start) >= 180 and way * (self._start - angle) > 1:
            goal, way, furthest = goal - way * 360, -way, self._start
        # An axis that cannot read gives its target at once.
        excess = 0.0 if math.isclose(angle, goal, abs_tol=1e-6) else max(0.0, self._excess + way * step - allowed)
        if outside := self._outside_travel(reading.angle):
            return outside
        if way * (angle - goal) > overshoot:
            return f"it ran past {self._target:g}°, to {reading.angle:.1f}°"
        if way * (furthest - angle) > overshoot:
            return f"it went the wrong way, to {reading.angle:.1f}°, on its move to {self._target:g}°"
        if excess > overshoot + TOO_FAST * self._rate * REPORT_LAG_S * self._speed:
            return f"it turned over {TOO_FAST:g} times as fast as the {self._rate:g}°/s that it should"
        self._last, self._angle, self._goal, self._excess = reading, angle, goal, excess
        self._furthest = way * min(max(way * furthest, way * angle), way * goal)
        return None

    def _may_wrap(self, angle: float) -> bool:
        unlimited = self._axis.min_deg is None and self._axis.max_deg is None
        return unlimited and all(0 <= one <= 360 for one in (angle, self._last.angle, self._target))

    def _outside_travel(self, angle: float) -> str | None:
        """An axis that starts outside its travel may come back."""
        low, high = travel_deg(self._axis)
        margin = min(TRAVEL_MARGIN_DEG, self._axis.overshoot_deg)
        if min(low, self._start) - margin <= angle <= max(high, self._start) + margin:
            return None
        return f"it left its travel, which ends at {high if angle > high else low:g}°, and reached {angle:.1f}°"


class HomingGuard:
    """The guard of a search for home. Its path is the controller's own choice, but cannot be endless."""

    def __init__(self) -> None:
        self._reach = math.nan

    def objection(self, reading: Reading) -> str | None:
        if math.isnan(self._reach):
            self._reach = abs(reading.angle) + HOMING_REACH_DEG
        return "it turned for over a turn without finding its home" if abs(reading.angle) > self._reach else None


class RestGuard:
    """The guard of an axis that should stand still.

    One jump is a slip or a reset, which the check after each recording finds. It is motion if the axis goes on.
    """

    def __init__(self, axis: AxisSettings) -> None:
        self._tolerance = axis.tolerance_deg
        self._rest = self._displaced = math.nan

    @property
    def alert(self) -> bool:
        return not math.isnan(self._displaced)

    def objection(self, reading: Reading) -> str | None:
        if math.isnan(self._rest):
            self._rest = reading.angle
        if not _apart(reading.angle, self._rest) > max(REST_MARGIN_DEG, self._tolerance):
            self._displaced = math.nan
        elif not self.alert:
            self._displaced = reading.angle
        elif _apart(reading.angle, self._displaced) > STILL_DEG:
            return f"it moved from {self._rest:.1f}° to {reading.angle:.1f}°, though no move was asked for"
        return None


def _apart(one: float, other: float) -> float:
    return abs(math.remainder(one - other, 360))
