"""The files in examples/, each loaded by its path and run on a simulated bench."""

import ast
import math
import sys

import numpy as np
import pytest

import fixtures
import procedures
from bench.config.catalogue import find_driver, find_procedure
from bench.demos._head import MG, accelerometer, head_rig
from bench.demos._lab import Lab
from fixtures import BenchFault, NoReply
from fixtures.emulators.vectornav import VectorNavEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel
from procedures import Hold, Recording
from tests.bench.benches import SHORT, small_rig, tallies
from tests.command import ROOT
from tests.fixtures.streams import AT_REST, Constant, Direct, Person, last
from tests.fixtures.wiring import Wiring

EXAMPLES = ROOT / "examples"
VN100, PLATE, STEADY = (str(EXAMPLES / name) for name in ("vn100.py", "index_plate.py", "until_steady.py"))


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example_uses_public_names_alone(path):
    public = {"fixtures": fixtures.__all__, "procedures": procedures.__all__}
    outside = {*sys.stdlib_module_names, "numpy", "pydantic"}
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert {alias.name for alias in node.names} <= outside
        elif isinstance(node, ast.ImportFrom) and node.module not in outside:
            assert {alias.name for alias in node.names} <= set(public[node.module])


def test_both_drivers_calibrate_a_unit_and_write_the_result_into_it(tmp_path):
    head, truth = Head(), accelerometer(0)
    rig, unit = head_rig(head, speed=100), VectorNavEmulator(ImuModel(head, truth))
    rig.add("socket", unit, driver=VN100, rate_hz=20)
    toml = rig.bench_toml() | {"spindle": {"driver": PLATE}}
    rig.bench_toml = lambda: toml
    with (lab := Lab(tmp_path)).bench(rig):
        calibrated = lab.run("dividing-head", SHORT | {"dwell_s": 5}, folder="first")
        written = lab.run("write-back", {"calibration": str(calibrated.files["calibration"]), "dwell_s": 5})
    found = {measurement.name: measurement.value for measurement in calibrated.result.measurements}
    assert [found[f"scale.{axis}"] for axis in "xyz"] == pytest.approx(truth.scale, abs=5e-4)
    assert written.result.verdict == "pass"
    assert np.array(unit.flash[25].split(","), float)[9:] == pytest.approx(truth.bias, abs=MG)


def test_the_sensor_driver_counts_damage_and_names_its_faults():
    driver, link = find_driver("sensors", VN100), Direct(VectorNavEmulator(Constant()))
    unit = link.connect(driver)
    link.wait(0.101)
    link.waiting = link.waiting.replace(b"+09.432", b"+08.432", 1)
    samples = unit.read()
    assert (len(samples), samples.skipped, last(samples)) == (4, 1, pytest.approx(AT_REST))
    link.write(b"$VNWRG,26,0,1,0,1,0,0,0,0,-1*XX\r\n")
    with pytest.raises(BenchFault, match="register 26"):
        unit.compensation("accelerometer")
    with pytest.raises(BenchFault, match="refused VNWRG,07"):
        link.connect(driver, rate_hz=33)
    link.emulator.receive = lambda *_: b""
    with pytest.raises(NoReply):
        link.connect(driver)


@pytest.mark.parametrize(
    ("degrees", "words", "reached"), [(15, "1 turns and 12 holes", 15), (-1.1, "-1 turns and 16 holes", -1)]
)
def test_the_index_plate_asks_for_the_nearest_hole(degrees, words, reached):
    driver, person = find_driver("axes", PLATE), Person()
    axis = driver.connect(driver.settings(driver=PLATE), Wiring(operator=person))
    axis.start_move(math.radians(degrees), 1)
    assert words in person.request.text and axis.moving()
    person.confirms = True
    assert (axis.moving(), math.degrees(axis.angle())) == (False, pytest.approx(reached))
    axis.start_move(1, 1)
    axis.stop()
    assert person.request is None and math.isnan(axis.angle())


def test_the_monitor_ends_a_hold_when_white_noise_says_so_and_repeats_one_that_moved():
    procedure = find_procedure(STEADY)
    (monitor,) = procedure.monitors(None, procedure.settings())
    rng = np.random.default_rng(0)

    def feed(z):
        ax, ay, az = rng.normal((0, 0, z), 10 * MG, (50, 3)).T
        return monitor.feed(Recording("unit", {"ax": ax, "ay": ay, "az": az})).action

    monitor.begin(Hold("at rest", dwell_s=60))
    assert (feed(9.8), feed(7.8)) == ("go on", "again")
    monitor.begin(Hold("at rest", dwell_s=60))
    samples = 50 * ([feed(7.8) for _ in range(70)].index("done") + 1)
    assert samples == pytest.approx((10 / 0.2) ** 2, rel=0.1)


def test_the_monitor_shortens_a_run(tmp_path):
    with (lab := Lab(tmp_path)).bench(small_rig(speed=20)[0]):
        result = lab.run(STEADY, {"dwell_s": 600}).result
    assert result.verdict == "pass"
    assert 100 <= tallies(tmp_path)[0]["samples"] < 125 * 100


@pytest.mark.parametrize("before", ["    sizes = ", "        if self._first is None"], ids=["analysis", "monitor"])
def test_a_procedure_that_exits_gives_an_error_and_not_the_status_of_a_pass(tmp_path, before):
    indent = before.removesuffix(before.lstrip())
    source = (EXAMPLES / "until_steady.py").read_text("utf-8").replace(before, f"{indent}raise SystemExit\n{before}")
    (path := tmp_path / "own.py").write_text(source, "utf-8")
    with (lab := Lab(tmp_path)).bench(small_rig(speed=20)[0]):
        result = lab.run(str(path), {"dwell_s": 2}).result
    assert result.verdict == "error" and "SystemExit" in " ".join(result.reasons)


def test_steps_that_exit_are_bad_input(imubench, tmp_path):
    source = (EXAMPLES / "until_steady.py").read_text("utf-8")
    (tmp_path / "own.py").write_text("import sys\n" + source.replace("[Hold(", "[sys.exit(), Hold("), "utf-8")
    done = imubench("plan", "own.py")
    assert done.returncode == 2 and "SystemExit" in done.stderr
