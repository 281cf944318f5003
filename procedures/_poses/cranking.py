"""A spindle that is set by hand and not read can be set wrongly. That is no fault of the unit."""

import math
from collections.abc import Sequence

from estimators.calibration.diagnosis import likeliest_spindle_error
from estimators.calibration.triad import fit_triad
from procedures._poses.positions import Position
from procedures.recordings import BadRecording

_HARMLESS = 3e-4  # of g: well inside the default limit on a residual
_EXPLAINED = 0.85  # of the residuals' sum of squares


def check_cranking(positions: Sequence[Position], first: int, gravity: float) -> None:
    """Refuse one repeat if turning the spindle at a single position explains nearly all of its residuals.

    `first` is the index of its first recording.
    """
    if not all(one.tags.get("spindle_unread") for one in positions):
        return
    poses = [one.pose for one in positions]
    fit = fit_triad(poses, [one.dwell for one in positions], gravity)
    if fit.spare < 9:
        return
    error = likeliest_spindle_error(fit, poses, gravity)
    if error.explains > _EXPLAINED and abs(error.angle) > _HARMLESS:
        position = positions[error.index]
        raise BadRecording(
            f"the spindle seems to have stood {abs(math.degrees(error.angle)):.2g}° off at {position.where} of "
            f"repeat {position.repeat}, while all the other positions agree",
            first + error.index,
        )
