"""Whole runs, through the real drivers and emulators on loopback."""

import math
import sys
import time

import pytest

import bench
from bench.demos._head import accelerometer
from bench.hardware.ports import reserved
from estimators import DataError
from fixtures.emulators.newport_esp import NewportEmulator
from fixtures.emulators.text import TextEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel
from fixtures.simulation.rig import Rig
from fixtures.simulation.rotations import frame_turn
from tests.bench.benches import (
    SHORT,
    Meddler,
    assert_true_values,
    breakdown,
    query,
    resume,
    run,
    served,
    small_rig,
    tallies,
)


@pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
def test_a_run_completes_over_pseudo_terminals(tmp_path):
    head = Head()
    rig, controller = Rig(speed=15, gravity=head.gravity), NewportEmulator(head.spindle, head.tilt)
    for number, role in enumerate(("spindle", "tilt"), 1):
        rig.add(role, controller, "pty", axis=number, rate_deg_s=120, accel_deg_s2=120)
    rig.add("socket", TextEmulator(ImuModel(head, accelerometer(0)), rate_hz=40), "pty")
    with served(rig, tmp_path) as path:
        [conclusion] = bench.run("dividing-head", "SN-1", bench=path, settings=SHORT, out=tmp_path / "out")
    assert_true_values(conclusion.result, accelerometer(0))
    assert conclusion.result.provenance.simulated
    assert conclusion.files["report"] == tmp_path / "out" / "report.html"


def test_sixteen_units_get_their_own_verdicts_and_a_dead_one_stops_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.station.conclusion.Conclusion.written", lambda conclusion, folder: conclusion)
    rig, _, units = small_rig(*[None] * 13, "scale", "bias", None, speed=25, rate_hz=40)
    rig.plug(units[15], False)
    with served(rig, tmp_path) as path:
        results = run(path, [f"SN-{number}" for number in range(16)])
    assert [result.verdict for result in results] == ["pass"] * 13 + ["fail", "fail", "error"]
    assert_true_values(results[7], accelerometer(7))
    assert "socket 16" in results[15].reasons[0]


def test_samples_buffered_during_a_move_never_count(tmp_path):
    """The engine is held up at the start of each step, so that a backlog from the move is waiting for it."""
    rig, *_ = small_rig()
    sleepers = [Meddler(step, lambda: time.sleep(0.3)) for step in range(2, 9)]
    with served(rig, tmp_path) as path:
        [result] = run(path, ["SN-1"], *sleepers)
    assert_true_values(result, accelerometer(0))
    assert [tally["samples"] for tally in tallies(tmp_path)] == [250] * 9
    assert not result.provenance.events


def test_a_wrong_mounting_is_found_in_the_first_positions_with_the_axes_that_fit(tmp_path):
    rig, *_ = small_rig(columns=("counter", "ay", "ax", "az"))
    with served(rig, tmp_path, lambda toml: toml["socket"][0].update(columns=["counter", "ax", "ay", "az"])) as path:
        [result] = run(path, ["SN-1"], positions="")
        assert result.verdict == "error"
        assert "axes=y,x,z" in result.reasons[0] and "resume" not in result.reasons[0]
        assert len(tallies(tmp_path)) <= 3
        assert_true_values(run(path, ["SN-1"], axes="y,x,z")[0], accelerometer(0))


def test_a_table_that_is_knocked_without_end_is_a_bench_fault_and_no_failed_unit(tmp_path):
    rig, head, units = small_rig()
    poll = units[0].poll

    def knocked(t):
        for second in range(int(knocked.t / 1.9) + 1, int(t / 1.9) + 1):
            yield poll(second * 1.9)
            head.knock(second * 1.9, 0.5)
        knocked.t = t
        yield poll(t)

    knocked.t = 0
    units[0].poll = lambda t: b"".join(knocked(t))
    with served(rig, tmp_path) as path:
        [result] = run(path, ["SN-1"], dwell_s=1.8)
    assert result.verdict == "error"
    assert "disturbed 4 times" in result.reasons[0]


