import json
import math
from dataclasses import replace

import numpy as np
import pytest

from bench.tables.options import ReadOptions
from bench.tables.reader import read_table
from procedures import Hold, Inputs, Mount, Turn
from procedures._poses.hand_log import placing
from procedures.calibration.six_position import PROCEDURE, SixPositionSettings, analyse, steps
from tests.procedures.calibration import played
from tests.procedures.calibration.played import DEGREE, G, as_file, in_counts, play, values, verdicts

LIVE, FILE = SixPositionSettings(gyros=True, dwell_s=4), SixPositionSettings()
BY_G = np.array([[0.05, 0.01, -0.02], [0, -0.04, 0.03], [0.02, 0, 0.06]])
ACCELEROMETER = played.random_accelerometer(np.random.default_rng(1), white_mg=0.1)
GYRO = played.random_gyro(np.random.default_rng(2), white_deg_s=0.003, g_sensitivity=BY_G * DEGREE / G)


def session(gyro=GYRO, turns=(1, -1, 1), nudge=0.0):
    """A plain log: the six faces with the moves between them, then a turn on each of three."""
    faces = [np.eye(3)[k % 3] * (-1) ** (k // 3) for k in (0, 1, 2, 3, 5, 4)]
    plan = [Mount("", text="", rotation=placing(up), record_s=4) for up in faces]
    for up, count in zip(np.eye(3), turns, strict=True):
        plan.append(Mount("", text="", rotation=placing(up), record_s=3))
        plan.append(Mount("", text="", rotation=placing(up, nudge), turns=count, record_s=3))
    return as_file(play(plan, ACCELEROMETER, gyro, placement_error=2e-4))


def scales(analysis):
    return [values(analysis)[f"gyro_scale.{axis}"] for axis in "xyz"]


@pytest.mark.parametrize(
    ("name", "options", "assumed"),
    [
        ("example_ferraris_session", ReadOptions(rate_hz=102.4, accel_unit="m/s2", gyro_unit="deg/s"), False),
        ("annotated_session", ReadOptions(rate_hz=204.8, accel_unit="counts", gyro_unit="counts"), True),
    ],
)
def test_both_recordings_agree_with_imucal_with_no_direction_given(shared, name, options, assumed):
    folder = shared / "data/six-position"
    theirs = json.loads((folder / "imucal-results.json").read_text("utf-8"))[name]["cal"]
    analysis = analyse(Inputs([read_table(folder / f"{name}.csv", options).recording], 9.81), FILE)
    assert scales(analysis) == pytest.approx(np.diag(theirs["K_g"]), rel=3e-3)
    assert [values(analysis)[f"gyro_bias.{axis}"] for axis in "xyz"] == pytest.approx(theirs["b_g"], abs=0.01)
    assert any("positive scale is assumed" in warning for warning in analysis.warnings) == assumed
    assert not verdicts(PROCEDURE, analysis) and not analysis.doubts


def test_a_live_run_recovers_the_gyros_and_checks_every_sign():
    analysis = analyse(play(steps(LIVE), ACCELEROMETER, GYRO), LIVE)
    found = values(analysis)
    assert scales(analysis) == pytest.approx(GYRO.scale, abs=2e-4) and not analysis.warnings
    assert all(played.inside(analysis, played.gyro_truth(GYRO)).values())
    np.testing.assert_allclose([[found[f"gyro_g_sensitivity.{i}{j}"] for j in "xyz"] for i in "xyz"], BY_G, atol=0.005)


@pytest.mark.parametrize("signs", [(-1, 1, 1), (1, -1, 1), (1, 1, -1), (-1, -1, -1)])
@pytest.mark.parametrize("form", ["live", "file", "counts"])
def test_a_reversed_gyro_fails(signs, form):
    gyro = replace(GYRO, scale=signs)
    if form == "live":
        analysis = analyse(play(steps(LIVE), ACCELEROMETER, gyro), LIVE)
    else:
        analysis = analyse(in_counts(session(gyro)) if form == "counts" else session(gyro), FILE)
    failed = {name for name, verdict in verdicts(PROCEDURE, analysis).items() if "sign" in name and verdict == "fail"}
    assert failed == {f"gyro_sign.{axis}" for axis, sign in zip("xyz", signs, strict=True) if sign < 0}


def test_a_reversed_gyro_is_seen_even_with_no_turns():
    assert (
        analyse(session(replace(GYRO, scale=(1, -1, 1)), turns=(0, 0, 0)), FILE).doubts[0].startswith("gy is reversed")
    )


def test_with_no_turns_the_accelerometers_pass_alone():
    analysis = analyse(session(turns=(0, 0, 0)), FILE)
    assert not verdicts(PROCEDURE, analysis) and not analysis.doubts and analysis.calibration.gyro is None


def test_a_double_turn_and_a_nudge_to_line_up_are_understood():
    assert scales(analyse(session(turns=(2, -1, 1), nudge=math.radians(20)), FILE)) == pytest.approx(
        GYRO.scale, abs=5e-4
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_turns_end_over_end_show_their_own_direction(sign):
    plan = [Mount("", text="", rotation=placing(up), record_s=4) for up in np.vstack([np.eye(3), -np.eye(3)])]
    for axis in range(3):
        plan.append(Mount("", text="", rotation=np.roll(np.eye(3), axis, axis=0), record_s=3))
        plan += [Turn("", spindle=None, to=math.tau * (1, 0, 1)[axis], rate=1.5), Hold("", dwell_s=3)]
    gyro = replace(GYRO, scale=(1.02, sign * 0.98, 1.01))
    analysis = analyse(as_file(play(plan, ACCELEROMETER, gyro)), FILE)
    assert scales(analysis) == pytest.approx(gyro.scale, abs=5e-4)


def test_a_turn_with_a_pause_is_one_turn():
    plan = [Mount("", text="", rotation=placing(up), record_s=4) for up in -np.eye(3)]
    for up in np.eye(3):
        plan += [Mount("", text="", rotation=placing(up, math.tau * third / 3), record_s=3) for third in range(4)]
    analysis = analyse(as_file(play(plan, ACCELEROMETER, GYRO, placement_error=2e-4)), FILE)
    assert scales(analysis) == pytest.approx(GYRO.scale, abs=5e-4)


def test_a_gross_scale_error_fails():
    assert verdicts(PROCEDURE, analyse(session(replace(GYRO, scale=(1, 1.25, 1))), FILE)) == {"gyro_scale.y": "fail"}


@pytest.mark.parametrize(
    ("gyro", "doubt"),
    [
        (replace(GYRO, scale=(1, 1, 0)), "no full turn about z"),
        (replace(GYRO, full_scale=165 * DEGREE), "saturated"),
    ],
)
def test_a_dead_or_saturated_gyro_cannot_pass(gyro, doubt):
    assert doubt in analyse(session(gyro), FILE).doubts[0]


def test_an_unstated_unit_is_told_from_the_scale():
    log = as_file(session(), gx=np.degrees, gy=np.degrees, gz=np.degrees).recordings[0]
    analysis = analyse(Inputs([replace(log, raw_units=dict.fromkeys(("gx", "gy", "gz"), "unknown"))], 9.8069), FILE)
    assert scales(analysis) == pytest.approx(GYRO.scale, abs=5e-4) and "taken as deg/s" in analysis.warnings[0]
