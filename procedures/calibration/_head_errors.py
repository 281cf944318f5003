"""What a dividing head does to a triad's means: its spindle, its tilt, and a base that is not level."""

import math
from collections.abc import Sequence

import numpy as np

from estimators import FloatArray
from estimators.calibration.repeats import Estimate, Fit
from estimators.calibration.triad import BASE_LEVEL, Model, Pose
from estimators.calibration.weighting import Source
from procedures._poses import bench_errors
from procedures._poses.assessment import Influence, WarmUp, revealed
from procedures._poses.stated import StageSettings

_STANDS_OUT = 4  # standard deviations
_DEGREES_OFF = math.radians(1)  # twenty times what a vernier is good to


def head_errors(
    fits: Sequence[Fit], poses: Sequence[Sequence[Pose]], gravity: float, settings: StageSettings
) -> list[Influence]:
    """The error of each tilt is fitted, so what is stated for it is not needed."""
    per_turn, per_mg = _per_turn(fits, poses, gravity), bench_errors.MG * float(fits[0].values[:3].mean())
    tilt, spindle = np.array([(pose.tilt, pose.spindle) for repeat in poses for pose in repeat]).T
    return [
        bench_errors.spindle_angle(spindle, per_turn[:, :, 0], settings.angle_uncertainty_arcsec, per_mg),
        bench_errors.wobble(spindle, per_turn[:, :, 1:], settings.wobble_arcsec, per_mg),
        bench_errors.tilt_wobble(tilt, per_turn[:, :, ::2], settings.tilt_wobble_arcsec),
    ]


def seems_off_level(
    fits: Sequence[Fit], poses: Sequence[Sequence[Pose]], gravity: float, bench: Sequence[Influence], warm_up: WarmUp
) -> bool:
    """Whether the residuals show a base that leans across the tilt. Only drift can look like that."""
    models = [Model(repeat, off_level=True) for repeat in poses]
    if not all(model.determined() for model in models):
        return False
    effect = [m.jacobian(np.append(fit.values, 0), gravity)[:, :, -1:] for m, fit in zip(models, fits, strict=True)]
    leaning = Influence(Source(BASE_LEVEL, np.concatenate(effect)), None, finding="{}", explains=0)
    return any(source.name == BASE_LEVEL for source in revealed(fits, [*bench, leaning], warm_up)[0])


def is_off_level(estimate: Estimate) -> bool:
    """Whether the base's level, once fitted, also stands out of the drift."""
    index = estimate.names.index(BASE_LEVEL)
    return bool(abs(estimate.values[index]) > _STANDS_OUT * math.sqrt(estimate.covariance[index, index]))


def head_warnings(values: dict[str, float]) -> list[str]:
    """From the fitted values by name, in rad."""
    warnings = []
    if BASE_LEVEL in values:
        warnings.append(
            f"The head's base is {abs(math.degrees(values[BASE_LEVEL])) * 60:.1f}′ out of level, across the tilt. "
            "That was fitted, and does not count against the unit."
        )
    tilts = {name: abs(value) for name, value in values.items() if name.startswith("tilt_error")}
    if tilts and max(tilts.values()) > _DEGREES_OFF:
        worst = max(tilts, key=tilts.__getitem__)
        warnings.append(
            f"The tilt stood {math.degrees(tilts[worst]):.1f}° from where it was said to be ({worst}). That was "
            "fitted, but check the tilt's zero, its scale, and the level of the base."
        )
    return warnings


def _per_turn(fits: Sequence[Fit], poses: Sequence[Sequence[Pose]], gravity: float) -> FloatArray:
    return np.concatenate(
        [
            Model(one, BASE_LEVEL in fit.names).per_turn(fit.values, gravity)
            for fit, one in zip(fits, poses, strict=True)
        ]
    )
