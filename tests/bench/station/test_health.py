"""Bad units beside good ones on one head, through the real drivers. Each bad one fails, with its bin."""

import io
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import bench
from bench.config.bench_file import load_bench
from bench.config.site import Site
from bench.station.batches import run_batches
from bench.station.reanalysis import reanalyse
from bench.station.station import Station
from procedures import Hold, KnockMonitor
from tests.bench.bad_units import ACCEL, BAD, DEG, GYRO, G, altered, head_with
from tests.bench.benches import Meddler, job_of, run, served, write_procedure

RINGS = ",".join(f"{tilt}:{spindle}" for tilt in (0, 45, 90) for spindle in range(0, 360, 60))


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    monkeypatch.setattr("bench.station.conclusion.Conclusion.written", lambda conclusion, folder: conclusion)


def bins(folder, units, rig, *watchers, **settings):
    with served(rig, folder) as path:
        results = run(path, [f"SN-{n}" for n in range(len(units))], *watchers, **{"positions": RINGS} | settings)
    return [(result.verdict.value, result.bin) for result in results], results


def value(result, name):
    return next(m.value for m in result.measurements if m.name == name)


@pytest.mark.parametrize(
    "kinds",
    [
        ["gyros all zero", "one accelerometer stuck", "clipped", "an accelerometer reversed", "accelerometers swapped"],
        ["the gyros give only noise", "a gyro reversed", "an accelerometer gives only noise", "gyro spikes", "freezes"],
        ["slow", "fast", "loses samples", "hysteresis", "drifts", "noisy"],
    ],
    ids=["axes", "gyros", "stream"],
)
def test_each_bad_unit_fails_with_its_bin_and_its_neighbours_pass(tmp_path, kinds):
    _, units, rig = head_with(len(kinds) + 2, speed=15)
    for unit, kind in zip(units, kinds, strict=False):
        BAD[kind].breaks(unit, 4)
    found, results = bins(tmp_path, units, rig())
    assert found == [*(("fail", BAD[kind].bin) for kind in kinds), *[("pass", "pass")] * 2], [
        r.reasons for r in results
    ]


def test_a_limit_on_the_gyros_holds_in_a_procedure_that_does_not_calibrate_them(tmp_path):
    _, units, rig = head_with(3)
    altered(GYRO, lambda u, s, v, t: v + u.rng.normal(40 * DEG, 30 * DEG, len(t)))(units[0], 1)
    units[1].has("gyro", bias=(0, 1.5 * DEG, 0))
    units[2].has("gyro", bias=(0.5 * DEG, 0, 0))
    (tmp_path / "limits.toml").write_text('[limits]\n"gyro_bias.*" = { low = -1, high = 1 }', "utf-8")
    settings = {"positions": "0:0,0:120,0:240,45:0,45:120,45:240,90:0,90:180", "repeats": 1, "dwell_s": 2}
    with served(rig(), tmp_path) as path:
        results = [one.result for one in bench.run("dividing-head", ["A", "B", "C"], bench=path, settings=settings)]
    assert [result.verdict for result in results] == ["fail", "fail", "pass"]
    assert (results[1].bin, value(results[1], "gyro_bias.y")) == ("gyro_bias", pytest.approx(1.5, abs=0.03))
    assert value(results[0], "gyro_noise.x") == pytest.approx(30, rel=0.1)


def spike_once(unit):
    """In a later sample of the hold that has just begun to be recorded."""
    countdown = [20]

    def change(readings, t):
        if 0 <= countdown[0] < len(t):
            readings["ax"][countdown[0]] += 0.5 * G
        countdown[0] -= len(t)

    unit.change = change


def restart(rig, *units):
    with rig.paused() as t:
        for unit in units:
            rig.send(unit, unit.restart(t))


def run_holds(folder, rig, count, *watchers):
    job = job_of(*(Hold(f"pose {n}", spindle=n, dwell_s=8) for n in range(3)))
    job = replace(job, procedure=replace(job.procedure, monitors=lambda inputs, settings: [KnockMonitor()]))
    with served(rig, folder) as path, closing(Station(load_bench(path), None, watchers)) as station:
        return [one.result for one in station.run(job, [f"SN-{n}" for n in range(count)])]


def test_a_spike_that_no_neighbour_shares_counts_although_the_step_was_recorded_again(tmp_path):
    head, units, rig = head_with(3, speed=8)
    rig = rig()
    spike = Meddler(1, lambda: spike_once(units[0]), "recording")
    knock = Meddler(3, lambda: head.knock(rig.now() + 0.5, 5), "recording")
    results = run_holds(tmp_path, rig, 3, spike, knock)
    assert [(result.bin, value(result, "spikes")) for result in results] == [("unstable", 1), ("pass", 0), ("pass", 0)]
    assert all(any("recorded again" in event.text for event in result.provenance.events) for result in results)


def test_a_restart_is_the_units_own_unless_most_neighbours_restart_with_it(tmp_path):
    _, units, rig = head_with(4)
    rig = rig()
    results = run_holds(tmp_path / "few", rig, 4, Meddler(2, lambda: restart(rig, *units[:2])))
    assert [(one.bin, value(one, "restarts")) for one in results] == [("unstable", 1)] * 2 + [("pass", 0)] * 2
    _, units, rig = head_with(2)
    rig = rig()
    results = run_holds(tmp_path / "both", rig, 2, Meddler(2, lambda: restart(rig, *units)))
    assert [result.bin for result in results] == ["pass", "pass"]


