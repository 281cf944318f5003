"""An accelerometer triad in unknown poses: at rest, the corrected reading has the length of gravity.

The nine parameters are `triad.UNIT_PARAMETERS`. Nothing tells how the triad sits in its housing, so the
corrected frame has x along the x sensor, and y in the plane of the x and y sensors. Readings are in any unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from estimators import DataError, FloatArray
from estimators.calibration.drift import Dwell
from estimators.calibration.repeats import Fit
from estimators.calibration.triad import UNIT_PARAMETERS, corrected, sensitivity

UNKNOWNS = len(UNIT_PARAMETERS)
ENOUGH_POSES = UNKNOWNS + 3
"""With fewer, the residuals say too little about errors that the noise does not explain."""

WELL_SPREAD = 5.0
"""The largest acceptable `noise_gain`. The six faces and twelve edges of a cube give 1.0."""

_HOPELESS = 300.0  # a noise gain beyond which the fit is too far from linear for its covariance to hold
_SMALL_LEVERAGE = 0.2  # leaving out a pose with less moves the fit so little that the linear formula holds
_CUBE = np.array(sorted((d for d in product((1.0, -1.0, 0.0), repeat=3) if any(d)), key=np.count_nonzero))
CUBE_DIRECTIONS: FloatArray = _CUBE / np.linalg.norm(_CUBE, axis=1, keepdims=True)
"""Toward the 6 faces, 12 edges and 8 corners of a cube."""


class PosesMissing(DataError):
    """The poses leave the fit undetermined. `wanted` (k, 3) are the directions that should point up as well."""

    def __init__(self, reason: str, up: FloatArray) -> None:
        super().__init__(reason)
        self.wanted = poses_to_add(up)


@dataclass(frozen=True)
class FreePoseFit:
    """`errors` (poses,) are the lengths of the corrected means less gravity, in m/s². `left_out` are the same
    from fits without that pose, and NaN where the rest determine none. `up` (poses, 3) are unit vectors."""

    fit: Fit
    errors: FloatArray
    left_out: FloatArray
    up: FloatArray


def fit_free_poses(dwells: Sequence[Dwell], gravity: float) -> FreePoseFit:
    """Least squares on the lengths of the pose means, from no first guess."""
    means = np.array([dwell.mean for dwell in dwells])
    start = _sphere(means, gravity)
    up = _directions(corrected(start, means))
    if len(means) <= UNKNOWNS:
        raise PosesMissing(f"too few poses ({len(means)}) to fit and check {UNKNOWNS} parameters", up)
    values = _refine(start, means, gravity)
    if values is None and not len(poses_to_add(up)):
        raise DataError("no calibration makes these readings as long as gravity. Check the columns, and the unit.")
    if values is None or noise_gain(_directions(corrected(values, means))) > _HOPELESS:
        raise PosesMissing(f"these {len(means)} poses are spread too badly to determine the calibration", up)
    errors, jacobian = _errors(values, means, gravity)
    up = _directions(corrected(values, means))
    # Only the noise along gravity reaches the fit, so the tremor of a hand that holds a pose does no harm.
    along = up @ np.linalg.inv(sensitivity(values))
    lengthwise = [replace(dwell, blocks=dwell.blocks @ way[:, None]) for dwell, way in zip(dwells, along, strict=True)]
    gain = -_inverse(jacobian)
    # With few poses to spare the noise model cannot learn errors that change from pose to pose: add them.
    scatter = gain @ gain.T * (errors @ errors) / (len(means) - UNKNOWNS) if len(means) < ENOUGH_POSES else None
    fit = Fit(UNIT_PARAMETERS, values, lengthwise, errors[:, None], jacobian[:, None], gain[:, :, None], scatter)
    leverage = -np.einsum("pn,np->p", jacobian, gain)
    left_out = errors / (1 - np.minimum(leverage, _SMALL_LEVERAGE))
    for pose in np.flatnonzero(leverage > _SMALL_LEVERAGE):  # the leverages sum to 9, so these are few
        without = _refine(values, np.delete(means, pose, axis=0), gravity)
        left_out[pose] = np.nan if without is None else np.linalg.norm(corrected(without, means[[pose]])) - gravity
    return FreePoseFit(fit, errors, left_out, up)


def force_errors(values: FloatArray, covariance: FloatArray) -> FloatArray:
    """Nine independent errors of one standard deviation, as maps (9, 3, 4) from (force, 1) to its error."""
    size = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    strength, modes = np.linalg.eigh(covariance / np.outer(size, size))
    corners = np.vstack([np.eye(3), np.zeros(3)]) @ sensitivity(values).T + values[3:6]
    errors = (_force_jacobian(values, corners) @ (size[:, None] * modes * np.sqrt(np.maximum(strength, 0)))).T
    errors[:, :, :3] -= errors[:, :, 3:]
    return np.asarray(errors)


def _force_jacobian(values: FloatArray, readings: FloatArray) -> FloatArray:
    """How the corrected readings (n, 3) move with the parameters: (n, 3, 9), by central differences."""
    size = np.concatenate([values[:3], 10 * values[:3], np.ones(3)]) * 1e-5
    changes = [corrected(values + step, readings) - corrected(values - step, readings) for step in np.diag(size)]
    return np.asarray(np.stack(changes, axis=-1) / (2 * size))


def noise_gain(up: FloatArray) -> float:
    """The worst parameter's standard deviation per unit of noise on the pose means, both in g."""
    return float(np.sqrt(_variances(up).max()))


