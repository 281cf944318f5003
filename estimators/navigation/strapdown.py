"""The strapdown mechanisation on WGS 84, which every filter shares.

It has two speeds, after Savage, "Strapdown inertial navigation integration algorithm design". `gather` folds the
samples of a step into one motion, with their coning and sculling. `advance` carries a state through a motion.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators import FloatArray, earth
from estimators.compiled import compiled, inlined, leaf
from estimators.navigation.inputs import Imu
from estimators.navigation.layout import (
    ACCEL_BIAS,
    DURATION,
    GYRO_BIAS,
    GYRO_DRIFT,
    GYRO_SCALE,
    POSITION,
    PUSH,
    RATE,
    SIZE,
    TURN,
    TURN_VARIANCE,
    VELOCITY,
)
from estimators.navigation.rotation import (
    Quaternion,
    Vector,
    add,
    attitude_of,
    cross,
    dot,
    from_euler,
    from_rodrigues,
    from_rotation_vector,
    from_step,
    product,
    put,
    rotate,
    scale,
    swept_in_step,
    to_euler,
    to_rotation_vector,
    vector_at,
    wrap,
)

normal_gravity = inlined(earth.normal_gravity)
radii = inlined(earth.radii)


def state_of(position: FloatArray, velocity: FloatArray, angles: FloatArray) -> FloatArray:
    """A state with no sensor errors, from latitude, longitude, height; north, east, down; roll, pitch, heading."""
    state = np.zeros(SIZE)
    state[:4] = from_euler((float(angles[0]), float(angles[1]), float(angles[2])))
    state[VELOCITY : VELOCITY + 3] = velocity
    state[POSITION : POSITION + 3] = position
    return state


def integrate(imu: Imu, start: FloatArray) -> FloatArray:
    """Navigate unaided from the state `start`. Gives (n, 9): position, velocity and angles at each sample."""
    track = np.empty((len(imu.time), 9))
    _integrate(imu.time, imu.gyro, imu.accel, imu.averaged, start.copy(), track)
    return track


@inlined
def earth_rate(latitude: float) -> Vector:
    return earth.ROTATION_RATE * math.cos(latitude), 0.0, -earth.ROTATION_RATE * math.sin(latitude)


@inlined
def swept(turn: Vector, push: Vector) -> Vector:
    """The velocity that a steady push gives a steadily turning body, in its axes at the start."""
    square = dot(turn, turn)
    if square < 1e-3:
        first, second = 0.5 - square * (1 / 24 - square * (1 / 720)), 1 / 6 - square * (1 / 120)
    else:
        angle = math.sqrt(square)
        first, second = (1 - math.cos(angle)) / square, (1 - math.sin(angle) / angle) / square
    across = cross(turn, push)
    return add(add(push, across, first), cross(turn, across), second)


@inlined
def _unswept(turn: Vector, velocity: Vector) -> Vector:
    square = dot(turn, turn)
    half = math.sqrt(square) / 2
    second = 1 / 12 + square / 720 if square < 1e-3 else (1 - half / math.tan(half)) / square
    across = cross(turn, velocity)
    return add(add(velocity, across, -0.5), cross(turn, across), second)


@inlined
def corrected(state: FloatArray, motion: FloatArray) -> tuple[Vector, Vector]:
    """A motion's turn and push, less the state's sensor errors."""
    bias = add(vector_at(state, GYRO_BIAS), vector_at(state, GYRO_DRIFT), 1.0)
    x, y, z = add(vector_at(motion, TURN), bias, -motion[DURATION])
    return (
        (x, y, z * (1 - state[GYRO_SCALE])),
        add(vector_at(motion, PUSH), vector_at(state, ACCEL_BIAS), -motion[DURATION]),
    )


class Surroundings(NamedTuple):
    """The Earth at one place: its curvatures (rad/m), the frame's turn about down per metre east, and so on."""

    per_north: float
    per_east: float
    twist: float
    spin: Vector
    gravity: float


@inlined
def surroundings_of(state: FloatArray) -> Surroundings:
    latitude, _, height = vector_at(state, POSITION)
    meridian, across = radii(latitude, height)
    spin = earth_rate(latitude)
    return Surroundings(1 / meridian, 1 / across, spin[2] / spin[0] / across, spin, normal_gravity(latitude, height))


@leaf
def nearby(here: Surroundings, offset: Vector) -> Surroundings:
    """The surroundings some metres north, east and down from here, to first order."""
    northward = offset[0] * here.per_north
    spin = (here.spin[0] + here.spin[2] * northward, 0.0, here.spin[2] - here.spin[0] * northward)
    gravity = here.gravity * (1 + 2 * offset[2] * here.per_north)
    return Surroundings(here.per_north, here.per_east, here.twist, spin, gravity)


@leaf
def carried(
    attitude: Quaternion, before: Vector, here: Surroundings, duration: float, turn: Vector, push: Vector
) -> tuple[Quaternion, Vector, Vector]:
    """The attitude and velocity after one step, and the metres moved north, east and down."""
    gained = rotate(attitude, swept_in_step(turn, push))
    free = add(before, (0.0, 0.0, here.gravity), duration)
    midway = scale(add(add(before, free, 1.0), gained, 1.0), 0.5)
    frame = add(here.spin, (midway[1] * here.per_east, -midway[0] * here.per_north, midway[1] * here.twist), 1.0)
    gained = add(gained, cross(frame, gained), -duration / 2)
    after = add(add(free, gained, 1.0), cross(add(frame, here.spin, 1.0), midway), -duration)
    turned = product(from_rodrigues(scale(frame, -duration)), product(attitude, from_step(turn)))
    return turned, after, scale(add(before, after, 1.0), duration / 2)


