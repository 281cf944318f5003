"""The five power laws of IEEE Std 952, fitted to an Allan variance. Time is in samples.

    variance(τ) = quantisation/τ² + white/τ + flicker + walk·τ/3 + ramp·τ²/2

A low-pass filter acts like a negative quantisation term, and vibration like a positive one. The points of an Allan
curve share their samples, so they are fitted with their full covariance, worked out for Gaussian noise of the
fitted kind. Points at either end that defy the laws are left out: a filter's roll-off, or a hump past the floor.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray

FILTER, QUANTISATION, WHITE, FLICKER, WALK, RAMP = range(6)
RANDOM = slice(QUANTISATION, RAMP)
FEWEST_POINTS = 6

# Of each law's variance. No sensor follows them more closely, and noise mixes into a ramp.
_MODEL_ERROR = np.array([0.01, 0.01, 0.01, 0.01, 0.01, 0.05])
# Quantisation of a steady rate, and vibration, follow 1/τ² only on the whole. These are tried in turn.
_RAGGED = (0.0, 0.1, 0.5)
_EVIDENT = 16.0  # the fall in χ² that a term must bring


def shapes(sizes: FloatArray) -> FloatArray:
    """The variance (k, 6) of one unit of each law."""
    return np.column_stack([-(sizes**-2), sizes**-2, 1 / sizes, np.ones_like(sizes), sizes / 3, sizes**2 / 2])


@dataclass(frozen=True)
class Curve:
    """An Allan variance at cluster `sizes`, each from so many `pairs` of clusters.

    `steps` is the quantisation term that the samples would have if they were whole increments, or 0.
    """

    sizes: FloatArray
    variance: FloatArray
    pairs: FloatArray
    law_covariances: FloatArray
    steps: float

    @classmethod
    def of(cls, sizes: NDArray[np.int64], variance: FloatArray, pairs: NDArray[np.int64], steps: float) -> Self:
        return cls(sizes.astype(float), variance, pairs.astype(float), _law_covariances(sizes, pairs), steps)

    @property
    def is_steep(self) -> bool:
        """Whether it somewhere falls faster than white noise, before its vague end: quantisation or vibration leads."""
        return bool(np.any(np.diff(np.log(self.variance * self.sizes)[: len(self.sizes) * 2 // 3]) < -0.2))

    def covariance(self, terms: FloatArray) -> FloatArray:
        return np.asarray(terms[RANDOM] @ np.tensordot(terms[RANDOM], self.law_covariances, 1).transpose(1, 0, 2))

    def dof(self, terms: FloatArray) -> FloatArray:
        """Each point's degrees of freedom, for noise of this kind."""
        terms = terms / max(terms[RANDOM].max(), 1e-300) + 1e-12 * (np.arange(6) == WHITE)
        variance = shapes(self.sizes)[:, RANDOM] @ terms[RANDOM]
        return np.asarray(np.clip(2 * variance**2 / np.diag(self.covariance(terms)), 1, self.pairs))


def _law_covariances(sizes: NDArray[np.int64], pairs: NDArray[np.int64]) -> FloatArray:
    """What the four random laws, two at a time, add to the points' covariance: (4, 4, k, k).

    A point is a mean of squared second differences of the running total, so the covariance of two points is a
    sum over lags of squared cross-covariances (Greenhall and Riley, Uncertainty of Stability Variances Based on
    Finite Differences, give the case of one point). The sum is taken on lags that crowd about its kinks.
    Quantisation is white in the running total, and counts at the kinks alone.
    """
    result = np.zeros((4, 4, len(sizes), len(sizes)))
    taps, weights = np.array([-1.0, 0, 1]), np.outer([1, -2, 1], [1, -2, 1]).ravel()
    for i, j in zip(*np.triu_indices(len(sizes)), strict=True):
        kinks = np.add.outer(taps * sizes[i], taps * sizes[j]).ravel()
        knots = np.unique([*kinks, -3 * sizes[j], 3 * sizes[j]])
        lags = np.unique(np.round(np.linspace(knots[:-1], knots[1:], 17)))
        t = np.abs(lags[:, None] + kinks)
        kernels = np.array([(t == 0) / 3, -t / 2, t**2 * np.log(np.maximum(t, 1)) / (4 * math.log(2)), t**3 / 12])
        cross = kernels @ weights / (2.0 * sizes[i] * sizes[j])
        overlap = np.clip((pairs[i] + pairs[j]) / 2 - np.abs(lags), 0, min(pairs[i], pairs[j]))
        summed = np.trapezoid(cross[:, None] * cross * overlap, lags)
        summed[0] = summed[:, 0] = cross @ (cross[0] * overlap)
        result[:, :, i, j] = result[:, :, j, i] = 2 * summed / pairs[i] / pairs[j]
    return result


