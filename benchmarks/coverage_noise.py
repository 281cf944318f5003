"""The noise terms of simulated gyros with all five terms, tones and quantisation, from consumer to navigation grade.

    python -m benchmarks.coverage_noise

The records are built from the terms' definitions in IEEE Std 952, and share no code with the estimator.
"""

import argparse
import math
from collections import defaultdict

import numpy as np
from scipy.special import stdtrit

from estimators.calibration.noise_terms import noise_terms

TERMS = ("quantisation", "density", "instability", "walk", "ramp")


def record(rng, count, rate, density, instability=0.0, walk=0.0, ramp=0.0):
    """Flicker has the two-sided spectrum B²/(2πf)."""
    frequency = np.append(np.inf, np.fft.rfftfreq(4 * count, 1 / rate)[1:])
    flicker = np.fft.irfft(np.fft.rfft(rng.normal(size=4 * count)) * np.sqrt(rate / (math.tau * frequency)))[:count]
    white, steps = rng.normal(size=(2, count))
    slow = instability * flicker + walk * np.cumsum(steps) / rate**0.5 + ramp * np.arange(count) / rate
    return density * rate**0.5 * white + slow


def in_increments(samples, rate, step):
    """As a ring laser counts: whole steps of the integral, with the remainder carried on."""
    return np.diff(np.floor(np.cumsum(samples) / rate / step), prepend=0) * step * rate


def tone(rng, count, rate, frequency, amplitude, wander=0.0):
    """Its frequency moves by about the fraction `wander` over the record, as a fan's does."""
    pace = frequency * (1 + wander * np.cumsum(rng.normal(size=count)) / count**0.5)
    return amplitude * np.sin(math.tau * (np.cumsum(pace) / rate + rng.random()))


def mixture(seed):
    """A record in deg/s, its rate, and its true terms. Each term after the white one is absent from some."""
    rng = np.random.default_rng([seed, 952])

    def between(low, high, present=1.0):
        return math.exp(rng.uniform(math.log(low), math.log(high))) * (rng.random() < present)

    rate, count = float(rng.choice([10, 50, 100, 200])), int(between(5e4, 4e5))
    span, density = count / rate, between(0.002, 2) / 60
    knee = between(0.3, span / 10)  # the averaging time at which flicker meets white noise
    flicker = density / math.sqrt(knee) / 0.664 * (rng.random() < 0.8)
    walk = density * math.sqrt(3 / knee / between(knee, span)) * (rng.random() < 0.7)
    ramp = density * math.sqrt(2 / knee) / between(span / 30, 2 * span) * (rng.random() < 0.4)
    samples = record(rng, count, rate, density, flicker, walk, ramp) + between(1e-3, 1)
    for _ in range(rng.choice([0, 0, 1, 2])):
        wander = between(1e-4, 1e-2, 0.5)
        samples += tone(rng, count, rate, between(0.3, 0.45 * rate), density * between(3, 300), wander)
    quantum, kind = density * math.sqrt(between(1 / rate, 100)), rng.choice(["none", "white", "increments", "rounded"])
    if kind == "white":
        samples += np.diff(rng.normal(0, quantum, count + 1)) * rate
    elif kind == "increments":
        samples = in_increments(samples, rate, quantum * math.sqrt(12))
    elif kind == "rounded":  # a converter's steps, which add white noise of their own
        step = density * rate**0.5 * between(0.2, 1.5)
        samples, density = np.round(samples / step) * step, math.sqrt(density**2 + step**2 / 12 / rate)
    quantum *= kind in ("white", "increments")
    tau = np.geomspace(1 / rate, span, 2000)
    curve = (
        3 * (quantum / tau) ** 2 + density**2 / tau + (0.664 * flicker) ** 2 + walk**2 * tau / 3 + (ramp * tau) ** 2 / 2
    )
    return samples, rate, dict(zip(TERMS, (quantum, density, math.sqrt(curve.min()) / 0.664, walk, ramp), strict=True))


def study(mixtures, first=0):
    """By term: (seed, inside its interval, ratio to the truth) where reported, and whether each bound held."""
    reported, bounded = defaultdict(list), defaultdict(list)
    for seed in range(first, first + mixtures):
        samples, rate, truth = mixture(seed)
        found = noise_terms(samples, rate)
        for name, true in truth.items():
            if term := getattr(found, name):
                inside = abs(term.value - true) <= stdtrit(min(term.dof, 1e6), 0.975) * term.sigma
                reported[name].append((seed, inside, term.value / true if true else math.inf))
            else:
                bounded[name].append(true <= getattr(found.at_most, name))
    return reported, bounded


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--mixtures", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    print(f"Simulated: {vars(options)}")
    reported, bounded = study(options.mixtures, options.first)
    reported["all"] = [row for name in TERMS for row in reported[name]]
    bounded["all"] = [held for name in TERMS for held in bounded[name]]
    for name in (*TERMS, "all"):
        seeds, inside, ratios = np.array(reported[name]).T
        gross = seeds[(ratios < 0.5) | (ratios > 2)].astype(int).tolist()
        print(
            f"{name}: {len(seeds)} reported, {inside.mean():.1%} inside, {ratios.min():.2f} to {ratios.max():.2f} of "
            f"the truth, off by two in {gross or 'none'}; "
            f"{np.mean(bounded[name]):.1%} of {len(bounded[name])} bounds hold"
        )
