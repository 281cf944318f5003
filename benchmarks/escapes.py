"""Escapes and false rejects: bad and good units side by side on a simulated head, through the real drivers.

    python -m benchmarks.escapes [--sizes 2] [--good 1000] [--jobs 2] [--procedure NAME]

Each kind of bad unit is tried `sizes` times on each procedure that can show it, at 2 to 5 times its limit. The good
units have a clock up to 3 % off, and some a coarse output or bursty timing. The table is knocked in every run.
"""

import argparse
import math
import sys
import tempfile
import threading
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import reports.pages.certificate
from bench.config.bench_file import load_bench
from bench.config.job import make_job
from bench.station.station import Station
from tests.bench.bad_units import BAD, DEG, MG, head_with
from tests.bench.benches import served

SOCKETS, MOST_BAD = 12, 4
RINGS = ",".join(f"{tilt}:{spindle}" for tilt in (0, 45, 90) for spindle in range(0, 360, 60))

# Each procedure's settings, and what it can show beyond the faults that need nothing.
PROCEDURES = {
    "dividing-head": (
        {"positions": RINGS, "repeats": 1, "dwell_s": 4, "settle_s": 2},
        {"poses", "known poses", "stage", "head", "triad"},
    ),
    "six-position": ({"dwell_s": 6, "repeats": 1}, {"poses", "known poses", "triad"}),
    "tumble": ({"dwell_s": 4, "settle_s": 2, "repeats": 1}, {"poses", "known poses", "stage"}),
    "rate-table": ({"rates_deg_s": (40, 60, 90), "dwell_s": 10, "repeats": 1}, set()),
    "free-pose": ({}, {"poses", "triad"}),
    "noise": ({"dwell_s": 120, "settle_s": 1}, set()),
}


@dataclass(frozen=True)
class Found:
    procedure: str
    kind: str | None
    verdict: str
    bin: str | None
    reason: str


def make_ordinary(unit) -> None:
    """What a good unit may have, and must not fail for."""
    unit.runs_at(1 + unit.rng.uniform(-0.03, 0.03))
    if unit.rng.random() < 0.3:
        unit.has(quantum=unit.rng.choice([0.25, 0.5]) * MG)
        unit.has("gyro", quantum=0.07 * DEG)
    if unit.rng.random() < 0.3:
        unit.burst_s = unit.rng.uniform(0.05, 0.3)


def run_batch(seed: int, procedure: str, kinds: list[str], speed: float) -> list[Found]:
    reports.pages.certificate.certificate_html = lambda result: ""
    head, units, make_rig = head_with(SOCKETS, seed, speed)
    order: list[str | None] = [*kinds, *[None] * (SOCKETS - len(kinds))]
    for unit, kind in zip(units, order, strict=True):
        if kind:
            BAD[kind].breaks(unit, unit.rng.uniform(2, 5))
        else:
            make_ordinary(unit)
    rig, over, rng = make_rig(), threading.Event(), np.random.default_rng(seed)

    def knock() -> None:
        for _ in range(2):
            if not over.wait(rng.uniform(20, 50) / speed):
                with rig.paused() as t:
                    head.knock(t, rng.uniform(0.1, 3))

    with tempfile.TemporaryDirectory() as folder, served(rig, Path(folder)) as path:
        threading.Thread(target=knock, daemon=True).start()
        with closing(Station(load_bench(path))) as station:
            conclusions = station.run(make_job(procedure, PROCEDURES[procedure][0]), [f"U{n}" for n in range(SOCKETS)])
        over.set()
    results = [conclusion.result for conclusion in conclusions]
    return [Found(procedure, k, r.verdict.value, r.bin, r.reasons[0]) for k, r in zip(order, results, strict=True)]


def batches(procedures: list[str], sizes: int, good: int) -> list[tuple[str, list[str]]]:
    planned, rng = [], np.random.default_rng(0)
    for procedure in procedures:
        kinds = [name for name, kind in BAD.items() if kind.needs in {"", *PROCEDURES[procedure][1]}] * sizes
        rng.shuffle(kinds)
        planned += [(procedure, kinds[at : at + MOST_BAD]) for at in range(0, len(kinds), MOST_BAD)]
    lacking = good - sum(SOCKETS - len(kinds) for _, kinds in planned)
    return planned + [(procedures[n % len(procedures)], []) for n in range(math.ceil(lacking / SOCKETS))]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, default=2)
    parser.add_argument("--good", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--speed", type=float, default=15)
    parser.add_argument("--procedure", choices=PROCEDURES, action="append")
    options = parser.parse_args()
    planned = batches(options.procedure or list(PROCEDURES), options.sizes, options.good)
    found: list[Found] = []
    with ProcessPoolExecutor(options.jobs) as pool:
        for batch in [pool.submit(run_batch, seed, *one, options.speed) for seed, one in enumerate(planned)]:
            for one in batch.result():
                found.append(one)
                if one.bin != (BAD[one.kind].bin if one.kind else "pass"):
                    print(f"{one.procedure}, {one.kind or 'good'}: {one.verdict}, {one.bin}: {one.reason}", flush=True)
    bad, good = [one for one in found if one.kind], Counter(one.verdict for one in found if not one.kind)
    escaped = sum(one.verdict in ("pass", "unjudged") for one in bad)
    right = sum(one.bin == BAD[one.kind].bin for one in bad) / max(len(bad), 1)
    print(f"{len(bad)} simulated bad units of {len({one.kind for one in bad})} kinds: {escaped} passed, ", end="")
    print(f"{right:.1%} got the right bin. {good.total()} good units: {dict(good)}")
    return bool(escaped or right < 0.95 or good["fail"] > 0.005 * good.total())


if __name__ == "__main__":
    sys.exit(main())
