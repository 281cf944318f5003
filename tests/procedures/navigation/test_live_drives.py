import math
import threading

import numpy as np
import pytest

import bench
from bench.demos._bench_file import write_bench
from bench.demos._head import head_rig
from bench.demos._imu import as_text
from bench.demos._lab import Lab
from fixtures.emulators.nmea import CompassEmulator, GnssEmulator
from fixtures.emulators.ubx import UbxEmulator
from fixtures.simulation.drives import mems_drive
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel, Triad
from fixtures.simulation.rig import Rig
from fixtures.simulation.vehicle import Leg, Vehicle
from procedures.navigation._live import LiveFilter


@pytest.mark.parametrize("procedure, receiver", [("align", UbxEmulator), ("navigate", GnssEmulator)])
def test_a_drive_runs_through_the_real_drivers(tmp_path, procedure, receiver):
    """The route swings evenly about north-east, so where it is recorded does not matter."""
    swing = math.radians(80)
    drive = mems_drive(Vehicle([Leg(6, turn=swing), Leg(6, turn=-swing)] * 500, heading=0.1), 0, 0)
    rig = Rig(speed=10)
    rig.add("socket", as_text(drive.unit))
    rig.add("gnss", receiver(drive.receiver, 5))
    if procedure == "navigate":
        rig.add("compass", CompassEmulator(drive.compass, 5))
    outage = {"outages": ["30-35"]} if procedure == "navigate" else {}
    lab = Lab(tmp_path)
    with lab.bench(rig):
        conclusion = lab.run(procedure, {"duration_s": 60, "gnss_delay_sd_s": 0.2, **outage})
    values = {one.name: one.value for one in conclusion.result.measurements}
    assert [values[f"gyro_bias.{axis}"] for axis in "xyz"] == pytest.approx(np.degrees(drive.unit.gyro.bias), abs=0.1)
    track = np.genfromtxt(conclusion.files["trajectory"], delimiter=",", names=True)[-200:]
    assert track["t_s"][-1] == pytest.approx(60, abs=0.5)
    assert not outage or values["outage_error.1"] < 15
    course = np.degrees(np.arctan2(track["ve_m_s"], track["vn_m_s"]))
    assert np.abs((track["heading_deg"] - course + 180) % 360 - 180).mean() < 3


def test_a_drive_that_was_cut_off_is_analysed_as_far_as_it_went_and_does_not_pass(tmp_path, imubench, monkeypatch):
    drive = mems_drive(Vehicle([Leg(6, turn=1.4), Leg(6, turn=-1.4)] * 500), 0, 0)
    rig, stop, feed = Rig(speed=10), threading.Event(), LiveFilter.feed
    rig.add("socket", as_text(drive.unit))
    rig.add("gnss", UbxEmulator(drive.receiver, 5))

    def feed_for_40_s(monitor, block):
        if monitor._last > 40:
            stop.set()
        return feed(monitor, block)

    monkeypatch.setattr(LiveFilter, "feed", feed_for_40_s)
    write_bench(rig.bench_toml(), tmp_path / "bench.toml")
    with rig:
        (cut,) = bench.run("navigate", "A", bench=tmp_path / "bench.toml", out=tmp_path / "out", stop=stop)
    assert cut.result.verdict == "error" and "imubench analyse --run" in cut.result.reasons[0]
    done = imubench("analyse", "--run", cut.result.provenance.run, "--set", "gnss_delay_sd_s=0.2", "--json")
    (result,) = done.json
    assert result["verdict"] == "inconclusive" and "cut off after" in " ".join(result["reasons"])
    biases = [result["measurements"][f"gyro_bias.{axis}"]["value"] for axis in "xyz"]
    assert biases == pytest.approx(np.degrees(drive.unit.gyro.bias), abs=0.1)
    assert 35 < np.genfromtxt(result["files"]["trajectory"], delimiter=",", names=True)["t_s"][-1] < 100


def test_static_align_reads_a_compass_that_rides_on_the_turntable(tmp_path):
    head = Head()

    class Riding:
        def sample(self, t):
            return {"heading": (math.radians(200) + head.spindle.load(t)[0]) % (2 * np.pi)}

    rig = head_rig(head, as_text(ImuModel(head, Triad())), speed=20, rate_deg_s=90)
    rig.add("compass", CompassEmulator(Riding(), 5))
    lab = Lab(tmp_path)
    with lab.bench(rig):
        settings = {"dwell_s": 6, "positions": ["90:0", "90:120", "90:240"], "azimuth_deg": 203}
        result = lab.run("static-align", settings).result
    values = {one.name: one.value for one in result.measurements}
    assert values["heading_error"] == pytest.approx(-3, abs=0.5)
    assert result.verdict == "pass"
