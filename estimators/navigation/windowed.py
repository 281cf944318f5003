"""The six-state MEKF and USQUE of Fang, Gao and Xue as they wrote them, to set beside the filters of `alignment`.

The navigation frame at the first fix is frozen as an inertial frame i. The states are the attitude C_b^i, whose error
is a turn in body axes, and the gyro bias. Both filters step at every sample. At each fix they are given α, the
specific force summed over a window in the present body axes, and β, the same from GNSS (equations 11 to 16).

The paper states neither its window, its measurement noise nor its start. Here the unit is levelled by the first pair,
and the filter is run from several headings, of which the one with the least innovations is kept. Windows overlap, so
the same noise is used again and again, and the σ is too small.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from estimators import FloatArray, earth
from estimators.compiled import compiled, inlined
from estimators.navigation.inputs import Aid, Imu
from estimators.navigation.kalman import invert
from estimators.navigation.layout import ATTITUDE, GYRO_BIAS, POSITION, SEES_VELOCITY, SIZE, VELOCITY
from estimators.navigation.model import Model, process_of
from estimators.navigation.receiver import guess_noise
from estimators.navigation.records import Indices, Record
from estimators.navigation.rotation import (
    Quaternion,
    Vector,
    add,
    attitude_of,
    cross,
    dot,
    euler_change,
    from_rodrigues,
    from_rotation_vector,
    inverse,
    product,
    put,
    rotate,
    scale,
    to_euler,
    to_rodrigues,
    unit,
    vector_at,
)
from estimators.navigation.solution import Observation, Solution
from estimators.navigation.start import turn_onto
from estimators.navigation.timeline import LONGEST_GAP_S

HEADINGS = 8

_LAMBDA = 1.0  # Crassidis and Markley's choice for USQUE
_POINTS = 13
_FIRST_LEVEL = math.radians(5)
_FIRST_PAIR_S = 1.0
_LONGEST_WINDOW = 2.0  # in terms of the one asked for. Over a longer gap in the fixes, β cannot be summed


class Filter(Record):
    """`noise` and `walk` are σ_v² and σ_u² of equation 39. `points` are the deviations of USQUE's sigma points."""

    attitude: Annotated[FloatArray, 4]
    bias: Annotated[FloatArray, 3]
    covariance: Annotated[FloatArray, 6, 6]
    work: Annotated[FloatArray, 6, 6]
    transition: Annotated[FloatArray, 6, 6]
    points: Annotated[FloatArray, _POINTS, 9]
    joint: Annotated[FloatArray, 9, 3]
    error: Annotated[FloatArray, 9]
    noise: float
    walk: float
    unscented: bool


