"""Writing a calibration into a unit: no way out leaves it with values that were not proven."""

from pathlib import Path

import pytest

from bench.config.job import make_job
from bench.demos._head import accelerometer, head_rig
from fixtures.emulators.vectornav import VectorNavEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel
from tests.bench.benches import Meddler, breakdown, run_job, served

CALIBRATION = Path(__file__).parents[1] / "released" / "1" / "calibration.json"
SETTINGS = {"calibration": str(CALIBRATION), "positions": "10:15,10:105,70:30", "dwell_s": 2, "settle_s": 2}


def numbers(register):
    return [float(text) for text in register.split(",")]


@pytest.mark.parametrize(
    ("takes_effect", "break_at", "verdict"), [(True, None, "pass"), (False, None, "fail"), (True, 3, "error")]
)
def test_the_new_values_stay_only_if_they_are_proven(tmp_path, takes_effect, break_at, verdict):
    head = Head()
    unit = VectorNavEmulator(ImuModel(head, accelerometer(0)), compensates_imu=takes_effect)
    old, watchers = numbers(unit.flash[25]), [Meddler(break_at, breakdown)] if break_at else []
    with served(head_rig(head, unit, speed=20, rate_deg_s=90), tmp_path) as path:
        result = run_job(path, make_job("write-back", SETTINGS), *watchers)
    assert result.verdict == verdict, result.reasons
    assert numbers(unit._registers[25]) == numbers(unit.flash[25])
    assert (numbers(unit.flash[25]) == old) == (verdict != "pass")
