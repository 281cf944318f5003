"""The first state, from the first pair of vectors: it needs no still start."""

import math
from dataclasses import dataclass

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray, earth
from estimators.navigation import layout
from estimators.navigation.errors import metres_per_radian, offset
from estimators.navigation.rotation import Quaternion, from_rotation_vector, inverse, product, rotate, vector_at
from estimators.navigation.strapdown import state_of, swept

_SHORTEST_S, _LONGEST_S = 0.75, 6.0
_USUAL_ACCELERATION = 2.0  # m/s², of a vehicle in a manoeuvre


@dataclass(frozen=True)
class Start:
    """A state that is right but for a turn about `axis`, and the change of horizontal velocity that came with it.

    `tilt_doubt` is the σ of the level that comes of taking the velocities from positions.
    """

    state: FloatArray
    axis: FloatArray
    speed_change: float
    tilt_doubt: float


class FirstPair:
    """Integrates the specific force from one fix to another, about a second later.

    Where fixes have no velocity, it is taken from their positions, whose white noise is `position_noise`.
    """

    def __init__(self, position_noise: float) -> None:
        self._position_noise = position_noise
        self._place, self._place_age, self._velocity_age = np.full(3, np.nan), math.inf, math.inf
        self._begin(np.full(3, np.nan))

    def follow(self, motion: FloatArray) -> None:
        turn = vector_at(motion, layout.TURN)
        self._alpha += rotate(self._turned, swept(turn, vector_at(motion, layout.PUSH)))
        self._turned: Quaternion = product(self._turned, from_rotation_vector(turn))
        self._elapsed += motion[layout.DURATION]
        self._place_age += motion[layout.DURATION]
        self._velocity_age += motion[layout.DURATION]

    def close(self, fix: FloatArray) -> Start | None:
        """The start at this fix, if it ends a pair."""
        if not math.isfinite(fix[0] + fix[1]):
            return None
        position, measured = np.nan_to_num(fix[:3]), math.isfinite(fix[3] + fix[4])
        if measured:
            velocity = np.nan_to_num(fix[3:6])
            if self._velocity_age > _LONGEST_S:
                self._begin(velocity)
            self._velocity_age = 0.0
        elif self._velocity_age <= _LONGEST_S or (found := self._mean_velocity(position)) is None:
            return None
        else:
            velocity = found
        if np.isnan(self._velocity[0]) or self._elapsed > _LONGEST_S:
            self._begin(velocity)
        if self._elapsed < _SHORTEST_S:
            return None
        change, tilt_doubt = velocity - self._velocity, 0.0
        if not measured:  # the second difference of positions counts as far as it stands above their noise
            noise = math.sqrt(6) * self._position_noise / self._elapsed**2
            weight = _USUAL_ACCELERATION**2 / (_USUAL_ACCELERATION**2 + noise**2)
            change, tilt_doubt = weight * change * (1, 1, 0), math.sqrt(weight) * noise / STANDARD_GRAVITY
        beta = change - (0, 0, earth.normal_gravity(position[0], position[2]) * self._elapsed)
        state = state_of(position, velocity, np.zeros(3))
        state[:4] = turn_onto(np.array(rotate(inverse(self._turned), vector_at(self._alpha, 0))), beta)
        return Start(state, -beta / np.linalg.norm(beta), math.hypot(beta[0], beta[1]) * measured, tilt_doubt)

    def _mean_velocity(self, position: FloatArray) -> FloatArray | None:
        """Since the last position that was taken, if that is neither too near nor too old."""
        age, place = self._place_age, self._place
        if age < _SHORTEST_S:
            return None
        self._place, self._place_age = position, 0.0
        if age > _LONGEST_S:
            return None
        metres = metres_per_radian(state_of(position, np.zeros(3), np.zeros(3)))
        return np.asarray(np.array(offset(vector_at(position, 0), vector_at(place, 0), metres)) / age)

    def _begin(self, velocity: FloatArray) -> None:
        self._velocity, self._alpha, self._elapsed = velocity, np.zeros(3), 0.0
        self._turned = (1.0, 0.0, 0.0, 0.0)


def turn_onto(alpha: FloatArray, beta: FloatArray) -> Quaternion:
    """The shortest turn that lays `alpha` along `beta`."""
    axis = np.cross(alpha, beta)
    size = float(np.linalg.norm(axis))
    axis = axis / size if size > 0 else np.array([1.0, 0.0, 0.0])
    return from_rotation_vector(vector_at(axis * math.atan2(size, alpha @ beta), 0))