def align_as_written(model: Model, imu: Imu, gnss: Aid) -> Solution:
    """Up to the first gap in the samples. The velocity and position are the receiver's."""
    gaps = np.flatnonzero(np.diff(imu.time) > LONGEST_GAP_S)
    imu = imu.rows(slice(gaps[0] + 1)) if len(gaps) else imu
    whole = np.isfinite(gnss.values[:, [0, 1, 3, 4]]).all(axis=1)
    gnss = gnss.rows(whole & (gnss.time >= imu.time[0]) & (gnss.time <= imu.time[-1]))
    gnss = gnss.rows(np.diff(np.searchsorted(imu.time, gnss.time), prepend=-1) > 0)
    if len(gnss.time) < 2 or gnss.time[-1] < gnss.time[0] + _FIRST_PAIR_S:
        return Solution(np.empty(0), np.empty((0, SIZE)), np.empty((0, SIZE)), Observation.zeros(0))
    imu, fixes = imu.rows(imu.time >= gnss.time[0]), np.nan_to_num(gnss.values[:, :6])
    fixes[:, 1] = np.unwrap(fixes[:, 1])
    at = np.searchsorted(imu.time, gnss.time)
    begins = np.maximum(np.searchsorted(gnss.time, gnss.time - model.window + 1e-6, side="right") - 1, 0)
    spans, sums = gnss.time - gnss.time[begins], _summed_beta(gnss.time, fixes)
    velocity_noise = model.gnss_velocity or guess_noise(gnss).velocity
    log = Observation.zeros(len(at))
    log["time"], log["sees"], log["reading"] = gnss.time, SEES_VELOCITY, sums - sums[begins]
    log["noise"] = (2 * velocity_noise**2 + model.accel_noise**2 * spans + (model.accel_drift * spans) ** 2)[:, None]
    log["used"] = (spans > 0) & (spans <= _LONGEST_WINDOW * max(model.window, float(np.median(np.diff(gnss.time)))))

    shown = np.flatnonzero(np.diff(np.floor(imu.time / model.step + 1e-6), prepend=-np.inf))
    time = imu.time[shown]
    places = np.column_stack([np.interp(time, gnss.time, column) for column in fixes.T])
    frames = np.column_stack(_frames(time - gnss.time[0], places, fixes[0]))
    paired = int(np.searchsorted(gnss.time, gnss.time[0] + _FIRST_PAIR_S))
    level = turn_onto(imu.accel[: at[paired] + 1].mean(axis=0), sums[paired] - sums[0])
    least, rows, tried = math.inf, np.empty((0, 2, SIZE)), log
    for heading in np.arange(HEADINGS) * 2 * math.pi / HEADINGS:
        kalman = new_filter(model, product(from_rotation_vector((0.0, 0.0, heading)), level))
        found, trial = np.zeros((len(shown), 2, SIZE)), log.copy()
        run(kalman, imu.time, imu.gyro, imu.accel, at, begins, Observation.each(trial), shown, frames, found)
        if (misfit := np.nan_to_num(trial["chi_square"].sum(), nan=1e300, posinf=1e300)) < least:
            least, rows, tried = misfit, found, trial
    rows[:, 0, POSITION : POSITION + 3], rows[:, 0, VELOCITY : VELOCITY + 3] = places[:, :3], places[:, 3:]
    rows[:, 1, VELOCITY : VELOCITY + 3] = velocity_noise
    return Solution(time, rows[:, 0], rows[:, 1], tried[tried["used"]])


def new_filter(model: Model, attitude: Quaternion) -> Filter:
    down = np.array(rotate(inverse(attitude), unit(2)))
    kalman = Filter.new(attitude=attitude, noise=model.gyro_noise**2, unscented=model.method == "paper-usque")
    kalman.walk = process_of(model, with_compass=False).drive[GYRO_BIAS]
    kalman.covariance[:3, :3] = _FIRST_LEVEL**2 * np.eye(3) + (math.pi / HEADINGS) ** 2 * np.outer(down, down)
    kalman.covariance[3:, 3:] = model.gyro_bias**2 * np.eye(3)
    return kalman


def _frames(elapsed: FloatArray, places: FloatArray, origin: FloatArray) -> Quaternion:
    """C_n^i, as four arrays: equation 5 in closed form, from the change of latitude and of inertial longitude."""
    half = (places[:, 1] - origin[1] + earth.ROTATION_RATE * elapsed) / 2
    about_pole = np.cos(half), np.sin(half) * math.cos(origin[0]), 0 * half, -np.sin(half) * math.sin(origin[0])
    half = (places[:, 0] - origin[0]) / 2
    return product(about_pole, (np.cos(half), 0 * half, -np.sin(half), 0 * half))


def _summed_beta(time: FloatArray, fixes: FloatArray) -> FloatArray:
    """(n, 3), whose change over a window is β (equation 16)."""
    frames, latitude, velocity = _frames(time - time[0], fixes, fixes[0]), fixes[:, 0], fixes[:, 3:]
    spin = earth.ROTATION_RATE * np.column_stack([np.cos(latitude), 0 * latitude, -np.sin(latitude)])
    force = np.cross(spin, velocity)
    force[:, 2] -= [earth.normal_gravity(latitude, height) for latitude, _, height in fixes[:, :3]]
    force, velocity = (np.column_stack(rotate(frames, tuple(each.T))) for each in (force, velocity))
    steps = (force[1:] + force[:-1]) / 2 * np.diff(time)[:, None]
    return np.asarray(velocity + np.vstack([np.zeros(3), np.cumsum(steps, axis=0)]))


