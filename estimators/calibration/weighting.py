"""The bench's errors in a fit of pose means, by generalised least squares.

An error of the bench is a `Source`: unknown numbers of a known size, each with a known effect on the means of all
repeats. So an error that belongs to an angle is the same at each visit, and does not shrink with repeats. The part of
it that the model cannot absorb shows in the residuals. It is estimated from them and taken off, which is the same as
weighting the fit by the whole covariance of the means (Henderson's mixed model). The rest stays in the budget.

The channels of one fit must be in units that make their noise alike.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from estimators import FloatArray
from estimators.calibration.drift import Session

_CHANCE = 1e-4  # that noise alone is taken for an error of the bench
_BY_ONE = 0.6  # of what a suspect explains: a mean that holds more is wrong by itself
_FAIR_SHARES = 9  # the same among many errors: one that is three times their RMS
_ROUNDING = 1e-7  # of the readings' swing: a smaller residual is arithmetic, and reveals nothing


@dataclass(frozen=True)
class Source:
    """`effect` (poses, channels, errors) is what one standard deviation of each independent error does to the means.

    Its estimate is taken off the residuals that are judged, unless it moves a mean by more than `excused`.
    An error that does not keep still within a dwell also gives its `change` from the start of each to its end.
    """

    name: str
    effect: FloatArray
    dof: float = math.inf
    excused: float = 0.0
    change: FloatArray | None = None

    def times(self, factor: float) -> Self:
        return replace(self, effect=self.effect * factor, change=None if self.change is None else self.change * factor)


@dataclass(frozen=True)
class Suspect:
    """An error of unknown size, which counts only if the residuals reveal it.

    A fault of the unit can look somewhat like it, so it must explain the share `explains` of the residuals'
    variance beyond white noise. If it must be `spread`, no one mean may hold most of that.
    """

    source: Source
    explains: float = 0.85
    spread: bool = False


@dataclass(frozen=True)
class Leftovers:
    """What unweighted fits leave: the residuals of all repeats as one vector, and what the fits could absorb.

    `white` is the variance that white noise gives a mean, as far as raw samples show it, or else 0.
    """

    residuals: FloatArray
    absorbed: Sequence[FloatArray]  # for each repeat, orthonormal columns
    white: float = 0.0
    swing: float = 0.0

    @classmethod
    def of(cls, sessions: Sequence[Session]) -> Self:
        dwells = [dwell for session in sessions for dwell in session.dwells]
        steps = [
            np.mean(np.diff(one.blocks, axis=0) ** 2) / 2 / len(one.counts) for one in dwells if len(one.counts) > 3
        ]
        return cls(
            np.concatenate([session.residuals.ravel() for session in sessions]),
            [_span(session.jacobian.reshape(session.residuals.size, -1)) for session in sessions],
            float(np.mean(steps)) if 2 * len(steps) > len(dwells) else 0.0,
            float(np.ptp([dwell.mean for dwell in dwells])),
        )

    @property
    def spare(self) -> int:
        """How many more numbers were measured than fitted."""
        return len(self.residuals) - sum(basis.shape[1] for basis in self.absorbed)

    def trace(self, source: Source) -> FloatArray:
        """What each of the source's errors leaves in the residuals: (means, errors)."""
        columns = source.effect.reshape(len(self.residuals), -1)
        parts = np.split(columns, np.cumsum([len(basis) for basis in self.absorbed])[:-1])
        left = np.concatenate([part - q @ (q.T @ part) for part, q in zip(parts, self.absorbed, strict=True)])
        return np.asarray(left * (np.linalg.norm(left, axis=0) > 1e-6 * np.linalg.norm(columns, axis=0)))


