"""No unit is tested under another's serial number. These go through the real drivers."""

from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from bench.config.bench_file import load_bench
from bench.config.job import make_job
from bench.station.batches import run_batches
from bench.station.identity import is_label_of
from bench.station.station import Station
from bench.store.results import lot_outcomes
from bench.store.runs import StoredRun
from estimators import DataError
from fixtures.emulators.text import TextEmulator
from fixtures.emulators.vectornav import VectorNavEmulator
from fixtures.emulators.xsens import XsensEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel, Triad
from fixtures.simulation.noise import NoiseLevels
from fixtures.simulation.rig import Rig
from reports.lot.report import gather
from tests.bench.benches import SHORT, Meddler, query, served, small_rig
from tests.bench.commands.test_operator_loop import LEVEL

GOOD, BAD = "0100000001", "0100000002"


def model(bias=0):
    return ImuModel(
        Head(), Triad(bias=(bias, 0, 0), noise=NoiseLevels(white=0.01)), Triad(noise=NoiseLevels(white=1e-3))
    )


def vectornavs():
    return [VectorNavEmulator(model(), serial=int(GOOD)), VectorNavEmulator(model(1), serial=int(BAD))]


class Mutable(TextEmulator):
    """A unit whose port stays open while it sends nothing."""

    mute = False

    def poll(self, *arguments):
        sent = super().poll(*arguments)
        return b"" if self.mute else sent


class Scanner:
    """A person who gives these answers, and a desk that keeps what it is told."""

    def __init__(self, *lines):
        self.lines, self.told, self.results = iter(lines), [], []

    def scan(self, socket):
        line = next(self.lines, None)
        return line() if callable(line) else line

    def reply(self):
        return next(self.lines)

    def tell(self, text, tone="plain"):
        self.told.append(text)

    def show(self, shown, sockets=None):
        self.results += [conclusion.result for conclusion in shown] if sockets else []

    def dismiss(self):
        pass

    def drop_scanned(self):
        return False


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("level.py").write_text(LEVEL, "utf-8")

    @contextmanager
    def serve(units, **socket):
        rig = Rig(speed=5, gravity=9.81)
        for unit in units:
            rig.add("socket", unit)

        def change(toml):
            toml["station"] |= {"operator": "Night shift", "reconnect_s": 0}
            toml["socket"][0].update(socket)

        with served(rig, tmp_path, change) as path, closing(Station(load_bench(path))) as station:
            yield station

    return serve


@pytest.fixture
def impatient(monkeypatch):
    """A mute unit is otherwise waited for ten seconds."""
    monkeypatch.setattr("bench.hardware.hardware.BOOT_S", 0)


def results(conclusions):
    return [conclusion.result for conclusion in conclusions]


def resume(station, *serials):
    return results(station.resume(StoredRun.latest_unfinished(station.store), power_lost=False, serials=serials))


@pytest.mark.parametrize(
    ("label", "serial", "same"),
    [
        ("100012345", "0100012345", True),
        ("VN-0100012345/B", "0100012345", True),
        ("037a0001", "037A0001", True),
        ("0100012346", "0100012345", False),
        ("10100012345", "0100012345", False),
        ("L2-7", "7", False),
        ("0", "", False),
    ],
)
def test_a_label_matches_a_device_serial(label, serial, same):
    assert is_label_of(label, serial) == same


def test_two_vectornavs_scanned_in_the_wrong_order_are_refused(bench, tmp_path):
    with bench(vectornavs()) as station:
        with pytest.raises(DataError, match=f"{BAD} was scanned for socket 1, but that unit is in socket 2"):
            station.run(make_job("level.py"), [BAD, GOOD])
        assert query(tmp_path, "SELECT * FROM runs") == []
        good, bad = (result.summary({}) for result in results(station.run(make_job("level.py"), [GOOD, "SN-2"])))
    assert (good["verdict"], good["device_serial"], good["firmware"]) == ("pass", GOOD, "2.1.0.0")
    assert (bad["bin"], bad["device_serial"], bad["operator"]) == ("level", BAD, "Night shift")


@pytest.mark.parametrize(
    ("unit", "words"), [(XsensEmulator, "the unit there is 03700001"), (TextEmulator, "gives no serial number")]
)
def test_a_socket_can_require_the_scan_to_be_the_devices_serial(bench, unit, words):
    with bench([unit(model())], match_serial=True) as station:
        with pytest.raises(DataError, match=words):
            station.run(make_job("level.py"), ["03700002"])
        if unit is XsensEmulator:
            [result] = results(station.run(make_job("level.py"), ["3700001"]))
            assert (result.verdict, result.provenance.firmware) == ("pass", "1.8.2")


