"""The six faces of a unit, and which of them each still stretch of a log lay on."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import pi

import numpy as np

from estimators import FloatArray, UnitFault
from estimators.calibration.triad import Pose
from procedures._poses.diagnosis import check_channels, check_gravity_is_felt, check_size
from procedures._poses.positions import Position

FACES = {
    "+x up": Pose(-pi / 2, 0),
    "−x up": Pose(pi / 2, 0),
    "+y up": Pose(0, pi / 2),
    "−y up": Pose(0, -pi / 2),
    "+z up": Pose(0, 0),
    "−z up": Pose(0, pi),
}
UP = np.kron(np.eye(3), [[1], [-1]])
_NEAR_AXIS = np.radians(12)  # room for the sensor's own angles within its housing
_SAME_FACE = np.radians(1.5)  # between two placements on one face


def on_faces(stretches: Sequence[Position], gravity: float) -> list[Position]:
    """The stretches that lie on a face, each with its pose. Those at a slant are left out."""
    check_gravity_is_felt(stretches, gravity)
    check_channels(stretches)
    means = np.array([stretch.dwell.mean for stretch in stretches])
    forces = means - _centre(means)
    sizes = np.linalg.norm(forces, axis=1, keepdims=True)
    check_size(stretches, float(np.median(sizes)) / gravity)
    directions = forces / np.maximum(sizes, 1e-300)
    apart = np.linalg.norm(directions[:, None] - UP, axis=2)
    near = [np.flatnonzero(column < _NEAR_AXIS) for column in apart.T]
    if missing := [name for name, found in zip(FACES, near, strict=True) if not len(found)]:
        dead = [axis for axis in "xyz" if f"+{axis} up" in missing and f"−{axis} up" in missing]
        raise UnitFault(
            f"a position is missing: the unit never lay still with {', '.join(missing)}. "
            "Rest it for a few seconds on each of its six faces"
            + (f". If it did, a{dead[0]} is stuck" if len(dead) == 1 else ""),
            "dead-axis",
            certain=False,
        )
    poses: dict[int, Pose] = {}
    for up in (0, 2, 4):
        # A slant may happen to lie nearer the axis than the face does, but only faces come in opposite pairs.
        pair = min(
            product(near[up], near[up + 1]),
            key=lambda two: np.linalg.norm(directions[list(two)].sum(0)) + apart[two, (up, up + 1)].sum() / 4,
        )
        for pose, anchor in zip(list(FACES.values())[up:], pair, strict=False):
            same = np.linalg.norm(directions - directions[anchor], axis=1) < _SAME_FACE
            poses |= dict.fromkeys(np.flatnonzero(same).tolist(), pose)
    return [replace(stretches[index], pose=poses[index]) for index in sorted(poses)]


def face_name(pose: Pose) -> str:
    return next(name for name, face in FACES.items() if face == pose)


def _centre(means: FloatArray) -> FloatArray:
    """Of the sphere through the means: roughly the bias. It is 0 along any direction that they do not span."""
    spread, squares = means - means.mean(0), (means**2).sum(1)
    left, strength, right = np.linalg.svd(2 * spread, full_matrices=False)
    spanned = strength > max(0.1 * strength[0], 0.01 * np.sqrt(squares.max()))
    return np.asarray(right[spanned].T @ (left[:, spanned].T @ (squares - squares.mean()) / strength[spanned]))
