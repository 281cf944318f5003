"""Nobody reading the output is no reason for another exit status."""

import os
import subprocess
import sys

import pytest

from tests.bench.benches import query, served, small_rig, write_procedure
from tests.command import COMMAND

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="closes descriptors in the child")


def status(folder, how, *arguments):
    reader, writer = os.pipe()
    os.close(reader)
    ways = {
        "output's reader gone": {"stdout": writer, "stderr": subprocess.DEVNULL},
        "both readers gone": {"stdout": writer, "stderr": writer},
        "all three closed": {"preexec_fn": lambda: os.closerange(0, 3)},
    }
    try:
        return subprocess.run([*COMMAND, *arguments], cwd=folder, stdin=subprocess.DEVNULL, **ways[how]).returncode
    finally:
        os.close(writer)


@pytest.mark.parametrize("how", ["output's reader gone", "both readers gone", "all three closed"])
def test_a_passing_unit_exits_with_0(tmp_path, how):
    write_procedure(tmp_path / "own.py", 'Hold("one", dwell_s=1), Hold("two", spindle=1, dwell_s=1)')
    with served(small_rig()[0], tmp_path):
        assert status(tmp_path, how, "run", "own.py", "--unit=SN-1") == 0
    assert query(tmp_path, "SELECT verdict FROM results") == [("pass",)]


@pytest.mark.parametrize(("arguments", "expected"), [(["--help"], 0), (["--version"], 0), (["plan", "none"], 2)])
def test_so_do_the_other_commands_keep_their_status(tmp_path, arguments, expected):
    assert status(tmp_path, "both readers gone", *arguments) == expected