def poses_to_add(up: FloatArray) -> FloatArray:
    """Directions (k, 3) of a cube that make the poses `up` enough and well spread, the most useful first."""
    poses = up
    while len(poses) < ENOUGH_POSES or noise_gain(poses) > WELL_SPREAD:
        trials = [np.vstack([poses, direction]) for direction in CUBE_DIRECTIONS]
        poses = min(trials, key=lambda trial: round(float(np.log(_variances(trial).sum())), 6))
    return poses[len(up) :]


def _variances(up: FloatArray) -> FloatArray:
    x, y, z = up.T
    design = np.column_stack([up**2, up, y * x, z * x, z * y])
    return np.diag(np.linalg.inv(design.T @ design + 1e-8 * np.eye(UNKNOWNS)))


def _directions(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))


def _sphere(means: FloatArray, gravity: float) -> FloatArray:
    """The parameters of the sphere nearest the means. Where they lie in a plane, its centre is taken as zero."""
    middle = means.mean(axis=0)
    offsets, centre = means - middle, np.zeros(3)
    extent = np.linalg.svd(offsets, compute_uv=False)
    if len(means) >= 4 and extent[2] > 0.03 * extent[0]:
        squares = (offsets**2).sum(axis=1)
        centre = middle + np.linalg.lstsq(2 * offsets, squares - squares.mean())[0]
    radius = float(np.linalg.norm(means - centre, axis=1).mean()) or 1.0
    return np.concatenate([np.full(3, radius / gravity), centre, np.zeros(3)])


def _errors(values: FloatArray, means: FloatArray, gravity: float) -> tuple[FloatArray, FloatArray]:
    force = corrected(values, means)
    jacobian = np.einsum("pi,pin->pn", _directions(force), _force_jacobian(values, means))
    return np.linalg.norm(force, axis=1) - gravity, jacobian


def _inverse(jacobian: FloatArray) -> FloatArray:
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    return np.asarray(np.linalg.pinv(jacobian / lengths) / lengths[:, None])


def _refine(start: FloatArray, means: FloatArray, gravity: float) -> FloatArray | None:
    """Gauss-Newton. None if it runs off toward a huge flat ellipsoid, which fits any patch of poses."""
    values = start
    size = np.concatenate([start[:3], gravity * start[:3], np.ones(3)])
    for _ in range(100):
        errors, jacobian = _errors(values, means, gravity)
        step = -_inverse(jacobian) @ errors
        largest = float(np.abs(step / size).max())
        values = values + step * min(1.0, 0.1 / max(largest, 1e-300))
        if np.abs(values[6:]).max() > 0.6 or np.abs(values[:3] / start[:3] - 1.6).max() > 1.4:
            return None
        if largest < 1e-9:
            return values
    return None
