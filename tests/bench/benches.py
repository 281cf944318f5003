"""Small simulated benches, and a short plan to run on them."""

import json
import sqlite3
from contextlib import closing, contextmanager

import pytest

from bench.config.bench_file import load_bench
from bench.config.job import Job, make_job
from bench.demos._head import MG, accelerometer, head_rig
from bench.demos._lab import write_bench
from bench.station.station import Station
from bench.store.runs import StoredRun
from fixtures.emulators.text import TextEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel
from procedures import Analysis, Limit, Measurement, Procedure, Settings
from reports.limits import LimitsFile

POSITIONS = ",".join(f"{tilt}:{spindle}" for tilt in (0, 45, 90) for spindle in (0, 120, 240))
SHORT = {"positions": POSITIONS, "repeats": 1, "dwell_s": 2, "settle_s": 2}
SHORT_OPTIONS = [f"--set={key}={value}" for key, value in SHORT.items()]


def small_rig(*defects, speed=50, **text):
    head = Head()
    triads = [accelerometer(seed, defect) for seed, defect in enumerate(defects or [None])]
    units = [TextEmulator(ImuModel(head, triad, seed=seed), **text) for seed, triad in enumerate(triads)]
    return head_rig(head, *units, speed=speed, rate_deg_s=90), head, units


@contextmanager
def served(rig, folder, change=lambda toml: None):
    toml = rig.bench_toml()
    change(toml)
    write_bench(toml, folder / "bench.toml")
    with rig:
        yield folder / "bench.toml"


def query(folder, sql):
    with closing(sqlite3.connect(folder / "bench.db")) as store:
        return store.execute(sql).fetchall()


def tallies(folder):
    sql = "SELECT tally FROM steps JOIN recordings ON id = recording ORDER BY steps.source, position"
    return [json.loads(tally) for (tally,) in query(folder, sql)]


class Meddler:
    """Does something to the bench, once, when the run has come to a step and an activity."""

    def __init__(self, step, act, activity=None):
        self.step, self.act, self.activity = step, act, activity

    def status(self, status):
        if self.act and status.step >= self.step and self.activity in (None, status.activity):
            act, self.act = self.act, None
            act()

    def event(self, text):
        pass

    def ended(self):
        pass


def run(path, serials, *watchers, **settings):
    with closing(Station(load_bench(path), None, watchers)) as station:
        return [c.result for c in station.run(make_job("dividing-head", SHORT | settings), serials)]


def resume(path, **options):
    with closing(Station(load_bench(path))) as station:
        return [c.result for c in station.resume(StoredRun.latest_unfinished(station.store), **options)]


def breakdown():
    raise RuntimeError("the display broke")


def assert_true_values(result, triad):
    found = {m.name: m.value for m in result.measurements}
    assert result.verdict == "pass", result.reasons
    assert [found[f"scale.{axis}"] for axis in "xyz"] == pytest.approx(triad.scale, abs=5e-4)
    assert [found[f"bias.{axis}"] * MG for axis in "xyz"] == pytest.approx(triad.bias, abs=0.6 * MG)


def job_of(*steps, seen=None):
    """A job of just these steps, which passes if anything was recorded. The recordings are added to `seen`."""

    def analyse(inputs, settings):
        if seen is not None:
            seen.extend(inputs.recordings)
        return Analysis([Measurement("recordings", len(inputs.recordings), "")])

    procedure = Procedure(
        name="probe",
        summary="",
        settings=Settings,
        steps=lambda settings: steps,
        analyse=analyse,
        measurements=["recordings"],
        limits={"recordings": Limit(low=1)},
        monitors=lambda inputs, settings: [],
    )
    return Job("probe", procedure, Settings(), LimitsFile(), {}, {}, None)


def run_job(path, job, *watchers, person=None, stop=None, out=None):
    with closing(Station(load_bench(path), person, watchers, stop)) as station:
        [conclusion] = station.run(job, ["SN-1"], out=out)
    return conclusion.result


def write_procedure(path, steps):
    """A user's own procedure file, with `steps` as the text of its list of steps."""
    path.write_text(
        f"""from procedures import *

def analyse(inputs, settings):
    last = inputs.recordings[-1]
    rate = (len(last) - 1) / float(sum(step for step in last.t[1:] - last.t[:-1] if step < 0.5) or 1)
    return Analysis([Measurement("rate", rate, "Hz")])

PROCEDURE = Procedure(
    name="own", summary="", settings=Settings, steps=lambda settings: [{steps}], analyse=analyse,
    measurements=["rate"], limits={{"rate": Limit(low=1)}},
)
""",
        "utf-8",
    )
    return path
