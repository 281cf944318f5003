"""Every axis is stopped in every case. Each test has a motor really moving, which only a stop command can end."""

import math
import signal
import sqlite3
import threading
import time
from contextlib import closing

import pytest

import bench
from bench.demos._head import accelerometer
from bench.terminal.signals import Signals
from fixtures.emulators.text import TextEmulator
from fixtures.emulators.text_stage import TextStageEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel
from fixtures.simulation.rig import Rig
from procedures import Hold
from tests.bench.benches import Meddler, breakdown, job_of, run_job, served, write_procedure

ACCEL = math.radians(720)


class Motor:
    """One axis of the simulated head, with a controller that can go wrong. `stops` has the angle at each command."""

    def __init__(self, rig, model):
        self.rig, self.model, self.stops, self.deaf = rig, model, [], 0
        self._move_to, self._stop = model.move_to, model.stop
        model.stop = self._stopped

    def _stopped(self, t, accel):
        if self.model.moving(t):
            self.stops.append(math.degrees(self.model.angle(t)))
            self.deaf -= 1
        if self.deaf < 0:
            self._stop(t, ACCEL)

    def obeys_moves_with(self, target_deg, rate_deg_s):
        def move_to(t, angle, rate, accel):
            wrong = (math.radians(target_deg), math.radians(rate_deg_s), ACCEL)
            self._move_to(t, *(wrong if angle else (angle, rate, accel)))

        self.model.move_to = move_to

    def set_off(self, rate_deg_s=90):
        with self.rig.paused() as t:
            self._move_to(t, 1e4, math.radians(rate_deg_s), ACCEL)

    def once_moving(self, act):
        """A watcher that acts once the command to move has taken effect."""

        def wait_and_act():
            deadline = time.monotonic() + 30
            while not self.model.moving(self.rig.now()) and time.monotonic() < deadline:
                time.sleep(0.005)
            act()

        return Meddler(1, wait_and_act, "moving the spindle")

    @property
    def stopped(self):
        return bool(self.stops) and not self.model.moving(self.rig.now() + 1)

    @property
    def angle(self):
        return math.degrees(self.model.angle(1e9))


def stage(speed=1, **spindle):
    head, rig = Head(), Rig(speed=speed, gravity=9.8)
    pace = {"rate_deg_s": 90, "accel_deg_s2": 720}
    rig.add("spindle", TextStageEmulator(head.spindle), **pace | {"max_deg": 275} | spindle)
    rig.add("tilt", TextStageEmulator(head.tilt), **pace)
    rig.add("socket", TextEmulator(ImuModel(head, accelerometer(0))))
    return rig, Motor(rig, head.spindle), Motor(rig, head.tilt)


def hold(spindle_deg, dwell_s=0.2, tilt=0.0):
    return job_of(Hold("pose", spindle=math.radians(spindle_deg), tilt=tilt, dwell_s=dwell_s))


def test_a_runaway_at_90_degrees_a_second_rests_within_20_degrees_of_its_target(tmp_path):
    """The motor brakes at 720°/s², in 6°. The bench runs at a third of real time, for the sake of a busy machine."""
    rig, spindle, _ = stage(speed=0.33)
    spindle.obeys_moves_with(1e6, 90)
    with served(rig, tmp_path) as path:
        result = run_job(path, hold(30))
    assert result.verdict == "error" and "ran past 30°" in result.reasons[0]
    assert result.reasons[0].startswith("spindle (socket://")
    assert 35 < spindle.angle < 50


@pytest.mark.parametrize(
    ("target", "rate", "settings", "words"),
    [
        (-1e6, 60, {}, "wrong way"),
        (1e6, 60, {"max_deg": 90, "overshoot_deg": 400}, "left its travel"),
        (90, 60, {"rate_deg_s": 5}, "times as fast"),
    ],
)
def test_a_move_that_goes_wrong_is_stopped_long_before_its_time_out(tmp_path, target, rate, settings, words):
    rig, spindle, _ = stage(**settings)
    spindle.obeys_moves_with(target, rate)
    with served(rig, tmp_path) as path:
        result = run_job(path, hold(90))
    assert words in result.reasons[0] and spindle.stopped


