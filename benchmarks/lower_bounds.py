"""Installs imubench with every dependency at its lower bound, and plays every demo there.

The bounds are read from pyproject.toml. What the dependencies need in turn is left to pip, as in a user's install.
Use the oldest Python that imubench supports: the oldest wheels of some dependencies were built for no later one.

Run: python -m benchmarks.lower_bounds [FOLDER]    (an environment in a folder that is named is kept, and used again)
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TABLE = str(ROOT / "examples/gao-2016-table-1.csv")
LIST_DEMOS = "from bench.demos._lab import demo_names; print(*demo_names())"

# What no demo reaches: the help pages, a usage error, and other formats.
COMMANDS = [
    ["--help"],
    ["run", "--help"],
    ["run"],
    ["plan", "dividing-head"],
    ["analyse", "dividing-head", TABLE, "--latitude", "45.75", "--json"],
    ["analyse", "dividing-head", "table.xlsx", "--latitude", "45.75"],
    ["runs", "--bench", "imubench-demo/production/bench.toml"],
]
EXIT_STATUS = {"run": 2}  # it lacks its argument, which is where typer 0.16 crashes
WRITE_WORKBOOK = """
import csv, sys, openpyxl
book = openpyxl.Workbook()
for row in csv.reader(open(sys.argv[1], encoding="utf-8")):
    book.active.append(row)
book.save("table.xlsx")
"""


def lower_bounds() -> list[str]:
    """Each dependency, pinned to the oldest version that pyproject.toml allows."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    pins = []
    for requirement in project["dependencies"]:
        if not (bound := re.fullmatch(r"([\w.\[\]-]+)>=([\w.]+)(?:,[^;]*)?(;.*)?", requirement)):
            raise ValueError(f"{requirement} has no lower bound. Give it the oldest version that was tried.")
        pins.append(f"{bound[1]}=={bound[2]}{bound[3] or ''}")
    return pins


def failures(environment: Path, folder: Path) -> list[str]:
    programs = environment / ("Scripts" if sys.platform == "win32" else "bin")
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def call(program: str, *arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [programs / program, *arguments],
            cwd=folder,
            env=variables | {"PYTHONUTF8": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
        )

    def prepare(*arguments: str) -> str:
        if (done := call("python", *arguments)).returncode:
            sys.exit(done.stdout + done.stderr)
        return done.stdout

    if not programs.is_dir():
        venv.create(environment, with_pip=True)
    print("Installing", *lower_bounds(), flush=True)
    prepare("-m", "pip", "install", "--quiet", str(ROOT), *lower_bounds())
    prepare("-c", WRITE_WORKBOOK, TABLE)
    demos = [["demo", name] for name in prepare("-c", LIST_DEMOS).split()]
    failed = []
    for arguments in [*demos, *COMMANDS]:
        command, done = " ".join(arguments), call("imubench", *arguments)
        # A library's warning would reach every user of that version.
        noisy = re.search(r"Traceback|\.py:\d+: \w*Warning", done.stderr)
        good = done.returncode == EXIT_STATUS.get(command, 0) and not noisy
        print(f"{'ok' if good else 'FAILED':<7}imubench {command}", flush=True)
        if not good:
            print(f"exit status {done.returncode}\n{done.stderr[-1000:]}{done.stdout[-1000:]}", flush=True)
            failed.append(command)
    return failed


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = Path(sys.argv[1]).absolute() if len(sys.argv) > 1 else Path(folder, "environment")
        failed = failures(environment, Path(folder))
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
