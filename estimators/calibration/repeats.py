"""One result from repeated fits of pose means, with its uncertainty budget."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators import FloatArray
from estimators.calibration.budget import Budget
from estimators.calibration.drift import Dwell, Noise, Session, estimate_noise
from estimators.calibration.weighting import Leftovers, Source, Weighting


@dataclass(frozen=True)
class Fit:
    """A least-squares fit to the means of one repeat. Parameters that share a name are reported as their mean."""

    names: tuple[str, ...]
    values: FloatArray  # (n,)
    dwells: Sequence[Dwell]
    residuals: FloatArray  # (poses, channels)
    jacobian: FloatArray  # (poses, channels, n)
    gain: FloatArray  # (n, poses, channels): how an error in a mean moves each value
    placement: FloatArray | None = None  # (n, n): covariance from poses set by hand, which leave no other residual

    @property
    def spare(self) -> int:
        """How many more numbers were measured than fitted."""
        return self.residuals.size - len(self.names)

    def value(self, name: str) -> float:
        return float(self.values[np.array(self.names) == name].mean())


@dataclass(frozen=True)
class Estimate:
    """Values with their budget. The covariance is NaN where the data cannot give one."""

    names: tuple[str, ...]
    values: FloatArray
    budget: Budget

    @property
    def covariance(self) -> FloatArray:
        return self.budget.covariance

    @property
    def dof(self) -> FloatArray:
        return self.budget.dof


@dataclass(frozen=True)
class Average(Estimate):
    """The mean over repeats. Its `fits` have the bench's errors taken off, as far as the residuals show them."""

    noise: Noise | None  # None: there were no raw samples, so the errors of the means are taken as independent
    fits: Sequence[Fit]
    gain: FloatArray  # (n, poses of all repeats, channels), before weighting
    weighting: Weighting

    def at_stake(self, source: Source) -> FloatArray:
        """How far each value may be off (95 %) for taking this source as exact, given what the residuals show."""
        known = self.weighting
        wider = Weighting(known.leftovers, [*known.sources, source], known.variance)
        gain = wider.weighted(self.gain)
        moved = (gain - known.weighted(self.gain)).reshape(len(gain), -1) @ known.leftovers.residuals
        return np.asarray(np.hypot(moved, 2 * np.linalg.norm(np.tensordot(gain, source.effect), axis=1)))


def leftovers_of(fits: Sequence[Fit]) -> Leftovers:
    """Poses that were set by hand leave nothing to learn from: the hand's error hides all else between them."""
    leftovers = Leftovers.of([Session(fit.dwells, fit.residuals, fit.jacobian) for fit in fits])
    if all(fit.placement is None for fit in fits):
        return leftovers
    return replace(leftovers, absorbed=[np.eye(fit.residuals.size) for fit in fits])


def average(fits: Sequence[Fit], of_unit: Collection[str] = (), sources: Sequence[Source] = ()) -> Average:
    """Average the fits, weighted by the bench's errors, and carry those and the samples' noise into the result.

    A parameter named in `of_unit` should be the same in every repeat. Where it scatters by more than the noise
    explains, as a bias does from one power-on to the next, the excess joins its uncertainty.
    """
    names = tuple(dict.fromkeys(name for fit in fits for name in fit.names))
    matches = [np.array(names)[:, None] == np.array(fit.names) for fit in fits]
    picks = [match / np.maximum(match.sum(1, keepdims=True), 1) for match in matches]
    present = np.array([match.any(1) for match in matches])
    repeats = present.sum(0)
    shares = [pick / repeats[:, None] for pick in picks]
    plain = np.concatenate([np.tensordot(share, fit.gain, 1) for share, fit in zip(shares, fits, strict=True)], 1)

    weighting = Weighting(leftovers_of(fits), sources)
    gain, fits = weighting.weighted(plain), _corrected(fits, weighting)
    each = np.array([pick @ fit.values for pick, fit in zip(picks, fits, strict=True)])
    noise = estimate_noise(_sessions(fits, weighting))
    budget = Budget().plus("noise", *(noise.carry(gain) if noise else _from_residuals(fits, gain, weighting)))
    if placed := [s @ fit.placement @ s.T for s, fit in zip(shares, fits, strict=True) if fit.placement is not None]:
        budget = budget.plus("placement", np.sum(placed, 0), 6.0 * len(placed))
    if len(fits) > 1:
        explained = np.diag(budget.covariance)
        scatter = each.var(0, ddof=1) / len(fits)
        chance = 1 + np.sqrt(2 / (len(fits) - 1))  # a sample variance often runs this far over
        excess = np.where(scatter > chance * explained, scatter - explained, 0)
        shared = np.isin(names, list(of_unit)) & present.all(0)
        budget = budget.plus("repeatability", np.diag(excess * shared), len(fits) - 1.0)
    return Average(names, each.sum(0) / repeats, budget + _of_bench(gain, sources), noise, fits, plain, weighting)


