"""One error-state Kalman filter over some of the slots, linearised (an MEKF) or unscented.

The unscented transform is the scaled one with κ = 0 and β = 2. Each pair of sigma points is split into its odd part,
which acts as a Jacobian would, and its even part, which is the curvature. With √(β − α²) times the mean, that is the
usual sum rearranged so that the central point's negative weight drops out. Attitudes are averaged as errors about
the central point. An update ends in a sum of squares, so a covariance cannot lose its definiteness.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from estimators import FloatArray
from estimators.compiled import inlined, leaf
from estimators.navigation.errors import displace, metres_per_radian, transition
from estimators.navigation.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    DRIVING,
    DURATION,
    GYRO_BIAS,
    GYRO_DRIFT,
    GYRO_SCALE,
    LEVER_ARM,
    POSITION,
    PUSH_VARIANCE,
    RATE_LAG_S,
    SEES_ANGLES,
    SIZE,
    TURN,
    TURN_VARIANCE,
    VELOCITY,
)
from estimators.navigation.matrices import Matrix, Row, add_rows, factor, multiply, sum_rows
from estimators.navigation.model import Process
from estimators.navigation.records import Indices, Record
from estimators.navigation.rotation import (
    Vector,
    add,
    attitude_of,
    dot,
    euler_change,
    from_rodrigues,
    inverse,
    or_zero,
    product,
    put,
    rotate,
    scale,
    to_euler,
    to_rodrigues,
    unit,
    vector_at,
    wrap,
)
from estimators.navigation.sensors import Scene, residual, scene_of, sensitivity
from estimators.navigation.solution import Observation
from estimators.navigation.strapdown import Surroundings, carried, corrected, move, nearby, surroundings_of

State = Annotated[FloatArray, SIZE]

HEADING_ROW, _GYRO_BIAS_ROW = 2, 6  # every filter has attitude, velocity and gyro bias as its first nine rows
UNKNOWN_HEADING = math.pi / math.sqrt(3)  # the σ of an angle that could be anything

_SURPRISING = 16.0  # χ² with 3 degrees of freedom passes this once in 900 times
_BETA = 2.0
_CLEAR_TURN = 4.0  # times the rate's σ


class Kalman(Record):
    """The first `count` of `slots` name the rows of `covariance`, and the first `driving` are in the mechanisation.

    `moving` lists the rows of attitude, velocity and position, of which there are `moving_count`. `alpha` is the
    spread of the sigma points, or 0 to linearise. `boost` scales each row's process noise. `score` is a log likelihood.
    """

    covariance: Matrix
    root: Matrix  # this and all down to `point` are scratch space
    spread: Matrix
    linked: Matrix
    points: Matrix  # by slot, the errors of the sigma points; from row DRIVING on, what they become
    boost: Row
    error: Row
    effects: Annotated[FloatArray, DRIVING, DRIVING]
    slopes: Annotated[FloatArray, SIZE, 3]
    point: State
    state: State
    decay: State
    drive: State
    slots: Annotated[Indices, SIZE]
    moving: Annotated[Indices, 9]
    count: int
    driving: int
    moving_count: int
    alpha: float
    score: float


class Innovation(NamedTuple):
    chi_square: float
    log_determinant: float
    residual: Vector
    variance: Vector


def new_filter(
    state: FloatArray, covariance: FloatArray, slots: Indices, process: Process, alpha: float = 0.0
) -> Kalman:
    count, driving = len(slots), np.count_nonzero(slots < DRIVING)
    moving = np.flatnonzero((slots < VELOCITY + 3) | np.isin(slots, range(POSITION, POSITION + 3)))
    kalman = Kalman.new(state=state, decay=process.decay, drive=process.drive, boost=1.0, alpha=alpha)
    kalman.count, kalman.driving, kalman.moving_count = count, int(driving), len(moving)
    kalman.slots[:count], kalman.moving[: len(moving)], kalman.covariance[:count, :count] = slots, moving, covariance
    return kalman


def covariance_of(kalman: Kalman) -> FloatArray:
    """A view without the padding."""
    return kalman.covariance[: kalman.count, : kalman.count]


@inlined
def widen(kalman: Kalman, sigma: FloatArray) -> None:
    """Add to the variance of each slot that is estimated and has a `sigma`."""
    for i in range(kalman.count):
        if kalman.slots[i] < len(sigma):
            kalman.covariance[i, i] += (sigma[kalman.slots[i]] * kalman.boost[i]) ** 2


@inlined
def predict(kalman: Kalman, motion: FloatArray) -> None:
    """Carry the state and its covariance through a motion."""
    here = surroundings_of(kalman.state)
    if kalman.alpha:
        _predict_unscented(kalman, here, motion)
    else:
        transition(kalman.state, here, motion, kalman.effects)
        move(kalman.state, here, motion, kalman.decay)
        spread_linearly(kalman)
    carry_covariance(kalman, motion)


@inlined
def spread_linearly(kalman: Kalman) -> None:
    """From `effects`, fill `linked` and `root` as `carry_covariance` takes them."""
    slots, spread = kalman.slots, kalman.spread
    for k in range(kalman.driving):
        for a in range(kalman.moving_count):
            spread[k, a] = kalman.effects[slots[k], slots[kalman.moving[a]]]
    multiply(spread, kalman.covariance, kalman.linked, kalman.moving_count, kalman.driving)
    for a in range(kalman.moving_count):
        sum_rows(kalman.root[a], kalman.linked[a], spread, 0, kalman.driving)


@inlined
def _predict_unscented(kalman: Kalman, here: Surroundings, motion: FloatArray) -> None:
    """Only the first `driving` rows of the root touch the mechanisation, so the other sigma points need no moving."""
    state, error, spread, slots, points = kalman.state, kalman.error, kalman.spread, kalman.slots, kalman.points
    pairs, reach, duration = kalman.driving, kalman.alpha * math.sqrt(kalman.count), motion[DURATION]
    factor(kalman.covariance, kalman.root, pairs)
    for i in range(pairs):
        row = points[slots[i]]
        for k in range(i + 1):
            row[k] = reach * kalman.root[k, i]
            row[k + pairs] = -row[k]
    attitude, velocity, kept = attitude_of(state), vector_at(state, VELOCITY), 1 - state[GYRO_SCALE]
    bias = add(vector_at(state, GYRO_BIAS), vector_at(state, GYRO_DRIFT), 1.0)
    turn, push = add(vector_at(motion, TURN), bias, -duration), corrected(state, motion)[1]
    moved = move(state, here, motion, kalman.decay)
    back, after = inverse(attitude_of(state)), vector_at(state, VELOCITY)
    for k in range((2 * pairs + 7) & ~7):  # in whole vector registers
        x, y, z = add(turn, add(_column(points, GYRO_BIAS, k), _column(points, GYRO_DRIFT, k), 1.0), -duration)
        offset = _column(points, POSITION, k)
        turned, speed, gone = carried(
            product(from_rodrigues(_column(points, ATTITUDE, k)), attitude),
            add(velocity, _column(points, VELOCITY, k), 1.0),
            nearby(here, offset),
            duration,
            (x, y, z * (kept - points[GYRO_SCALE, k])),
            add(push, _column(points, ACCEL_BIAS, k), -duration),
        )
        put(points[DRIVING:, k], 0, to_rodrigues(product(turned, back)))
        put(points[DRIVING:, k], 3, add(speed, after, -1.0))
        put(points[DRIVING:, k], 6, add(offset, add(gone, moved, -1.0), 1.0))
    mean, weight = spread[2 * pairs], 0.5 / reach
    for a in range(9):
        total = 0.0
        for k in range(pairs):
            plus, minus = points[DRIVING + a, k], points[DRIVING + a, k + pairs]
            spread[k, a], spread[k + pairs, a] = (plus - minus) * weight, (plus + minus) * weight
            total += plus + minus
        mean[a] = total * weight / reach
    for slot in range(SIZE):
        error[slot] = 0.0
    for a in range(kalman.moving_count):
        error[slots[kalman.moving[a]]] = mean[a]
        mean[a] *= math.sqrt(_BETA - kalman.alpha**2)
    displace(state, error, 1.0, metres_per_radian(state), state)
    multiply(spread, kalman.root, kalman.linked, kalman.moving_count, pairs)
    multiply(spread, spread, kalman.root, kalman.moving_count, 2 * pairs + 1)


@leaf
def _column(points: FloatArray, slot: int, k: int) -> Vector:
    return points[slot, k], points[slot + 1, k], points[slot + 2, k]


@inlined
def carry_covariance(kalman: Kalman, motion: FloatArray) -> None:
    """End a prediction. The moved rows' covariance is in `root`, and that with the old rows is in `linked`."""
    covariance, boost, kept, duration = kalman.covariance, kalman.boost, kalman.error, abs(motion[DURATION])
    for i in range(kalman.count):
        kept[i] = 1 - kalman.decay[kalman.slots[i]] * duration
    for i in range(kalman.count):
        own, line = kept[i], covariance[i]
        if own != 1:
            for j in range(kalman.count):
                line[j] *= own
                covariance[j, i] *= own
    for a in range(kalman.moving_count):
        row = kalman.moving[a]
        for j in range(kalman.count):
            covariance[row, j] = covariance[j, row] = kalman.linked[a, j] * kept[j]
    for a in range(kalman.moving_count):
        for b in range(a + 1):
            i, j = kalman.moving[a], kalman.moving[b]
            covariance[i, j] = covariance[j, i] = kalman.root[a, b]
    for axis in range(3):
        body = rotate(attitude_of(kalman.state), unit(axis))
        for i in range(3):
            for j in range(3):
                share = body[i] * body[j]
                covariance[i, j] += share * motion[TURN_VARIANCE + axis] * (boost[i] * boost[j])
                covariance[3 + i, 3 + j] += share * motion[PUSH_VARIANCE + axis] * (boost[3 + i] * boost[3 + j])
    for i in range(kalman.count):
        covariance[i, i] += kalman.drive[kalman.slots[i]] * duration * boost[i] ** 2


