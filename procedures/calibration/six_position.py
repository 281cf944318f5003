"""Calibrate a triad that is laid by hand on each of its six faces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from estimators import DataError, FloatArray
from estimators.calibration.repeats import Fit
from estimators.calibration.triad import UNIT_PARAMETERS, Model, Pose, corrected, fit_placed
from procedures import Analysis, Hold, Inputs, Limit, Mount, Plot, Procedure, Series, Step, Table, repeated
from procedures._poses import bench_errors
from procedures._poses.assessment import assess
from procedures._poses.bench_errors import MG
from procedures._poses.diagnosis import check_readings
from procedures._poses.gyro_findings import GYRO_LIMITS, GYRO_MEASUREMENTS
from procedures._poses.hand_log import placing
from procedures._poses.hold_monitors import DwellSettings, hold_monitors
from procedures._poses.positions import Position, by_repeat, on_one_clock, still_positions
from procedures._poses.stated import SiteSettings
from procedures._poses.triad_findings import GROSS_LIMITS, MEASUREMENTS, Triad
from procedures.calibration._faces import FACES, UP, face_name, on_faces
from procedures.calibration._gyro_faces import turn_steps, with_gyros
from procedures.calibration._up_and_down import TwoFaces, two_faces, up_and_down
from procedures.recordings import ACCEL, GYRO

_ROUGH_MRAD = 20  # a placement this far off spoils the angles
_NO_FACE_MRAD = 60


class SixPositionSettings(SiteSettings, DwellSettings):
    dwell_s: float = Field(10, gt=0, description="time recorded on each face")
    gyros: bool = Field(False, description="ask for a full turn about each axis, and require the gyros' calibration")
    up_and_down: Literal["x", "y", "z"] | None = Field(None, description="ask only for the two faces of this axis")


def steps(settings: SixPositionSettings) -> Iterator[Step]:
    if settings.up_and_down and settings.gyros:
        raise DataError("the turns of gyros=true need all six faces. Leave out up_and_down, or gyros.")
    yield from repeated(_faces(settings), settings.repeats, settings.power_off_s)
    if settings.gyros:
        yield from turn_steps(settings)


def _faces(settings: SixPositionSettings) -> Iterator[Step]:
    for face, name in enumerate(FACES):
        if settings.up_and_down not in (None, name[1]):
            continue
        yield Mount(f"lay {name}", text=f"Lay the unit on a level surface with {name}.", rotation=placing(UP[face]))
        yield Hold(name, settle_s=settings.settle_s, dwell_s=settings.dwell_s, tags={"face": face})


def _pose_of(step: Hold) -> Pose | None:
    return FACES.get(step.key)


def analyse(inputs: Inputs, settings: SixPositionSettings) -> Analysis:
    held, logs = _rests(inputs, ACCEL)
    rests = on_one_clock([*held, *(stretch for log in logs for stretch in log)])
    if (faces := two_faces(rests)) and (logs or settings.up_and_down):
        return _two_positions(faces, rests, inputs, settings)
    positions, slanted = _find_faces(held, logs, inputs.gravity, settings.axes)
    repeats = by_repeat(positions)
    fits = [fit_placed([p.pose for p in one], [p.dwell for p in one], inputs.gravity) for one in repeats]
    errors = [_errors(fit, repeat, inputs.gravity) for fit, repeat in zip(fits, repeats, strict=True)]
    residuals, off_mrad = np.concatenate(errors, axis=1)

    warnings = []
    if slanted:
        warnings.append(f"Still stretches on no face were left out: {slanted}.")
    if off_mrad.max() > _ROUGH_MRAD:
        worst = positions[int(off_mrad.argmax())]
        finding = f"{face_name(worst.pose)} ({worst.where}) is {np.degrees(off_mrad.max() / 1e3):.1f}° out of line"
        cure = "Lay the unit flat on a level surface, or use free-pose"
        if off_mrad.max() > _NO_FACE_MRAD:
            raise DataError(f"{finding} with the other faces, so that position is missing. {cure}")
        warnings.append(f"{finding} with the other faces, which makes the angles uncertain. {cure}.")

    table = Table(
        "Faces",
        ["No.", "Repeat", "Face", "Where", "Samples", "Residual (mg)", "Out of line (mrad)"],
        [
            [number, one.repeat, face_name(one.pose), one.where, int(one.dwell.counts.sum()), *error]
            for number, (one, *error) in enumerate(zip(positions, residuals, off_mrad, strict=True), 1)
        ],
        note="A face counts once in the fit, however often the unit lay on it.",
    )
    plot = Plot(
        "Residuals by position",
        "Position, in the order of the table",
        "Size of the corrected reading less gravity (mg)",
        [Series("residual", np.arange(1.0, len(positions) + 1), residuals, "points")],
        limit_of="residual.max",
        mirror_limit=True,
        note="Six faces fix scale and bias with nothing to spare, so only a face that is visited again leaves a "
        "residual. To prove the calibration, run verify.",
    )
    sensing = bench_errors.Sensing.by_axis(positions, fits[0].values[:3], fits[0].values[3:6])
    bench = bench_errors.at_rest(fits, positions, sensing, inputs, settings)
    triad = Triad(assess(fits, UNIT_PARAMETERS, bench), positions)
    return with_gyros(
        triad.findings(residuals, [table], [plot], warnings), inputs, settings.gyros, settings.clock_uncertainty_ppm
    )


def _rests(inputs: Inputs, channels: Sequence[str]) -> tuple[list[Position], list[list[Position]]]:
    """The faces that a live run held, and the still stretches of each plain log."""
    held, logs = [], []
    for recording in inputs.recordings:
        if "face" in recording.tags:
            pose = list(FACES.values())[int(recording.tags["face"])]
            held.append(replace(Position.of(recording, pose, channels), where=face_name(pose)))
        elif "repeat" not in recording.tags:
            logs.append(still_positions(recording, channels))
    return held, logs


def _two_positions(
    faces: TwoFaces, rests: Sequence[Position], inputs: Inputs, settings: SixPositionSettings
) -> Analysis:
    if "face" in rests[0].tags:
        asked = UP[[int(one.tags["face"]) for one in rests], faces.axis]
        if (asked != faces.signs).any():
            raise DataError(
                f"with {rests[0].where}, it is {'+' if faces.signs[0] > 0 else '−'}{'xyz'[faces.axis]} that points up: "
                "the unit's axes are swapped or reversed. Check how it was laid, and the setting axes"
            )
    if settings.up_and_down not in (None, seen := "xyz"[faces.axis]):
        raise DataError(
            f"up_and_down is {settings.up_and_down}, but it is {seen} that points up and down. "
            "Check the files, the order of their columns, and the setting axes"
        )
    gyros: list[Position] = []
    if all(recording.has(*GYRO) for recording in inputs.recordings):
        held, logs = _rests(inputs, GYRO)
        gyros = on_one_clock([*held, *(stretch for log in logs for stretch in log)])
    findings = up_and_down(faces, rests, gyros, inputs, settings)
    doubts = ["The gyros were not calibrated: their turns need all six faces."] * settings.gyros
    return replace(findings, doubts=doubts)


def _find_faces(
    held: Sequence[Position], logs: Sequence[Sequence[Position]], gravity: float, axes: str
) -> tuple[list[Position], int]:
    """The positions on faces, and how many still stretches lay on none."""
    if not logs:
        for repeat in by_repeat(positions := on_one_clock(held)):
            check_readings(repeat, gravity, axes)
        return positions, 0
    if len(logs) > 1 and all(len(log) >= len(FACES) for log in logs):  # whole sessions, not a face a file
        logs = [[replace(one, repeat=number) for one in log] for number, log in enumerate(logs, 1)]
    stretches = on_one_clock([stretch for log in logs for stretch in log])
    positions = [one for repeat in by_repeat(stretches) for one in on_faces(repeat, gravity)]
    return [one for one in positions if not _brief(one, positions)], len(stretches) - len(positions)


def _brief(visit: Position, visits: Sequence[Position]) -> bool:
    """A moment's pause on a face adds little to the fit, and its noise would pass for a residual."""
    same_face = [one for one in visits if (one.pose, one.repeat) == (visit.pose, visit.repeat)]
    return bool(visit.dwell.counts.sum() < max(one.dwell.counts.sum() for one in same_face) / 4)