@pytest.mark.parametrize("tilt_is_used", [True, False])
@pytest.mark.parametrize("activity", ["recording", "moving the spindle"])
def test_an_axis_that_should_rest_is_stopped_even_if_the_plan_does_not_use_it(tmp_path, activity, tilt_is_used):
    rig, _, tilt = stage(speed=4, rate_deg_s=10)
    job = hold(0 if activity == "recording" else 270, dwell_s=100, tilt=0.0 if tilt_is_used else None)
    with served(rig, tmp_path) as path:
        result = run_job(path, job, Meddler(1, lambda: tilt.set_off(10), activity))
    assert result.reasons[0].startswith("tilt (") and "no move was asked for" in result.reasons[0]
    assert tilt.stopped and tilt.angle < 90


def garble(rig, emulator, seconds, reply=b"?!\r\n"):
    receive, until = emulator.receive, rig.now() + seconds
    emulator.receive = lambda data, t: receive(data, t) if t > until else reply


def test_garbled_replies_at_rest_cost_no_recording_and_do_not_end_the_watch(tmp_path):
    rig, _, tilt = stage(speed=4)
    noise = Meddler(1, lambda: [garble(rig, one, 2) for one in rig.emulators[:2]], "recording")
    job = job_of(Hold("first", spindle=0, dwell_s=5), Hold("second", dwell_s=100))
    with served(rig, tmp_path) as path:
        result = run_job(path, job, noise, Meddler(2, lambda: tilt.set_off(10), "recording"))
    assert "no move was asked for" in result.reasons[0] and tilt.stopped and tilt.angle < 90


def test_a_stage_that_reports_no_angle_is_asked_whether_it_is_busy(tmp_path):
    rig, spindle, _ = stage(speed=4)
    with served(rig, tmp_path, lambda toml: toml["spindle"].pop("position")) as path:
        result = run_job(path, hold(30, dwell_s=100), Meddler(1, lambda: spindle.set_off(10), "recording"))
    assert "no move was asked for" in result.reasons[0] and spindle.angle < 120


def test_a_silent_axis_does_not_hold_up_the_watch_on_another(tmp_path):
    rig, spindle, _ = stage(speed=2)
    spindle.obeys_moves_with(1e6, 45)
    mute = spindle.once_moving(lambda: garble(rig, rig.emulators[1], 3, b""))
    with served(rig, tmp_path) as path:
        run_job(path, hold(45, tilt=None), mute)
    assert spindle.stops[0] < 120  # a wait for the tilt's reply would let it pass 180°


def test_a_motor_that_is_not_yet_enabled_may_swing(tmp_path):
    rig, spindle, tilt = stage(speed=4)
    tilt.model.move_to(-10, math.radians(60), 1, 1)  # so that its homing takes two seconds
    swing = Meddler(1, lambda: spindle._move_to(rig.now(), 0.05, 0.04, 1), "preparing the tilt")
    with served(rig, tmp_path) as path:
        assert run_job(path, hold(30), swing).verdict == "pass"


def test_the_user_is_told_at_once_of_a_motor_that_does_not_slow_down(tmp_path, caplog):
    rig, spindle, _ = stage(speed=2)
    spindle.obeys_moves_with(1e6, 30)
    spindle.deaf = math.inf

    def cut_the_power_when_told():
        deadline = time.monotonic() + 60
        while "not slowing down" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.02)
        spindle.deaf = 0

    threading.Thread(target=cut_the_power_when_told, daemon=True).start()
    with served(rig, tmp_path) as path:
        run_job(path, hold(30))
    assert spindle.stopped and "keeps moving" not in caplog.text


@pytest.mark.parametrize("end", [breakdown, lambda: signal.raise_signal(signal.SIGINT)], ids=["error", "ctrl-c"])
def test_any_way_out_stops_every_axis(tmp_path, end):
    """The tilt creeps too slowly for its guard to have seen it yet."""
    rig, spindle, tilt = stage(rate_deg_s=1)
    with served(rig, tmp_path) as path:
        meddler = spindle.once_moving(lambda: (tilt.set_off(0.01), end()))
        result = run_job(path, hold(270), meddler, stop=Signals())
    assert result.verdict == "error" and "imubench resume" in result.reasons[0]
    assert spindle.stopped and tilt.stopped