@inlined
def observe(kalman: Kalman, seen: Observation, motion: FloatArray, gate: float) -> Innovation:
    """Use an observation at the end of a motion if its χ² is under `gate`. With a gate of 0 it is only compared."""
    state = kalman.state
    scene, metres = scene_of(seen.sees, state, motion, vector_at(seen.wander, 0)), metres_per_radian(state)
    surprise = residual(seen.sees, vector_at(seen.reading, 0), state, scene, metres)
    factor(kalman.covariance, kalman.root, kalman.count)
    if kalman.alpha:
        surprise = add(surprise, _expect_unscented(kalman, seen, scene, metres, surprise), -1.0)
    else:
        sensitivity(seen.sees, state, scene, kalman.slopes)
        expect_linearly(kalman)
    innovation = correct(kalman, surprise, vector_at(seen.noise, 0), gate, seen.blind, _turns(kalman, motion, scene[0]))
    if innovation.chi_square < gate:
        displace(state, kalman.error, 1.0, metres, state)
    return innovation


@inlined
def _turns(kalman: Kalman, motion: FloatArray, rate: Vector) -> bool:
    """Bias and vibration feign a turn in which the antenna does not swing, as if it had no lever arm."""
    variance = 0.0
    for axis in range(3):
        variance += kalman.covariance[_GYRO_BIAS_ROW + axis, _GYRO_BIAS_ROW + axis]
        variance += motion[TURN_VARIANCE + axis] / (motion[DURATION] * 2 * RATE_LAG_S)
    return dot(rate, rate) > _CLEAR_TURN**2 * variance


