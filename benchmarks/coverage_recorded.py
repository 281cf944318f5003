"""The 95 % intervals of dividing-head on a simulated unit that carries the recorded noise of a real MPU-6050.

The true bias is that during the test, as the report says: it includes the mean of the stretch that was used.

    python -m benchmarks.coverage_recorded
"""

from pathlib import Path

import numpy as np

from bench.tables import ReadOptions, read_table
from procedures import Inputs
from procedures.calibration.dividing_head import DividingHeadSettings, analyse
from tests.procedures.calibration.triad_truth import PAPER, G, Truth, covered, table


def coverage_on_recorded_noise(shared: Path, rows: int, most: int | None = None) -> float:
    """With `rows` samples at each position, over at `most` so many overlapping stretches in 3 orders of the axes."""
    counts = read_table(shared / "data/static/mpu6050-449s.csv.gz", ReadOptions(accel_unit="counts")).recording.accel
    noise, truth = counts * G / 16384, Truth.random(np.random.default_rng(0))
    plan, exact = (np.repeat(a, rows, axis=0) for a in (PAPER, [truth.on_head(*at) for at in PAPER]))
    starts = range(0, len(noise) - len(plan), len(plan) // 2)[:most]
    logs = [np.roll(noise[start : start + len(plan)], turn, axis=1) for start in starts for turn in range(3)]
    analyses = (analyse(Inputs([table(plan, exact + log - log.mean(0))]), DividingHeadSettings()) for log in logs)
    return float(np.mean([list(covered(analysis, truth).values()) for analysis in analyses]))


if __name__ == "__main__":
    for rows in (100, 300, 600, 1200, 1800):
        share = coverage_on_recorded_noise(Path(__file__).resolve().parents[2] / "shared", rows)
        print(f"dwell {rows / 100:g} s: {share:.1%}")
