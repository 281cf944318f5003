"""The processor time of `imubench --help` and of the analysis of a small CSV, in this checkout and in others.

The checkouts take turns, and the least of the runs counts. Usage: python -m benchmarks.start_up [CHECKOUT …]
"""

import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from benchmarks.read_bag import measured

HERE = Path(__file__).resolve().parents[1]
RUNS = 7
EXAMPLE = HERE / "examples" / "gao-2016-table-1.csv"


def main(checkouts: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for arguments in (["--help"], ["analyse", "dividing-head", EXAMPLE, "--gravity", "9.80665", "--out", folder]):
            seconds: dict[Path, list[float]] = {checkout: [] for checkout in checkouts}
            for checkout in checkouts * RUNS:
                program = f"import sys; sys.path.insert(0, {str(checkout)!r}); from bench.cli import main; main()"
                seconds[checkout].append(measured("-c", program, *arguments)[0])
            for checkout, runs in seconds.items():
                print(f"{arguments[0]:<8} {min(runs):.3f} s  {checkout}", flush=True)


if __name__ == "__main__":
    main([HERE, *(Path(name).resolve() for name in sys.argv[1:])])
