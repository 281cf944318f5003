from dataclasses import replace

import numpy as np
import pytest

from procedures import DataError, Hold, Inputs
from procedures._poses.hold_monitors import head_pose
from procedures._poses.positions import same_pose
from procedures.calibration import dividing_head, verify, write_back
from procedures.recordings import ACCEL
from procedures.steps import SaveCalibration, WriteCalibration
from reports.calibration import Calibration, Correction
from tests.procedures.calibration.test_six_position import log
from tests.procedures.calibration.triad_truth import MG, G, Truth, run, table, values

TRUTH = Truth.random(np.random.default_rng(8))
SETTINGS = verify.PROCEDURE.settings(calibration="calibration.json")
HOLDS = list(verify.steps(SETTINGS))
PLAN = [(*np.degrees([step.tilt, step.spindle]), 0) for step in HOLDS]


def calibration_of(truth):
    matrix, bias = np.linalg.inv(truth.matrix).tolist(), (truth.vector("bias") * MG).tolist()
    return Calibration(accelerometer=Correction(raw_unit="m/s2", unit="m/s2", matrix=matrix, bias=bias))


def verified(recordings, calibration=calibration_of(TRUTH)):  # noqa: B008
    return verify.analyse(Inputs(recordings, calibration=calibration), SETTINGS)


def test_no_plan_holds_these_positions():
    seen = [pose for plan in dividing_head.PLANS.values() for pose in plan]
    assert len(HOLDS) == 12
    assert not any(same_pose(head_pose(step), pose) for step in HOLDS for pose in seen)


def test_errors_before_and_after_carry_the_noise():
    analysis = verified(run(TRUTH, np.random.default_rng(0), PLAN, repeats=1, dwell_s=100))
    expected = max(abs(np.linalg.norm(TRUTH.on_head(*at)) - G) / MG for at in PLAN)
    assert values(analysis)["error_before.max"] == pytest.approx(expected, abs=0.4)
    assert values(analysis)["error_after.max"] < 0.4
    assert analysis.measurements[2].uncertainty == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("name", list(TRUTH.values)[:9])
def test_an_error_in_any_parameter_shows(name):
    stale = Truth(TRUTH.values | {name: TRUTH.values[name] + (0.008 if "scale" in name else 8)})
    analysis = verified([table(PLAN, [TRUTH.on_head(*at) for at in PLAN])], calibration_of(stale))
    assert values(analysis)["error_after.max"] > 2


def test_any_mounting_serves_but_the_unit_must_turn():
    turned = [TRUTH.on_head(tilt, spindle, 180) for tilt, spindle, _ in PLAN]
    assert values(verified([table(PLAN, turned)]))["error_after.max"] < 1e-6
    with pytest.raises(DataError, match="not being turned"):
        verified([table(PLAN, turned[:1] * 12)])


def test_a_plain_log_serves_and_says_what_it_cannot_prove():
    analysis = verified([log([[0, 1, 1], [0, -1, 2], [0.1, 2, -1]], truth=TRUTH)])
    assert values(analysis)["error_after.max"] < 0.3
    assert "along x" in analysis.warnings[0]


def test_a_calibration_that_does_not_suit_is_refused():
    readings = table(PLAN, [TRUTH.on_head(*at) for at in PLAN])
    with pytest.raises(DataError, match="has ax, ay, az in counts"):
        verified([replace(readings, raw_units=dict.fromkeys(ACCEL, "counts"))])
    with pytest.raises(DataError, match="no accelerometer"):
        verified([readings], Calibration())
    with pytest.raises(DataError, match="--set calibration="):
        list(verify.steps(verify.PROCEDURE.settings()))


def test_write_back_measures_between_writing_and_saving_and_corrects_nothing_itself():
    settings = write_back.WriteBackSettings(calibration="calibration.json")
    assert [type(step) for step in write_back.steps(settings)] == [WriteCalibration, *[Hold] * 12, SaveCalibration]
    ignored_the_write = [table(PLAN, [TRUTH.on_head(*at) for at in PLAN])]
    analysis = write_back.analyse(Inputs(ignored_the_write, calibration=calibration_of(TRUTH)), settings)
    assert values(analysis)["error_after.max"] > 20