def _errors(fit: Fit, positions: Sequence[Position], gravity: float) -> FloatArray:
    """Each corrected reading's error in size (mg) and in direction (mrad), shape (2, positions)."""
    force = corrected(fit.values, np.array([position.dwell.mean for position in positions]))
    size = np.linalg.norm(force, axis=1)
    up = Model([position.pose for position in positions]).force(fit.values, 1.0)
    return np.array([(size - gravity) / MG, 1e3 * np.linalg.norm(force / size[:, None] - up, axis=1)])


PROCEDURE = Procedure(
    name="six-position",
    summary="scale, bias and axes of a unit laid by hand on its six faces",
    method=(
        "The unit rests on each of its six faces. Each accelerometer's scale and bias come from its readings "
        "along gravity, up and down, which a placement error disturbs only at second order. The readings across "
        "gravity give the angles between the axes, and their scatter gives the placement error, which is part of "
        "the uncertainty. Residuals are those of the size of the corrected reading. Where the unit is also turned "
        "once about each axis, those turns give the gyros' scales and axes, and the faces their bias and "
        "sensitivity to g. Two opposite faces alone give that axis's scale and bias, as half the difference and half "
        "the sum of its readings, and the same for its gyro against Earth rate."
    ),
    settings=SixPositionSettings,
    steps=steps,
    analyse=analyse,
    measurements=(*MEASUREMENTS, *GYRO_MEASUREMENTS),
    limits=GROSS_LIMITS
    | GYRO_LIMITS
    | {
        "residual.max": Limit(high=2, note="for poses set by hand, on the size of the reading"),
        "repeatability.scale": Limit(high=5e-4, note="Gao, Chen and Ren 2016"),
        "repeatability.bias": Limit(high=1.5, note="Gao, Chen and Ren 2016"),
    },
    monitors=partial(hold_monitors, pose_of=_pose_of),
)
