"""Samples that come late or not at all, because the link or the computer stood still."""

import json
import math
import signal
import subprocess
import sys
import time
from collections import deque

import numpy as np
import pytest

from bench.demos._head import accelerometer
from bench.hardware.backlog import Backlog, BacklogDetector
from fixtures.emulators.text import TextEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel
from fixtures.simulation.rig import Rig
from procedures import Hold
from tests.bench.benches import Meddler, job_of, query, run_job, served, small_rig
from tests.command import COMMAND


@pytest.mark.parametrize("timing", ["counter", "t"])
def test_samples_that_the_link_held_back_during_a_move_are_not_fresh(tmp_path, timing):
    rig, _, [unit] = small_rig(speed=1, columns=(timing, "ax", "ay", "az"))
    poll, on_the_way, lag = unit.poll, deque(), []

    def late(t):
        on_the_way.append((t + sum(lag), poll(t)))
        return b"".join(on_the_way.popleft()[1] for due, _ in list(on_the_way) if due <= t)

    unit.poll, seen = late, []
    job = job_of(Hold("first", spindle=0, dwell_s=0.2), Hold("second", spindle=math.pi / 6, dwell_s=1), seen=seen)
    with served(rig, tmp_path) as path:
        result = run_job(path, job, Meddler(2, lambda: lag.append(0.9)))
    assert np.ptp(seen[1].accel, axis=0).max() < 0.3  # the last 0.9 s of the move would span 2.4 m/s²
    assert any("its link lags" in warning for warning in result.warnings)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP and pseudo-terminals")
@pytest.mark.parametrize("columns", [("ax", "ay", "az"), ("counter", "ax", "ay", "az")])
def test_a_computer_that_sleeps_for_four_seconds_changes_no_rate_and_no_noise(tmp_path, columns):
    rig = Rig(gravity=9.8)
    rig.add("socket", TextEmulator(ImuModel(Head(), accelerometer(0)), 250, columns), "pty")
    with served(rig, tmp_path):
        command = [*COMMAND, "run", "noise", "--unit=SN-1", "--set=dwell_s=8", "--set=settle_s=0", "--json"]
        process = subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
        while process.poll() is None and not _chunks(tmp_path) > 1:
            time.sleep(0.05)
        process.send_signal(signal.SIGSTOP)
        time.sleep(4)
        process.send_signal(signal.SIGCONT)
        result = json.loads(process.communicate(timeout=120)[0])
    assert result["verdict"] != "error", result["reasons"]
    assert not any("samples/s" in text or "lost" in text for text in result["warnings"])
    assert query(tmp_path, "SELECT count(*) FROM recordings") == [(1,)]
    [(tally,)] = query(tmp_path, "SELECT tally FROM recordings")
    assert 1750 < json.loads(tally)["samples"] <= 2001  # a gap of under a second counts as dwell
    assert result["measurements"]["noise_density.x"]["value"] == pytest.approx(300 / 250**0.5, rel=0.2)


def _chunks(folder):
    return (
        (folder / "bench.db-wal").exists()
        and query(folder, "SELECT count(*) FROM sqlite_schema")[0][0]
        and (query(folder, "SELECT count(*) FROM chunks")[0][0])
    )


def test_a_pause_of_a_unit_that_counts_nothing_is_a_loss_and_no_new_rate(tmp_path):
    rig, _, [unit] = small_rig(speed=1, columns=("ax", "ay", "az"))
    poll, pause, seen = unit.poll, [], []
    unit.poll = lambda t: poll(t) * (not (pause and pause[0] < t < pause[0] + 2))
    with served(rig, tmp_path) as path:
        meddler = Meddler(1, lambda: pause.append(rig.now()), "recording")
        result = run_job(path, job_of(Hold("rest", dwell_s=1.5), seen=seen), meddler)
    steps = np.diff(seen[0].t)
    assert np.median(steps) == pytest.approx(1 / 125) and steps.max() > 2
    [lost] = [int(text.split()[0]) for text in result.warnings if "lost on the way" in text]
    assert lost == pytest.approx(280, abs=60)  # with the quarter of a second after it, which has no time


def test_samples_that_are_only_held_back_are_all_kept_even_with_no_counter(tmp_path):
    rig, _, [unit] = small_rig(speed=1, columns=("ax", "ay", "az"))
    poll, pause, seen = unit.poll, [], []
    unit.poll = lambda t: b"" if pause and pause[0] < t < pause[0] + 0.8 else poll(t)
    with served(rig, tmp_path) as path:
        meddler = Meddler(1, lambda: pause.append(rig.now()), "recording")
        run_job(path, job_of(Hold("rest", dwell_s=1.5), seen=seen), meddler)
    assert np.diff(seen[0].t) == pytest.approx(1 / 125)


def test_a_device_that_sends_in_bursts_is_soon_taken_as_it_is():
    detector = BacklogDetector(0.01, 0.0)
    found = [detector.judge(second + read / 100, 0.0, True) for second in range(6) for read in range(10)]
    assert found[10] is Backlog.LINK and not any(found[30:])
    assert detector.judge(9.0, 0.0, True) is Backlog.LINK
    assert detector.judge(10.0, 0.2, True) is Backlog.COMPUTER
