"""Prove a calibration at positions that its fit never saw."""

import math
from collections.abc import Iterator
from dataclasses import replace

from pydantic import Field

from procedures import Analysis, Inputs, Measurement, Procedure, Step, repeated
from procedures._poses import proof
from procedures.corrections import corrected
from procedures.recordings import ACCEL


class VerifySettings(proof.ProofSettings):
    any_calibration: bool = Field(False, description="allow a calibration that did not pass, or is another unit's")


def steps(settings: proof.ProofSettings) -> Iterator[Step]:
    return repeated(proof.unseen_steps(settings), settings.repeats, settings.power_off_s)


def check(inputs: Inputs, settings: proof.ProofSettings) -> None:
    calibration = proof.check_provable(inputs.calibration)
    for recording in inputs.recordings:
        corrected(replace(recording, channels={name: recording.channels[name] for name in ACCEL}), calibration)


def analyse(inputs: Inputs, settings: VerifySettings) -> Analysis:
    """A calibration that did not pass, or is another unit's, proves nothing of this unit."""
    analysis, calibration = _errors(inputs, settings), proof.check_provable(inputs.calibration)
    faults = []
    if calibration.verdict not in ("pass", "unjudged"):
        faults.append(f"The calibration did not pass: its verdict is {calibration.verdict}.")
    if foreign := bool(inputs.serial and calibration.unit and calibration.unit != inputs.serial):
        faults.append(f"The calibration is that of {calibration.unit}, not of {inputs.serial}.")
    if settings.any_calibration:
        return replace(analysis, warnings=[*faults, *analysis.warnings])
    if foreign:  # a good unit must not fail for another's errors
        analysis = replace(analysis, measurements=[_withheld(m) for m in analysis.measurements])
    doubts = [f"{fault} To allow that, give --set any_calibration=true." for fault in faults]
    return replace(analysis, doubts=[*doubts, *analysis.doubts])


def _withheld(m: Measurement) -> Measurement:
    if not m.name.startswith("error_after."):
        return m
    return Measurement(m.name, math.nan, m.unit, note=f"it is {m.value:.3g} {m.unit} with another unit's calibration")


def _errors(inputs: Inputs, settings: VerifySettings) -> Analysis:
    calibration = proof.check_provable(inputs.calibration)
    positions = proof.rest_positions(inputs)
    raw_unit = positions[0].raw_unit
    after, measurements = proof.size_errors("error_after", positions, inputs, settings, calibration)
    errors, unavailable = {"after": after}, {}
    if raw_unit:
        unavailable["error_before.*"] = f"{raw_unit} have no size before they are corrected"
    else:
        before, uncorrected = proof.size_errors("error_before", positions, inputs, settings)
        errors, measurements = {"before": before, "after": after}, [*uncorrected, *measurements]
    warnings = proof.unproven(proof.means(positions, calibration))
    return Analysis(measurements, *proof.shown(positions, errors), warnings, unavailable=unavailable)


PROCEDURE = Procedure(
    name="verify",
    summary="the error before and after a calibration, at positions that its fit never saw",
    method=(
        "The unit is held still in new positions, and each mean reading is corrected with the calibration. At rest "
        "its size must be that of local gravity, whatever the mounting and the errors of the head, so nothing is "
        "fitted. Errors of scale, bias and non-orthogonality all show in that size."
    ),
    settings=VerifySettings,
    steps=steps,
    analyse=analyse,
    measurements=("error_before.max", "error_before.rms", "error_after.max", "error_after.rms"),
    limits=proof.LIMITS,
    monitors=proof.monitors,
    check=check,
)
