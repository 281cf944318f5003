"""The noise of a unit held still, learnt from its raw samples and carried through a fit.

MEMS noise is far from white, so σ/√n is many times too small, and slow drift passes into the parameters while leaving
little residual. Each axis is modelled as white noise plus one slow part: a Gauss-Markov drift, a smooth trend, or an
error that is new at each pose (as nonlinearity or a coarse quantiser gives). The restricted likelihood (Patterson and
Thompson, "Recovery of inter-block information when block sizes are unequal") of the block means weighs every
candidate on a grid. How much the likely candidates disagree sets the degrees of freedom.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from estimators import FloatArray

Indices = np.typing.NDArray[np.intp]
Shape = Callable[[FloatArray, FloatArray, Indices], FloatArray]
"""Covariance of a slow part of variance 1, averaged over disjoint spans, from their starts, ends and poses."""

_BLOCKS_KEPT = 24
_BLOCKS_PER_SESSION = 120  # the cost grows with the cube of this
_SLOW_TO_WHITE = np.logspace(-2.5, 7, 39)  # variance of the slow part over that of one block's white noise
_TREND = 16.0  # its prior weight, against 7 for all other slow parts: over one run, most drift is a trend
_DRAWS = 400


@dataclass(frozen=True)
class Dwell:
    """The samples of one pose, reduced to the means of a few consecutive blocks."""

    blocks: FloatArray  # (k, channels)
    counts: FloatArray  # (k,) samples in each block
    start_s: float
    end_s: float

    @classmethod
    def of(cls, samples: FloatArray, start_s: float, end_s: float) -> Self:
        """Reduce evenly spaced `samples` (n, channels), n ≥ 1."""
        edges = _edges(len(samples), _BLOCKS_KEPT)
        counts = np.diff(edges).astype(float)
        sums = np.add.reduceat(samples, edges[:-1], dtype=np.float64)
        return cls(sums / counts[:, None], counts, start_s, end_s)

    @property
    def mean(self) -> FloatArray:
        return np.asarray(self.counts @ self.blocks / self.counts.sum())

    def levelled(self, change: FloatArray) -> Self:
        """Without a steady `change` (channels,) from its start to its end. The mean stays."""
        middles = (np.cumsum(self.counts) - self.counts / 2) / self.counts.sum()
        return type(self)(self.blocks - np.outer(middles - 0.5, change), self.counts, self.start_s, self.end_s)

    def coarsened(self, blocks: int) -> Self:
        """The same samples in at most this many blocks."""
        starts = _edges(len(self.counts), blocks)[:-1]
        counts = np.add.reduceat(self.counts, starts)
        sums = np.add.reduceat(self.blocks * self.counts[:, None], starts)
        return type(self)(sums / counts[:, None], counts, self.start_s, self.end_s)


@dataclass(frozen=True)
class Session:
    """The poses of one fit. Times are on one clock for all sessions."""

    dwells: Sequence[Dwell]
    residuals: FloatArray  # (poses, channels): each mean less the fitted model
    jacobian: FloatArray  # (poses, channels, parameters): what the fit could absorb


@dataclass(frozen=True)
class Noise:
    """Equally likely draws of the noise of the pose means, in the square of the samples' unit."""

    counts: FloatArray  # (poses,) over all sessions
    shapes: FloatArray  # (candidates, poses, poses): covariance of the means under a slow part of variance 1
    shape: Indices  # (draws,) the candidate of each draw
    white: FloatArray  # (draws, channels): variance of one sample
    slow: FloatArray  # (draws, channels)

    @classmethod
    def assumed(
        cls,
        starts_s: FloatArray,
        dwell_s: FloatArray | float,
        white: float,
        drift: float,
        tau_s: float,
        channels: int = 3,
    ) -> Self:
        """Known noise, for a forecast: `white` on a mean over 1 s, and a Gauss-Markov `drift`."""
        shape = _gauss_markov(tau_s, starts_s, starts_s + dwell_s, np.arange(len(starts_s)))
        counts, ones = np.zeros(len(starts_s)) + dwell_s, np.ones((1, channels))
        return cls(counts, shape[None], np.zeros(1, np.intp), ones * white**2, ones * drift**2)

    def carry(self, gain: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Covariance (m, m) and degrees of freedom (m,) of `gain` (m, poses, channels) times the means."""
        by_channel = gain.transpose(2, 0, 1)
        white = (by_channel / self.counts) @ by_channel.mT
        slow = by_channel @ self.shapes[:, None] @ by_channel.mT
        variances = self.white @ np.einsum("cii->ci", white)
        variances += np.einsum("dc,dci->di", self.slow, np.einsum("scii->sci", slow)[self.shape])
        variances = np.maximum(variances, 1e-200)
        share = (self.shape == np.arange(len(slow))[:, None]) @ self.slow / len(self.shape)
        mean = np.einsum("c,cij->ij", self.white.mean(0), white) + np.einsum("sc,scij->ij", share, slow)
        # Student's t has variance draws s²ν/χ²(ν), whose logarithm has mean near log s² + 1/ν, variance 2/ν.
        logs = np.log(variances)
        dof = np.maximum(2 / np.maximum(logs.var(0), 1e-9) + 1, 2)
        stretch = np.sqrt(np.exp(logs.mean(0) - 1 / dof) / variances.mean(0))
        return mean * np.outer(stretch, stretch), dof

    def of_pose_mean(self) -> tuple[FloatArray, FloatArray]:
        """Standard deviations (channels,) of a typical pose mean: from white noise, and from the slow part."""
        slow = self.slow * np.einsum("spp->sp", self.shapes).mean(1)[self.shape, None]
        return np.sqrt(np.median(self.white, 0) / np.median(self.counts)), np.sqrt(np.median(slow, 0))


def estimate_noise(sessions: Sequence[Session]) -> Noise | None:
    """The noise that the sessions show, or None when their samples are too few, or too coarse, to show any."""
    dwells = [dwell for session in sessions for dwell in session.dwells]
    if np.median([len(dwell.counts) for dwell in dwells]) < 4:
        return None
    scatter = np.median([np.ptp(dwell.blocks, axis=0) for dwell in dwells], axis=0)
    if (scatter <= 1e-12 * max(np.abs(dwell.blocks).max() for dwell in dwells)).any():
        return None
    series = [_Series.of(part) for session in sessions for part in _interleaved(session)]
    candidates, prior = zip(*_candidates(series), strict=True)
    counts = np.array([dwell.counts.sum() for dwell in dwells])
    ratios = np.append(0, _SLOW_TO_WHITE) / np.median(np.concatenate([one.counts for one in series]))
    terms = np.array([sum(one.likelihood_terms(kind, ratios) for one in series) for kind in candidates])
    squares, log_determinant = np.maximum(terms[:, 0], 1e-200), terms[:, 1]  # (candidates, channels, ratios)
    dof = sum(one.dof for one in series)
    log_likelihood = -0.5 * (np.asarray(dof)[:, None] * np.log(squares) + log_determinant)

    random = np.random.default_rng(0)  # the same data always give the same result
    shape, ratio = _draw(log_likelihood, np.array(prior), random)
    channels = np.arange(ratio.shape[1])
    white = squares[shape[:, None], channels, ratio] / random.chisquare(dof, ratio.shape)
    start, end = np.array([(dwell.start_s, dwell.end_s) for dwell in dwells]).T
    shapes = np.array([kind(start, end, np.arange(len(dwells))) for kind in candidates])
    return Noise(counts, shapes, shape, white, white * ratios[ratio])


def _interleaved(session: Session) -> list[Session]:
    """A long session as several that each take every k-th pose, so that the cost grows only with their number."""
    k = -(-len(session.dwells) // _BLOCKS_PER_SESSION)
    return [Session(session.dwells[i::k], session.residuals[i::k], session.jacobian[i::k]) for i in range(k)]


def _candidates(series: Sequence["_Series"]) -> Iterator[tuple[Shape, float]]:
    """The kinds of slow part to weigh, each with its prior weight."""
    shortest = min(float(np.median(one.end - one.start)) for one in series)
    # Drift that is slower than a whole session cannot be told from bias, and counts as bias.
    longest = max(float(one.end.max() - one.start.min()) for one in series)
    trapezoid = (0.5, 1, 1, 1, 1, 1, 0.5)
    for tau, weight in zip(np.geomspace(shortest / 2, longest, len(trapezoid)), trapezoid, strict=True):
        yield partial(_gauss_markov, tau), weight
    yield partial(_smooth, longest / 2), _TREND
    if np.sum([one.spare_poses for one in series], axis=0).min() >= 3:
        yield _new_at_each_pose, 1


def _draw(log_likelihood: FloatArray, prior: FloatArray, random: np.random.Generator) -> tuple[Indices, Indices]:
    """Draw a candidate, and a ratio for each channel. "White noise alone" (ratio 0) has half the prior.

    The axes of one part drift alike, as a rule: their ratios lie about a common level, with long tails.
    """
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=(0, 2), keepdims=True)) + 1e-40
    decades = np.log10(_SLOW_TO_WHITE)
    about_level = 1 / (1 + (2 * (decades[:, None] - decades)) ** 2)
    about_level /= about_level.sum(1, keepdims=True)
    slow = (likelihood[:, :, 1:] @ about_level.T).prod(1) * prior[:, None] / (prior.sum() * len(decades))
    odds = np.append(slow, likelihood[0, :, 0].prod())
    chosen = np.searchsorted(np.cumsum(odds) / odds.sum(), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    shape, level = np.divmod(chosen % slow.size, len(decades))
    cumulative = np.cumsum(likelihood[shape, :, 1:] * about_level[level, None], axis=2)
    picked = random.random((*cumulative.shape[:2], 1)) * cumulative[:, :, -1:]
    return shape, np.where(chosen[:, None] == slow.size, 0, 1 + (cumulative < picked).sum(2))


@dataclass(frozen=True)
class _Series:
    """One session's blocks, each weighted so that its white noise has the variance of one sample."""

    start: FloatArray
    end: FloatArray
    pose: Indices
    counts: FloatArray
    columns: list[FloatArray]  # for each channel (blocks, absorbed + 1): what the fit absorbs, then the data
    dof: FloatArray
    spare_poses: FloatArray

    @classmethod
    def of(cls, session: Session) -> Self:
        dwells = [dwell.coarsened(max(2, _BLOCKS_PER_SESSION // len(session.dwells))) for dwell in session.dwells]
        pose = np.repeat(np.arange(len(dwells)), [len(dwell.counts) for dwell in dwells])
        counts = np.concatenate([dwell.counts for dwell in dwells])
        data = np.concatenate([dwell.blocks - dwell.mean for dwell in dwells]) + session.residuals[pose]
        edges = [
            dwell.start_s + (dwell.end_s - dwell.start_s) * np.append(0, dwell.counts).cumsum() / dwell.counts.sum()
            for dwell in dwells
        ]
        sizes = np.linalg.norm(session.jacobian, axis=(0, 1))
        columns = []
        for channel in range(data.shape[1]):
            basis, strength, _ = np.linalg.svd(session.jacobian[:, channel] / sizes, full_matrices=False)
            absorbed = basis[:, strength > 0.05]  # the rest reaches this channel only at second order
            columns.append(np.column_stack([absorbed[pose], data[:, channel]]) * np.sqrt(counts)[:, None])
        used = np.array([column.shape[1] - 1.0 for column in columns])
        start, end = np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges])
        return cls(start, end, pose, counts, columns, len(pose) - used, len(dwells) - used)

    def likelihood_terms(self, kind: Shape, ratios: FloatArray) -> FloatArray:
        """The weighted sum of squares and the log-determinant, (2, channels, ratios)."""
        root = np.sqrt(self.counts)
        slow = kind(self.start, self.end, self.pose) * np.outer(root, root)
        try:
            strength, modes = np.linalg.eigh(slow)
        except np.linalg.LinAlgError:  # LAPACK's quick method can fail to converge on clustered eigenvalues
            modes, strength, _ = np.linalg.svd(slow)
        variance = 1 + ratios[:, None] * np.maximum(strength, 0)
        terms = np.empty((2, len(self.columns), len(ratios)))
        for channel, columns in enumerate(self.columns):
            turned = modes.T @ columns
            normal = (turned.T / variance[:, None, :]) @ turned
            fitted = np.linalg.solve(normal[:, :-1, :-1], normal[:, :-1, -1:])
            terms[0, channel] = normal[:, -1, -1] - (normal[:, -1:, :-1] @ fitted)[:, 0, 0]
            terms[1, channel] = np.log(variance).sum(1) + np.linalg.slogdet(normal[:, :-1, :-1]).logabsdet
        return terms


def _gauss_markov(tau: float, start: FloatArray, end: FloatArray, pose: Indices) -> FloatArray:
    length = np.maximum((end - start) / tau, 1e-6)
    memory = -np.expm1(-length) / length
    gap = np.maximum(np.maximum(start[:, None] - end, start - end[:, None]), 0)
    covariance: FloatArray = np.outer(memory, memory) * np.exp(-gap / tau)
    np.fill_diagonal(covariance, 2 * (1 - memory) / length)
    return covariance


def _smooth(span: float, start: FloatArray, end: FloatArray, pose: Indices) -> FloatArray:
    """A trend that bends over about `span`, such as a warm-up: the Matérn covariance of order 3/2.

    It has no level of its own to return to, so its mean counts as bias.
    """
    middle = (start + end) / 2
    apart = np.abs(middle[:, None] - middle) / span
    covariance = (1 + apart) * np.exp(-apart)
    return np.asarray(covariance - covariance.mean(0) - covariance.mean(1, keepdims=True) + covariance.mean())


def _new_at_each_pose(start: FloatArray, end: FloatArray, pose: Indices) -> FloatArray:
    return np.asarray(pose[:, None] == pose, dtype=float)


def _edges(items: int, parts: int) -> Indices:
    parts = min(items, parts)
    return np.arange(parts + 1) * items // parts
