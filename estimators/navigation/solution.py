"""What a filter found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray
from estimators.navigation import layout
from estimators.navigation.records import Record, Rows


class Observation(Record):
    """Three values that a sensor `sees`, the variances of their white noise, and how they compared with the filter.

    A `blind` one is known to say nothing of the heading. One that is `withheld` is only compared. `wander` scales the
    receiver's slow error. If the filter gave way, `doubt` is the σ that it added to each slot for the last `doubt_s`.
    """

    time: float
    sees: int
    reading: Annotated[FloatArray, 3]
    noise: Annotated[FloatArray, 3]
    wander: Annotated[FloatArray, 3]
    blind: bool
    withheld: bool

    used: bool
    chi_square: float
    residual: Annotated[FloatArray, 3]
    variance: Annotated[FloatArray, 3]
    doubt: Annotated[FloatArray, layout.POSITION + 3]
    doubt_s: float


@dataclass(frozen=True)
class Innovations:
    """One sensor's readings against what the filter expected of them: residuals and their σ (n, 3), and χ² (n,)."""

    time: FloatArray
    residual: FloatArray
    sigma: FloatArray
    chi_square: FloatArray
    used: NDArray[np.bool_]

    @property
    def per_degree(self) -> FloatArray:
        """χ² per degree of freedom, whose mean is 1 in a filter that knows its errors."""
        return np.asarray(self.chi_square / np.isfinite(self.residual).sum(axis=1))

    def left_out(self) -> list[tuple[float, float]]:
        """The first and last time of each run of three or more readings that failed."""
        edges = np.flatnonzero(np.diff(np.r_[False, ~self.used, False])).reshape(-1, 2)
        return [(float(self.time[first]), float(self.time[end - 1])) for first, end in edges if end - first >= 3]


@dataclass(frozen=True)
class Solution:
    """`state` and `sigma` have a row for each time and a column for each slot of `layout`.

    The attitude's slots hold roll, pitch and heading. `restarts` are the times at which the filter gave up and
    aligned anew. `log` holds each `Observation`.
    """

    time: FloatArray
    state: FloatArray
    sigma: FloatArray
    log: Rows
    restarts: tuple[float, ...] = ()

    def of(self, slot: int) -> FloatArray:
        """Three slots, (n, 3)."""
        return self.state[:, slot : slot + 3]

    def sigma_of(self, slot: int) -> FloatArray:
        return self.sigma[:, slot : slot + 3]

    def innovations(self, sees: int, withheld: bool = False) -> Innovations:
        """Those of the readings that were offered to the filter, or of those withheld from it."""
        rows = (self.log["sees"] == sees) & (self.log["withheld"] == withheld)
        names = ("time", "residual", "variance", "chi_square", "used")
        time, residual, variance, chi_square, used = (self.log[name][rows] for name in names)
        return Innovations(time, residual, np.sqrt(variance), chi_square, used)

    def converged_at(self, heading_sigma: float) -> float:
        """The first time at which the heading's σ is within the given one, or NaN."""
        narrow = np.flatnonzero(self.sigma[:, layout.ATTITUDE + 2] <= heading_sigma)
        return float(self.time[narrow[0]]) if len(narrow) else np.nan


def joined(parts: Sequence[Solution]) -> Solution:
    arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in ("time", "state", "sigma", "log"))
    time, state, sigma, log = arrays
    return Solution(time, state, sigma, log, tuple(at for part in parts for at in part.restarts))
