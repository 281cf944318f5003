"""What users stored with a release opens whole in every later one. Never change the files in released/."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bench.config.bench_file import load_bench
from bench.config.job import read_calibration, read_limits
from bench.config.site import Site
from bench.station.reanalysis import reanalyse
from bench.store.database import Store, StoreFault
from estimators import DataError
from tests.bench.benches import query, served, small_rig

RUN = "20261221-170139-2b3194"
SCALE_X, BIAS_X_MG = 1.0159119556451737, -14.54299358937331


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Format 1: a simulated run of SN-1 that passed, and one of SN-2 that was stopped after five steps."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # the copies share their run names, and so would share a lock
    return shutil.copytree(Path(__file__).parent / "released" / "1", tmp_path, dirs_exist_ok=True)


def again(folder, name=RUN):
    return reanalyse(load_bench(folder / "bench.toml"), name, None, {}, None, Site(), None, folder / "out")[0].result


def test_its_history_and_reports_open(folder, imubench):
    listed = [(one["unit"], one["verdict"], one["state"]) for one in imubench("runs", "--json").json]
    assert listed == [("SN-1", "pass", "finished"), ("SN-2", "error", "resumable")]
    [result] = imubench("report", RUN, "--json").json
    assert result["measurements"]["scale.x"]["value"] == SCALE_X
    assert (result["lot"], result["measurements"]["bias.x"]["high"]) == ("L1", 60)


def test_its_raw_samples_give_the_same_result_under_the_same_limits(folder):
    found = {m.name: m for m in again(folder).measurements}
    assert (found["scale.x"].value, found["bias.x"].value) == pytest.approx((SCALE_X, BIAS_X_MG), abs=1e-6)
    assert found["residual.max"].high == 0.5


def test_its_broken_run_can_be_resumed(folder, imubench):
    with served(small_rig(rate_hz=25)[0], folder):
        [result] = imubench("resume", "--power-lost", "--json").json
    assert (result["unit"], result["verdict"]) == ("SN-2", "pass")


def test_its_calibration_and_limits_open(folder):
    calibration = read_calibration(folder / "calibration.json")
    raw = np.array([[SCALE_X * 9.8 + BIAS_X_MG * 9.80665e-3, 0, 0]])
    assert calibration.accelerometer.apply(raw)[0, 0] == pytest.approx(9.8)
    assert (calibration.unit, calibration.verdict, calibration.simulated) == ("SN-1", "pass", True)
    assert read_limits(folder / "limits.toml").limits["bias.*"].low == -60


def change(folder, sql):
    with closing(sqlite3.connect(folder / "bench.db")) as store, store:
        store.execute(sql)


def test_a_run_that_lacks_a_step_cannot_pass(folder):
    change(folder, "DELETE FROM steps WHERE position = 8")
    result = again(folder)
    assert result.verdict == "inconclusive" and "8 of the run's 9 steps" in result.reasons[0]


def test_samples_that_changed_on_the_disk_are_not_analysed(folder):
    change(folder, "UPDATE chunks SET data = zeroblob(length(data)) WHERE id = 3")
    with pytest.raises(StoreFault, match="damaged"):
        again(folder)


@pytest.mark.parametrize(("pragma", "words"), [("user_version", "newer imubench"), ("application_id", "another")])
def test_a_store_that_is_not_ours_to_read_is_left_alone(folder, pragma, words):
    change(folder, f"PRAGMA {pragma} = 99")
    with pytest.raises(DataError, match=words):
        Store(folder / "bench.db")
    assert query(folder, f"PRAGMA {pragma}") == [(99,)]
    with pytest.raises(DataError, match="not an imubench store"):
        Store(folder / "bench.toml")
