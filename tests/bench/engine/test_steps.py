"""The tables of step kinds and of roles, and the plain steps."""

import math
from dataclasses import dataclass

import pytest

import bench
from bench.config.bench_file import load_bench
from bench.config.roles import ROLES, Family, Role
from bench.engine.plan import durations
from bench.engine.steps import KINDS
from bench.engine.steps.kind import StepKind
from estimators import DataError
from fixtures.emulators.scpi_supply import SupplyEmulator
from procedures import Hold, PowerCycle, Prompt, Step, Wait
from tests.bench.benches import Meddler, breakdown, job_of, query, run_job, served, small_rig, write_procedure

REST = Hold("rest", dwell_s=1)


@dataclass(frozen=True, kw_only=True)
class Heat(Step):
    heat_s: float


class HeatKind(StepKind):
    instruments = ("heater",)
    times = ("heat_s",)

    def run(self, engine, index, step, units):
        engine.hardware.command("heater", lambda heater: heater.switch(True))
        engine.waiter.pause("heating", step.heat_s)


class Element:
    """What a second supply feeds."""

    def __init__(self):
        self.powered, self.was_on = False, False

    def switch_power(self, on, t):
        self.powered, self.was_on = on, self.was_on or on


@pytest.fixture
def heated(monkeypatch):
    monkeypatch.setitem(ROLES, "heater", Role(Family.INSTRUMENT, "supplies", lambda heater: heater.switch(False)))
    monkeypatch.setitem(KINDS, Heat, HeatKind())
    (rig, *_), element = small_rig(), Element()
    rig.add("heater", supply := SupplyEmulator(element))
    return rig, element, supply


def test_a_new_kind_of_step_and_a_new_role_need_only_their_entries(tmp_path, heated):
    rig, element, _ = heated
    steps = [Heat("warm", heat_s=7), REST]
    with served(rig, tmp_path) as path:
        assert list(durations(steps, load_bench(path))) == [7, 1]
        result = run_job(path, job_of(*steps))
    assert result.verdict == "pass" and "heater" in [one.role for one in result.provenance.instruments]
    assert element.was_on and not element.powered


def test_a_new_role_is_made_safe_after_an_error_even_if_its_port_was_lost_meanwhile(tmp_path, heated):
    rig, element, supply = heated

    def lose_the_port():
        with rig.paused():
            rig._wires[supply]._hang_up()
        breakdown()

    with served(rig, tmp_path) as path:
        result = run_job(path, job_of(Heat("warm", heat_s=1e6), REST), Meddler(1, lose_the_port, "heating"))
    assert result.verdict == "error" and element.was_on and not element.powered


def test_a_device_that_cannot_be_made_safe_is_named(tmp_path, heated, caplog):
    rig, _, supply = heated
    with served(rig, tmp_path) as path:
        result = run_job(path, job_of(Heat("warm", heat_s=20), REST), Meddler(2, lambda: rig.plug(supply, False)))
    assert "could not be made safe" in caplog.text and any("heater" in warning for warning in result.warnings)


def test_a_step_whose_role_the_bench_lacks_is_refused(tmp_path, heated):
    with served(heated[0], tmp_path, lambda toml: toml.pop("heater")) as path, pytest.raises(DataError, match="heater"):
        run_job(path, job_of(Heat("warm", heat_s=1), REST))


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (Heat("odd", heat_s=1), "is a Heat, which this version cannot carry out"),
        (Step("bare"), "is a Step"),
        (Hold("endless", dwell_s=math.inf), "dwell_s = inf"),
        (Wait("back", wait_s=-1), "wait_s = -1"),
        (Hold("nowhere", spindle=math.nan, dwell_s=1), "not a finite move"),
    ],
)
def test_a_step_that_cannot_be_carried_out_is_refused_before_anything_moves(tmp_path, step, words):
    rig, head, _ = small_rig()
    with served(rig, tmp_path) as path, pytest.raises(DataError, match=words):
        run_job(path, job_of(Hold("first", spindle=1, dwell_s=1), step))
    assert head.spindle.angle(1e9) == 0 and query(tmp_path, "SELECT * FROM runs") == []


def test_a_class_derived_from_a_known_step_runs_as_that_step(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Face(Hold):
        up: str

    with served(small_rig()[0], tmp_path) as path:
        assert run_job(path, job_of(Face("top", dwell_s=1, up="z"))).verdict == "pass"


class Person:
    """An operator who does at once what is asked."""

    def __init__(self, rig):
        self.rig, self.asked = rig, []

    def show(self, request):
        self.asked.append(request.text)
        if request.power is not None:
            with self.rig.paused() as t:
                self.rig.switch_power(request.power, t)

    def reply(self):
        return ""

    def dismiss(self):
        pass


def unattended(toml):
    del toml["simulation"]["operator"], toml["supply"]


def test_a_wait_lets_its_time_pass_and_records_nothing(tmp_path):
    seen = []
    with served(small_rig()[0], tmp_path) as path:
        run_job(path, job_of(REST, Wait("soak", wait_s=40), Hold("after", dwell_s=1), seen=seen))
    assert len(seen) == 2 and seen[1].t[0] - seen[0].t[-1] > 39


@pytest.mark.parametrize("supply", [{}, {"supply": {"driver": "manual"}}], ids=["implied", "named"])
def test_prompts_and_a_manual_supply_reach_the_operator_who_is_handed_in(tmp_path, supply):
    rig, *_ = small_rig()
    steps = 'Prompt("lid", text="Close the lid."), PowerCycle("off", off_s=1), Hold("rest", dwell_s=1)'
    procedure, person = str(write_procedure(tmp_path / "own.py", steps)), Person(rig)
    with served(rig, tmp_path, lambda toml: (unattended(toml), toml.update(supply))) as path:
        [conclusion] = bench.run(procedure, "SN-1", bench=path, operator=person)
    assert conclusion.result.verdict == "pass"
    assert person.asked == ["Close the lid.", *(f"Switch the power of the units {how}." for how in ("off", "on"))]


@pytest.mark.parametrize("step", [Prompt("lid", text="Close the lid."), PowerCycle("off", off_s=1)])
def test_with_nobody_there_they_are_refused(tmp_path, step):
    with served(small_rig()[0], tmp_path, unattended) as path, pytest.raises(DataError, match="needs somebody"):
        run_job(path, job_of(REST, step))