def test_a_stop_does_not_wait_for_an_engine_that_is_held_up(tmp_path):
    rig, spindle, tilt = stage(rate_deg_s=1)
    stopped = []

    def stuck():
        tilt.set_off(0.01)
        spindle.deaf = 1
        signal.raise_signal(signal.SIGINT)
        deadline = time.monotonic() + 10
        while not (spindle.stopped and tilt.stopped) and time.monotonic() < deadline:
            time.sleep(0.01)
        stopped.append(spindle.stopped and tilt.stopped)

    with served(rig, tmp_path) as path:
        run_job(path, hold(270), spindle.once_moving(stuck), stop=Signals())
    assert stopped == [True]


def test_an_axis_that_was_left_moving_is_stopped_before_the_run_begins(tmp_path):
    rig, spindle, _ = stage(speed=10, home=[])
    with served(rig, tmp_path) as path:
        spindle.set_off(1)
        assert run_job(path, hold(30)).verdict == "pass"
    assert spindle.stops


@pytest.mark.parametrize("ignored", [4, math.inf])
def test_a_stop_is_sent_again_until_it_works_or_the_user_is_told(tmp_path, caplog, monkeypatch, ignored):
    monkeypatch.setattr("bench.hardware.braking.GRACE_S", 0.3 if ignored == math.inf else 20)
    rig, spindle, _ = stage(speed=5, rate_deg_s=1)

    def go_deaf():
        spindle.deaf = ignored
        breakdown()

    with served(rig, tmp_path) as path:
        result = run_job(path, hold(270), spindle.once_moving(go_deaf))
    told = "keeps moving" in caplog.text and any("keeps moving" in text for text in result.warnings)
    assert (spindle.stopped, told) == ((False, True) if ignored == math.inf else (True, False))


def test_a_move_that_never_ends_is_stopped_at_its_time_out(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.hardware.stage.GRACE_S", 0.5)
    rig, spindle, _ = stage(speed=10)
    spindle.obeys_moves_with(90, 0.5)
    with served(rig, tmp_path) as path:
        assert "far longer than it should" in run_job(path, hold(90)).reasons[0]
    assert spindle.stopped


def test_a_program_can_stop_a_run_from_another_thread_with_no_terminal(tmp_path, capfd):
    rig, spindle, _ = stage(rate_deg_s=1)
    procedure = write_procedure(tmp_path / "own.py", 'Hold("far", spindle=4.0, dwell_s=1)')
    stop, moving, conclusions = threading.Event(), threading.Event(), []
    with served(rig, tmp_path) as path:
        options = {"bench": path, "stop": stop, "display": spindle.once_moving(moving.set)}
        thread = threading.Thread(target=lambda: conclusions.extend(bench.run(str(procedure), "SN-1", **options)))
        thread.start()
        assert moving.wait(60)
        stop.set()
        thread.join(60)
    assert "Stopped by the program" in conclusions[0].result.reasons[0] and spindle.stopped
    assert capfd.readouterr() == ("", "")


def test_a_stop_ends_the_wait_for_a_locked_store_and_the_lock_is_named(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("bench.store.database.LOCK_PATIENCE_S", 1e6)
    rig, *_ = stage(speed=10)
    stop = threading.Event()
    with served(rig, tmp_path) as path, closing(sqlite3.connect(tmp_path / "bench.db")) as other:

        def lock():
            other.execute("BEGIN IMMEDIATE")
            threading.Thread(target=stop_once_told, daemon=True).start()

        def stop_once_told():
            while "Another program has locked" not in caplog.text:
                time.sleep(0.05)
            stop.set()

        result = run_job(path, hold(0, dwell_s=1e4), Meddler(1, lock, "recording"), stop=Signals(stop))
    assert "locked by another program" in result.reasons[0] and "imubench resume" in result.reasons[0]
    assert "disk space" not in result.reasons[0]
