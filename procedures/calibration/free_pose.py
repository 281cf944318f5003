"""Calibrate accelerometers and gyros from a unit that is placed by hand in any poses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from estimators import DataError, FloatArray, UnitFault
from estimators.calibration import free_pose
from estimators.calibration.free_pose import CUBE_DIRECTIONS, FreePoseFit
from estimators.calibration.moves import fit_moves
from estimators.calibration.triad import UNIT_PARAMETERS
from procedures import (
    Analysis,
    HoldSettings,
    Inputs,
    Limit,
    Measurement,
    Mount,
    Plot,
    Procedure,
    Series,
    Step,
    Table,
    repeated,
)
from procedures._poses import bench_errors, diagnosis
from procedures._poses.assessment import assess
from procedures._poses.bench_errors import MG
from procedures._poses.gyro_findings import (
    GYRO_LIMITS,
    GYRO_MEASUREMENTS,
    combined,
    hand_findings,
    without_gyros,
)
from procedures._poses.hand_log import HandLog, by_repeat, has_gyros, placing, pointing
from procedures._poses.order import mixed
from procedures._poses.positions import Position, on_one_clock
from procedures._poses.stated import SiteSettings
from procedures._poses.triad_findings import GROSS_LIMITS, Triad
from reports.calibration import Correction

_SAME_POSE = 0.003  # of the readings' span, so about 0.3°


class FreePoseSettings(SiteSettings, HoldSettings):
    dwell_s: float = Field(5, ge=2, description="time recorded in each pose")
    settle_s: float = Field(1, ge=0, description="time allowed for the unit to come to rest")
    poses: int = Field(26, ge=18, le=26, description="poses asked for: a cube's faces and edges, then its corners")


def steps(settings: FreePoseSettings) -> Iterator[Step]:
    poses = [
        Mount(
            pointing(up),
            text=f"Turn the unit smoothly and rest it with {pointing(up)}. Roughly will do; it must lie still.",
            rotation=placing(up, heading=number),
            record_s=settings.settle_s + settings.dwell_s,
        )
        for number, up in enumerate(CUBE_DIRECTIONS[mixed(settings.poses)])
    ]
    return repeated(poses, settings.repeats, settings.power_off_s)


def analyse(inputs: Inputs, settings: FreePoseSettings) -> Analysis:
    logs = [HandLog.of(recordings) for recordings in by_repeat(inputs.recordings)]
    positions = on_one_clock([position for log in logs for position in _poses(log)])
    repeats = sorted({position.repeat for position in positions})
    fits = [_fit([p for p in positions if p.repeat == repeat], inputs.gravity) for repeat in repeats]
    up = np.concatenate([one.up for one in fits])
    sensing = bench_errors.Sensing(inputs.gravity * up, up[:, None])  # the fit's one channel lies along gravity
    bench = bench_errors.at_rest([one.fit for one in fits], positions, sensing, inputs, settings)
    triad = Triad(assess([one.fit for one in fits], UNIT_PARAMETERS, bench), positions)
    findings = _accelerometers(triad, fits, positions)
    if not has_gyros(logs[-1].recording):
        return combined(findings, without_gyros())
    assert findings.calibration and findings.calibration.accelerometer
    gyros = _gyros(logs[-1], triad, findings.calibration.accelerometer, inputs.latitude, settings)
    if findings.doubts or free_pose.noise_gain(fits[-1].up) > free_pose.WELL_SPREAD:
        blameless = {"gyro_residual.rms": "these poses give too poor a direction of gravity to hold the gyros to"}
        gyros = replace(gyros, unavailable={**blameless, **gyros.unavailable})
    return combined(findings, gyros)


def _poses(log: HandLog) -> list[Position]:
    """A pose that a knock splits into several rests counts once: its longest rest stands for it."""
    rests = [replace(log.position(rows), where=f"rows {rows.start + 1} to {rows.stop}") for rows in log.stills]
    span = np.ptp([rest.dwell.mean for rest in rests], axis=0).max()
    poses = rests[:1]
    for rest in rests[1:]:
        if np.linalg.norm(rest.dwell.mean - poses[-1].dwell.mean) > _SAME_POSE * span:
            poses.append(rest)
        elif rest.dwell.counts.sum() > poses[-1].dwell.counts.sum():
            poses[-1] = rest
    return poses


def _fit(positions: Sequence[Position], gravity: float) -> FreePoseFit:
    if len(positions) > free_pose.UNKNOWNS:
        diagnosis.check_gravity_is_felt(positions, gravity)
        diagnosis.check_channels(positions)
    try:
        found = free_pose.fit_free_poses([position.dwell for position in positions], gravity)
    except free_pose.PosesMissing as error:
        swing = np.ptp([position.dwell.mean for position in positions], axis=0)
        dead = [
            f" If the unit did lie in them, a{'xyz'[axis]} is stuck."
            for axis in np.flatnonzero(swing < 0.01 * swing.max())
        ]
        raise UnitFault(f"{error}. {_advice(error.wanted)}{''.join(dead[:1])}", "dead-axis", certain=False) from None
    diagnosis.check_size(positions, float(np.median(found.fit.values[:3])))
    return found


def _advice(wanted: FloatArray) -> str:
    return f"Add these missing poses: {'; '.join(map(pointing, wanted))}."


def _accelerometers(triad: Triad, fits: Sequence[FreePoseFit], positions: Sequence[Position]) -> Analysis:
    errors, left_out = np.concatenate([(one.errors, one.left_out) for one in fits], axis=1) / MG
    warnings, doubts = [], []
    for one in fits:
        advice = _advice(free_pose.poses_to_add(one.up))
        if (gain := free_pose.noise_gain(one.up)) > free_pose.WELL_SPREAD:
            warnings.append(f"The poses are badly spread: they magnify noise {gain:.0f} times. {advice}")
        if len(one.up) < free_pose.ENOUGH_POSES:
            doubts.append(f"{len(one.up)} poses are too few to check a fit of 9 parameters. {advice}")
    numbers, up = np.arange(1.0, len(positions) + 1), np.concatenate([one.up for one in fits])
    plot = Plot(
        "Residuals by pose",
        "Pose, in the order of the table",
        "Size of the corrected reading less gravity (mg)",
        [Series("in the fit", numbers, errors, "points"), Series("left out of the fit", numbers, left_out, "points")],
        limit_of="residual.max",
        mirror_limit=True,
    )
    table = Table(
        "Poses",
        ["No.", "Where", "Up x", "Up y", "Up z", "Residual (mg)", "Left out (mg)"],
        [(k + 1, one.where, *up[k], errors[k], left_out[k]) for k, one in enumerate(positions)],
        note="“Left out” is the residual from a fit to all the other poses. It shows what to expect in a new pose.",
    )
    findings = triad.findings(errors, [table], [plot, _spread(up)], warnings)
    unchecked = "" if np.isfinite(left_out).all() else "without one of the poses, the rest determine no fit"
    extra = Measurement("residual.left_out_rms", float(np.sqrt(np.mean(left_out**2))), "mg", note=unchecked)
    return replace(
        findings,
        measurements=[*findings.measurements, extra],
        tables=findings.tables[: findings.tables.index(table) + 1],  # the noise was found along gravity, not by axis
        doubts=[*findings.doubts, *doubts],
    )


def _spread(up: FloatArray) -> Plot:
    def angles(label: str, directions: FloatArray) -> Series:
        x, y, z = directions.T
        return Series(label, np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))), "points")

    wanted = free_pose.poses_to_add(up)
    series = [angles("recorded", up)] + [angles("worth adding", wanted)] * bool(len(wanted))
    return Plot("Where up lay in the unit", "Angle from +x toward +y (°)", "Angle toward +z (°)", series)


def _gyros(
    log: HandLog, triad: Triad, accelerometer: Correction, latitude: float | None, settings: FreePoseSettings
) -> Analysis:
    try:
        rest, every_move = log.moves(accelerometer)
    except DataError as error:
        return without_gyros(str(error))
    moves = [move for move in every_move if move.whole]
    try:
        fit = fit_moves(moves, rest, free_pose.force_errors(triad.estimate.values, triad.estimate.covariance))
    except DataError as error:
        # A log of rests alone is an accelerometer calibration. Moves that the gyros fail to follow are a fault.
        moved = sum(move.before > 0 or move.after > 0 for move in every_move if move.clipped) + len(moves)
        return without_gyros(str(error), [f"The gyros were not calibrated: {error}."] * (moved >= 7))
    errors, warnings = np.degrees(fit.errors), []
    if clipped := sum(move.clipped for move in every_move if move.before and move.after):
        warnings.append(f"Moves in which a gyro was saturated were left out: {clipped}. Turn the unit more slowly.")
    if not fit.used.all():
        warnings.append(
            f"Moves that miss gravity far more than the rest were left out: {np.sum(~fit.used)} of {len(moves)}."
        )
    numbers = np.arange(1.0, len(moves) + 1)
    kinds = (("in the fit", fit.used), ("left out", ~fit.used))
    plot = Plot(
        "Gyros against gravity",
        "Move",
        "Angle by which the corrected gyros miss the next pose (°)",
        [Series(label, numbers[which], errors[which], "points") for label, which in kinds if which.any()],
    )
    residual = Measurement("gyro_residual.rms", math.sqrt(np.mean(errors[fit.used] ** 2)), "deg")
    findings = hand_findings(
        fit.response, rest, log.recording.raw_units.get("gx"), latitude, settings.clock_uncertainty_ppm
    )
    return combined(findings, Analysis([residual], plots=[plot], warnings=warnings))


PROCEDURE = Procedure(
    name="free-pose",
    summary="accelerometers and gyros of a unit placed by hand in any poses, with no fixture",
    method=(
        "At rest in any pose, the corrected accelerometers must read a vector as long as gravity. That gives their "
        "scales, biases and non-orthogonality by least squares on the pose means. The rates during each move must "
        "then carry one pose's direction of gravity into the next one's, which gives the gyros' scales and axes in "
        "the accelerometers' frame. The rests give their biases and sensitivity to g. With no fixture, nothing "
        "relates either triad to the unit's housing."
    ),
    settings=FreePoseSettings,
    steps=steps,
    analyse=analyse,
    measurements=(
        *UNIT_PARAMETERS,
        *(f"residual.{name}" for name in ("max", "rms", "left_out_rms")),
        *(f"repeatability.{group}" for group in ("scale", "bias", "nonorthogonality")),
        *GYRO_MEASUREMENTS,
        "gyro_residual.rms",
    ),
    limits=GROSS_LIMITS
    | GYRO_LIMITS
    | {
        "residual.max": Limit(high=2, note="for poses set by hand, on the size of the reading"),
        "gyro_residual.rms": Limit(high=2, note="for moves made by hand"),
    },
    monitors=lambda inputs, settings: (),
)