@compiled
def run(
    kalman: Filter,
    time: FloatArray,
    gyro: FloatArray,
    accel: FloatArray,
    at: Indices,
    begins: Indices,
    log: Sequence[Observation],
    shown: Indices,
    frames: FloatArray,
    rows: FloatArray,
) -> None:
    """Fix m falls on sample `at[m]`, and its window began at fix `begins[m]`. The samples `shown` get `rows`."""
    turned, gained, sums = (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0), np.zeros((len(at), 3))
    fix = row = 0
    for k in range(len(time)):
        if k:
            step = time[k] - time[k - 1]
            rate = scale(add(vector_at(gyro[k - 1], 0), vector_at(gyro[k], 0), 1.0), 0.5)
            gained = add(gained, rotate(turned, vector_at(accel[k - 1], 0)), step / 2)
            turned = product(turned, from_rotation_vector(scale(add(rate, vector_at(kalman.bias, 0), -1.0), step)))
            gained = add(gained, rotate(turned, vector_at(accel[k], 0)), step / 2)
            if kalman.unscented:
                _predict_unscented(kalman, rate, step)
            else:
                _predict_linearised(kalman, rate, step)
        if fix < len(at) and at[fix] == k:
            put(sums[fix], 0, gained)
            if log[fix].used:
                _update(kalman, rotate(inverse(turned), add(gained, vector_at(sums[begins[fix]], 0), -1.0)), log[fix])
            fix += 1
        if row < len(shown) and shown[row] == k:
            _report(kalman, attitude_of(frames[row]), rows[row])
            row += 1


@inlined
def _predict_linearised(kalman: Filter, rate: Vector, step: float) -> None:
    """Equations 24 to 27 and 36 to 38, with the sign of the last term of 38 mended."""
    turn = scale(add(rate, vector_at(kalman.bias, 0), -1.0), step)
    turned, square = from_rotation_vector(turn), dot(turn, turn)
    transition, covariance, work = kalman.transition, kalman.covariance, kalman.work
    for j in range(3):
        once = cross(turn, unit(j))
        swept = add(add(unit(j), once, square / 24 - 0.5), cross(turn, once), 1 / 6 - square / 120)
        put(transition[:, j], 0, rotate(inverse(turned), unit(j)))
        put(transition[:, 3 + j], 0, scale(swept, -step))
        transition[3 + j, 3 + j] = 1.0
    for i in range(6):
        for j in range(6):
            total = 0.0
            for k in range(6):
                total += transition[i, k] * covariance[k, j]
            work[i, j] = total
    for i in range(6):
        for j in range(i + 1):
            total = 0.0
            for k in range(6):
                total += work[i, k] * transition[j, k]
            covariance[i, j] = covariance[j, i] = total
    _set_attitude(kalman, product(attitude_of(kalman.attitude), turned))
    _add_noise(kalman, step)


@inlined
def _add_noise(kalman: Filter, step: float) -> None:
    """Equations 39 and 40, with the attitude-bias term negative."""
    for i in range(3):
        kalman.covariance[i, i] += kalman.noise * step + kalman.walk * step**3 / 3
        kalman.covariance[i, 3 + i] -= kalman.walk * step**2 / 2
        kalman.covariance[3 + i, i] -= kalman.walk * step**2 / 2
        kalman.covariance[3 + i, 3 + i] += kalman.walk * step


@inlined
def _draw_points(kalman: Filter) -> None:
    """The centre, and a pair along each column of the Cholesky factor of (6 + λ) P."""
    points = kalman.points
    for i in range(6):
        for j in range(6):
            left = (6 + _LAMBDA) * kalman.covariance[i, j]
            for k in range(i):
                left -= points[1 + k, i] * points[1 + k, j]
            value = 0.0 if j < i else math.sqrt(max(left, 1e-300)) if j == i else left / points[1 + i, i]
            points[0, j], points[1 + i, j], points[7 + i, j] = 0.0, value, -value


@inlined
def _centre_points(kalman: Filter, first: int, stop: int) -> None:
    """Take the weighted mean of some columns of `points` out of them, and into `error`."""
    for j in range(first, stop):
        mean = 0.0
        for k in range(_POINTS):
            mean += _weight(k) * kalman.points[k, j]
        for k in range(_POINTS):
            kalman.points[k, j] -= mean
        kalman.error[j] = mean


@inlined
def _scatter(kalman: Filter, i: int, j: int) -> float:
    total = 0.0
    for k in range(_POINTS):
        total += _weight(k) * kalman.points[k, i] * kalman.points[k, j]
    return total


@inlined
def _weight(point: int) -> float:
    return (0.5 if point else _LAMBDA) / (6 + _LAMBDA)