@dataclass(frozen=True)
class LawFit:
    """The six `terms`, none below zero, fitted to these `points` of the curve, with the laws `without` left out."""

    curve: Curve
    points: NDArray[np.intp]
    ragged: float
    without: tuple[int, ...]
    terms: FloatArray
    chi2: float
    whiten: FloatArray

    @classmethod
    def of(cls, curve: Curve, points: NDArray[np.intp], ragged: float = 0.0, without: tuple[int, ...] = ()) -> Self:
        """With weights that follow the fit until both have settled."""
        laws = np.abs(shapes(curve.sizes[points]))
        whiten = np.diag(np.sqrt(curve.pairs / curve.sizes)[points] / curve.variance[points])
        terms, chi2 = _solve(curve, points, whiten, without)
        # Increments of a steady rate reach their law only slowly, and on the way can pass for white noise.
        unsettled = laws[:, QUANTISATION] * curve.steps * (curve.is_steep and (ragged > 0 or points[0] > 0))
        weighing = terms
        for _ in range(8):
            weighing = (weighing + terms) / 2
            covariance = curve.covariance(weighing)[np.ix_(points, points)]
            slack = laws @ (_MODEL_ERROR * weighing) + ragged * laws[:, QUANTISATION] * weighing[QUANTISATION]
            slack += 1e-3 * curve.variance[points] + np.minimum(unsettled, curve.variance[points]) / 2
            covariance += np.diag(slack**2 + 0.01 * np.diag(covariance))  # the sum over lags is good to 1 %
            size = np.sqrt(np.diag(covariance))
            strength, modes = np.linalg.eigh(covariance / np.outer(size, size))
            whiten = modes.T / size / np.sqrt(np.maximum(strength, 1e-3))[:, None]
            terms, chi2 = _solve(curve, points, whiten, without)
        return cls(curve, points, ragged, without, terms, chi2, whiten)

    @property
    def holds(self) -> bool:
        from scipy.special import chdtri

        return bool(self.chi2 <= chdtri(len(self.points) - 3, 1e-3))

    @property
    def covariance(self) -> FloatArray:
        """Of the terms (6, 6). The filter's is in that of quantisation, whose shape it shares."""
        free = [law for law in range(QUANTISATION, 6) if law not in self.without]
        design = self.whiten @ shapes(self.curve.sizes[self.points])[:, free]
        lengths = np.linalg.norm(design, axis=0)
        gain = np.zeros((6, len(self.points)))
        gain[free] = np.linalg.pinv(design / lengths) / lengths[:, None]
        return gain @ gain.T * max(1.0, self.chi2 / max(1, len(self.points) - 4))

    def less(self, *laws: int) -> "LawFit":
        return LawFit.of(self.curve, self.points, self.ragged, (*self.without, *laws))

    def shows(self, *laws: int) -> bool:
        """Whether the curve is beyond what the other laws could give by chance."""
        rest = self.less(*laws)
        return rest.chi2 - _solve(self.curve, self.points, rest.whiten, self.without)[1] > _EVIDENT


def _solve(
    curve: Curve, points: NDArray[np.intp], whiten: FloatArray, without: tuple[int, ...]
) -> tuple[FloatArray, float]:
    from scipy.optimize import nnls

    design = whiten @ shapes(curve.sizes[points])
    lengths = np.linalg.norm(design, axis=0)
    design[:, without] = 0
    terms, misfit = nnls(design / lengths, whiten @ curve.variance[points], maxiter=200)
    terms = terms / lengths
    terms[[FILTER, QUANTISATION]] -= terms[[FILTER, QUANTISATION]].min()
    return terms, float(misfit**2)


def fit_where_it_holds(curve: Curve, filtered: float) -> LawFit | None:
    """The fit to the longest run of points that follows the laws, or None if no run does.

    Only below the size `filtered` may a point that is left out lie under the fit, as a low-pass filter puts it.
    """
    count = len(curve.sizes)
    for length in range(count, FEWEST_POINTS - 1, -1):
        fits = [_plainest(curve, np.arange(first, first + length)) for first in range(count - length + 1)]
        if held := [fit for fit in fits if fit.holds and not _overshoots(fit, filtered)]:
            return min(held, key=lambda fit: (fit.ragged, fit.chi2))
    return None


def _plainest(curve: Curve, points: NDArray[np.intp]) -> LawFit:
    for ragged in _RAGGED if curve.is_steep else _RAGGED[:1]:
        if (fit := LawFit.of(curve, points, ragged)).holds:
            break
    return fit


def _overshoots(fit: LawFit, filtered: float) -> bool:
    curve = fit.curve
    before = (curve.sizes >= filtered) & (curve.sizes < curve.sizes[fit.points[0]])
    return bool(np.any(fit.terms[WHITE] / curve.sizes[before] > 1.5 * curve.variance[before]))
