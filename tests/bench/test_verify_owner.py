"""`verify` proves only a unit's own calibration, and only one that passed."""

import numpy as np
import pytest

import bench
from reports import Calibration, Correction

G = 9.80665
POSES = np.radians([(tilt, spindle) for tilt in (10, 35, 70) for spindle in range(15, 360, 90)])


@pytest.mark.parametrize(
    ("stamp", "bias", "unit", "allowed", "verdict"),
    [
        ({}, 0, "SN-1", False, "pass"),
        ({}, 0, None, False, "pass"),
        ({}, 0.1, "SN-1", False, "fail"),
        ({"verdict": "fail"}, 0, "SN-1", False, "inconclusive"),
        ({"verdict": "what-if"}, 0, None, False, "inconclusive"),
        ({}, 0, "SN-2", False, "inconclusive"),
        ({}, 0.1, "SN-2", False, "inconclusive"),
        ({"verdict": "fail"}, 0, "SN-2", True, "pass"),
        ({}, 0.1, "SN-2", True, "fail"),
    ],
)
def test_whose_calibration_it_is(tmp_path, stamp, bias, unit, allowed, verdict):
    tilt, spindle = POSES.T
    force = G * np.column_stack([-np.sin(tilt), np.cos(tilt) * np.sin(spindle), np.cos(tilt) * np.cos(spindle)])
    rows, heading = np.column_stack([np.degrees(POSES), force]), "tilt_deg,spindle_deg,ax_m_s2,ay_m_s2,az_m_s2"
    np.savetxt(tmp_path / "table.csv", rows, delimiter=",", header=heading, comments="")
    correction = Correction(raw_unit="m/s2", unit="m/s2", matrix=np.eye(3).tolist(), bias=(bias, 0, 0))
    calibration = Calibration(**{"unit": "SN-1", "verdict": "pass"} | stamp, accelerometer=correction)
    (tmp_path / "calibration.json").write_text(calibration.to_json(), "utf-8")
    settings = {"calibration": str(tmp_path / "calibration.json"), "any_calibration": allowed}
    result = bench.analyse("verify", tmp_path / "table.csv", settings=settings, gravity=G, unit=unit).result
    assert result.verdict == verdict
    assert ("any_calibration=true" in result.reasons[0]) == (verdict == "inconclusive")
    assert any("not of SN-2" in warning for warning in result.warnings) == allowed