@inlined
def expect_linearly(kalman: Kalman) -> None:
    """From `root` and `slopes`, fill the first six rows of `linked` as `correct` takes them."""
    for k in range(kalman.count):
        change = (0.0, 0.0, 0.0)
        for i in range(k, kalman.count):
            change = add(change, vector_at(kalman.slopes[kalman.slots[i]], 0), kalman.root[k, i])
        kalman.linked[0, k], kalman.linked[1, k], kalman.linked[2, k] = change
    for axis in range(3):
        put(kalman.linked[3 + axis], 0, (0.0, 0.0, 0.0))


@inlined
def _expect_unscented(
    kalman: Kalman, seen: Observation, scene: Scene, metres: tuple[float, float], centre: Vector
) -> Vector:
    """As `expect_linearly`, from sigma points. Gives the mean of the reading, less the central point's."""
    reach, error, linked = kalman.alpha * math.sqrt(kalman.count), kalman.error, kalman.linked
    for slot in range(SIZE):
        error[slot] = 0.0
    mean = (0.0, 0.0, 0.0)
    for axis in range(3):
        put(linked[3 + axis], 0, mean)
    for k in range(kalman.count):
        for i in range(kalman.count):
            error[kalman.slots[i]] = kalman.root[k, i]
        odd = even = (0.0, 0.0, 0.0)
        for side in range(2):
            sign = 1.0 - 2 * side
            displace(kalman.state, error, sign * reach, metres, kalman.point)
            change = add(centre, residual(seen.sees, vector_at(seen.reading, 0), kalman.point, scene, metres), -1.0)
            if seen.sees == SEES_ANGLES:
                change = wrap(change[0]), change[1], wrap(change[2])
            odd, even = add(odd, change, sign * 0.5 / reach), add(even, change, 0.5 / reach)
        linked[0, k], linked[1, k], linked[2, k] = odd
        mean = add(mean, even, 1 / reach)
        for axis in range(3):
            put(linked[3 + axis], 0, add(vector_at(linked[3 + axis], 0), even, even[axis]))
    for axis in range(3):
        put(linked[3 + axis], 0, add(vector_at(linked[3 + axis], 0), mean, mean[axis] * (_BETA - kalman.alpha**2)))
    return mean