def expected(fit: Fit, noise: Noise, repeats: int, sources: Sequence[Source]) -> Budget:
    """The budget that `average` would give for repeats of this fit, under noise that is known."""
    variance = float(np.mean(np.square(noise.of_pose_mean()).sum(axis=0))) / repeats
    gain = Weighting(leftovers_of([fit]), sources, variance).weighted(fit.gain)
    return Budget().plus("noise", noise.carry(gain)[0] / repeats) + _of_bench(gain, sources)


def _of_bench(gain: FloatArray, sources: Sequence[Source]) -> Budget:
    budget = Budget()
    for source in sources:
        pulls = np.tensordot(gain, source.effect)
        budget = budget.plus(source.name, pulls @ pulls.T, source.dof)
    return budget


def _by_fit(fits: Sequence[Fit], *parts: FloatArray) -> list[FloatArray]:
    """The sum of `parts`, each over the means of all fits, cut into the (poses, channels) of each fit."""
    total = sum((part.ravel() for part in parts), np.zeros(sum(fit.residuals.size for fit in fits)))
    rows = total.reshape(-1, fits[0].residuals.shape[1])
    return np.split(rows, np.cumsum([len(fit.dwells) for fit in fits])[:-1])


def _corrected(fits: Sequence[Fit], weighting: Weighting) -> list[Fit]:
    shifts = _by_fit(fits, *weighting.shifts)
    residuals = _by_fit(fits, weighting.residuals(only_excused=True))
    return [
        replace(fit, values=fit.values - np.tensordot(fit.gain, shift), residuals=left)
        for fit, shift, left in zip(fits, shifts, residuals, strict=True)
    ]


def _sessions(fits: Sequence[Fit], weighting: Weighting) -> list[Session]:
    """The noise alone. Estimating the bench's errors took some of it off the residuals, which is made up for."""
    lost = math.sqrt(max(weighting.leftovers.spare, 1) / max(weighting.spare, 1))
    sessions = []
    left, changes = _by_fit(fits, weighting.residuals() * lost), _by_fit(fits, *weighting.changes)
    for fit, residuals, change in zip(fits, left, changes, strict=True):
        dwells = [dwell.levelled(one) for dwell, one in zip(fit.dwells, change, strict=True)]
        poses, channels = residuals.shape
        each_pose = np.repeat(np.eye(poses)[:, None], channels, 1)  # the hand's error hides the noise between poses
        sessions.append(Session(dwells, residuals, fit.jacobian if fit.placement is None else each_pose))
    return sessions


def _from_residuals(fits: Sequence[Fit], gain: FloatArray, weighting: Weighting) -> tuple[FloatArray, float]:
    spare, dof = weighting.spare, weighting.dof
    if any(fit.placement is not None for fit in fits):
        spare = dof = sum(fit.spare for fit in fits)
    variance = float(np.sum(weighting.residuals() ** 2)) / spare if spare > 0 else np.nan
    flat = gain.reshape(len(gain), -1)
    return variance * flat @ flat.T, max(dof, 1.0)
