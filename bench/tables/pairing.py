"""Joins sensors that were logged apart, each on its own clock. Every mapping of channels here has its time in `t`."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimators import DataError, FloatArray

Series = Mapping[str, FloatArray]

_SAME_RATE = 0.01
_REACH = 1.5  # steps: a row with no partner this near lies in the other's gap
_PHASE_ROWS = 15
_PHASE_WRAP = 0.13  # of a step, to keep the wrap away from clocks that are exactly half a step apart


def paired(first: Series, second: Series) -> tuple[dict[str, FloatArray], str]:
    """Two triads in one set of rows, and how that was done. Neither one's noise density or integral is changed.

    Interpolation would lower the noise. So at equal rates each row takes the other's nearest sample as it is, and
    otherwise the faster one is averaged over the steps of the slower.
    """
    if "t" not in first or "t" not in second:
        if len({len(values) for values in (*first.values(), *second.values())}) > 1:
            raise DataError("they differ in length, and have no times to pair their rows by. Analyse each by itself.")
        return {**second, **first}, "row by row"
    if np.array_equal(first["t"], second["t"]):
        return {**second, **first}, "row by row"
    steps = [_step(series["t"]) for series in (first, second)]
    same_rate = abs(steps[0] / steps[1] - 1) < _SAME_RATE
    slow, fast = (first, second) if same_rate or steps[0] > steps[1] else (second, first)
    t, own = slow["t"], fast["t"]
    kept = np.abs(own[_nearest(own, t)] - t) <= (_REACH if same_rate else 0.5) * max(steps)
    kept &= (t > own[0] - 0.7 * min(steps)) & (t < own[-1] + 0.7 * min(steps))
    if kept.sum() < 2:
        spans = " and ".join(f"from {one['t'][0]:.6g} to {one['t'][-1]:.6g} s" for one in (first, second))
        raise DataError(
            f"their times do not overlap: they run {spans}. Put both on one clock, or analyse each by itself."
        )
    position = np.interp(t, own, np.arange(len(own)))
    if same_rate:
        rows = _in_step(position)
        taken, how = {name: values[rows] for name, values in fast.items()}, "each row with the other's nearest sample"
    else:
        edges = _edges(position, max(steps) / min(steps), len(own))
        taken = {
            name: _averaged(values, *edges) if _has_no_holes(values) else _placed(values, own, t)
            for name, values in fast.items()
        }
        how = f"the one at {1 / min(steps):.4g} Hz averaged over the steps of that at {1 / max(steps):.4g} Hz"
    if not kept.all():
        how += f", without the {np.sum(~kept):,} of {len(kept):,} rows that only one of them has"
    return {name: values[kept] for name, values in {**taken, **slow}.items()}, how


def placed(series: Series, t: FloatArray) -> dict[str, FloatArray]:
    """Slow channels, such as a temperature, on the rows of `t`: each value on the nearest row, and NaN between."""
    return {name: _placed(values, series["t"], t) for name, values in series.items() if name != "t"}


def _placed(values: FloatArray, own: FloatArray, t: FloatArray) -> FloatArray:
    result = np.full(len(t), np.nan)
    order = np.argsort(t, kind="stable") if (t[1:] < t[:-1]).any() else None
    times = t if order is None else t[order]
    rows = _nearest(times, own)
    reach = max(float(np.median(np.abs(np.diff(one[:10_000])))) if len(one) > 1 else 0.0 for one in (own, times))
    near = (np.abs(times[rows] - own) <= reach) & np.isfinite(values)
    result[(rows if order is None else order[rows])[near]] = values[near]
    return result


def _has_no_holes(values: FloatArray) -> bool:
    return bool(np.isfinite(values).all())


def _step(t: FloatArray) -> float:
    steps = np.diff(t)
    if (steps < 0).any() or not (steps > 0).any():
        raise DataError("time runs backwards or stands still in one of them. Analyse each by itself.")
    return float(steps[steps <= 3 * np.median(steps[steps > 0])].mean())


def _nearest(times: FloatArray, wanted: FloatArray) -> NDArray[np.intp]:
    after = np.searchsorted(times, wanted).clip(max=len(times) - 1)
    before = (after - 1).clip(min=0)
    return np.where(np.abs(times[before] - wanted) <= np.abs(times[after] - wanted), before, after)


def _in_step(position: FloatArray) -> NDArray[np.intp]:
    """The nearest rows. The clocks' phase is taken out first, or jitter would repeat and skip samples."""
    turns = np.convolve(np.exp(2j * np.pi * position), np.ones(_PHASE_ROWS))[_PHASE_ROWS // 2 :][: len(position)]
    phase = (np.angle(turns) / (2 * np.pi) + 0.5 - _PHASE_WRAP) % 1 - 0.5 + _PHASE_WRAP
    return np.asarray(np.round(position - phase).clip(0, np.ceil(position[-1])), dtype=np.intp)


def _edges(position: FloatArray, ratio: float, count: int) -> tuple[FloatArray, FloatArray]:
    """Where each slow step starts and ends among `count` fast samples, of which sample k covers k to k + 1."""
    reach = np.diff(position) / 2
    reach = np.where(reach > 0.75 * ratio, ratio / 2, np.maximum(reach, 0.25))
    start, end = position + 0.5 - np.r_[ratio / 2, reach], position + 0.5 + np.r_[reach, ratio / 2]
    return start.clip(0, count), end.clip(0, count)


def _averaged(values: FloatArray, start: FloatArray, end: FloatArray) -> FloatArray:
    total, rows = np.append(0, np.cumsum(values - values[0])), np.arange(len(values) + 1)
    return np.asarray(values[0] + (np.interp(end, rows, total) - np.interp(start, rows, total)) / (end - start))
