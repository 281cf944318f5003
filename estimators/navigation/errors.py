"""A state's error: how it is applied, how it is taken, and how it grows while it is small."""

import math

from estimators import FloatArray
from estimators.compiled import inlined
from estimators.navigation.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    DRIVING,
    DURATION,
    GYRO_BIAS,
    GYRO_DRIFT,
    GYRO_SCALE,
    POSITION,
    SIZE,
    VELOCITY,
)
from estimators.navigation.rotation import (
    Vector,
    add,
    attitude_of,
    cross,
    from_rodrigues,
    from_rotation_vector,
    inverse,
    product,
    put,
    rotate,
    scale,
    to_rodrigues,
    unit,
    vector_at,
    wrap,
)
from estimators.navigation.strapdown import Surroundings, corrected, radii, swept


@inlined
def metres_per_radian(state: FloatArray) -> tuple[float, float]:
    """Of latitude, and of longitude."""
    meridian, across = radii(state[POSITION], state[POSITION + 2])
    return meridian, across * math.cos(state[POSITION])


@inlined
def offset(place: Vector, origin: Vector, metres: tuple[float, float]) -> Vector:
    """Metres north, east and down from `origin` to `place`."""
    return (place[0] - origin[0]) * metres[0], wrap(place[1] - origin[1]) * metres[1], origin[2] - place[2]


@inlined
def displace(state: FloatArray, error: FloatArray, times: float, metres: tuple[float, float], out: FloatArray) -> None:
    """Set `out`, which may be `state`, to the state with `times` the error added."""
    attitude = product(from_rodrigues(scale(vector_at(error, ATTITUDE), times)), attitude_of(state))
    latitude, longitude, height = vector_at(state, POSITION)
    north, east, down = scale(vector_at(error, POSITION), times)
    for slot in range(VELOCITY, SIZE):
        out[slot] = state[slot] + times * error[slot]
    out[0], out[1], out[2], out[3] = attitude
    put(out, POSITION, (latitude + north / metres[0], wrap(longitude + east / metres[1]), height - down))


@inlined
def difference(state: FloatArray, origin: FloatArray, metres: tuple[float, float], error: FloatArray) -> None:
    """Set `error` to what displaces `origin` to `state`."""
    for slot in range(VELOCITY, SIZE):
        error[slot] = state[slot] - origin[slot]
    put(error, ATTITUDE, to_rodrigues(product(attitude_of(state), inverse(attitude_of(origin)))))
    put(error, POSITION, offset(vector_at(state, POSITION), vector_at(origin, POSITION), metres))


@inlined
def transition(state: FloatArray, here: Surroundings, motion: FloatArray, effects: FloatArray) -> None:
    """Fill `effects` so that row j is the error in attitude, velocity and position that a unit error in slot j leaves.

    That is part of the transition matrix, transposed. Terms in speed² / radius² are left out.
    """
    duration = motion[DURATION]
    turn, push = corrected(state, motion)
    attitude, velocity = attitude_of(state), vector_at(state, VELOCITY)
    midway = product(attitude, from_rotation_vector(scale(turn, 0.5)))
    gained = rotate(attitude, swept(turn, push))
    spin, per_east = here.spin, (here.per_east, 0.0, here.twist)
    frame = add(add(spin, per_east, velocity[1]), unit(1), -velocity[0] * here.per_north)
    nothing = (0.0, 0.0, 0.0)

    for slot in range(DRIVING):
        for other in range(DRIVING):
            effects[slot, other] = 0.0
        effects[slot, slot] = 1.0
    for axis in range(3):
        along, body = unit(axis), rotate(midway, unit(axis))
        frame_error = add(scale(per_east, along[1]), unit(1), -along[0] * here.per_north)
        coriolis = add(cross(along, add(frame, spin, 1.0)), cross(velocity, frame_error), 1.0)
        tilt = scale(body, -duration * (1 - state[GYRO_SCALE] * along[2]))
        _effect(effects[ATTITUDE + axis], scale(cross(along, frame), duration), cross(along, gained), duration)
        _effect(effects[VELOCITY + axis], scale(frame_error, -duration), scale(coriolis, duration), duration)
        effects[VELOCITY + axis, POSITION + axis] += duration
        _effect(effects[GYRO_BIAS + axis], tilt, scale(cross(tilt, gained), 0.5), duration)
        _effect(effects[GYRO_DRIFT + axis], tilt, scale(cross(tilt, gained), 0.5), duration)
        _effect(effects[ACCEL_BIAS + axis], nothing, scale(body, -duration), duration)
    overturned = rotate(midway, (0.0, 0.0, -turn[2] / (1 - state[GYRO_SCALE])))
    _effect(effects[GYRO_SCALE], overturned, scale(cross(overturned, gained), 0.5), duration)
    _effect(effects[POSITION], scale((-spin[2], 0.0, spin[0]), duration * here.per_north), nothing, duration)
    effects[POSITION + 2, VELOCITY + 2] += 2 * here.gravity * here.per_north * duration


@inlined
def _effect(row: FloatArray, turn: Vector, speed: Vector, duration: float) -> None:
    for axis in range(3):
        row[ATTITUDE + axis] += turn[axis]
        row[VELOCITY + axis] += speed[axis]
        row[POSITION + axis] += speed[axis] * duration / 2
