"""Errors of the gyro-free methods, simulated and on a real board: python -m benchmarks.gyrofree_accuracy"""

from pathlib import Path

import numpy as np

from estimators.gyrofree.geometry import paper_layout
from estimators.gyrofree.rates import estimate_motion
from procedures.gyrofree import ngimu_angle, ngimu_geometry
from tests.estimators.gyrofree import scenario
from tests.procedures.gyrofree.played import built, geometry_errors, play, values

ARRAYS, CHAINS = 20, 5


def angle_errors(method, *, flagged=True, **options) -> str:
    """RMS over all arrays about the vertical and the horizontal axis, and in brackets the range over arrays."""
    cells = []
    for axis in (scenario.VERTICAL, scenario.HORIZONTAL):
        errors = []
        for rng in map(np.random.default_rng, range(ARRAYS)):
            geometry = scenario.as_built(rng)
            test = scenario.turns(geometry, axis, rng, **options)
            moving = test.moving if flagged else None
            motion = estimate_motion(
                test.t, test.outputs, geometry, moving=moving, method=method, layout=paper_layout()
            )
            errors.append(test.rms_deg(motion))
        cells.append(f"{np.sqrt(np.mean(np.square(errors))):8.3f} ({min(errors):.3f} to {max(errors):.3f})")
    return "".join(f"{cell:30}" for cell in cells)


def scenarios() -> None:
    print(f"Simulated: 16 angles on each of {ARRAYS} arrays. RMS angle error in degrees, vertical and horizontal")
    for noise_mg in (0, 1):
        for method in ("none", "last", "gm11", "exact", "best"):
            print(f"{f'{noise_mg} mg, {method}':38}", angle_errors(method, noise=noise_mg * scenario.MG))
    for noise_mg, move_s in ((1, 2), (2, 2), (3, 2), (1, 4)):
        for flagged in (True, False):
            label = f"{noise_mg} mg, best, {move_s} s, rests {'given' if flagged else 'detected'}"
            print(f"{label:38}", angle_errors("best", flagged=flagged, noise=noise_mg * scenario.MG, move_s=move_s))


def chain() -> None:
    print("\nSimulated: both procedures' default plans on the model of the head, with 1 mg of noise")
    survey, test = ngimu_geometry.PROCEDURE, ngimu_angle.PROCEDURE
    for accel in (180, 40):
        found = []
        for seed in range(CHAINS):
            array = built(seed)
            calibration = survey.analyse(
                play(survey, survey.settings(), array, seed, accel), survey.settings()
            ).calibration
            leans, misses = geometry_errors(calibration, array)
            inputs = play(test, test.settings(), array, seed, accel, calibration=calibration)
            angle = values(test.analyse(inputs, test.settings()))["angle_error.rms.vertical"]
            found.append([leans.max(), np.linalg.norm(misses, axis=1).max(), angle])
        direction, position, angle = np.max(found, axis=0)
        print(
            f"spindle at {accel}°/s², worst of {CHAINS} arrays: {direction:.4f}°, {position:.2f} mm, {angle:.2f}° RMS"
        )


def real_board() -> None:
    shared = Path(__file__).resolve().parents[2] / "shared"
    if not shared.is_dir():
        print("\nThe real recording needs ../shared.")
        return
    t, outputs, geometry, gyro, judged = scenario.shaken_board(shared)
    motion = estimate_motion(t, outputs, geometry)
    errors = scenario.relative_errors(motion.rate, gyro, judged)
    within = [np.mean((abs(motion.rate - gyro) < k * motion.rate_sigma)[judged]) for k in (1, 2)]
    print(f"\nReal board, {judged.sum()} samples above 500°/s: median error {np.median(errors):.1%}, ", end="")
    print(
        f"90th percentile {np.percentile(errors, 90):.0%}, above 100 % in {np.mean(errors > 1):.1%}, "
        f"within 1σ {within[0]:.0%}, within 2σ {within[1]:.0%}"
    )
    # A diagnosis only: the lag is found from the gyros, which the estimate must not use.
    lags = np.arange(0, 4e-3, 1e-4)
    slope = np.gradient(motion.rate, t, axis=0)
    medians = [np.median(scenario.relative_errors(motion.rate + lag * slope, gyro, judged)) for lag in lags]
    print(f"It lags the gyros by {1000 * lags[np.argmin(medians)]:.1f} ms. Without that: {min(medians):.1%}")


if __name__ == "__main__":
    scenarios()
    chain()
    real_board()
