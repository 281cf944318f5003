"""Prove a calibration at positions that its fit never saw."""

from collections.abc import Iterator
from dataclasses import replace

from procedures import Analysis, Inputs, Procedure, Step, repeated
from procedures._poses import proof
from procedures.corrections import corrected
from procedures.recordings import ACCEL


def steps(settings: proof.ProofSettings) -> Iterator[Step]:
    return repeated(proof.unseen_steps(settings), settings.repeats, settings.power_off_s)


def check(inputs: Inputs, settings: proof.ProofSettings) -> None:
    calibration = proof.check_provable(inputs.calibration)
    for recording in inputs.recordings:
        corrected(replace(recording, channels={name: recording.channels[name] for name in ACCEL}), calibration)


def analyse(inputs: Inputs, settings: proof.ProofSettings) -> Analysis:
    calibration = proof.check_provable(inputs.calibration)
    positions = proof.rest_positions(inputs)
    raw_unit = positions[0].raw_unit
    after, measurements = proof.size_errors("error_after", positions, inputs.gravity, calibration)
    errors, unavailable = {"after": after}, {}
    if raw_unit:
        unavailable["error_before.*"] = f"{raw_unit} have no size before they are corrected"
    else:
        before, uncorrected = proof.size_errors("error_before", positions, inputs.gravity)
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
    settings=proof.ProofSettings,
    steps=steps,
    analyse=analyse,
    measurements=("error_before.max", "error_before.rms", "error_after.max", "error_after.rms"),
    limits=proof.LIMITS,
    monitors=proof.monitors,
    check=check,
)
