"""Processor time of `navigate` on car-rtk, beside an earlier commit: python -m benchmarks.navigation_release [COMMIT]

The two take turns, so that both meet the same load. The earlier commit needs its own dependencies, such as matplotlib.
Python's bytecode is cached for both, as it is in an installation.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FILES = [str(ROOT.parent / "shared/data/navigation/car-rtk" / name) for name in ("imu.csv.gz", "gnss.csv")]
ROUNDS = 5

ANALYSIS = """
import sys, time
from bench import read_table
from procedures import Inputs
from procedures.navigation.navigate import PROCEDURE
inputs = Inputs([read_table(sys.argv[1]).recording], tables={"gnss": read_table(sys.argv[2], kind="gnss").recording})
seconds = []
for _ in range(3):
    began = time.process_time()
    PROCEDURE.analyse(inputs, PROCEDURE.settings(method=sys.argv[3]))
    seconds.append(time.process_time() - began)
print(min(seconds))
"""


def python(tree, scratch, *arguments):
    """What it printed, and the processor time of the whole process."""
    environment = {**os.environ, "PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    environment["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")
    before = os.times()
    done = subprocess.run(
        [sys.executable, "-c", *arguments], cwd=scratch, env=environment, capture_output=True, check=True
    )
    after = os.times()
    return done.stdout, after.children_user + after.children_system - before.children_user - before.children_system


def main(commit="f15dc3d"):
    with tempfile.TemporaryDirectory() as folder:
        scratch, old = Path(folder), Path(folder, "old")
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        command = ["from bench.cli import main; main()", "analyse", "navigate", *FILES, "--out", "out"]
        cases = {
            "the whole command": lambda tree: python(tree, scratch, *command)[1],
            "the analysis": lambda tree: float(python(tree, scratch, ANALYSIS, *FILES, "ukf")[0]),
            "federated analysis": lambda tree: float(python(tree, scratch, ANALYSIS, *FILES, "federated")[0]),
        }
        for tree in (old, ROOT):  # compiles
            cases["the whole command"](tree)
        for name, case in cases.items():
            pairs = [(case(old), case(ROOT)) for _ in range(1 if name.startswith("federated") else ROUNDS)]
            then, now = map(statistics.median, zip(*pairs, strict=True))
            print(f"{name:20} {commit} {then:6.3f} s, now {now:6.3f} s: {then / now:.1f} times as fast")


if __name__ == "__main__":
    main(*sys.argv[1:])
