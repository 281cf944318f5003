from dataclasses import replace

import numpy as np
import pytest

from bench.tables.options import ReadOptions
from bench.tables.reader import read_table
from benchmarks.coverage_lab import coverage
from procedures import DataError, Inputs, Mount, Recording
from procedures._poses.hand_log import placing
from procedures.calibration.free_pose import PROCEDURE, FreePoseSettings, analyse, steps
from tests.procedures.calibration import played
from tests.procedures.calibration.played import DEGREE, as_file, in_counts, play, values, verdicts

SETTINGS = FreePoseSettings(poses=18, dwell_s=3)
ACCELEROMETER = played.random_accelerometer(np.random.default_rng(1), white_mg=0.1)
GYRO = played.random_gyro(np.random.default_rng(2))
COUNTS = ReadOptions(accel_unit="counts", gyro_unit="counts")


def run(gyro=GYRO, plan=None, accelerometer=ACCELEROMETER):
    return play(plan or steps(SETTINGS), accelerometer, gyro, placement_error=0.1)


def poses(directions):
    return [Mount("", text="", rotation=placing(up / np.linalg.norm(up)), record_s=3) for up in np.array(directions)]


def recorded(shared, name, options, gravity=9.81):
    return analyse(Inputs([read_table(shared / "data/free-pose" / name, options).recording], gravity), SETTINGS)


@pytest.fixture(scope="module")
def good():
    return run()


def test_xsens_beats_imu_tk_and_agrees_with_its_gyro_scale(shared):
    found = values(recorded(shared, "xsens.csv.gz", ReadOptions(), 9.81744))
    assert found["residual.rms"] < 0.115 and found["residual.rms"] < found["residual.left_out_rms"] < 0.2
    theirs = np.array((shared / "data/free-pose/xsens-imu_tk-gyro.calib").read_text("ascii").split(), float)
    assert [found[f"gyro_scale.{axis}"] for axis in "xyz"] == pytest.approx(DEGREE / theirs[9:18:4], rel=3e-3)


@pytest.mark.parametrize(("unit", "imu_tk_mg"), [(0, 0.41), (1, 0.44), (2, 0.35)])
def test_mpu9150_beats_imu_tk(shared, unit, imu_tk_mg):
    options = ReadOptions(
        columns=("ax", "ay", "az", "gx", "gy", "gz"), rate_hz=100, accel_unit="m/s2", gyro_unit="rad/s"
    )
    analysis = recorded(shared, f"mpu9150-{unit}.log.gz", options)
    assert values(analysis)["residual.rms"] < imu_tk_mg and not verdicts(PROCEDURE, analysis) and not analysis.doubts


def test_few_poses_show_in_the_uncertainty_and_get_advice(shared):
    analysis = recorded(shared, "mpu6050-few-poses.csv", COUNTS)
    data_sheet = {"scale.x": 16384 / 9.80665, "scale.y": 16384 / 9.80665, "nonorthogonality.yx": 0, "gyro_scale.x": 131}
    assert all(played.inside(analysis, data_sheet).values())
    assert next(one.uncertainty for one in analysis.measurements if one.name == "nonorthogonality.yx") > 30
    assert "Add these missing poses: +x and +y slanting up" in analysis.doubts[0]
    assert "fail" not in verdicts(PROCEDURE, analysis).values()


def test_the_intervals_hold_the_truth():
    assert 0.9 <= coverage("free-pose", 8, drift=False)["all"] <= 0.99


def test_under_drift_the_intervals_hold_the_biases_during_the_test():
    shares = coverage("free-pose", 8, drift=True)
    assert min((shares["bias"] + shares["gyro_bias"]) / 2, shares["all"]) >= 0.9


def test_unsigned_counts_are_corrected_to_si_with_no_first_guess(good):
    counts = in_counts(good)
    calibration = analyse(counts, SETTINGS).calibration
    perfect = as_file(run(played.Triad(), accelerometer=played.Triad())).recordings[0]
    log = as_file(counts).recordings[0]
    force = calibration.accelerometer.apply(log.accel)
    assert np.std(force - perfect.accel) < 0.008
    assert np.std(calibration.gyro.apply(log.gyro, force) - perfect.gyro) < 0.08 * DEGREE


