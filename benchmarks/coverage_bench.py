"""How often the 95 % intervals hold the true values on simulated benches that have errors of their own.

    python -m benchmarks.coverage_bench stated tumble      # each error drawn from what is stated, singly and together
    python -m benchmarks.coverage_bench unstated           # ordinary errors, with nothing stated

The first also sets the budget beside the scatter of the results, which is a Monte Carlo propagation.
The benches come from `fixtures.simulation`, which may not import the estimators.
"""

import argparse
import math
from dataclasses import replace

import numpy as np

from fixtures.simulation.flaws import Flaws, graduation, harmonic
from procedures import Hold
from procedures.calibration import dividing_head, rate_table, tumble
from tests.procedures.calibration import played
from tests.procedures.calibration.played import DEGREE, MG, G, play, random_accelerometer, random_gyro

ARCSEC = DEGREE / 3600
GRAVITY = 9.8069
PROCEDURES = {one.PROCEDURE.name: one.PROCEDURE for one in (dividing_head, tumble, rate_table)}
SIZES = {
    "gravity_uncertainty_m_s2": 3e-4,
    "angle_uncertainty_arcsec": 15,
    "wobble_arcsec": 8,
    "tilt_wobble_arcsec": 10,
    "rate_uncertainty_ppm": 100,
    "clock_uncertainty_ppm": 50,
}
KEYS = {
    "dividing-head": ("gravity_uncertainty_m_s2", "angle_uncertainty_arcsec", "wobble_arcsec", "tilt_wobble_arcsec"),
    "tumble": ("gravity_uncertainty_m_s2", "angle_uncertainty_arcsec", "wobble_arcsec"),
    "rate-table": ("rate_uncertainty_ppm", "clock_uncertainty_ppm", "angle_uncertainty_arcsec", "wobble_arcsec"),
}


def drawn(stated, rng):
    """The flaws of one head, the error of its gravity, and that of its logger's clock."""

    def scale(key):
        return graduation(rng, stated[key] * ARCSEC) if key in stated else None

    def pair(key):
        return (scale(key), scale(key)) if key in stated else None

    gravity, fast, clock = rng.normal(size=3)
    flaws = Flaws(
        spindle=scale("angle_uncertainty_arcsec"),
        wobble=pair("wobble_arcsec"),
        tilt_wobble=pair("tilt_wobble_arcsec"),
        fast=fast * stated.get("rate_uncertainty_ppm", 0) / 1e6,
    )
    return (
        flaws,
        gravity * stated.get("gravity_uncertainty_m_s2", 0),
        clock * stated.get("clock_uncertainty_ppm", 0) / 1e6,
    )


def on_bench(procedure, seed, settings={}, flaws=None, gravity_error=0.0, clock_error=0.0, noise={}, **unit):  # noqa: B006
    """One unit through the default plan: its analysis, and its true values. The noise is 0.05 mg or 0.005°/s at 1 s."""
    rng, checked = np.random.default_rng(seed), PROCEDURES[procedure].settings(**settings)
    steps, bench = (
        PROCEDURES[procedure].steps(checked),
        {"seed": seed, "flaws": flaws, "gravity": GRAVITY + gravity_error},
    )
    if procedure == "rate-table":
        bends = {"asymmetry": tuple(rng.uniform(-1e-3, 1e-3, 3)), "cubic": tuple(rng.uniform(-2e-4, 2e-4, 3))}
        gyro = random_gyro(rng, 20, 0.005, **bends)
        inputs = play(steps, random_accelerometer(rng, 20), gyro, rate_hz=20, tilt_deg=90, **bench)
        if clock_error:  # a plain log, whose rates come from the angles and that clock
            inputs = played.as_file(inputs, t=lambda t: t * (1 + clock_error))
        return rate_table.analyse(inputs, checked), played.ladder_truth(gyro, checked.rates_deg_s)
    model = random_accelerometer(rng, 2, 0.05, **unit)
    model = replace(model, noise=replace(model.noise, **noise), mounting=tuple(rng.uniform(-0.01, 0.01, 3)))
    if procedure == "tumble":  # which takes its two sensors to lie across the spindle
        model = replace(model, nonorthogonality=(0, 0, model.nonorthogonality[2]), mounting=(model.mounting[0], 0, 0))
        truth = played.tumble_truth(model)
    else:
        truth = played.accelerometer_truth(model)
        truth |= {f"mounting.{axis}": 1e3 * angle for axis, angle in zip("xyz", model.mounting, strict=True)}
    # The simulated stage rings for some seconds, and these units are quiet enough to see that.
    steps = [replace(step, settle_s=6) if isinstance(step, Hold) else step for step in steps]
    inputs = replace(play(steps, model, rate_hz=2, **bench), gravity=GRAVITY)
    return PROCEDURES[procedure].analyse(inputs, checked), truth