def test_a_resumed_run_repeats_nothing(tmp_path):
    rig, *_ = small_rig()
    with served(rig, tmp_path) as path:
        [broken] = run(path, ["SN-1"], Meddler(5, breakdown))
        assert broken.verdict == "error" and "imubench resume" in broken.reasons[0]
        before = query(tmp_path, "SELECT * FROM steps")
        [result] = resume(path)
        with pytest.raises(DataError, match="nothing to resume"):
            resume(path)
    assert_true_values(result, accelerometer(0))
    assert len(before) == 4 and set(before) < set(query(tmp_path, "SELECT * FROM steps"))
    assert ["broken off" in event.text or "resumed" in event.text for event in result.provenance.events] == [True] * 2
    # The tilt was set again in the middle of its positions, and so has a second error.
    assert len({tally["tags"]["tilt_setting"] for tally in tallies(tmp_path)}) == 4


def test_word_of_lost_power_starts_only_that_repeat_again(tmp_path):
    rig, *_ = small_rig(columns=("ax", "ay", "az"))
    with served(rig, tmp_path) as path:
        run(path, ["SN-1"], Meddler(14, breakdown), repeats=2, power_off_s=5)
        before = set(query(tmp_path, "SELECT position, recording FROM steps"))
        [result] = resume(path, power_lost=True)
    redone = before - set(query(tmp_path, "SELECT position, recording FROM steps"))
    assert sorted(position for position, _ in redone) == [10, 11, 12]
    assert query(tmp_path, "SELECT count(*) FROM recordings WHERE tally IS NOT NULL") == [(18 + 3,)]
    assert any("repeat 2 starts again" in event.text for event in result.provenance.events)


def test_a_repeat_that_starts_again_has_the_unit_put_back_first(tmp_path):
    rig, *_ = small_rig()
    with served(rig, tmp_path) as path:
        run(path, ["SN-1"], Meddler(10, breakdown), positions="", plan="quick")
        assert_true_values(resume(path, power_lost=True)[0], accelerometer(0))


def test_resume_refuses_other_settings_other_instruments_and_a_lost_zero(tmp_path):
    rig, *_ = small_rig()
    with served(rig, tmp_path, lambda toml: toml["spindle"].update(home=False)) as path:
        run(path, ["SN-1"], Meddler(3, breakdown))
        text = path.read_text("utf-8")
        path.write_text(text.replace('accel_unit = "g"', 'accel_unit = "mg"'), "utf-8")
        with pytest.raises(DataError, match="accel_unit = 'g'"):
            resume(path)
        path.write_text(text, "utf-8")
        [controller] = [one for one in rig.emulators if isinstance(one, NewportEmulator)]
        answer = controller.receive
        controller.receive = lambda data, t: answer(data, t).replace(b"SN1001", b"SN7777")
        with pytest.raises(DataError, match="SN7777"):
            resume(path)
        controller.receive = answer
        with rig.paused() as t:
            controller.restart(t)
        assert "lost its zero" in resume(path)[0].reasons[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda toml: toml["spindle"].update(max_deg=200), "240°, past the limit of 200°"),
        (lambda toml: toml["spindle"].update(max_rate_deg_s=30), "90°/s, past max_rate_deg_s = 30"),
        (lambda toml: toml.pop("tilt"), r"has no \[tilt\]"),
        (lambda toml: (toml.update(tilt={"driver": "manual"}), toml["simulation"].pop("cranks")), "terminal"),
        (lambda toml: toml["socket"][0].update(columns=["counter", "ax", "ay", "skip"]), "needs az"),
        (lambda toml: toml["station"].update(serial_pattern=r"X\d+"), "serial_pattern"),
    ],
)
def test_a_run_that_cannot_be_done_is_refused_before_anything_moves(tmp_path, change, words):
    rig, head, _ = small_rig()
    with served(rig, tmp_path, change) as path, pytest.raises(DataError, match=words):
        run(path, ["SN-1"])
    assert head.spindle.angle(1e9) == 0
    assert query(tmp_path, "SELECT * FROM runs") == []


