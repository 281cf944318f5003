"""What each sensor should read in a given state, and how that changes with the state's error."""

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.compiled import inlined
from estimators.navigation.errors import offset
from estimators.navigation.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    COMPASS,
    FORCE,
    GNSS_POSITION,
    GNSS_VELOCITY,
    GYRO_BIAS,
    GYRO_DRIFT,
    LATE_RATE,
    LATE_RATE_LAG_S,
    LATENCY,
    LEVER_ARM,
    MOUNTING,
    POSITION,
    RATE,
    RATE_LAG_S,
    SEES_ANGLES,
    SEES_POSITION,
    SEES_VELOCITY,
    SEES_WHEELS,
    VELOCITY,
)
from estimators.navigation.rotation import (
    Quaternion,
    Vector,
    add,
    attitude_of,
    cross,
    euler_change,
    from_rodrigues,
    inverse,
    product,
    put,
    rotate,
    scale,
    to_euler,
    unit,
    vector_at,
    wrap,
)
from estimators.navigation.strapdown import earth_rate

Scene = tuple[Vector, Vector, Vector]
"""The present rate and specific force in body axes, and the share of the receiver's slow error that this fix has."""


@inlined
def scene_of(sees: int, state: FloatArray, motion: FloatArray, wander: Vector) -> Scene:
    rate = vector_at(motion, RATE)
    if sees == SEES_VELOCITY:  # a rate that is out of step with the fix would make the lever arm look shorter
        lateness = min(max((state[LATENCY + 1] - RATE_LAG_S) / (LATE_RATE_LAG_S - RATE_LAG_S), 0.0), 1.0)
        rate = add(scale(rate, 1 - lateness), vector_at(motion, LATE_RATE), lateness)
    rate = add(add(rate, vector_at(state, GYRO_BIAS), -1.0), vector_at(state, GYRO_DRIFT), -1.0)
    return rate, add(vector_at(motion, FORCE), vector_at(state, ACCEL_BIAS), -1.0), wander


@inlined
def _mounting(state: FloatArray) -> Quaternion:
    """From body axes to the car's."""
    return from_rodrigues((0.0, state[MOUNTING], state[MOUNTING + 1]))


@inlined
def residual(sees: int, reading: Vector, state: FloatArray, scene: Scene, metres: tuple[float, float]) -> Vector:
    """The reading less what the state leads one to expect. For a position it is in metres north, east and down."""
    rate, force, wander = scene
    attitude, velocity, arm = attitude_of(state), vector_at(state, VELOCITY), vector_at(state, LEVER_ARM)
    if sees == SEES_POSITION:
        north, east, down = vector_at(state, GNSS_POSITION)
        expected = add(rotate(attitude, arm), (north * wander[0], east * wander[1], down * wander[2]), 1.0)
        expected = add(expected, velocity, -state[LATENCY])
        return add(offset(reading, vector_at(state, POSITION), metres), expected, -1.0)
    if sees == SEES_ANGLES:
        roll, pitch, heading = add(reading, add(to_euler(attitude), vector_at(state, COMPASS), 1.0), -1.0)
        return wrap(roll), pitch, wrap(heading)
    if sees == SEES_VELOCITY:
        late = state[LATENCY + 1]
        expected = add(velocity, rotate(attitude, add(cross(rate, arm), force, -late)), 1.0)
        expected = add(add(expected, unit(2), -late * STANDARD_GRAVITY), vector_at(state, GNSS_VELOCITY), 1.0)
    elif sees == SEES_WHEELS:
        along_car = rotate(product(_mounting(state), inverse(attitude)), velocity)
        expected = add(along_car, cross(rate, unit(0)), -state[MOUNTING + 2])
    else:
        expected = add(vector_at(state, GYRO_BIAS), vector_at(state, GYRO_DRIFT), 1.0)
        expected = add(expected, rotate(inverse(attitude), earth_rate(state[POSITION])), 1.0)
    return add(reading, expected, -1.0)


@inlined
def sensitivity(sees: int, state: FloatArray, scene: Scene, rows: FloatArray) -> None:
    """Fill `rows` (slots, 3) with the expected reading's change per unit error in each slot."""
    rate, force, wander = scene
    attitude, velocity, arm = attitude_of(state), vector_at(state, VELOCITY), vector_at(state, LEVER_ARM)
    for slot in range(len(rows)):
        put(rows[slot], 0, (0.0, 0.0, 0.0))
    to_car = product(_mounting(state), inverse(attitude))
    for axis in range(3):
        along = unit(axis)
        if sees == SEES_POSITION:
            turned = cross(along, rotate(attitude, arm))
            rows[POSITION + axis, axis], rows[GNSS_POSITION + axis, axis] = 1.0, wander[axis]
            put(rows[LEVER_ARM + axis], 0, rotate(attitude, along))
            rows[VELOCITY + axis, axis] = -state[LATENCY]
            rows[LATENCY, axis] = -velocity[axis]
        elif sees == SEES_VELOCITY:
            turned = cross(along, rotate(attitude, add(cross(rate, arm), force, -state[LATENCY + 1])))
            rows[VELOCITY + axis, axis] = rows[GNSS_VELOCITY + axis, axis] = 1.0
            put(rows[LEVER_ARM + axis], 0, rotate(attitude, cross(rate, along)))
            rows[LATENCY + 1, axis] = -rotate(attitude, force)[axis] - STANDARD_GRAVITY * along[2]
        elif sees == SEES_ANGLES:
            turned = euler_change(attitude, along)
            rows[COMPASS + axis, axis] = 1.0
        elif sees == SEES_WHEELS:
            turned = rotate(to_car, cross(velocity, along))
            put(rows[VELOCITY + axis], 0, rotate(to_car, along))
            skewed = cross(unit(axis + 1), rotate(to_car, velocity))
            put(rows[MOUNTING + axis], 0, skewed if axis < 2 else scale(cross(rate, unit(0)), -1.0))
        else:
            turned = rotate(inverse(attitude), cross(earth_rate(state[POSITION]), along))
            rows[GYRO_BIAS + axis, axis] = rows[GYRO_DRIFT + axis, axis] = 1.0
        put(rows[ATTITUDE + axis], 0, turned)
