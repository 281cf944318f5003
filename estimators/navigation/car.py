"""What a car's wheels allow: no sliding sideways, no leaving the road, and no motion at all while it stands."""

import math
from typing import Annotated

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.compiled import inlined
from estimators.navigation.kalman import Kalman
from estimators.navigation.layout import ACCEL_BIAS, DURATION, RATE, TURN, TURN_VARIANCE, VELOCITY
from estimators.navigation.records import Record
from estimators.navigation.rotation import add, attitude_of, put, rotate, vector_at
from estimators.navigation.solution import Observation

_EVERY_S = 0.25
_REMEMBERED = 4
_SLIP = 0.1  # m/s, from the tyres and the springs
_ROCKING = 0.03  # m/s, while it stands
_SWAY_ARM = 1.0  # m, from the unit to the axis of roll and pitch
_STEADY_FORCE = 0.06  # m/s²
_STEADY_RATE = math.radians(0.3)


class Car(Record):
    """`total` sums the motions since the last constraint, and `mean` is their mean once one is `due`.

    `recent` holds the last few mean rates and forces, of `periods` so far.
    """

    total: Annotated[FloatArray, RATE]
    mean: Annotated[FloatArray, RATE]
    recent: Annotated[FloatArray, _REMEMBERED, 6]
    level: Annotated[FloatArray, 6]
    periods: int
    duration: float
    due: bool
    standing: bool


@inlined
def follow(car: Car, motion: FloatArray, best: Kalman) -> None:
    for i in range(RATE):
        car.total[i] += motion[i]
    car.duration = car.total[DURATION]
    car.due, car.standing = car.duration >= _EVERY_S - 1e-6, False
    if car.due:
        for i in range(RATE):
            car.mean[i], car.total[i] = car.total[i] / car.duration, 0.0
        for i in range(6):
            car.recent[car.periods % _REMEMBERED, i] = car.mean[TURN + i]
        car.periods += 1
        car.standing = car.periods >= _REMEMBERED and _stands(car, best)


@inlined
def wheels(car: Car, heading_known: bool, seen: Observation) -> bool:
    """Fill in the rear axle's velocity, if that is due."""
    sway = _SWAY_ARM**2 * (car.mean[TURN] ** 2 + car.mean[TURN + 1] ** 2)
    noise = _ROCKING**2 if car.standing else _SLIP**2 + sway
    put(seen.reading, 0, (0.0 if car.standing else math.nan, 0.0, 0.0))
    put(seen.noise, 0, (noise, noise, noise))
    return car.due and (car.standing or heading_known)


@inlined
def no_turn(car: Car, seen: Observation) -> bool:
    """Fill in the gyros' reading, if the car stands."""
    for axis in range(3):
        seen.reading[axis] = car.mean[TURN + axis]
        seen.noise[axis] = car.mean[TURN_VARIANCE + axis] / car.duration + (_STEADY_RATE / 6) ** 2
    return car.standing


@inlined
def _stands(car: Car, best: Kalman) -> bool:
    """A smooth cruise feels just like standing, so the filter's speed must agree as well."""
    state, covariance = best.state, best.covariance
    speed = math.hypot(state[VELOCITY], state[VELOCITY + 1])
    if speed > min(0.1 + 3 * math.sqrt(covariance[3, 3] + covariance[4, 4]), 1.5):
        return False
    for i in range(6):
        mean = square = 0.0
        for k in range(_REMEMBERED):
            mean += car.recent[k, i] / _REMEMBERED
            square += car.recent[k, i] ** 2 / _REMEMBERED
        if square - mean**2 >= (_STEADY_RATE if i < 3 else _STEADY_FORCE) ** 2:
            return False
        car.level[i] = mean
    north, east, _ = rotate(attitude_of(state), add(vector_at(car.level, 3), vector_at(state, ACCEL_BIAS), -1.0))
    slack = STANDARD_GRAVITY * math.sqrt(covariance[0, 0] + covariance[1, 1])
    return math.hypot(north, east) < 0.1 + min(slack, 0.1)
