"""`imubench simulate`, and the bench.toml that it and the demos write."""

import shlex
import subprocess
import tomllib
from contextlib import contextmanager

import pytest

from bench.demos._bench_file import write_bench
from estimators import DataError
from tests.command import COMMAND, ROOT


def bench(first, second, speed=50):
    return {
        "simulation": {"speed": speed},
        "spindle": {"driver": "newport-esp", "port": f"TCPIP0::127.0.0.1::{first}::SOCKET"},
        "tilt": {"driver": "newport-esp", "port": f"TCPIP0::127.0.0.1::{first}::SOCKET", "axis": 2},
        "socket": [{"driver": "xsens", "port": f"socket://127.0.0.1:{second}"}],
    }


def edit(path, old, new, encoding="utf-8", newline=None):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding, newline=newline)


@contextmanager
def simulating(folder, *arguments):
    command = [*COMMAND, "simulate", *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, encoding="utf-8") as server:
        try:
            yield server.stdout.readline() + server.stdout.readline()
        finally:
            server.terminate()


def test_the_advice_reaches_the_simulated_bench_from_any_folder_and_edits_outlast_a_restart(imubench, tmp_path):
    (tmp_path / "bench.toml").write_text('[spindle]\ndriver = "manual"\n', "utf-8")
    (tmp_path / "elsewhere").mkdir()
    path = tmp_path / "elsewhere" / "a rehearsal" / "bench.toml"
    with simulating(tmp_path / "elsewhere", "--out", "a rehearsal"):
        edit(path, "[spindle]\n", "[spindle]\ncalibration_due = 2001-02-03  # mine\n")
    with simulating(tmp_path / "elsewhere", "--out", "a rehearsal") as said:
        done = imubench(*shlex.split(said.partition("try: imubench ")[2]))
    assert "kept your edits" in said and "# mine" in path.read_text("utf-8")
    assert done.returncode == 0 and "ESP300" in done.stdout and "due on 2001-02-03" in done.stdout


def test_a_file_as_it_was_written_is_replaced_by_any_bench(tmp_path):
    write_bench(bench(1001, 1002), path := tmp_path / "bench.toml")
    assert not write_bench(bench(2001, 2002, speed=5), path)
    assert (tomllib.loads(path.read_text("utf-8")), list(tmp_path.iterdir())) == (bench(2001, 2002, speed=5), [path])


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_only_the_ports_that_were_written_change_in_an_edited_file(tmp_path, encoding, newline):
    write_bench(bench(1001, 1002), path := tmp_path / "bench.toml")
    edit(path, "[tilt]", '[gnss]  # 45°\nport = "socket://127.0.0.1:10010"\n\n[tilt]', encoding, newline)
    for ports in ((1002, 1001), (3001, 3002)):
        assert write_bench(bench(*ports), path, keep_edits=True)
        assert tomllib.loads(path.read_text("utf-8")) == bench(*ports) | {"gnss": {"port": "socket://127.0.0.1:10010"}}
    assert "# 45°" in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "encoding", "speed", "keep_edits"),
    [
        ("axis = 2", "axis = 3", "utf-8", 50, False),
        ("socket://127.0.0.1:1002", "COM4", "utf-8", 50, False),
        (":1002", ":1003", "utf-8", 50, False),
        ("axis = 2", "axis = 3", "utf-8", 5, True),
        ("# Keep this line", "#", "utf-8", 50, True),
        ("axis = 2", "axis = 2  # 45°", "cp1252", 50, True),
    ],
)
def test_edits_that_cannot_be_kept_leave_the_file_alone(tmp_path, old, new, encoding, speed, keep_edits):
    write_bench(bench(1001, 1002), path := tmp_path / "bench.toml")
    edit(path, old, new, encoding)
    before = path.read_bytes()
    with pytest.raises(DataError, match="has been edited, and was left alone"):
        write_bench(bench(2001, 2002, speed), path, keep_edits)
    assert path.read_bytes() == before


def test_the_file_of_an_earlier_release_is_set_aside(tmp_path):
    earlier = (ROOT / "tests/bench/released/1/bench.toml").read_bytes()
    (path := tmp_path / "bench.toml").write_bytes(earlier)
    write_bench(bench(1001, 1002), path)
    assert tomllib.loads(path.read_text("utf-8")) == bench(1001, 1002)
    assert [copy.read_bytes() for copy in tmp_path.glob("bench.*.toml")] == [earlier]