@inlined
def correct(kalman: Kalman, seen: Vector, noise: Vector, gate: float, blind: bool, turning: bool) -> Innovation:
    """Update the covariance in Joseph's form and set `error` to the correction, unless the χ² reaches `gate`.

    Rows 0 to 2 of `linked` hold the reading's change along each row of `root`, and rows 3 to 5 the covariance that
    curvature adds to its `noise`. A residual that is NaN takes no part. A surprising one counts for less, since real
    errors have long tails. If `blind`, the heading and the vertical gyro bias are only considered: their errors
    count, and they are not corrected. So is the lever arm then, and unless the unit is `turning`.
    """
    count, root, linked, gains, error = kalman.count, kalman.root, kalman.linked, kalman.spread, kalman.error
    for axis in range(3):
        if math.isnan(seen[axis]):
            for k in range(count):
                linked[axis, k] = 0.0
            for other in range(3):
                linked[3 + axis, other] = linked[3 + other, axis] = 0.0
        linked[3 + axis, axis] += noise[axis]
    surprise = or_zero(seen)
    a, b, c = vector_at(linked[3], 0), vector_at(linked[4], 0), vector_at(linked[5], 0)
    for k in range(count):
        change = linked[0, k], linked[1, k], linked[2, k]
        a, b, c = add(a, change, change[0]), add(b, change, change[1]), add(c, change, change[2])
    weights, determinant = invert(a, b, c)
    chi_square = dot(surprise, (dot(weights[0], surprise), dot(weights[1], surprise), dot(weights[2], surprise)))
    if chi_square < gate:
        trust = _SURPRISING / max(chi_square, _SURPRISING)
        for axis in range(3):
            for k in range(count):
                error[k] = dot(weights[axis], (linked[0, k], linked[1, k], linked[2, k]))
            add_rows(gains[axis], 0.0, gains[axis], trust, error, root, 0, count)
            if blind:
                _keep_heading(kalman, gains[axis])
            for i in range(count):
                if (blind or not turning) and LEVER_ARM <= kalman.slots[i] < LEVER_ARM + 3:
                    gains[axis, i] = 0.0
        for slot in range(SIZE):
            error[slot] = 0.0
        for i in range(count):
            error[kalman.slots[i]] = dot((gains[0, i], gains[1, i], gains[2, i]), surprise)
        for k in range(count):
            add_rows(root[k], 1.0, root[k], -1.0, linked[:, k], gains, 0, 3)
        for axis in range(3):
            sum_rows(gains[3 + axis], linked[3 + axis], gains, 0, 3)
        for i in range(count):
            sum_rows(kalman.covariance[i], root[:, i], root, 0, count)
            put(linked[6], 3, (gains[0, i], gains[1, i], gains[2, i]))
            add_rows(kalman.covariance[i], 1.0, kalman.covariance[i], 1.0, linked[6], gains, 3, 6)
    return Innovation(chi_square, math.log(determinant), seen, (a[0], b[1], c[2]))


@inlined
def invert(a: Vector, b: Vector, c: Vector) -> tuple[tuple[Vector, Vector, Vector], float]:
    """The inverse and the determinant of a covariance with these rows, by L D Lᵀ. Cofactors would cancel."""
    p, q = b[0] / a[0], c[0] / a[0]
    second = max(b[1] - p * b[0], 1e-14 * b[1])
    r = (c[1] - p * c[0]) / second
    third = max(c[2] - q * c[0] - r * r * second, 1e-14 * c[2])
    middle, last = (-p, 1.0, 0.0), (p * r - q, -r, 1.0)
    x = add(add((1 / a[0], 0.0, 0.0), middle, -p / second), last, last[0] / third)
    return (x, add(scale(middle, 1 / second), last, -r / third), scale(last, 1 / third)), a[0] * second * third


@inlined
def _keep_heading(kalman: Kalman, gains: FloatArray) -> None:
    down, bias = rotate(inverse(attitude_of(kalman.state)), unit(2)), vector_at(gains, _GYRO_BIAS_ROW)
    put(gains, _GYRO_BIAS_ROW, add(bias, down, -dot(down, bias)))
    gains[HEADING_ROW] = 0.0


@inlined
def report(kalman: Kalman, covariance: FloatArray, row: FloatArray) -> None:
    """Fill a row (2, slots) with the state and its σ, with the attitude as roll, pitch and heading."""
    attitude = attitude_of(kalman.state)
    for slot in range(VELOCITY, SIZE):
        row[0, slot] = kalman.state[slot]
    put(row[0], ATTITUDE, to_euler(attitude))
    for i in range(3, kalman.count):
        row[1, kalman.slots[i]] = math.sqrt(covariance[i, i])
    changes = euler_change(attitude, unit(0)), euler_change(attitude, unit(1)), euler_change(attitude, unit(2))
    for angle in range(3):
        variance = 0.0
        for i in range(3):
            for j in range(3):
                variance += changes[i][angle] * covariance[i, j] * changes[j][angle]
        row[1, ATTITUDE + angle] = min(math.sqrt(variance), UNKNOWN_HEADING)
