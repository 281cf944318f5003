"""The even grid on which a unit took its samples, from time stamps that may jitter, bunch or skip."""

import numpy as np
from numpy.typing import NDArray

from estimators import DataError, FloatArray


def sample_slots(t: FloatArray) -> tuple[NDArray[np.int64], float]:
    """Each sample's place on the grid, counted from 0, and the grid's period in s.

    Stamps that keep to a grid show every lost sample. Stamps taken on arrival show only a gap that is far
    longer than their jitter. Where time runs backward, as between two files, the grid simply goes on.
    """
    steps = np.diff(t)
    if np.count_nonzero(steps > 0) < 2:
        raise DataError("the time stamps do not advance. Check the time column, or leave it out and give the rate.")
    period = float(np.median(steps[steps > 0]))
    counts = np.round(steps / period)
    if np.mean((counts >= 1) & (np.abs(steps / period - counts) < 0.25)) > 0.95 and np.mean(steps == 0) < 1e-3:
        # A late stamp makes a long step and then a short one, and loses nothing.
        short = np.append((steps[1:] >= 0) & (counts[1:] == 0), False)
        counts = np.maximum(counts - short, 1)
        ordinary = (steps >= 0) & (counts < 10)
    else:
        counts = np.ones(len(steps))
        ordinary = (steps >= 0) & (steps <= 3 * np.quantile(steps[steps > 0], 0.98))
    period = float(steps[ordinary].sum() / counts[ordinary].sum())
    counts[~ordinary] = np.maximum(np.round(steps[~ordinary] / period), 1)
    return np.append(0, np.cumsum(counts)).astype(np.int64), period
