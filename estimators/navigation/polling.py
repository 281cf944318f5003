"""Mends the log of a unit that was polled on a clock other than its own.

Where the two clocks beat, such a logger reads some samples twice and misses others. Either puts a whole sample of
vibration into the integral, which on a car's roof is most of the gyro's random walk. A repeat is plain to see. A
miss is found near it as a break in the vibration, and filled in, by the least-squares autoregressive interpolation
of Janssen, Veldhuis and Vries, "Adaptive interpolation of discrete-time signals that can be modeled as
autoregressive processes".
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray
from estimators.compiled import compiled
from estimators.navigation.inputs import Imu, usual_step

_ORDER = 8
_NEAR = 10  # samples either side of a repeat
_EVIDENCE = 2.0  # the fall in χ² that pays for one more parameter, by Akaike's criterion
_FITTED_ROWS = 10_000


@dataclass(frozen=True)
class Mended:
    imu: Imu
    repeats: int = 0
    restored: int = 0


def mend_polling(imu: Imu) -> Mended:
    """Drop the rows that repeat the one before, restore those that were missed, and even out the times.

    A log is left alone unless its repeats are single and between 0.2 % and 20 % of it. Fewer are chance, and more
    come from a noiseless simulation or from a logger that is much faster than the unit and so misses nothing.
    """
    repeated = np.r_[False, np.ones(len(imu.time) - 1, dtype=bool)]
    for channel in (*imu.gyro.T, *imu.accel.T):
        repeated[1:] &= channel[1:] == channel[:-1]
    single, count = np.count_nonzero(repeated[1:] & ~repeated[:-1]), len(repeated)
    if imu.averaged or not max(10, 0.002 * count, 0.9 * np.count_nonzero(repeated)) <= single <= 0.2 * count:
        return Mended(imu)
    kept = np.flatnonzero(~repeated)
    near = (_moving_mean(repeated.astype(np.float64), _NEAR) > 1e-9)[kept]
    time, channels = imu.time[kept], [channel.take(kept) for channel in (*imu.gyro.T, *imu.accel.T)]
    places, clean = _ORDER + np.flatnonzero(near[_ORDER:-_ORDER]), np.flatnonzero(~near[_ORDER:])
    fitted = clean[:: 1 + len(clean) // _FITTED_ROWS] if len(clean) > 20 * _ORDER else np.arange(len(time) - _ORDER)
    evidence, fills = np.zeros(len(time) + 4), np.zeros((6, len(places)))
    for signal, fill in zip(channels, fills, strict=True):
        evidence[places + 2] += _try_filling(signal, places, fitted, fill)
    strongest = np.max([evidence[places + shift] for shift in range(5)], axis=0, initial=0.0)
    chosen = (evidence[places + 2] == strongest) & (strongest > _EVIDENCE)
    missed = places[chosen]
    source = np.insert(np.arange(len(time)), missed, len(time) + np.arange(len(missed)))
    time, *channels = (
        np.concatenate(parts).take(source)
        for parts in zip([time, *channels], [(time[missed - 1] + time[missed]) / 2, *fills[:, chosen]], strict=True)
    )
    gyro, accel = np.column_stack(channels[:3]), np.column_stack(channels[3:])
    return Mended(Imu(_evened(time), gyro, accel), count - len(kept), len(missed))


def _try_filling(
    signal: FloatArray, places: NDArray[np.intp], fitted: NDArray[np.intp], fill: FloatArray
) -> FloatArray:
    """For a sample put in before each place, the fall in the χ² of the prediction errors. `fill` gets its best value.

    The vibration is modelled on the windows that start at `fitted`.
    """
    trend = _moving_mean(signal, 25)
    hum, products, fall = signal - trend, np.zeros((_ORDER + 1, _ORDER + 1)), np.empty(len(places))
    _sum_products(hum, fitted, products)
    whitener = np.r_[-np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0], 1.0]
    squares = np.r_[np.zeros(_ORDER), np.correlate(hum, whitener)] ** 2
    _fill(hum, squares, whitener, places, fall, fill)
    fill += trend[places]
    return np.asarray(fall / np.maximum(_moving_mean(squares, 20)[places], 1e-18))


@compiled
def _sum_products(hum: FloatArray, starts: NDArray[np.intp], products: FloatArray) -> None:
    for start in starts:
        window = hum[start:]
        for i in range(_ORDER + 1):
            value = window[i]
            for j in range(_ORDER + 1):
                products[i, j] += value * window[j]


@compiled
def _fill(
    hum: FloatArray,
    squares: FloatArray,
    whitener: FloatArray,
    places: NDArray[np.intp],
    fall: FloatArray,
    fill: FloatArray,
) -> None:
    power = 0.0
    for weight in whitener:
        power += weight**2
    for k in range(len(places)):
        around, own = hum[places[k] - _ORDER :], squares[places[k] :]
        before = after = pull = 0.0
        for lag in range(_ORDER + 1):  # each prediction error that the new sample takes part in, were it zero
            error = 0.0
            for i in range(_ORDER):
                error += whitener[i + (lag + i >= _ORDER)] * around[lag + i]
            before += own[lag] if lag < _ORDER else 0.0
            after += error**2
            pull += error * whitener[_ORDER - lag]
        fall[k], fill[k] = before - after + pull**2 / power, -pull / power


def _evened(time: FloatArray) -> FloatArray:
    """The unit's own clock is steady, but for real gaps."""
    runs = np.split(time, 1 + np.flatnonzero(np.diff(time) > 3.5 * usual_step(time)))
    lines = (np.linspace(run[0], run[-1], len(run)) for run in runs)
    return np.concatenate(
        [line + _moving_mean(run - line, 100, odd=True) for run, line in zip(runs, lines, strict=True)]
    )


def _moving_mean(values: FloatArray, half: int, odd: bool = False) -> FloatArray:
    """The values are mirrored at their ends and, if `odd`, turned over there."""
    half, means = min(half, len(values) - 1), np.empty(len(values))
    head, tail = values[half:0:-1], values[-2 : -half - 2 : -1]
    _slide(
        np.concatenate([2 * values[0] - head, values, 2 * values[-1] - tail] if odd else [head, values, tail]), means
    )
    return means


@compiled
def _slide(padded: FloatArray, means: FloatArray) -> None:
    span, total = len(padded) - len(means) + 1, 0.0
    for k in range(span):
        total += padded[k]
    means[0], entering, share = total / span, padded[span:], 1 / span
    for k in range(len(entering)):
        total += entering[k] - padded[k]
        means[k + 1] = total * share
