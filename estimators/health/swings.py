"""Whether the gyros agree with the accelerometers about the moves of the stage.

Gravity stands still while the unit turns, so df/dt = f × ω in the unit's axes, whatever its mounting. Summed over a
move, that is linear in the gyros' readings, and needs only the sums of a `Swing`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.calibration.diagnosis import ARRANGEMENTS

Vector = tuple[float, float, float]

_LEAST_SWING = 0.3  # of g; a turn about the vertical shows nothing
_LARGEST_ANGLE = np.radians(135)  # beyond it, ordinary errors of scale and bias outgrow the swing
_SANE_FORCE = 0.45  # of g, from 1 g: more than the gross limits on bias and scale allow together
_ALLOWED, _ALLOWED_PER_RAD = 0.1, 0.2  # of g: ringing at the ends; and errors of the gyros' scale and of the clock

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))  # [j, k] is the cross product of axes j and k


@dataclass(frozen=True)
class Swing:
    """One move of the stage by `angle` (rad), as the unit felt it. Forces are in m/s², and rates as it sends them.

    `first` and `last` are the force at its ends, `force` its integral, and `moment[j][k]` that of force j times rate k.
    """

    angle: float
    first: Vector
    last: Vector
    force: Vector
    moment: tuple[Vector, Vector, Vector]


class Response(Enum):
    """How the gyros answered."""

    UNTESTED = auto()
    FOLLOW = auto()
    REARRANGED = auto()  # they would follow, if swapped or reversed
    RESCALED = auto()  # they would follow, with one other gain for all
    ASTRAY = auto()


def gyro_response(swings: Sequence[Swing], bias: FloatArray, *, in_si: bool) -> tuple[Response, float]:
    """The response, and the gyros' common gain. `bias` (3,) is their reading at rest."""
    ends = np.array([[one.first, one.last] for one in swings]).reshape(-1, 2, 3) / STANDARD_GRAVITY
    angles = np.abs([one.angle for one in swings])
    change = ends[:, 1] - ends[:, 0]
    useful = (np.linalg.norm(change, axis=1) > _LEAST_SWING) & (angles < _LARGEST_ANGLE)
    off = float(np.quantile(np.abs(np.linalg.norm(ends, axis=2) - 1), 0.9)) if useful.any() else np.inf
    if off > _SANE_FORCE:
        return Response.UNTESTED, np.nan
    moments = np.array([np.array(one.moment) - np.outer(one.force, bias) for one in swings]) / STANDARD_GRAVITY
    change, allowed = change[useful], _ALLOWED + (_ALLOWED_PER_RAD + off) * angles[useful]
    foreseen = np.einsum("jki,akl,njl->ani", _CROSS, ARRANGEMENTS, moments[useful])
    sizes = np.linalg.norm(foreseen[0], axis=1) / np.linalg.norm(change, axis=1)
    gain = float(np.median(sizes))

    def misses(common_gain: float) -> FloatArray:
        return np.asarray((np.linalg.norm(foreseen / common_gain - change, axis=2) > allowed).sum(1))

    forgiven = 0 if useful.sum() < 3 else 1  # a knock at the end of one move
    missed = misses(1.0 if in_si else gain or 1.0)
    if missed[0] <= forgiven:
        return Response.FOLLOW, gain
    if missed.min() == 0:
        return Response.REARRANGED, gain
    if in_si and gain > 0 and misses(gain)[0] <= forgiven:
        return Response.RESCALED, gain
    return Response.ASTRAY, gain
