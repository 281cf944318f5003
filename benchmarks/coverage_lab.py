"""How often the 95 % intervals of tumble, rate-table and free-pose hold the true values, over simulated units.

python -m benchmarks.coverage_lab tumble --drift
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np

from procedures.calibration import free_pose, rate_table, tumble
from tests.procedures.calibration import played
from tests.procedures.calibration.played import DEGREE, G, play, random_accelerometer, random_gyro


def one_tumble(seed: int, drift: bool) -> dict[str, bool]:
    """1 mg of white noise at 1 s, and with `drift` 0.7 mg more that wanders over 300 s."""
    rng, settings = np.random.default_rng(seed), tumble.TumbleSettings(points=12 if seed % 2 else 24)
    unit = replace(
        random_accelerometer(rng, 10, 1.0, 0.7 * drift),
        nonorthogonality=(0, 0, rng.uniform(-0.02, 0.02)),
        mounting=(rng.uniform(-0.02, 0.02), 0, 0),
        quadratic=tuple(rng.uniform(-3e-3, 3e-3, 3) / G),
        cubic=tuple(rng.uniform(-3e-3, 3e-3, 3) / G**2),
    )
    inputs = play(tumble.steps(settings), unit, seed=seed, rate_hz=10)
    return played.inside(tumble.analyse(inputs, settings), played.tumble_truth(unit))


def one_ladder(seed: int, drift: bool) -> dict[str, bool]:
    """0.01°/s of white noise at 1 s, and with `drift` 0.005°/s more. The angle's timing jitters by 1 ms.

    Every second unit is analysed as a plain log, whose rates must come from those angles.
    """
    rng, settings = np.random.default_rng(seed), rate_table.RateTableSettings()
    bends = {"asymmetry": tuple(rng.uniform(-1e-3, 1e-3, 3)), "cubic": tuple(rng.uniform(-2e-4, 2e-4, 3))}
    gyro = random_gyro(rng, 20, 0.01, 0.005 * drift, **bends)
    accelerometer = random_accelerometer(rng, 20)
    inputs = play(rate_table.steps(settings), accelerometer, gyro, seed, 20, tilt_deg=90, jitter_s=1e-3)
    inputs = played.as_file(inputs) if seed % 2 else inputs
    return played.inside(rate_table.analyse(inputs, settings), played.ladder_truth(gyro, settings.rates_deg_s))


def one_by_hand(seed: int, drift: bool) -> dict[str, bool]:
    """White noise of 0.3 mg and 0.01°/s at 1 s, and with `drift` 0.2 mg and 0.005°/s more."""
    rng, settings = np.random.default_rng(seed), free_pose.FreePoseSettings()
    accelerometer = random_accelerometer(rng, 50, 0.3, 0.2 * drift)
    by_g = rng.uniform(-0.05, 0.05, (3, 3)) * DEGREE / G
    gyro = random_gyro(rng, 50, 0.01, 0.005 * drift, g_sensitivity=by_g)
    inputs = play(free_pose.steps(settings), accelerometer, gyro, seed, placement_error=0.15)
    if drift:  # a bias is that during the test, so it includes the drift's mean. A twin with no drift shows that
        steady = [replace(triad, noise=replace(triad.noise, drift=0)) for triad in (accelerometer, gyro)]
        twin = played.as_file(play(free_pose.steps(settings), *steady, seed, placement_error=0.15)).recordings[0]
        log = played.as_file(inputs).recordings[0]
        accelerometer = replace(accelerometer, bias=accelerometer.bias + (log.accel - twin.accel).mean(axis=0))
        gyro = replace(gyro, bias=gyro.bias + (log.gyro - twin.gyro).mean(axis=0))
    truth = played.accelerometer_truth(accelerometer) | played.gyro_truth(gyro)
    return played.inside(free_pose.analyse(inputs, settings), truth)


CASES = {"tumble": one_tumble, "rate-table": one_ladder, "free-pose": one_by_hand}


def coverage(procedure: str, units: int, drift: bool) -> dict[str, float]:
    """The share inside for each kind of parameter, and for "all"."""
    hits = defaultdict(list)
    for seed in range(units):
        for name, hit in CASES[procedure](seed, drift).items():
            hits[name.partition(".")[0]].append(hit)
            hits["all"].append(hit)
    return {name: float(np.mean(hits[name])) for name in sorted(hits)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("procedure", choices=CASES)
    parser.add_argument("--units", type=int, default=200)
    parser.add_argument("--drift", action="store_true", help="add a Gauss-Markov drift to the white noise")
    options = parser.parse_args()
    print(f"Simulated: {vars(options)}")
    print(", ".join(f"{name} {share:.1%}" for name, share in coverage(**vars(options)).items()))
