"""Rows that a host stamped as they arrived, several at once, put back on the even steps at which they were taken."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from estimators import FloatArray

_TIGHT = 0.25  # of the mean step: rows that are stamped closer than this came together
_BUNCHED = 0.2  # the share of tight steps that makes a log bursty
_FEWEST_BURSTS = 5
_SLOWEST_HOST_S = 0.5  # between two reads of a port. Bursts that lie further apart are a logger's own pauses.
_COARSEST_CLOCK_S = 1.5
_CATCH_UP = 8  # bursts within which a host that stalled has read all that was waiting
_PER_KNOT = 50  # bursts. The jitter of one arrival then changes the steps by a few percent at most.


@dataclass(frozen=True)
class Bursts:
    """How a log's stamps bunch, in their own unit: the mean `step`, that `within` a burst, and that `between` two."""

    step: float
    within: float
    between: float

    @property
    def rows(self) -> float:
        return self.between / self.step

    def are_a_hosts(self, second: float) -> bool:
        return self.between <= second * (_SLOWEST_HOST_S if self.within else _COARSEST_CLOCK_S)


def find_bursts(stamps: FloatArray) -> Bursts | None:
    steps = np.diff(stamps)
    steps = steps[steps >= 0]
    if len(steps) < 2 * _FEWEST_BURSTS:
        return None
    # The few longest may be gaps.
    mean = np.minimum(steps, np.sort(steps)[-max(_FEWEST_BURSTS, len(steps) // 2000)]).mean()
    tight = steps < _TIGHT * mean
    ends = np.flatnonzero(~tight)
    if tight.mean() < _BUNCHED or len(ends) < _FEWEST_BURSTS:
        return None
    times = np.r_[0, np.cumsum(steps)][ends]
    span = int(np.clip(len(ends) // 4, 1, _PER_KNOT))
    step = float(np.median((times[span:] - times[:-span]) / (ends[span:] - ends[:-span])))
    between = float(np.median(np.diff(times)))
    # In a host's bursts nearly all the time passes between them. Otherwise this is a log with a few long gaps.
    if not step or np.median(steps[tight]) >= _TIGHT * step:
        return None
    return Bursts(step, float(np.median(steps[tight])), between)


class Spreader:
    """Spreads one column's stamps, block by block. The last row of a burst was taken about when it arrived."""

    def __init__(self, bursts: Bursts) -> None:
        self.bursts = bursts
        self._last: float | None = None
        self._gap = max(0.6 * bursts.between, 2 * bursts.step)

    def spread(self, stamps: FloatArray) -> FloatArray:
        step, steps = self.bursts.step, np.diff(stamps)
        ends = np.append(np.flatnonzero((steps >= _TIGHT * step) | (steps < 0)), len(stamps) - 1)
        spread, row = np.empty(len(stamps)), 0
        for first, stop in pairwise([0, *self._breaks(stamps[ends], ends), len(ends)]):
            run = ends[first:stop]
            knots = np.append(run[:-_PER_KNOT:_PER_KNOT] if len(run) > _PER_KNOT else run[:1], run[-1])
            rows = np.arange(row, run[-1] + 1)
            times = np.interp(rows, knots, stamps[knots]) + np.minimum(rows - knots[0], 0) * step
            if len(run) < _PER_KNOT:  # too few for their jitter to average out
                times = (rows - run[-1]) * step + np.min(stamps[run] + (run[-1] - run) * step)
            spread[rows] = self._joined(times, stamps[row], new_block=row == 0)
            self._last, row = float(spread[rows[-1]]), run[-1] + 1
        return spread

    def _breaks(self, arrivals: FloatArray, rows: NDArray[np.intp]) -> list[int]:
        """The bursts before which rows were lost, or time fell back. After a loss, all arrivals stay late."""
        lag = arrivals - rows * self.bursts.step
        least = sliding_window_view(np.pad(lag, _CATCH_UP, constant_values=np.inf), _CATCH_UP).min(axis=1)
        lasting = least[_CATCH_UP + 1 : -1] - least[1 : len(lag)]
        # The last bursts have had no time to catch up, and the very last may be cut by the end of the block.
        gap = self._gap + self.bursts.between * (np.arange(len(lasting)) >= len(lasting) - _CATCH_UP)
        lost = (np.diff(lag) > gap) & (lasting > gap)
        return [int(at) + 1 for at in np.flatnonzero(lost | (np.diff(arrivals) < 0))]

    def _joined(self, times: FloatArray, arrival: float, new_block: bool) -> FloatArray:
        """A block goes on where the last one ended, which may be within a burst. Spreading never turns time back."""
        if self._last is None or arrival < self._last - self.bursts.between:
            return times
        shift = self._last + self.bursts.step - times[0]
        if shift < (-2 * self._gap if new_block else 0):
            return times
        fading = np.linspace(1, 0, len(times)) if times[-1] - times[0] > 10 * abs(shift) else 1.0
        return np.asarray(times + shift * fading)
