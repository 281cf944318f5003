"""The gyro half of six-position: bias and sensitivity to g from the faces, and scale from a full turn per axis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from estimators import DataError
from estimators.calibration import full_turns
from estimators.calibration.full_turns import FullTurn, SignCheck
from estimators.calibration.gyro import Rest
from estimators.calibration.moves import Move
from procedures import Analysis, HoldSettings, Inputs, Mount, Step, Table
from procedures._poses.gyro_findings import combined, hand_findings, without_gyros
from procedures._poses.hand_log import HandLog, by_repeat, has_gyros, placing, pointing

_FOLLOWS = math.radians(10)  # gyros that miss gravity by more over a typical move are not these moves' gyros
_NUDGE = math.radians(1)


def turn_steps(settings: HoldSettings) -> Iterator[Step]:
    """The three turns, which follow the last repeat's faces. Laying the unit down is recorded too, for the signs."""
    for up, heading in zip(np.eye(3), (0, math.pi / 2, math.pi / 2), strict=True):
        text = (
            f"Lay the unit with {pointing(up)}, against a straight edge, and let it rest for 3 s. "
            "Then turn it once around, flat on the table, until it meets the edge again."
        )
        rest_s = settings.settle_s + 3
        key = f"turn with {pointing(up)}"
        yield Mount(key, text=text, rotation=placing(up, heading), turns=1, record_s=rest_s, repeat=settings.repeats)


def with_gyros(findings: Analysis, inputs: Inputs, required: bool = False, clock_ppm: float | None = None) -> Analysis:
    """Add the gyros to the accelerometers' findings. If they are `required`, a log without turns cannot pass."""
    assert findings.calibration and findings.calibration.accelerometer
    if not has_gyros(inputs.recordings[0]):
        return combined(findings, _not_calibrated("the unit sends no gx, gy and gz" * required, required))
    if inputs.recordings[0].tags and not required:  # a live run that was asked for no turns
        return combined(findings, without_gyros())
    try:
        log = HandLog.of(by_repeat(inputs.recordings)[-1])
        rest, moves = log.moves(findings.calibration.accelerometer)
    except DataError as error:
        return combined(findings, _not_calibrated(str(error), required))
    raw_unit = log.recording.raw_units.get("gx")
    candidates = full_turns.find_turns(moves, raw_unit is None)
    if raw_unit is None and not any(candidates) and all(misread := full_turns.find_turns(moves, False)):
        sizes = [np.linalg.norm(options[0].total) / math.tau for options in misread]
        if min(sizes) > 20 or 0.012 < min(sizes) <= max(sizes) < 0.024:  # the findings name the mistaken unit
            candidates = misread
    if all(candidates):
        return combined(findings, _from_turns(candidates, moves, rest, raw_unit, inputs.latitude, clock_ppm))
    missing = [axis for axis, options in zip("xyz", candidates, strict=True) if not options]
    if len(missing) < 3:
        reason = f"the log has no full turn about {' or '.join(missing)}, or that gyro did not respond to it"
        return combined(findings, _not_calibrated(reason, True))
    findings = combined(findings, _not_calibrated("the log has no full turn about any axis", required))
    return findings if raw_unit else combined(findings, _against_gravity(full_turns.flips(moves)))


def _not_calibrated(reason: str, required: bool) -> Analysis:
    return without_gyros(reason, [f"The gyros were not calibrated: {reason}."] * required)


def _against_gravity(flips: Sequence[Move]) -> Analysis:
    """With no turns the gyros get no calibration, but the moves can still show a fault."""
    check = full_turns.check_signs(np.eye(3), flips)
    if check.miss > 2 * _FOLLOWS:
        miss = f"The gyros miss gravity by {math.degrees(check.miss):.0f}° between faces."
        return Analysis([], warnings=[f"{miss} Check that they work, their unit, and the sample rate."])
    wrong = np.flatnonzero(check.checked & (check.signs < 0))
    return Analysis(
        [], doubts=[f"g{'xyz'[axis]} is reversed: it turns against gravity between faces." for axis in wrong]
    )


def _from_turns(
    candidates: Sequence[Sequence[FullTurn]],
    moves: Sequence[Move],
    rest: Rest,
    raw_unit: str | None,
    latitude: float | None,
    clock_ppm: float | None,
) -> Analysis:
    turns, check = full_turns.choose_turns(candidates, full_turns.flips(moves))
    response = full_turns.fit_turns(turns, rest.scatter)
    findings = hand_findings(response, rest, raw_unit, latitude, clock_ppm)
    assumed = [axis for axis, checked in zip("xyz", check.checked, strict=True) if not checked]
    measurements = [
        replace(one, note="assumed") if one.name in [f"gyro_sign.{axis}" for axis in assumed] else one
        for one in findings.measurements
    ]
    warnings, doubts = [], []
    if assumed:
        warnings.append(
            f"No move between faces shows the sign of {', '.join(f'g{axis}' for axis in assumed)}, so a positive "
            "scale is assumed, and a reversed gyro would go unseen. Keep recording while the unit is turned over."
        )
    for axis, turn, options in zip("xyz", turns, candidates, strict=True):
        sizes = [np.linalg.norm(other.total) / abs(other.angle) for other in options]
        if np.ptp(sizes) / max(sizes) * math.tau > _NUDGE:
            warnings.append(
                f"The unit was turned or nudged more than once about {axis}. Check in the table of turns that the "
                "stretch taken is one whole turn."
            )
        if any(move.clipped for move in turn.moves):
            doubts.append(f"A gyro was saturated in the turn about {axis}. Turn more slowly.")
    if check.miss > _FOLLOWS:
        doubts.append(
            f"Calibrated from these turns, the gyros miss gravity by {math.degrees(check.miss):.0f}° between faces. "
            "Check that each turn was exactly one."
        )
    extra = Analysis([], [_table(turns, check)], warnings=warnings, doubts=doubts)
    return combined(replace(findings, measurements=measurements), extra)


def _table(turns: Sequence[FullTurn], check: SignCheck) -> Table:
    rows = [
        (
            axis,
            f"{turn.moves[0].start + 1} to {turn.moves[-1].start + len(turn.moves[-1].rate)}",
            turn.duration_s,
            math.degrees(turn.angle),
            "checked against gravity" if checked else "assumed",
        )
        for axis, turn, checked in zip("xyz", turns, check.checked, strict=True)
    ]
    note = (
        f"One turn cannot show how well it was closed. The uncertainties take that as "
        f"{math.degrees(full_turns.CLOSURE):g}°, and its axis as true to {1e3 * full_turns.LEVEL:g} mrad (1σ). "
        "The gyros' axes are given in the frame of the corrected accelerometers."
    )
    if math.isfinite(check.miss):
        note += (
            f" Over a move between faces, the corrected gyros miss gravity by {math.degrees(check.miss):.2f}° (median)."
        )
    return Table("Turns", ["About", "Rows", "Time (s)", "Angle (°)", "Direction"], rows, decimals=1, note=note)