def stated_benches(procedure, keys, benches, **settings):
    stated = {key: SIZES[key] for key in keys}
    for seed in range(benches):
        yield on_bench(procedure, seed, stated | settings, *drawn(stated, np.random.default_rng([seed, 13])))


def summary(results):
    """By parameter: the share inside U, and the median uncertainty over the RMS error."""
    hits, errors, sigmas = [], [], []
    for analysis, truth in results:
        found = {one.name: one for one in analysis.measurements}
        hits.append(list(played.inside(analysis, truth).values()))
        errors.append([found[name].value - true for name, true in truth.items()])
        sigmas.append([found[name].uncertainty for name in truth])
    ratios = np.median(sigmas, axis=0) / np.sqrt(np.mean(np.square(errors), axis=0))
    return dict(zip(truth, np.mean(hits, axis=0), strict=True)), dict(zip(truth, ratios, strict=True))


UNSTATED = {
    "second harmonic of 20″": (
        "dividing-head",
        lambda s: {"flaws": Flaws(spindle=harmonic(2, 20 * ARCSEC, s))},
        "spindle",
    ),
    "the same in a tumble": ("tumble", lambda s: {"flaws": Flaws(spindle=harmonic(2, 20 * ARCSEC, s))}, "spindle"),
    "warm-up of 1 mg, 300 s": ("dividing-head", lambda s: {"noise": {"warm_up": MG / math.sqrt(3)}}, "warming up"),
    "0.5 mg/g²": ("dividing-head", lambda s: {"quadratic": (0.5e-3 / G,) * 3}, "one sign"),
    "table 100 ppm fast": ("rate-table", lambda s: {"flaws": Flaws(fast=1e-4)}, "rate was taken as exact"),
    "base 3′ out of level": ("dividing-head", lambda s: {"flaws": Flaws(level=180 * ARCSEC)}, "out of level"),
}


def unstated(row, benches):
    """The shares of scales inside U, of benches with the warning that belongs to the row, and of units that pass."""
    procedure, bench, words = UNSTATED[row]
    inside, warned, passed = [], [], []
    for seed in range(benches):
        analysis, truth = on_bench(procedure, seed, **bench(seed))
        inside += [hit for name, hit in played.inside(analysis, truth).items() if "scale" in name]
        warned.append(any(words in warning for warning in analysis.warnings))
        passed.append(not played.verdicts(PROCEDURES[procedure], analysis) and not analysis.doubts)
    return float(np.mean(inside)), float(np.mean(warned)), float(np.mean(passed))


def _extremes(by_name, form):
    low, high = min(by_name, key=by_name.get), max(by_name, key=by_name.get)
    return f"{by_name[low]:{form}} ({low}) to {by_name[high]:{form}} ({high})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=("stated", "unstated"))
    parser.add_argument("procedure", choices=PROCEDURES, nargs="?", default="dividing-head")
    parser.add_argument("--benches", type=int, default=500)
    parser.add_argument("--only", help="one setting, or all")
    options = parser.parse_args()
    print(f"Simulated: {vars(options)}")
    if options.study == "unstated":
        for row in UNSTATED:
            print(
                "{}: scale inside U {:.0%}, warned {:.0%}, passed {:.0%}".format(row, *unstated(row, options.benches))
            )
    else:
        cases = {key: [key] for key in KEYS[options.procedure]} | {"all": KEYS[options.procedure]}
        for case, keys in cases.items():
            if options.only in (None, case):
                shares, ratios = summary(stated_benches(options.procedure, keys, options.benches))
                print(f"{case}: inside U {np.mean(list(shares.values())):.1%}, by parameter {_extremes(shares, '.1%')}")
                print(f"    budget over Monte Carlo {_extremes(ratios, '.2f')}", flush=True)
