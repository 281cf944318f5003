"""One channel's samples reduced to blocks of about a second, and which blocks show a unit at rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray

FEWEST_SAMPLES = 20
SHORTEST_BLOCK, LONGEST_BLOCK = 64, 1024

# A coarse output that flickers between two values changes at half of its samples at most. Noise turns back at two
# thirds of them if it is white, and still at a fifth behind a filter. A smooth motion hardly ever does.
LIVELY_CHANGES = 0.65
LIVELY_REVERSALS = 0.15

_AS_QUIET = 3.0  # times the spread of the quietest blocks
_WHITE = 0.5  # the least share of a block's spread that lies between neighbouring samples, if it is noise

Mask = NDArray[np.bool_]


def block_size(count: int, rate_hz: float | None) -> int:
    """0 if there are too few samples for one block."""
    wanted = int(np.clip(rate_hz or 0, SHORTEST_BLOCK, LONGEST_BLOCK))
    return min(count, wanted) if count >= FEWEST_SAMPLES else 0


def in_blocks(values: NDArray[np.generic], size: int) -> FloatArray:
    """Shape (blocks, size). The samples that fill no block are left out."""
    return np.asarray(values[: len(values) // size * size], float).reshape(-1, size)


@dataclass(frozen=True)
class Blocks:
    """One value for each block. `spread` is the standard deviation, and `roughness` the same from the differences
    of neighbours. A block is `lively` if its noise keeps it from repeating a value for long."""

    mean: FloatArray
    spread: FloatArray
    roughness: FloatArray
    lively: Mask

    @classmethod
    def of(cls, values: FloatArray, size: int) -> Self:
        rows = in_blocks(values, size)
        steps = np.diff(rows, axis=1)
        changes, reversals = (steps != 0).mean(1), (steps[:, 1:] * steps[:, :-1] < 0).mean(1)
        spread = np.where(changes > 0, rows.std(1, ddof=1), 0.0)
        lively = (changes >= LIVELY_CHANGES) & (reversals >= LIVELY_REVERSALS)
        return cls(rows.mean(1), spread, np.sqrt((steps**2).mean(1) / 2), lively)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        names = ("mean", "spread", "roughness", "lively")
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def quietest(channels: list[Blocks], still: float | None, *, shaken: bool) -> Mask:
    """The blocks in which a unit seems to rest, where nothing says so.

    They are about as quiet as the quietest, and either below the spread `still` or white like noise. Vibration can
    look white too, so that does not count for a unit that is known to be `shaken`.
    """
    spread = np.sqrt(sum(channel.spread**2 for channel in channels))
    roughness = np.sqrt(sum(channel.roughness**2 for channel in channels))
    least = np.quantile(spread[spread > 0], 0.05) if np.any(spread > 0) else 0.0
    like_noise = (spread <= (still or 0)) | ((roughness >= _WHITE * spread) & (not shaken))
    return np.asarray((spread <= _AS_QUIET * least) & like_noise)


def slowest(rates: FloatArray, noise: float) -> Mask:
    """Of the gyros' block means (blocks, axes), those that agree with the smallest: a steady turn is no rest."""
    size = np.linalg.norm(rates, axis=1)
    centre = np.median(rates[size <= np.quantile(size, 0.1)], axis=0)
    apart = np.linalg.norm(rates - centre, axis=1)
    return np.asarray(apart <= max(_AS_QUIET * noise, apart.min()))


def quantum(values: FloatArray) -> float:
    """The smallest step that a channel takes, or infinity if it takes none."""
    steps = np.abs(np.diff(values))
    return float(steps.min(where=steps > 0, initial=np.inf))