def test_a_lone_unit_is_recorded_again_after_a_spike_or_a_restart(tmp_path):
    _, [unit], rig = head_with(1, speed=8)
    rig = rig()
    watchers = Meddler(1, lambda: spike_once(unit), "recording"), Meddler(2, lambda: restart(rig, unit))
    [result] = run_holds(tmp_path, rig, 1, *watchers)
    assert result.verdict == "pass" and len(result.provenance.events) >= 2


def test_a_fault_that_every_unit_has_is_not_laid_on_them(tmp_path):
    _, units, rig = head_with(2)
    for unit in units:
        BAD["accelerometers swapped"].breaks(unit, 2)
    assert bins(tmp_path / "mounting", units, rig())[0] == [("error", None)] * 2
    _, units, rig = head_with(3)
    for unit in units:
        unit.loss = 0.4
    BAD["one gyro stuck"].breaks(units[2], 2)
    results = run_holds(tmp_path / "hub", rig(), 3)
    assert [result.verdict for result in results] == ["error", "error", "fail"] and results[2].bin == "dead-axis"
    assert "Every unit" in results[0].reasons[0]
    own = str(write_procedure(tmp_path / "own.py", ""))
    again = reanalyse(
        load_bench(tmp_path / "hub/bench.toml"), results[0].provenance.run, own, {}, None, Site(), None, None
    )
    assert [one.result.verdict for one in again] == ["inconclusive", "inconclusive", "fail"]


def test_one_fault_does_not_hide_another(tmp_path):
    _, units, rig = head_with(5, speed=15)
    for unit in units[:2]:
        BAD["the gyros give only noise"].breaks(unit, 2)
    units[0].loss = 0.07
    units[1].has(bias=(0, 0.2 * G, 0))
    BAD["gyro spikes"].breaks(units[2], 4)
    poll, told = units[2].poll, set()
    units[2].poll = lambda t: poll(t) + (b"" if t // 4 in told else told.add(t // 4) or b"ERR sensor\r\n")
    altered(ACCEL, lambda u, s, v, t: u.rng.normal(0, 0.003, len(t)))(units[3], 1)
    assert [one.bin for one in run_holds(tmp_path, rig(), 5)] == [
        "dead-axis",
        "dead-axis",
        "unstable",
        "dead-axis",
        "pass",
    ]


def test_gyros_that_read_zero_at_rest_are_alive_if_they_follow_the_stage(tmp_path):
    _, [unit], rig = head_with(1)
    unit.has("gyro", bias=(0, 0, 0))
    altered(GYRO, lambda u, s, v, t: np.where(np.abs(v) < DEG, 0, v))(unit, 1)
    assert run_holds(tmp_path, rig(), 1)[0].verdict == "pass"


class Desk:
    def __init__(self, *lines):
        self.lines, self.told, self.results = list(lines), io.StringIO(), []

    def scan(self, socket):
        return self.lines.pop(0) if self.lines else None

    def tell(self, text, tone="plain"):
        self.told.write(text)

    def show(self, conclusions, sockets):
        self.results += [one.result for one in conclusions]


def test_on_a_line_a_mute_unit_fails_and_a_lost_port_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.hardware.hardware.BOOT_S", 0)
    monkeypatch.setattr("bench.hardware.hardware.PORT_APPEARS_S", 2)
    _, units, rig = head_with(3)
    rig, job, desk = rig(), job_of(*(Hold(f"rest {n}", dwell_s=1) for n in range(3))), Desk("A", "B", "C")
    units[0].mute = True
    rig.plug(units[1], False)
    with served(rig, tmp_path) as path, closing(Station(load_bench(path))) as station:
        in_the_lab = [one.result.verdict for one in station.run(job, ["X", "", "Y"])]
        run_batches(station, desk, job, None, None)
    assert in_the_lab == ["error", "pass"]
    assert [(one.verdict, one.bin) for one in desk.results] == [
        ("fail", "no-output"),
        ("error", None),
        ("pass", "pass"),
    ]


def test_a_unit_that_was_mute_does_not_rejoin_since_it_may_have_been_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.hardware.hardware.BOOT_S", 0)
    _, units, rig = head_with(2)
    units[0].mute = True
    results = run_holds(tmp_path, rig(), 2, Meddler(1, lambda: setattr(units[0], "mute", False)))
    assert [result.verdict for result in results] == ["error", "pass"]


def test_a_socket_that_fails_three_units_in_a_row_is_named(tmp_path):
    _, units, rig = head_with(2)
    altered(ACCEL[:1], lambda u, s, v, t: 0 * v)(units[1], 1)
    told = []
    with served(rig(), tmp_path) as path, closing(Station(load_bench(path))) as station:
        for serial in ("A", "B", "B", "C"):
            run_batches(station, desk := Desk("", serial), job_of(Hold("rest", dwell_s=2)), None, None)
            told.append("Socket 2 has failed 3 units in a row" in desk.told.getvalue())
    assert told == [False, False, False, True]
