"""What could only fail at the end of a run is refused at its start, with exit status 2."""

import json
from pathlib import Path

import pytest

from bench.config.job import make_job
from estimators import DataError
from procedures import Hold
from tests.bench.benches import SHORT_OPTIONS, job_of, query, run_job, served, small_rig

CALIBRATION = Path(__file__).parents[1] / "released" / "1" / "calibration.json"


def assert_untouched(head, folder):
    assert (head.spindle.angle(1e9), head.tilt.angle(1e9)) == (0, 0)
    assert query(folder, "SELECT * FROM runs") == []


@pytest.mark.parametrize("out", ["file", "file/below", "taken", "x" * 300])
def test_a_folder_that_cannot_take_the_report(tmp_path, out):
    (tmp_path / "file").touch()
    (tmp_path / "taken" / "report.html").mkdir(parents=True)
    rig, head, _ = small_rig()
    with served(rig, tmp_path) as path, pytest.raises(DataError, match="--out"):
        run_job(path, job_of(Hold("pose", spindle=1, dwell_s=1)), out=tmp_path / out)
    assert_untouched(head, tmp_path)


def test_trying_a_folder_leaves_nothing_behind(tmp_path):
    rig, *_ = small_rig()
    with served(rig, tmp_path, lambda toml: toml["socket"][0].update(columns=["counter", "ax", "ay", "skip"])) as path:
        with pytest.raises(DataError, match="needs az"):
            run_job(path, job_of(Hold("pose", dwell_s=1)), out=tmp_path / "new" / "deep")
        assert not (tmp_path / "new").exists()


def test_the_command_exits_with_2(tmp_path, imubench):
    calibration = json.loads(CALIBRATION.read_text("utf-8"))
    calibration["gyro"] = {**calibration.pop("accelerometer"), "raw_unit": "rad/s"}
    (tmp_path / "gyro.json").write_text(json.dumps(calibration), "utf-8")
    rig, head, _ = small_rig()
    with served(rig, tmp_path):
        no_folder = imubench("run", "dividing-head", "--unit=SN-1", "--out=gyro.json", *SHORT_OPTIONS)
        no_triad = imubench("run", "verify", "--unit=SN-1", "--set=calibration=gyro.json")
    assert (no_folder.returncode, no_triad.returncode) == (2, 2)
    assert "no accelerometer triad" in no_triad.stderr
    assert_untouched(head, tmp_path)


def test_a_calibration_for_readings_in_another_unit(tmp_path):
    rig, head, _ = small_rig()
    with served(rig, tmp_path, lambda toml: toml["socket"][0].update(accel_unit="counts")) as path:
        with pytest.raises(DataError, match="in counts"):
            run_job(path, make_job("verify", {"calibration": str(CALIBRATION)}))
        assert_untouched(head, tmp_path)