def test_a_mute_unit_is_not_resumed_until_its_serial_is_confirmed(bench, impatient):
    units = [Mutable(model(), rate_hz=50), Mutable(model(), rate_hz=50)]
    units[1].mute = True
    with bench(units) as station:
        assert [r.verdict for r in results(station.run(make_job("level.py"), ["SN-1", "SN-2"]))] == ["pass", "error"]
        units[1].mute = False  # or another unit is in its place: no driver could tell
        with pytest.raises(DataError, match='confirm that with --unit "SN-2"'):
            resume(station)
        station.person = Scanner("SN-3", "SN-2")
        with pytest.raises(DataError, match="Start a new run for SN-3"):
            resume(station)
        assert [(result.provenance.unit, result.verdict) for result in resume(station)] == [("SN-2", "pass")]


def test_the_other_units_go_on_without_one_that_is_not_confirmed(bench, impatient):
    def breakdown():
        raise RuntimeError("the display broke")

    units = [Mutable(model(), rate_hz=50), Mutable(model(), rate_hz=50)]
    units[1].mute = True
    with bench(units) as station:
        station.watchers = [Meddler(1, breakdown)]
        station.run(make_job("level.py"), ["SN-1", "SN-2"])
        units[1].mute = False
        first, second = resume(station)
        assert (first.verdict, second.verdict) == ("pass", "error") and "was mute" in second.reasons[0]
        with pytest.raises(DataError, match="was mute"):
            resume(station)
        assert [result.verdict for result in resume(station, "SN-2")] == ["pass"]


def test_a_unit_that_is_mute_at_its_retest_loses_its_pass(bench, impatient):
    with bench([unit := Mutable(model(), rate_hz=50)]) as station:
        assert results(station.run(make_job("level.py"), ["SN-1"], "L1"))[0].verdict == "pass"
        unit.mute = True
        station.run(make_job("level.py"), ["SN-1"], "L1")
        report = gather("L1", lot_outcomes(station.store, "L1"), Path())
    assert (report.untested, report.first_pass_yield, report.final_yield) == (["SN-1"], 1, 0)


def test_a_unit_with_a_dead_axis_at_its_retest_has_not_passed(tmp_path):
    rig, _, [unit] = small_rig(rate_hz=50)
    with served(rig, tmp_path) as path, closing(Station(load_bench(path))) as station:
        station.run(make_job("dividing-head", SHORT), ["SN-1"], "L1")
        unit.source.accelerometer = replace(unit.source.accelerometer, scale=(1, 0, 1))
        station.run(make_job("dividing-head", SHORT), ["SN-1"], "L1")
        report = gather("L1", lot_outcomes(station.store, "L1"), Path())
    assert (report.first_pass_yield, report.final_yield) == (1, 0)


def test_a_unit_that_first_answers_during_the_run_cannot_pass_as_another(bench, impatient):
    class Late(VectorNavEmulator):
        mute = True

        def receive(self, data, t):
            return b"" if self.mute else super().receive(data, t)

        def poll(self, t):
            return b"" if self.mute else super().poll(t)

    late = Late(model(), serial=int(BAD))
    with bench([late, TextEmulator(model(), rate_hz=50)], match_serial=True) as station:

        def wake():
            late.mute = False

        station.watchers = [Meddler(1, wake)]
        result, other = results(station.run(make_job("level.py", {"seconds": 25}), [GOOD, "SN-2"]))
    assert (result.provenance.device_serial, other.verdict) == (BAD, "pass")
    assert result.verdict == "inconclusive" and f"the unit there is {BAD}" in result.reasons[0]


def test_the_loop_takes_up_an_edited_limits_file_and_tests_nothing_under_a_broken_one(bench):
    def after_writing(text, serial):
        return lambda: Path("limits.toml").write_text(f"[limits]\n{text}", "utf-8") and serial

    def after_deleting():
        return Path("limits.toml").unlink() or "SN-4"

    tight = '"level.x" = { low = -10, high = 10, unit = "mg" }'
    desk = Scanner("SN-1", after_writing(tight[:-1], "SN-2"), after_writing(tight, "SN-3"), after_deleting)
    with bench([TextEmulator(model(0.3), rate_hz=50)]) as station:
        station.person = desk
        run_batches(station, desk, make_job("level.py"), None, None)
    assert [(result.provenance.unit, result.verdict) for result in desk.results] == [("SN-1", "pass"), ("SN-3", "fail")]
    assert desk.results[0].limits_digest != desk.results[1].limits_digest
    assert [sum(words in text for text in desk.told) for words in ("Nothing was tested", "has changed")] == [2, 1]