def test_the_controllers_own_travel_limits_are_checked_too(tmp_path):
    rig, *_ = small_rig()
    rig.emulators[0].receive(b"1SR180\r", 0)
    with served(rig, tmp_path) as path, pytest.raises(DataError, match="180° in its controller"):
        run(path, ["SN-1"])


def test_two_runs_cannot_share_a_bench(tmp_path):
    rig, _, units = small_rig()
    with served(rig, tmp_path) as path, reserved([rig.port(units[0])]), pytest.raises(DataError, match="in use"):
        run(path, ["SN-1"])


def test_a_unit_that_cannot_be_read_is_a_bench_fault_that_says_why(tmp_path):
    rig, *_ = small_rig(speed=5)
    wrong = {"columns": ["ax", "ay", "az"]}
    with served(rig, tmp_path, lambda toml: toml["socket"][0].update(wrong)) as path:
        [result] = run(path, ["SN-1"])
    assert result.verdict == "error"
    assert result.reasons[0].startswith("socket 1 (socket://") and "columns" in result.reasons[0]


def test_resume_does_not_certify_whichever_unit_is_now_in_the_socket(tmp_path):
    rig, *_ = small_rig()
    with served(rig, tmp_path) as path:
        run(path, ["FIRST"], Meddler(2, breakdown))
        run(path, ["SECOND"])
        with pytest.raises(DataError, match="has held SECOND since"):
            resume(path, power_lost=False)
        [result] = resume(path, serials=["FIRST"])
    assert any("repeat 1 starts again" in event.text for event in result.provenance.events)


def test_a_unit_that_never_loses_its_power_cannot_pass_on_its_repeats(tmp_path):
    rig, _, [unit] = small_rig()
    unit.switched = False
    with served(rig, tmp_path) as path:
        [result] = run(path, ["SN-1"], repeats=2, power_off_s=100)
    assert result.verdict == "inconclusive" and "kept measuring" in result.reasons[0]


def test_a_unit_remounted_in_a_break_is_not_failed_for_it(tmp_path):
    rig, head, _ = small_rig()
    with served(rig, tmp_path) as path:
        run(path, ["SN-1"], Meddler(12, breakdown), repeats=2, power_off_s=5)
        with rig.paused() as t:
            head.place(t, frame_turn([0.02, 0, 0]))
        [result] = resume(path, power_lost=True)
    assert result.verdict == "pass"
    assert next(m.value for m in result.measurements if m.name == "repeatability.mounting") > 15


@pytest.mark.parametrize("slip_deg", [0.2, 45])
def test_one_position_cranked_wrongly_costs_that_position_and_fails_nobody(tmp_path, slip_deg):
    rig, head, _ = small_rig(speed=100)
    rig.add_by_hand("spindle")
    crank, slips = head.spindle.move_to, iter([0, math.radians(slip_deg)])
    head.spindle.move_to = lambda t, angle, *pace: crank(t, angle + next(slips, 0), *pace)
    with served(rig, tmp_path) as path:
        [refused] = run(path, ["SN-1"], positions="")
        assert refused.verdict == "error" and "off at tilt 0°, spindle 45°" in refused.reasons[0]
        assert_true_values(resume(path)[0], accelerometer(0))
    assert query(tmp_path, "SELECT count(*) FROM recordings WHERE tally IS NOT NULL") == [(24 + 1,)]


def test_a_stop_that_cannot_reach_the_stage_is_said_so(tmp_path, caplog):
    rig, *_ = small_rig(speed=2)
    pull = Meddler(2, lambda: rig.plug(rig.emulators[0], False), "moving the spindle")
    with served(rig, tmp_path, lambda toml: toml["station"].update(reconnect_s=0)) as path:
        [result] = run(path, ["SN-1"], pull, dwell_s=0.2, settle_s=0)
    assert result.verdict == "error" and "could not reach the spindle" in caplog.text
