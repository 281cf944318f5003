"""Vectors and quaternions as tuples, which compiled loops keep in registers."""

import math

from estimators import FloatArray
from estimators.compiled import leaf

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


@leaf
def vector_at(values: FloatArray, slot: int) -> Vector:
    return values[slot], values[slot + 1], values[slot + 2]


@leaf
def put(values: FloatArray, slot: int, vec: Vector) -> None:
    values[slot], values[slot + 1], values[slot + 2] = vec


@leaf
def attitude_of(state: FloatArray) -> Quaternion:
    return state[0], state[1], state[2], state[3]


@leaf
def add(a: Vector, b: Vector, weight: float) -> Vector:
    """a + weight · b"""
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2]


@leaf
def scale(a: Vector, factor: float) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@leaf
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@leaf
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@leaf
def unit(axis: int) -> Vector:
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)


@leaf
def product(p: Quaternion, q: Quaternion) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@leaf
def inverse(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@leaf
def rotate(q: Quaternion, vec: Vector) -> Vector:
    axis = (q[1], q[2], q[3])
    half = cross(axis, vec)
    return add(add(vec, half, 2 * q[0]), cross(axis, half), 2.0)


@leaf
def from_rotation_vector(turn: Vector) -> Quaternion:
    square = dot(turn, turn)
    if square < 1e-3:  # the series is exact to rounding here
        cosine = 1 - square * (1 / 8 - square * (1 / 384 - square * (1 / 46080)))
        sine = 0.5 - square * (1 / 48 - square * (1 / 3840 - square * (1 / 645120)))
    else:
        angle = math.sqrt(square)
        cosine, sine = math.cos(angle / 2), math.sin(angle / 2) / angle
    return cosine, sine * turn[0], sine * turn[1], sine * turn[2]


@leaf
def _series(square: float, n: int) -> float:
    """n! times the sum of (−square)^k / (n + 2k)!, to rounding for an angle up to 0.8 rad and to 1e-6 up to π."""
    tail = 1 - square * (1 / ((n + 11) * (n + 12))) * (1 - square * (1 / ((n + 13) * (n + 14))))
    tail = 1 - square * (1 / ((n + 7) * (n + 8))) * (1 - square * (1 / ((n + 9) * (n + 10))) * tail)
    tail = 1 - square * (1 / ((n + 3) * (n + 4))) * (1 - square * (1 / ((n + 5) * (n + 6))) * tail)
    return 1 - square * (1 / ((n + 1) * (n + 2))) * tail


@leaf
def from_step(turn: Vector) -> Quaternion:
    """`from_rotation_vector` for one step's turn. It has no branch, so that sigma points can be moved side by side."""
    square = dot(turn, turn) / 4
    sine = _series(square, 1) / 2
    return _series(square, 0), sine * turn[0], sine * turn[1], sine * turn[2]


@leaf
def swept_in_step(turn: Vector, push: Vector) -> Vector:
    """`strapdown.swept`, likewise."""
    square, across = dot(turn, turn), cross(turn, push)
    return add(add(push, across, _series(square, 2) / 2), cross(turn, across), _series(square, 3) * (1 / 6))


@leaf
def to_rotation_vector(q: Quaternion) -> Vector:
    axis = (q[1], q[2], q[3])
    sine = math.sqrt(dot(axis, axis))
    return scale(axis, 2 * math.atan2(sine, q[0]) / sine if sine > 0 else 2.0)


@leaf
def from_rodrigues(error: Vector) -> Quaternion:
    """From generalised Rodrigues parameters of length 4 tan(angle / 4), which is the angle while that is small.

    Crassidis and Markley, "Unscented filtering for spacecraft attitude estimation", with a = 1 and f = 4.
    """
    square = dot(error, error)
    factor = 1 / (16 + square)
    return (16 - square) * factor, 8 * factor * error[0], 8 * factor * error[1], 8 * factor * error[2]


@leaf
def to_rodrigues(q: Quaternion) -> Vector:
    return scale((q[1], q[2], q[3]), 4 / (q[0] + math.copysign(1.0, q[0])))


@leaf
def to_euler(q: Quaternion) -> Vector:
    """Roll, pitch and heading, with roll and heading in ±π."""
    w, x, y, z = q
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(min(1.0, max(-1.0, 2 * (w * y - x * z)))),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


@leaf
def from_euler(angles: Vector) -> Quaternion:
    tilt = product(from_rotation_vector((0.0, angles[1], 0.0)), from_rotation_vector((angles[0], 0.0, 0.0)))
    return product(from_rotation_vector((0.0, 0.0, angles[2])), tilt)


@leaf
def euler_change(q: Quaternion, turn: Vector) -> Vector:
    """How roll, pitch and heading change with a small turn about north, east and down."""
    north, east, down = rotate(q, (1.0, 0.0, 0.0))
    level = max(north * north + east * east, 1e-12)
    roll = (north * turn[0] + east * turn[1]) / level
    return roll, (north * turn[1] - east * turn[0]) / math.sqrt(level), turn[2] - down * roll


@leaf
def wrap(angle: float) -> float:
    """The same angle within ±π."""
    return angle if abs(angle) <= math.pi else (angle + math.pi) % (2 * math.pi) - math.pi


@leaf
def or_zero(vec: Vector) -> Vector:
    """With 0 for NaN."""
    x, y, z = vec
    return 0.0 if math.isnan(x) else x, 0.0 if math.isnan(y) else y, 0.0 if math.isnan(z) else z
