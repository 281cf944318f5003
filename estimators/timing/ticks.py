"""A device's own count of time, made continuous: wraps undone, losses counted, broken values dropped."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray

GAP = 1.75  # a step of this many usual ones means that samples were lost
USUAL_WRAPS = (2**8, 2**16, 2**32, 2**64)
OTHER_WRAPS = (100, 1000, 2**12, 10_000, 2**15, 2**24, 2**31)
MOST_DOUBTED = 3


@dataclass(frozen=True)
class Steps:
    """The increments of the count, one for each kept sample. Where `regular` is false, one of them was too long,
    or backward (NaN)."""

    kept: NDArray[np.bool_]
    steps: FloatArray
    regular: bool


class Ticks:
    """A device's counter or time stamp, unwrapped block by block.

    `last` is the latest value as sent. `known_wrap` is the driver's, or learned once a counter has wrapped.
    """

    def __init__(self, wrap: float | None, counter: bool, last: float | None = None) -> None:
        self.known_wrap = wrap
        self.last = last
        self.usual = math.inf
        self._counter = counter
        self._recent = np.empty(0)

    def wrap(self, value: float) -> float | None:
        """Where a count that has reached `value` starts again. Until a counter has been seen to, it is a guess."""
        return self.known_wrap or next((wrap for wrap in USUAL_WRAPS if self._counter and wrap > value), None)

    def doubted(self, ticks: FloatArray) -> int:
        """How many of the last of these are out of step, so that only the next can tell whether to believe them."""
        chain = np.concatenate([[ticks[0] if self.last is None else self.last], ticks])[-MOST_DOUBTED - 2 :]
        regular = self._regular(self._forward(chain))[::-1]
        trailing = int(np.argmax(regular)) if regular.any() else len(regular)
        return trailing if trailing <= MOST_DOUBTED else 0

    def advance(self, ticks: FloatArray) -> Steps:
        chain = np.concatenate([[ticks[0] if self.last is None else self.last], ticks])
        steps = self._forward(chain)
        self._recent = np.concatenate([self._recent, steps[steps > 0]])[-64:]
        if len(self._recent) >= 5:
            self.usual = float(np.sort(self._recent)[len(self._recent) // 2])
        kept = np.ones(len(ticks), bool)
        regular = self._regular(steps)
        # A value that does not lie between its neighbours is a broken line, and not a restart.
        for index in np.flatnonzero(~regular[:-1] & ~regular[1:]):
            across = self._forward(chain[[index, index + 2]])[0]
            kept[index] = math.isnan(across) or math.isclose(across, steps[index] + steps[index + 1], rel_tol=1e-6)
        if not kept.all():
            steps = self._forward(chain[np.concatenate([[True], kept])])
        self.last = float(ticks[-1])
        return Steps(kept, steps, bool(self._regular(steps).all()))

    def lost(self, steps: FloatArray) -> int:
        return int((np.round(steps[steps > self._longest] / self.usual) - 1).sum())

    @property
    def _longest(self) -> float:
        """Stamps in whole milliseconds step by one and by two at 800 Hz, with nothing lost."""
        if math.isclose(self.usual, 1e-3, rel_tol=1e-3):
            return 2.5e-3
        return GAP * (self.usual if self.usual < math.inf else 16)

    def _regular(self, steps: FloatArray) -> NDArray[np.bool_]:
        return steps <= self._longest

    def _forward(self, chain: FloatArray) -> FloatArray:
        steps = np.diff(chain)
        for index in np.flatnonzero(steps < 0):
            if self._counter and not self.known_wrap and 1 - steps[index] in USUAL_WRAPS + OTHER_WRAPS:
                self.known_wrap = float(1 - steps[index]) if chain[index + 1] <= 0 else None
            wrap = self.wrap(chain[index])
            steps[index] = steps[index] + wrap if wrap and steps[index] > -wrap else np.nan
        return steps