class Weighting:
    """The estimate of the sources' errors. `variance` is that of the noise on a mean; unless it is given, as for a
    forecast, it is the likeliest that the residuals allow beside the sources."""

    def __init__(self, leftovers: Leftovers, sources: Sequence[Source], variance: float | None = None) -> None:
        self.leftovers, self.sources = leftovers, sources
        self._traces = [leftovers.trace(source) for source in sources]
        traces = np.hstack([np.zeros((len(leftovers.residuals), 1)), *self._traces])
        left, strength, right = np.linalg.svd(traces, full_matrices=False)
        seen = strength > 1e-7 * strength[0]
        self._left, self._strength, self._right = left[:, seen], strength[seen], right[seen, 1:].T
        self._along = self._left.T @ leftovers.residuals
        self._rest = float(np.sum((leftovers.residuals - self._left @ self._along) ** 2))
        self.variance = self._likeliest_variance() if variance is None else max(variance, 1e-300)
        self._noise_shares = self.variance / (self.variance + self._strength**2)

    def _likeliest_variance(self) -> float:
        squares, spare = float(np.sum(self.leftovers.residuals**2)), self.leftovers.spare
        floor = max(self.leftovers.white, (_ROUNDING * self.leftovers.swing / 100) ** 2, 1e-300)
        trials = np.geomspace(floor, max(2 * squares / max(spare, 1), floor), 400)
        return float(trials[self._deviance(trials).argmin()])

    def _deviance(self, variances: FloatArray) -> FloatArray:
        totals = variances[:, None] + self._strength**2
        untouched = (self.leftovers.spare - len(self._strength)) * np.log(variances) + self._rest / variances
        return np.asarray((np.log(totals) + self._along**2 / totals).sum(axis=1) + untouched)

    @property
    def deviance(self) -> float:
        """Minus twice the logarithm of the residuals' likelihood, but for a constant."""
        return float(self._deviance(np.array([self.variance]))[0])

    @property
    def is_enough(self) -> bool:
        """Whether the sources and white noise explain the residuals."""
        white, spare = self.leftovers.white, self.leftovers.spare
        misfit = self._rest + float(np.sum(self._along**2 * white / (white + self._strength**2)))
        return spare < 1 or misfit <= white * (spare + 2 * math.sqrt(2 * spare))

    @cached_property
    def _estimators(self) -> list[FloatArray]:
        """For each source, what takes the means to its errors: (errors, means)."""
        whole = self._right * (self._strength / (self.variance + self._strength**2)) @ self._left.T
        return np.split(whole, np.cumsum([trace.shape[1] for trace in self._traces]))[:-1]

    @cached_property
    def errors(self) -> list[FloatArray]:
        """Each source's errors as estimated, in standard deviations."""
        return [estimator @ self.leftovers.residuals for estimator in self._estimators]

    @property
    def shifts(self) -> list[FloatArray]:
        """What each source is estimated to have done to the means: (poses, channels)."""
        return [source.effect @ errors for source, errors in zip(self.sources, self.errors, strict=True)]

    @property
    def changes(self) -> list[FloatArray]:
        """The same within each dwell, from its start to its end, for the sources that do not keep still."""
        pairs = zip(self.sources, self.errors, strict=True)
        return [source.change @ errors for source, errors in pairs if source.change is not None]

    @property
    def spare(self) -> float:
        """The part of the residuals that is left to the noise, counted in degrees of freedom."""
        return self.leftovers.spare - float(np.sum(1 - self._noise_shares))

    @property
    def dof(self) -> float:
        """The degrees of freedom with which the residuals give the noise's variance."""
        return self.leftovers.spare - float(np.sum(1 - self._noise_shares**2))

    @property
    def misfit(self) -> float:
        """The weighted sum of squares, in the square of the means' unit."""
        return self._rest + float(self._noise_shares @ self._along**2)

    def residuals(self, only_excused: bool = False) -> FloatArray:
        """The residuals (means,) less the sources' errors."""
        residuals = self.leftovers.residuals
        for source, trace, errors in zip(self.sources, self._traces, self.errors, strict=True):
            if not only_excused or np.abs(source.effect @ errors).max() <= source.excused:
                residuals = residuals - trace @ errors
        return residuals

    def weighted(self, gain: FloatArray) -> FloatArray:
        """The weighted fit's gain (n, poses, channels), from the unweighted one's."""
        weighted = gain
        for source, estimator in zip(self.sources, self._estimators, strict=True):
            weighted = weighted - (np.tensordot(gain, source.effect) @ estimator).reshape(gain.shape)
        return weighted

    def resized(self, index: int) -> Source:
        """One source at the size that its estimated errors suggest (MacKay's step toward the likeliest)."""
        determined = max(float(np.sum(self._estimators[index].T * self._traces[index])), 1.0)
        size = math.sqrt(float(np.sum(self.errors[index] ** 2)) / determined)
        return replace(self.sources[index].times(size), dof=determined)


def unbounded(leftovers: Leftovers, source: Source) -> Source:
    """The source made so large that only the residuals decide its errors."""
    return source.times(30 * np.abs(leftovers.residuals).max() / max(np.abs(source.effect).max(), 1e-300))


def reveal(leftovers: Leftovers, sources: Sequence[Source], suspects: Sequence[Suspect]) -> list[Source]:
    """The suspects that the residuals show beyond the `sources`, each at the size that they show.

    All are fitted together, and the weakest is dropped until each that is left is needed.
    """
    if np.abs(leftovers.residuals).max() <= _ROUNDING * leftovers.swing:
        return []
    left = [replace(one, source=unbounded(leftovers, one.source)) for one in suspects]
    while left:
        whole = Weighting(leftovers, [*(one.source for one in left), *sources])
        chances = [_chance(whole, index, suspect) for index, suspect in enumerate(left)]
        if max(chances) < _CHANCE:
            break
        del left[int(np.argmax(chances))]
    found = [one.source for one in left]
    for _ in range(3 if found else 0):
        whole = Weighting(leftovers, [*found, *sources])
        found = [whole.resized(index) for index in range(len(found))]
    return found


def _chance(whole: Weighting, index: int, suspect: Suspect) -> float:
    """The chance that noise explains as much as this suspect does, by the F test."""
    from scipy.special import fdtrc

    leftovers, others = whole.leftovers, [*whole.sources[:index], *whole.sources[index + 1 :]]
    trace = leftovers.trace(suspect.source)
    count = _span(trace).shape[1]
    if not count or whole.dof < 4:
        return 2.0 + int(count)
    explained = max(Weighting(leftovers, others, whole.variance).misfit - whole.misfit, 0.0)
    chance = float(fdtrc(count, whole.dof, explained / count / whole.variance))
    if chance >= _CHANCE:
        return chance
    beyond_white = Weighting(leftovers, others).variance - leftovers.white
    by_chance = leftovers.white * 3 * math.sqrt(2 / whole.dof)
    if whole.variance - leftovers.white > (1 - suspect.explains) * beyond_white + by_chance:
        return _CHANCE
    squares = (trace @ whole.errors[index]) ** 2
    single = squares.max() > min(_BY_ONE, _FAIR_SHARES / count) * squares.sum()
    return _CHANCE if suspect.spread and single else chance


def _span(columns: FloatArray) -> FloatArray:
    """Orthonormal columns that span the same space."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    basis, strength, _ = np.linalg.svd(columns / lengths, full_matrices=False)
    return np.asarray(basis[:, strength > 1e-7])