@inlined
def _predict_unscented(kalman: Filter, rate: Vector, step: float) -> None:
    """Crassidis and Markley, "Unscented filtering for spacecraft attitude estimation"."""
    _draw_points(kalman)
    attitude, rate = attitude_of(kalman.attitude), add(rate, vector_at(kalman.bias, 0), -1.0)
    centre = product(attitude, from_rotation_vector(scale(rate, step)))
    for k in range(1, _POINTS):
        point = kalman.points[k]
        turned = from_rotation_vector(scale(add(rate, vector_at(point, 3), -1.0), step))
        moved = product(product(attitude, from_rodrigues(vector_at(point, 0))), turned)
        put(point, 0, to_rodrigues(product(inverse(centre), moved)))
    _centre_points(kalman, 0, 3)
    for i in range(6):
        for j in range(i + 1):
            kalman.covariance[i, j] = kalman.covariance[j, i] = _scatter(kalman, i, j)
    _set_attitude(kalman, product(centre, from_rodrigues(vector_at(kalman.error, 0))))
    _add_noise(kalman, step)


@inlined
def _update(kalman: Filter, alpha: Vector, seen: Observation) -> None:
    """Equations 28 to 35, with the skew operator that 29 lost. `joint` is the covariance of (state, β) with β."""
    attitude, joint, covariance = attitude_of(kalman.attitude), kalman.joint, kalman.covariance
    if kalman.unscented:
        _draw_points(kalman)
        for k in range(_POINTS):
            put(kalman.points[k], 6, rotate(product(attitude, from_rodrigues(vector_at(kalman.points[k], 0))), alpha))
        _centre_points(kalman, 6, 9)
        expected = vector_at(kalman.error, 6)
        for i in range(9):
            put(joint[i], 0, (_scatter(kalman, i, 6), _scatter(kalman, i, 7), _scatter(kalman, i, 8)))
    else:
        expected = rotate(attitude, alpha)
        for i in range(9):
            linked = vector_at(covariance[i], 0) if i < 6 else (joint[0, i - 6], joint[1, i - 6], joint[2, i - 6])
            put(joint[i], 0, rotate(attitude, cross(linked, alpha)))
    for axis in range(3):
        joint[6 + axis, axis] += seen.noise[axis]
    (a, b, c), _ = invert(vector_at(joint[6], 0), vector_at(joint[7], 0), vector_at(joint[8], 0))
    surprise = add(vector_at(seen.reading, 0), expected, -1.0)
    for i in range(6):
        linked = vector_at(joint[i], 0)
        gain = dot(a, linked), dot(b, linked), dot(c, linked)
        kalman.error[i] = dot(gain, surprise)
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - dot(gain, vector_at(joint[j], 0))
    _set_attitude(kalman, product(attitude, from_rodrigues(vector_at(kalman.error, 0))))
    put(kalman.bias, 0, add(vector_at(kalman.bias, 0), vector_at(kalman.error, 3), 1.0))
    seen.chi_square = dot(surprise, (dot(a, surprise), dot(b, surprise), dot(c, surprise)))
    put(seen.residual, 0, surprise)
    put(seen.variance, 0, (joint[6, 0], joint[7, 1], joint[8, 2]))


@inlined
def _set_attitude(kalman: Filter, attitude: Quaternion) -> None:
    w, x, y, z = attitude
    norm = 1.5 - (w * w + x * x + y * y + z * z) / 2
    for i in range(4):
        kalman.attitude[i] = attitude[i] * norm


@inlined
def _report(kalman: Filter, frame: Quaternion, row: FloatArray) -> None:
    """Equation 3."""
    attitude = product(inverse(frame), attitude_of(kalman.attitude))
    put(row[0], ATTITUDE, to_euler(attitude))
    for axis in range(3):
        put(kalman.work[axis], 0, euler_change(attitude, rotate(attitude, unit(axis))))
    for axis in range(3):
        variance = 0.0
        for i in range(3):
            for j in range(3):
                variance += kalman.work[i, axis] * kalman.covariance[i, j] * kalman.work[j, axis]
        row[1, ATTITUDE + axis] = math.sqrt(variance)
        row[0, GYRO_BIAS + axis] = kalman.bias[axis]
        row[1, GYRO_BIAS + axis] = math.sqrt(kalman.covariance[3 + axis, 3 + axis])
