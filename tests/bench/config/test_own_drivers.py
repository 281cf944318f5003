"""A driver that bench.toml names by its path."""

import time

import pytest

from bench.config.bench_file import load_bench
from bench.hardware.hardware import held
from bench.hardware.stopping import StopRequest
from bench.station.checkup import check_bench
from estimators import DataError
from fixtures import BenchFault

AXIS = """
from fixtures import AxisSettings, Driver

class Settings(AxisSettings):
    maker: str = "{}"

DRIVER = Driver(Settings, lambda settings, wiring: 1 / 0)
"""

QUITTER = """
import sys
from pathlib import Path
from fixtures import AxisSettings, Driver, SensorSettings

class Device:
    identity = "quitter"

    def __init__(self, settings, wiring):
        self.role, self.stream, self.started = wiring.role, None, False
        self.quit("connect")

    def quit(self, place):
        if place in {places} and self.role != "tilt":
            sys.exit()

    def prepare(self):
        self.started = True
        self.quit("prepare")

    def stop(self):
        if self.started:
            self.quit("stop")
        Path(__file__).with_name(self.role).touch()

    def moving(self):
        self.quit("moving")
        return False

    def angle(self):
        self.quit("angle")
        return 0.0

    def read(self):
        self.quit("read")

DRIVER = Driver({base}, Device)
"""


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, "utf-8")
    return path


def test_the_file_is_looked_for_beside_the_bench_and_then_in_the_present_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench = write(tmp_path / "lab/bench.toml", '[spindle]\ndriver = "table.py"\n')
    write(tmp_path / "table.py", AXIS.format("here"))
    assert load_bench(bench).axes["spindle"].settings.maker == "here"
    for maker in ("beside", "mended"):
        write(tmp_path / "lab/table.py", AXIS.format(maker))
        assert load_bench(bench).axes["spindle"].settings.maker == maker


def test_two_axes_share_the_module_of_one_file_and_not_of_two(tmp_path):
    for name in ("a/table.py", "b/table.py"):
        write(tmp_path / name, AXIS.format("acme"))
    for tilt, shared in (("./a/table.py", True), ("b/table.py", False)):
        axes = load_bench(write(tmp_path / "bench.toml", f'spindle.driver = "a/table.py"\ntilt.driver = "{tilt}"')).axes
        assert (axes["spindle"].driver is axes["tilt"].driver) == shared


@pytest.mark.parametrize(
    ("table", "source", "message"),
    [
        ("[spindle]", None, r"own.py does not exist. Give the path of the driver's file"),
        ("[spindle]", "def (", r"fails to load: SyntaxError.*line 1"),
        ("[spindle]", "\nimport absent", r"fails to load: ModuleNotFoundError.*own.py, line 2"),
        ("[spindle]", "raise SystemExit(0)", "fails to load: SystemExit"),
        ("[spindle]", "", "defines no driver"),
        ("[spindle]", "from fixtures import *\nDRIVER = Driver(print, AxisSettings)", "defines no driver"),
        ("[[socket]]", AXIS, "another kind of device.*SensorSettings"),
        ("[supply]", AXIS, "another kind of device"),
        ("[spindle]\nmakr = 'x'", AXIS, 'Did you mean "maker"'),
    ],
)
def test_a_file_that_will_not_do_is_named_with_its_table(tmp_path, table, source, message):
    if source is not None:
        write(tmp_path / "own.py", source)
    with pytest.raises(DataError, match=rf"\[(spindle|socket 1|supply)\]: .*{message}"):
        load_bench(write(tmp_path / "bench.toml", f'{table}\ndriver = "own.py"\n'))


def test_a_crash_in_one_driver_is_placed_and_hides_no_other_device(tmp_path):
    write(tmp_path / "own.py", AXIS)
    bench = load_bench(write(tmp_path / "bench.toml", 'tilt.driver = "own.py"\nspindle.driver = "manual"\n'))
    faults = {finding.role: finding.fault for finding in check_bench(bench, StopRequest())}
    assert faults == {"tilt": "its driver failed: ZeroDivisionError: division by zero (own.py, line 7)", "spindle": ""}


def test_two_axes_share_a_port_however_the_path_of_their_driver_is_spelled(tmp_path):
    for name in ("own.py", "other.py"):
        write(tmp_path / name, "from fixtures.axes.grbl import *\nDRIVER = Driver(GrblSettings, lambda *_: None)")
    toml = 'spindle = {driver = "own.py", port = "x"}\ntilt = {driver = "%s", port = "x", axis = "Y"}'
    assert len(load_bench(write(tmp_path / "bench.toml", toml % "./own.py")).axes) == 2
    with pytest.raises(DataError, match="both on x"):
        load_bench(write(tmp_path / "bench.toml", toml % "other.py"))


def quitting(folder, toml, *places, base="AxisSettings"):
    write(folder / "own.py", QUITTER.format(places=places, base=base))
    return load_bench(write(folder / "bench.toml", toml))


def soon(condition):
    deadline = time.monotonic() + 10
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def test_a_driver_that_exits_does_not_give_the_status_of_a_pass(imubench, tmp_path):
    quitting(tmp_path, 'spindle.driver = "own.py"', "connect")
    done = imubench("check")
    assert done.returncode == 3 and "SystemExit" in done.stdout + done.stderr


def test_a_driver_that_exits_keeps_no_other_motor_from_being_stopped(tmp_path):
    bench = quitting(
        tmp_path, 'spindle.driver = "own.py"\ntilt.driver = "own.py"', "prepare", "stop", "moving", "angle"
    )
    with held(bench, ["spindle", "tilt"], None, StopRequest()) as hardware:
        hardware.stage.connect()
        (tmp_path / "tilt").unlink()
        hardware.stage.start_preparing("spindle")
        with pytest.raises(BenchFault, match="SystemExit"):
            soon(lambda: not hardware.stage.busy())
        assert soon((tmp_path / "tilt").exists)  # by the thread of its own port


def test_a_sensor_driver_that_exits_is_named(tmp_path):
    bench = quitting(tmp_path, '[[socket]]\ndriver = "own.py"\nport = "x"', "read", base="SensorSettings")
    with held(bench, (), None, StopRequest()) as hardware:
        hardware.listen(bench.sockets)
        assert soon(lambda: "SystemExit" in hardware.readers["socket 1"].listener.problem)
