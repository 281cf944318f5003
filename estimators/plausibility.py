"""What physics shows of a log, whatever its headings say: the size of gravity, and how far the gyros turn."""

from dataclasses import dataclass

import numpy as np

from estimators import FloatArray

_MOST_ROWS = 20_000  # spread over the log, these show its size as well as all would
_NEAR, _MOSTLY = 0.2, 0.6  # motion without gravity has only about a third of its rows within 20 % of their median
_RESTING = 0.03  # of the size: the most that a reading at rest changes from one row to the next

_TURN_ROWS = 400_000
_WINDOWS = (16, 64, 256)  # rows; a turn by hand lasts about one of these, at any usual rate
_LEAST_TURN = 0.35  # rad, or 20°: sway and vibration move the direction of gravity by less
_FEWEST_TURNS = 6  # of windows that overlap by three quarters
_AGREEMENT = 0.95  # the cosine between what the gyros predict and what gravity does


@dataclass(frozen=True)
class Magnitude:
    """The median `size` of a triad's readings. It is `steady` if most readings are of that size, as gravity's are."""

    size: float
    steady: bool


def spaced(values: FloatArray) -> FloatArray:
    """Rows from all over a log, few enough to be quick."""
    return values[:: len(values) // _MOST_ROWS + 1]


def magnitude(triad: FloatArray) -> Magnitude:
    """`triad` is (n, 3), with one row or more."""
    sizes = np.linalg.norm(triad, axis=1)
    size = float(np.median(sizes))
    return Magnitude(size, size > 0 and bool(np.mean(np.abs(sizes - size) < _NEAR * size) >= _MOSTLY))


def share_at_rest(triad: FloatArray, size: float) -> float:
    """The share of the rows (n, 3) that hardly change, and are of about this size."""
    near = np.abs(np.linalg.norm(triad[1:], axis=1) - size) < _NEAR * size
    resting = np.linalg.norm(np.diff(triad, axis=0), axis=1) < _RESTING * size
    return float(np.mean(near & resting)) if len(near) else 0.0


def turn_ratio(t: FloatArray, accel: list[FloatArray], gyro: list[FloatArray]) -> float | None:
    """How many times as far as gravity the gyros turn, or None where the log has no turns that show it.

    `accel` and `gyro` are three channels each; the gyros are in rad/s. Up is fixed in space, so in the unit's
    frame it changes by the integral of up × rate. That holds for turns of any size, and needs no attitude.
    """
    group = len(t) // _TURN_ROWS + 1
    rows = len(t) // group * group
    force, rate = (np.array([c[:rows].reshape(-1, group).mean(axis=1) for c in triad]).T for triad in (accel, gyro))
    steps, sizes = np.diff(t[:rows:group]), np.linalg.norm(force, axis=1)
    if len(steps) < 2 * _WINDOWS[0] or not (gravity := np.median(sizes)) or np.ptp(force, axis=0).max() < gravity / 4:
        return None
    up = force / gravity
    # Nothing is known of a turn across a gap, or of one that a splice has cut out.
    broken = (steps < 0) | (steps > 10 * np.mean(np.abs(steps))) | (np.linalg.norm(np.diff(up, axis=0), axis=1) > 0.7)
    breaks = np.append(0, np.cumsum(broken))
    fits = []
    # The median is the gyros' bias only if the unit mostly rests. On a table that turns one way, it is a true rate.
    for bias in (np.median(rate, axis=0), np.zeros(3)):
        swing = np.cross(up, rate - bias)
        predicted = np.vstack([np.zeros(3), np.cumsum((swing[1:] + swing[:-1]) / 2 * steps[:, None], axis=0)])
        fits += [fit for window in _WINDOWS if (fit := _fit_turns(up, predicted, breaks, window))]
    agreement, ratio = max(fits, default=(0.0, 0.0))
    return ratio if agreement > _AGREEMENT else None


def _fit_turns(up: FloatArray, predicted: FloatArray, breaks: FloatArray, window: int) -> tuple[float, float] | None:
    """The agreement and the ratio, over stretches of `window` rows whose ends are means of a quarter of that."""
    part = window // 4
    rows = len(up) // part * part
    up, predicted = (values[:rows].reshape(-1, part, 3).mean(axis=1) for values in (up, predicted))
    seen, said = up[4:] - up[:-4], predicted[4:] - predicted[:-4]
    calm = np.abs(np.linalg.norm(up, axis=1) - 1) < _NEAR / 2
    unbroken = breaks[part - 1 : rows : part][4:] == breaks[:rows:part][:-4]
    turns = (np.linalg.norm(seen, axis=1) > _LEAST_TURN) & calm[4:] & calm[:-4] & unbroken
    seen, said = seen[turns], said[turns]
    if len(seen) < _FEWEST_TURNS or not said.any():
        return None
    along = np.sum(seen * said, axis=1)
    agreement = float(along.sum() / np.sqrt(np.sum(seen**2) * np.sum(said**2)))
    return agreement, float(np.median(along / np.sum(seen**2, axis=1)))
