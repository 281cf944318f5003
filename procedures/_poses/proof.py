"""Proof of a calibration: at rest, in any pose, a corrected reading has the size of gravity.

The size does not depend on the mounting or on the head's errors, so nothing is fitted to the proof's own data.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from pydantic import Field

from estimators import DataError, FloatArray
from estimators.calibration.budget import Budget
from estimators.calibration.drift import Session, estimate_noise
from estimators.calibration.repeats import Estimate
from procedures import CalibrationFile, Inputs, Limit, Measurement, Monitor, Plot, Series, Step, Table
from procedures._poses.assessment import measured
from procedures._poses.bench_errors import MG, gravity_uncertainty
from procedures._poses.diagnosis import check_channels, check_gravity_is_felt, check_size, check_turned
from procedures._poses.head_plan import OwnPositions, parse_position, pose, visit
from procedures._poses.hold_monitors import DwellSettings, hold_monitors
from procedures._poses.positions import Position, has_angles, head_positions, on_one_clock, still_positions
from procedures._poses.stated import GravitySettings
from procedures.corrections import corrected
from procedures.recordings import ACCEL, Recording
from reports.calibration import Calibration

# No plan of ours holds any of these tilts or spindle angles.
_UNSEEN = [pose(tilt, spindle) for tilt, first in ((10, 15), (35, 60), (70, 30)) for spindle in range(first, 360, 90)]

LIMITS = {
    "error_after.max": Limit(high=2, note="1.5 mg for a change of bias at power-on, with room for noise"),
}


class ProofSettings(GravitySettings, DwellSettings):
    calibration: CalibrationFile = Field(None, description="the calibration.json of an earlier run")
    dwell_s: float = Field(20, gt=0, description="time recorded at each position")
    positions: OwnPositions = ()


def unseen_steps(settings: ProofSettings) -> Iterator[Step]:
    if settings.calibration is None:
        raise _no_calibration()
    return visit([parse_position(text) for text in settings.positions] or _UNSEEN, settings)


def monitors(inputs: Inputs, settings: ProofSettings) -> Sequence[Monitor]:
    """With no mounting check, since any mounting serves: the quick plan leaves the unit turned."""
    return hold_monitors(inputs, settings, pose_of=lambda step: None)


def check_provable(calibration: Calibration | None) -> Calibration:
    if calibration is None:
        raise _no_calibration()
    if calibration.accelerometer is None:
        raise DataError("this calibration has no accelerometer triad. Give one from dividing-head or six-position")
    return calibration


def _no_calibration() -> DataError:
    return DataError("there is no calibration to prove. Name its file with --set calibration=calibration.json")


def rest_positions(inputs: Inputs) -> list[Position]:
    """The positions of a run or a table, or the still stretches of a plain log, checked for bad data."""
    if inputs.recordings and has_angles(inputs.recordings[0]):
        positions = head_positions(inputs.recordings)
    else:
        positions = on_one_clock([one for log in inputs.recordings for one in still_positions(log)])
    check_gravity_is_felt(positions, inputs.gravity)
    if len(positions) > 1:
        check_turned(positions)
    check_channels(positions)
    check_size(positions, float(np.median(np.linalg.norm(means(positions), axis=1))) / inputs.gravity)
    return positions


def means(positions: Sequence[Position], calibration: Calibration | None = None) -> FloatArray:
    """The mean reading at each position (n, 3), corrected if there is a calibration."""
    raw = np.array([position.dwell.mean for position in positions])
    if calibration is None:
        return raw
    raw_unit = positions[0].raw_unit
    raw_units = dict.fromkeys(ACCEL, raw_unit) if raw_unit else {}
    return corrected(Recording("the recording", dict(zip(ACCEL, raw.T, strict=True)), raw_units), calibration).accel


def size_errors(
    name: str,
    positions: Sequence[Position],
    inputs: Inputs,
    settings: ProofSettings,
    calibration: Calibration | None = None,
) -> tuple[FloatArray, list[Measurement]]:
    """The error in mg at each position, and its largest and RMS values with their budgets."""
    force = means(positions, calibration)
    correction = calibration.accelerometer if calibration else None
    size = np.linalg.norm(force, axis=1)
    errors = (size - inputs.gravity) / MG
    worst, rms = int(np.abs(errors).argmax()), float(np.sqrt((errors**2).mean()))
    each = np.eye(len(errors))
    weights = np.array([each[worst], errors / max(rms * len(errors), 1e-300)])
    slopes = force / size[:, None] @ (np.array(correction.matrix) if correction else np.eye(3)) / MG
    free = np.repeat(each[:, None], 3, axis=1)  # the errors themselves are under test: they are not noise
    noise = estimate_noise([Session([one.dwell for one in positions], np.zeros_like(force), free)])
    found = [Measurement(f"{name}.max", float(abs(errors[worst])), "mg"), Measurement(f"{name}.rms", rms, "mg")]
    if noise is None:
        return errors, found
    budget = Budget().plus("noise", *noise.carry(weights[:, :, None] * slopes))
    # Where gravity is only assumed, the calibration was most likely made with the same value, whose error cancels.
    sigma = settings.gravity_uncertainty_m_s2 if inputs.gravity_assumed else gravity_uncertainty(inputs, settings)
    if sigma is not None:
        pulls = weights.sum(axis=1) * sigma / MG
        budget = budget.plus("gravity", np.outer(pulls, pulls))
    estimate = Estimate(tuple(one.name for one in found), np.array([one.value for one in found]), budget)
    return errors, measured(estimate, {name: ("mg", 1.0)}, ("gravity",) * (sigma is None))


def unproven(force: FloatArray) -> list[str]:
    """A warning for the axes that these corrected readings (n, 3) hardly exercise."""
    reach = np.abs(force / np.linalg.norm(force, axis=1, keepdims=True)).max(0)
    axes = [axis for axis, most in zip("xyz", reach, strict=True) if most < 0.5]
    return [f"No position puts half of gravity along {' or '.join(axes)}: add some, to prove it too."] * bool(axes)


def shown(positions: Sequence[Position], errors: Mapping[str, FloatArray]) -> tuple[list[Table], list[Plot]]:
    numbers = np.arange(1.0, len(positions) + 1)
    table = Table(
        "Error by position",
        ["No.", "Position", *(f"{label.capitalize()} (mg)" for label in errors)],
        [[i + 1, one.where, *(float(e[i]) for e in errors.values())] for i, one in enumerate(positions)],
    )
    series = [Series(label, numbers, values, "points") for label, values in errors.items()]
    axes = ("Position, in the order of the table", "Size of the reading less gravity (mg)")
    plots = [Plot("Error after correction", *axes, series[-1:], limit_of="error_after.max", mirror_limit=True)]
    return [table], [Plot("Error before and after correction", *axes, series)] * (len(series) > 1) + plots
