"""What a rate table does to the gyros' means. The errors of its angles and its wobble cancel over whole turns."""

import math
from collections.abc import Sequence

import numpy as np

from estimators import FloatArray
from estimators.calibration import influences
from estimators.calibration.repeats import Fit
from estimators.calibration.weighting import Source
from procedures._poses import bench_errors
from procedures._poses.assessment import Influence
from procedures._poses.stated import StageSettings
from procedures.calibration._rungs import Point

_ORDINARY_PPM = 100  # of a table's rate, and of a logger's crystal


def rate_error(readings: FloatArray, settings: StageSettings, ordinary: bool = True) -> Influence:
    """`readings` (rungs, 3) are the part of each mean that the table's rate causes. One error scales them all."""
    return _in_ppm("rate", "The table's rate", readings, settings.rate_uncertainty_ppm, ordinary)


def _in_ppm(name: str, title: str, readings: FloatArray, ppm: float | None, ordinary: bool = True) -> Influence:
    effect = 1e-6 * readings[:, :, None]
    caution = (
        f"{title} was taken as exact. An ordinary error of {_ORDINARY_PPM} ppm would move the gyros' scale by more "
        f"than its uncertainty. State {name}_uncertainty_ppm, in bench.toml or with --set."
    )
    return Influence(Source(name, effect), ppm, _ORDINARY_PPM * ordinary, caution)


def table_errors(
    fits: Sequence[Fit], ladders: Sequence[Sequence[Point]], earth: float, settings: StageSettings
) -> list[Influence]:
    """`earth` (1σ, rad/s) is the part of Earth rate along the spindle that is not known."""
    points = [point for ladder in ladders for point in ladder]
    per_rate = np.repeat([fit.values[:3] for fit in fits], [len(ladder) for ladder in ladders], axis=0)
    rates, timing, by_clock = np.array([(p.rung.rate, p.rung.rate_error, p.by_clock) for p in points]).T
    readings = per_rate * rates[:, None]
    bench = [rate_error(readings, settings, ordinary=not by_clock.all())]
    if by_clock.any():
        timed = readings * by_clock[:, None]
        # A rate that was stated for the table stands for the clock of its angles too.
        ordinary = settings.rate_uncertainty_ppm is None
        bench.append(_in_ppm("clock", "The log's clock", timed, settings.clock_uncertainty_ppm, ordinary))
        scatter = influences.in_each_group(np.arange(len(points)), (per_rate * timing[:, None])[:, :, None])
        bench.append(Influence(Source("angle_timing", scatter), 1.0))
    bench.append(Influence(Source("earth_rate", per_rate[:, :, None]), earth))

    gyro_of_channel = np.array([np.roll(np.eye(3), -point.axis, axis=0) for point in points])
    steps = influences.rounding([point.last for point in points], float(np.abs(readings).max()))
    rungs = [f"{point.axis} {point.rung.rate:.2g}" for point in points]
    bias = gyro_of_channel * math.radians(settings.gyro_bias_deg_s_k) * np.abs(per_rate[:, 0]).max()
    scale = gyro_of_channel * settings.scale_ppm_k * 1e-6 * readings[:, :, None]
    warmth = np.array([point.temperature for point in points])
    return [
        *bench,
        bench_errors.resolution(rungs, gyro_of_channel * steps),
        bench_errors.temperature(warmth, np.concatenate([bias, scale], axis=2)),
    ]
