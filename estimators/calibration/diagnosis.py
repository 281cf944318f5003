"""What mean readings in known poses say about a triad's mounting, its range, and the head that held it.

`means` (poses, 3) are in any one unit. `ideal` (poses, 3) is what a perfect triad would read there, in g.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray
from estimators.calibration.repeats import Fit
from estimators.calibration.triad import Model, Pose, sensitivity

ARRANGEMENTS = np.array(
    sorted(
        (np.diag(signs)[:, order] for order in permutations(range(3)) for signs in product((1.0, -1.0), repeat=3)),
        key=lambda matrix: (np.linalg.det(matrix) < 0, -np.trace(matrix)),
    )
)
"""Every way to swap and reverse three axes (48, 3, 3), the right-handed ones first. The first changes nothing."""

_LEAST_SWEEP_G = 0.2  # along the second direction; less cannot tell one arrangement from another
_LEAST_LEVER = 0.2  # of g per rad; a turn that moves the residuals less is lost in the fit


def ideal_readings(poses: Sequence[Pose]) -> FloatArray:
    model = Model(poses)
    return model.force(model.nominal, 1.0)


def sweeps_a_plane(ideal: FloatArray) -> bool:
    """Whether gravity has moved through the triad in two directions."""
    return bool(np.linalg.svd(ideal - ideal.mean(0), compute_uv=False)[1:2].sum() >= _LEAST_SWEEP_G)


def arrangement_misfits(means: FloatArray, ideal: FloatArray) -> FloatArray:
    """For each of `ARRANGEMENTS`, the part of the readings' swing that it leaves unexplained, 0 to 1."""
    seen, wanted = means - means.mean(0), ideal - ideal.mean(0)
    size = max(float(np.linalg.norm(seen) * np.linalg.norm(wanted)), 1e-300)
    agreement = np.einsum("kij,pj,pi->k", ARRANGEMENTS, seen, wanted) / size
    return np.asarray(np.sqrt(1 - np.clip(agreement, 0, 1) ** 2))


def is_mirror_image(arrangement: FloatArray) -> bool:
    return bool(np.linalg.det(arrangement) < 0)


def shortfalls(channel: FloatArray, ideal: FloatArray, trusted: NDArray[np.bool_]) -> FloatArray | None:
    """How far one channel's means (poses,) lie below the linear response fitted to the `trusted` ones, in g.

    None if those do not determine the response.
    """
    design = np.column_stack([ideal, np.ones(len(ideal))])
    response, _, rank, _ = np.linalg.lstsq(design[trusted], channel[trusted], rcond=1e-2)
    if rank < 4:
        return None
    return np.asarray((design @ response - channel) / np.linalg.norm(response[:3]))


@dataclass(frozen=True)
class SpindleError:
    """A turn of the spindle by `angle` (rad) at the pose `index`. It `explains` that share of the squared residuals."""

    index: int
    angle: float
    explains: float


def likeliest_spindle_error(fit: Fit, poses: Sequence[Pose], gravity: float) -> SpindleError:
    """The one wrong spindle angle that best explains the residuals of a fit to these poses."""
    force = Model(poses).force(fit.values, gravity)
    per_rad = np.cross(force, [1, 0, 0]) @ sensitivity(fit.values).T
    # How much of such a turn the fit cannot take up, and so leaves in the residuals.
    left = np.eye(3) - np.einsum("pan,npb->pab", fit.jacobian, fit.gain)
    weight = np.einsum("pa,pab,pb->p", per_rad, left, per_rad)
    size = gravity * np.abs(fit.values[:3]).mean()
    along = np.einsum("pa,pa->p", per_rad, fit.residuals)
    angle = np.where(weight > (_LEAST_LEVER * size) ** 2, along / np.maximum(weight, 1e-300), 0)
    index = int(np.argmax(angle * along))
    squares = max(float((fit.residuals**2).sum()), 1e-300)
    return SpindleError(index, float(angle[index]), float(angle[index] * along[index]) / squares)
