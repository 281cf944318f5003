"""Stretches in which a channel repeats one value."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray
from estimators.health.blocks import LIVELY_CHANGES, Mask

SHORTEST = 20  # a lively channel repeats itself this often by chance less than once in 10⁸ samples
_BESIDE = 48  # samples
_NOISY_REVERSALS = 0.3  # more than a hand's tremor has, before a coarse output comes to rest


@dataclass(frozen=True)
class Freezes:
    """Runs of one `value`. A run is `abrupt` if plain noise comes right before or after it."""

    start: NDArray[np.int64]
    length: NDArray[np.int64]
    value: FloatArray
    abrupt: Mask


def find_freezes(values: FloatArray) -> Freezes:
    steps = np.diff(values)
    repeats = np.flatnonzero(np.diff(np.concatenate([[False], steps == 0, [False]]))).reshape(-1, 2)
    start, last = repeats[repeats[:, 1] - repeats[:, 0] >= SHORTEST - 1].T
    if not len(start):
        return Freezes(start, start, np.empty(0), np.empty(0, bool))
    changes = np.concatenate([[0], np.cumsum(steps != 0)])
    reversals = np.concatenate([[0, 0], np.cumsum(steps[1:] * steps[:-1] < 0)])

    def noisy(first: NDArray[np.int64]) -> Mask:
        low, high = np.clip(first, 0, len(steps)), np.clip(first + _BESIDE, 0, len(steps))
        changing = changes[high] - changes[low] >= LIVELY_CHANGES * _BESIDE
        return np.asarray(changing & (reversals[high] - reversals[low] >= _NOISY_REVERSALS * _BESIDE))

    return Freezes(start, last - start + 1, values[start], noisy(start - _BESIDE) | noisy(last))
