"""Samples per second of each gyro-free method, on nine channels: python -m benchmarks.gyrofree_speed"""

import time

import numpy as np

from estimators.gyrofree.geometry import paper_layout
from estimators.gyrofree.rates import RateEstimator
from tests.estimators.gyrofree.scenario import ANGLES_DEG, HORIZONTAL, MG, as_built, turns

ROUNDS, BLOCK = 3, 1000


def main() -> None:
    rng = np.random.default_rng(0)
    geometry = as_built(rng)
    test = turns(geometry, HORIZONTAL, rng, MG, angles_deg=15 * ANGLES_DEG)
    count = len(test.t)

    def rate(method, moving, block) -> float:
        seconds = []
        for _ in range(ROUNDS):  # the first may include compiling
            start = time.process_time()
            estimator = RateEstimator(geometry, 0.01, method=method, layout=paper_layout())
            flags = estimator.find_moves(test.outputs) if moving is None else moving
            for rows in (slice(first, first + block) for first in range(0, count, block)):
                estimator.feed(test.t[rows], test.outputs[rows], flags[rows])
            estimator.finish()
            seconds.append(time.process_time() - start)
        return count / min(seconds)

    cases = {
        "rests given": (test.moving, count),
        "rests detected": (None, count),
        "never at rest": (test.t > 2, count),
        f"blocks of {BLOCK}": (test.moving, BLOCK),
    }
    print(f"{count:,} simulated samples of nine channels, attitude included. Samples per second of CPU:")
    print(f"{'':8}" + "".join(f"{name:>16}" for name in cases) + f"{'target':>10}")
    for method, target in (("none", ""), ("gm11", "500,000"), ("exact", ""), ("best", "50,000")):
        print(f"{method:8}" + "".join(f"{rate(method, *case):16,.0f}" for case in cases.values()) + f"{target:>10}")


if __name__ == "__main__":
    main()
