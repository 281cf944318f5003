from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

import bench
from bench.config.job import make_job
from bench.engine.digest import digest, matches
from bench.engine.steps import KINDS
from estimators import DataError
from fixtures.interfaces import UPRIGHT
from procedures import Hold, Mount, PowerCycle, Prompt, Turn, Wait
from procedures.steps import SaveCalibration, WriteCalibration
from tests.bench.benches import Meddler, breakdown, resume, served, small_rig, write_procedure

EXAMPLES = [
    Hold("a", dwell_s=1),
    Turn("a", spindle=0, to=1),
    Mount("a", text="b", rotation=UPRIGHT),
    PowerCycle("a", off_s=1),
    Prompt("a", text="b"),
    Wait("a", wait_s=1),
    WriteCalibration("a"),
    SaveCalibration("a"),
]
OTHER = {"key": "z", "text": "z", "tags": {"face": 1}, "rotation": UPRIGHT[::-1]}

# The default plans' digests as stores hold them: of keys and angles as format 1 began, and of every field.
STORED = {
    "dividing-head": (
        "c26e20b6f265f005a90296c85786dcfcc4bc78c910edb2e879ca6ea467681fe8",
        "2:722213fc018f00b9a7c54f4ac94176c16e6c1a279bd128edd4e7c8f96bb72f51",
    ),
    "six-position": (
        "e365763e233339266f5f2cd6674e9154e1e76a5754a711a73c5c0ec6af535aac",
        "2:a2a67e7304250c241311520cf779a5ddc8cc7ba93e15119587a85bea6596ad32",
    ),
    "tumble": (
        "8fd95092e4c1ea8241c685a2843562852b212a8b225fdd1a7ba20d555ea21b5f",
        "2:30835449f0eaa09b411962ef2a1eb6a30eed35c73c03edaabab9faee7343779a",
    ),
    "rate-table": (
        "72a7fea8b097963a09e66de4bff0a9b2288fada925d534bab459e0aa186bf13b",
        "2:c6dc21fd649cf176eb53b5ad6dd115d932c74882322d848a64af32d8b5b9a17e",
    ),
    "free-pose": (
        "9fc8dd95f34a9b289d42bc8d642c0c0874c216692c524d737d0be20df1c88da6",
        "2:2479b56253e0595e69d95b88227c4b2f77b22eca56361fe779f19bd0242bcaab",
    ),
    "noise": (
        "a0a2344b2937eb977ac183f944cdda901fada5214a7be3472b93ba0e07ede850",
        "2:2122afddad5c0bb63109f46c78a04c963237381f23138761b3f2b44b895c52ce",
    ),
    "ngimu-geometry": (
        "1498458648c157a7c53c019ad590ab7e38fc69e0f60f972f1e8eeffe3e66dc00",
        "2:85f216ca8d863db2bebc7d28251e7af4b226c220e582135bc36fcbb368055dd1",
    ),
    "static-align": (
        "7f4ee98c727ff6fb8387387fcc3f506228b4466c7ae60abbb86f14c1aa9fe79b",
        "2:1991b403798d5ec96e562c248c87fd75e283b0e3ed95b2912cf833d0821f88da",
    ),
}


def test_every_field_of_every_kind_of_step_counts():
    assert {type(step) for step in EXAMPLES} == set(KINDS)
    changed = [replace(step, **{f.name: OTHER.get(f.name, 7)}) for step in EXAMPLES for f in fields(step)]
    assert len({digest([step]) for step in EXAMPLES + changed}) == len(EXAMPLES + changed)


def test_the_fields_of_a_derived_step_count_too():
    @dataclass(frozen=True, kw_only=True)
    class Face(Hold):
        up: object = "z"

    ups = ["z", "x", np.eye(3), np.ones((3, 3)), {1, 2}]
    assert len({digest([Face("a", dwell_s=1, up=up)]) for up in ups}) == len(ups)
    assert digest([Face("a", dwell_s=1, up=lambda: 1)]) == digest([Face("a", dwell_s=1, up=lambda: 1)])


def test_the_type_of_a_number_and_its_last_digit_do_not():
    assert digest([Hold("a", dwell_s=1, spindle=0)]) == digest([Hold("a", dwell_s=np.float64(1), spindle=-1e-16)])


@pytest.mark.parametrize("name", STORED)
def test_a_run_of_our_own_procedures_can_be_resumed_by_every_later_release(name):
    steps = make_job(name).plan()
    assert [matches(steps, stored) for stored in STORED[name]] == [True, True]
    assert not any(matches(steps[:-1], stored) for stored in STORED[name])


def test_a_dwell_that_was_edited_during_a_break_is_refused_until_it_is_put_back(tmp_path):
    steps = 'Hold("one", dwell_s=2), Hold("two", dwell_s={})'
    file = write_procedure(tmp_path / "own.py", steps.format(3))
    with served(small_rig()[0], tmp_path) as path:
        bench.run(str(file), "SN-1", bench=path, display=Meddler(2, breakdown))
        write_procedure(file, steps.format(0.1))
        with pytest.raises(DataError, match="have changed"):
            resume(path)
        write_procedure(file, steps.format(3.0))
        assert resume(path)[0].verdict == "pass"