@inlined
def advance(state: FloatArray, here: Surroundings, duration: float, turn: Vector, push: Vector) -> Vector:
    """Carry the attitude, velocity and position of `state` through one step, in place. Gives the metres moved."""
    (w, x, y, z), after, moved = carried(attitude_of(state), vector_at(state, VELOCITY), here, duration, turn, push)
    norm = 1.5 - (w * w + x * x + y * y + z * z) / 2
    state[0], state[1], state[2], state[3] = w * norm, x * norm, y * norm, z * norm
    put(state, VELOCITY, after)
    state[POSITION] += moved[0] * here.per_north
    state[POSITION + 1] = wrap(state[POSITION + 1] + moved[1] * here.per_east * earth.ROTATION_RATE / here.spin[0])
    state[POSITION + 2] -= moved[2]
    return moved


@inlined
def move(state: FloatArray, here: Surroundings, motion: FloatArray, decay: FloatArray) -> Vector:
    """`advance` through a motion, less the sensors' errors, which decay. A negative duration goes back in time."""
    turn, push = corrected(state, motion)
    moved = advance(state, here, motion[DURATION], turn, push)
    for slot in range(SIZE):
        state[slot] *= 1 - decay[slot] * abs(motion[DURATION])
    return moved


@inlined
def _line(time: FloatArray, values: FloatArray, averaged: bool, k: int, at: float) -> tuple[Vector, Vector]:
    """The value and slope at a time between samples k − 1 and k, of the line that best fits the signal."""
    last = (values[k, 0], values[k, 1], values[k, 2])
    change = add(last, (values[k - 1, 0], values[k - 1, 1], values[k - 1, 2]), -1.0)
    step = time[k] - time[k - 1]
    if averaged:
        slope = scale(change, 2 / (time[k] - time[k - 2]) if k > 1 else 1 / step)
        return add(last, slope, at - time[k] + step / 2), slope
    slope = scale(change, 1 / step)
    before = time[k - 1] - time[k - 2] if k > 1 else 0.0
    if step < 2.5 * before:  # a chord cuts off the bend, which costs a cone as much as having no coning term
        older = (values[k - 2, 0], values[k - 2, 1], values[k - 2, 2])
        bend = add(slope, add(add(last, change, -1.0), older, -1.0), -1 / before)
        last = add(last, bend, -step * step / (6 * (step + before)))
    return add(last, slope, at - time[k]), slope


@inlined
def _piece(rates: tuple[Vector, Vector], forces: tuple[Vector, Vector], span: float) -> tuple[Vector, Vector]:
    """The turn and push over `span`, from the value and slope of the rate and of the force at its middle."""
    weight = span * span * span / 12
    coning = cross(rates[0], rates[1])
    sculling = add(cross(rates[0], forces[1]), cross(forces[0], rates[1]), 1.0)
    return add(scale(rates[0], span), coning, weight), add(scale(forces[0], span), sculling, weight)


@compiled
def gather(
    time: FloatArray,
    gyro: FloatArray,
    accel: FloatArray,
    averaged: bool,
    felt: FloatArray,
    epochs: FloatArray,
    motions: FloatArray,
) -> None:
    """Fill row i of `motions` with the step from epoch i to i + 1. Epochs may fall between samples.

    `felt` is what `Vibration` gives for the samples. `motions` starts as zeros.
    """
    k = 1
    for i in range(len(epochs) - 1):
        now, end = epochs[i], epochs[i + 1]
        turned, gained = (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        while now < end:
            while k < len(time) - 1 and time[k] <= now:
                k += 1
            until = time[k] if now < time[k] < end else end
            middle = now + (until - now) / 2
            rates, forces = _line(time, gyro, averaged, k, middle), _line(time, accel, averaged, k, middle)
            turn, push = _piece(rates, forces, until - now)
            gained = add(gained, rotate(turned, swept(turn, push)), 1.0)
            turned = product(turned, from_rotation_vector(turn))
            share = (until - now) / (time[k] - time[k - 1])
            for channel in range(6):
                motions[i, TURN_VARIANCE + channel] += share * felt[k, channel]
            now = until
        for channel in range(9):
            motions[i, RATE + channel] = felt[k, 6 + channel]
        turn = to_rotation_vector(turned)
        motions[i, DURATION] = end - epochs[i]
        put(motions[i], TURN, turn)
        put(motions[i], PUSH, _unswept(turn, gained))


@compiled
def _integrate(
    time: FloatArray, gyro: FloatArray, accel: FloatArray, averaged: bool, state: FloatArray, track: FloatArray
) -> None:
    for k in range(len(time)):
        if k:
            span = time[k] - time[k - 1]
            middle = time[k] - span / 2
            rates, forces = _line(time, gyro, averaged, k, middle), _line(time, accel, averaged, k, middle)
            turn, push = _piece(rates, forces, span)
            advance(state, surroundings_of(state), span, turn, push)
        track[k, 0], track[k, 1], track[k, 2] = vector_at(state, POSITION)
        track[k, 3], track[k, 4], track[k, 5] = vector_at(state, VELOCITY)
        track[k, 6], track[k, 7], track[k, 8] = to_euler(attitude_of(state))