def test_left_out_residuals_expose_a_bad_pose(good):
    last = good.recordings[-1]
    bumped = replace(last, channels={name: v * (1.01 if name[0] == "a" else 1) for name, v in last.channels.items()})
    analysis = analyse(replace(good, recordings=[*good.recordings[:-1], bumped]), SETTINGS)
    assert analysis.tables[0].rows[-1][-1] == pytest.approx(10, abs=1.2)
    assert verdicts(PROCEDURE, analysis)["residual.max"] == "fail"


def test_a_reversed_gyro_fails():
    analysis = analyse(run(replace(GYRO, scale=(1, 1, -1))), SETTINGS)
    assert verdicts(PROCEDURE, analysis) == {"gyro_scale.z": "fail", "gyro_sign.z": "fail"}


@pytest.mark.parametrize("dead", [{"gx": np.zeros_like}, dict.fromkeys(("gx", "gy", "gz"), np.zeros_like)])
def test_dead_gyros_cannot_pass(good, dead):
    assert "gyros were not calibrated" in analyse(as_file(good, **dead), SETTINGS).doubts[0]


def test_accelerometers_alone_need_no_time(good):
    log = replace(as_file(good, t=None, gx=None, gy=None, gz=None).recordings[0], rate_hz=None)
    analysis = analyse(replace(good, recordings=[log]), SETTINGS)
    assert values(analysis)["scale.x"] == pytest.approx(ACCELEROMETER.scale[0], abs=2e-4)
    assert not verdicts(PROCEDURE, analysis) and analysis.calibration.gyro is None


def test_saturated_and_broken_moves_are_left_out():
    log = as_file(run(replace(GYRO, full_scale=140 * DEGREE), steps(FreePoseSettings()))).recordings[0]
    analysis = analyse(Inputs([log.rows(np.abs(log.t - 25) > 0.2)], 9.8069), SETTINGS)
    assert [values(analysis)[f"gyro_scale.{axis}"] for axis in "xyz"] == pytest.approx(GYRO.scale, abs=1e-3)
    assert "saturated" in analysis.warnings[0]


@pytest.mark.parametrize(("rows", "rate_hz"), [(1, None), (200, 100)])
def test_a_table_of_means_or_a_log_of_spliced_rests_gives_the_accelerometers(rows, rate_hz):
    rng = np.random.default_rng(0)
    up = rng.normal(size=(30, 3))
    accel = np.repeat(1.02 * played.G * up / np.linalg.norm(up, axis=1, keepdims=True) + 0.3, rows, axis=0)
    columns = np.hstack([accel, 0 * accel]) + rng.normal(0, 1e-3, (len(accel), 6))
    log = Recording("log", dict(zip(("ax", "ay", "az", "gx", "gy", "gz"), columns.T, strict=True)), rate_hz=rate_hz)
    analysis = analyse(Inputs([log]), SETTINGS)
    assert values(analysis)["scale.y"] == pytest.approx(1.02, abs=3e-4)
    assert not analysis.doubts and not verdicts(PROCEDURE, analysis)


def test_repeats_give_repeatability():
    settings = FreePoseSettings(poses=18, dwell_s=2, repeats=2)
    assert 0 < values(analyse(run(plan=steps(settings)), settings))["repeatability.scale"] < 5e-4


@pytest.mark.parametrize(
    "directions",
    [
        [(0, 0, 1)],
        np.vstack([np.eye(3), -np.eye(3)]),
        np.vstack([np.eye(3), -np.eye(3)] * 3),
        [(0, np.sin(angle), np.cos(angle)) for angle in np.arange(14) * 2.4],
    ],
    ids=["one pose", "six faces", "six faces thrice", "one circle"],
)
def test_poses_that_determine_nothing_are_refused_with_advice(directions):
    with pytest.raises(DataError, match=r"Add these missing poses: .* up"):
        analyse(play(poses(directions), ACCELEROMETER, GYRO), SETTINGS)


def test_mistaken_units_are_named(good):
    with pytest.raises(DataError, match="in g, not m/s2"):
        analyse(as_file(good, **dict.fromkeys(("ax", "ay", "az"), lambda a: a / 9.8)), SETTINGS)
    with pytest.raises(DataError, match="in deg/s, not rad/s"):
        analyse(as_file(good, gx=np.degrees, gy=np.degrees, gz=np.degrees), SETTINGS)
