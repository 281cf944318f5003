"""The most likely rates over one move, given everything that the array saw.

Four things are known. Angular acceleration integrates to the rate. The outputs left over after solving for
ω̇ and f measure the products of rates. The move starts, and may end, at rest. And the turn that it makes
must carry gravity from where the first rest saw it to where the second did.

No noise is a setting: the rests give the sensors' own, and the move's residuals give what vibration,
unsynchronised sampling and errors of geometry add to it.

A delay that all sensors share leaves no residual, and shifts the rate by ω̇ times that delay. So as far as the
residuals show that the sensors are not ideal, a sample's moment is taken to be known only to within its period.
"""

from dataclasses import dataclass

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.gyrofree.attitude import integrate_attitude
from estimators.gyrofree.geometry import Geometry, products
from estimators.gyrofree.kalman import covariance_with_sum, filter_forward, smooth_backward
from estimators.gyrofree.noise import long_run_variance

LEAST_REST = 10
"""Fewer samples than this give zeros that are worse than the older ones."""

_PASSES = 8
_SYSTEMATIC_S = 0.5  # residuals that keep their sign for this long are errors of the model, not noise
_LINEAR_RAD = 0.3  # the largest error of attitude that one linear correction can remove
_GRAVITY_RANGE = 0.03  # m/s² by which gravity differs from the standard, over the Earth


@dataclass(frozen=True)
class SmoothedMove:
    motion: FloatArray
    """(n, 9): ω, ω̇ and f."""
    rate_sigma: FloatArray
    turn_covariance: FloatArray
    """(3, 3): of the whole turn, in the array's frame at its start."""
    agrees_with_gravity: bool


class Smoother:
    def __init__(self, geometry: Geometry, period: float) -> None:
        self._geometry = geometry
        self._span = max(round(_SYSTEMATIC_S / period), 2)
        self._timing = period**2 / 12  # the variance of a moment that may be anywhere in its period
        self._coupling = geometry.solver @ geometry.quadratic
        self._turn_noise = geometry.solver[:3] @ geometry.solver[:3].T
        # An orthonormal basis of the leftover outputs, in which only the first six can see the products.
        basis = np.linalg.svd(geometry.linear)[0][:, 6:]
        turn, strengths, _ = np.linalg.svd(basis.T @ geometry.quadratic)
        self._basis = basis @ turn
        self._response = (self._basis.T @ geometry.quadratic)[: np.count_nonzero(strengths > 1e-6 * geometry.arm)]

    def smooth(
        self, steps: FloatArray, outputs: FloatArray, before: FloatArray, after: FloatArray, known_zeros: FloatArray
    ) -> SmoothedMove:
        """Smooth the move `outputs` (n, N) between the rests `before` and `after` (each (m, N)).

        `steps` starts with the time from the last sample of `before`, and ends with the time to the first
        of `after`. `after` is empty if the recording ends in motion. `known_zeros` (N,) serve
        if both rests are too short to give any.
        """
        ends = len(after) > 0
        outputs = np.vstack([before[-1:], outputs, after[:1]])
        noise = self._noise(outputs, before, after)
        zeros, zero_variance = self._zeros(steps, before, after, noise) or (known_zeros, 0.0)
        outputs = outputs - zeros
        apparent = outputs @ self._geometry.solver.T
        apparent[0, :3] = 0
        if ends:
            apparent[-1, :3] = 0
        leftover = outputs @ self._basis
        rates, covariances, gains, excess = self._solve(steps, apparent, leftover, noise, zero_variance, ends)

        attitudes = integrate_attitude(np.eye(3), steps, rates)
        weights = attitudes * np.convolve(steps, [0.5, 0.5])[:, None, None]
        with_turn = covariance_with_sum(covariances, gains, weights)
        turn_covariance = np.tensordot(weights, with_turn, axes=([0, 2], [0, 1]))
        variances = np.einsum("kii->ki", covariances)
        gravity = self._gravity(attitudes[-1], turn_covariance, before, after, noise) if ends else None
        if gravity is not None:
            pull, information = gravity
            rates = rates + with_turn @ pull
            variances = variances - ((with_turn @ information) * with_turn).sum(axis=2)
            turn_covariance = turn_covariance - turn_covariance @ information @ turn_covariance
        motion = np.hstack([rates, apparent - products(rates) @ self._coupling.T])
        variances = variances + (excess * self._timing)[:, None] * motion[:, 3:6] ** 2
        inside = slice(1, -1 if ends else None)
        return SmoothedMove(motion[inside], np.sqrt(abs(variances[inside])), turn_covariance, gravity is not None)

    def _noise(self, outputs: FloatArray, *rests: FloatArray) -> float:
        """The variance of one output at rest, leaving out a tremor that all sensors share."""
        deviations = [rest - rest.mean(axis=0) for rest in rests if len(rest) >= LEAST_REST]
        if not deviations:
            deviations = [np.diff(outputs, axis=0) / np.sqrt(2)]
        count = len(self._geometry)
        return long_run_variance(self._geometry.zeros(np.vstack(deviations))) * count / (count - 3)

    def _zeros(
        self, steps: FloatArray, before: FloatArray, after: FloatArray, noise: float
    ) -> tuple[FloatArray, float] | None:
        """The zeros through the move, and the white variance that stands for the doubt in them."""
        count = len(self._geometry)
        rests = [rest for rest in (before, after) if len(rest) >= LEAST_REST]
        if not rests:
            return None
        pooled = self._geometry.zeros(np.vstack(rests).mean(axis=0))
        if len(rests) == 1:
            # A rest at the end cancels a constant error of the zeros. Without one it grows with time.
            return pooled, 0.0 if len(after) else noise * len(steps) / len(before)
        change = self._geometry.zeros(after.mean(axis=0) - before.mean(axis=0))
        size = float(change @ change) / (count - 3)
        real = max(size - 3 * noise * (1 / len(before) + 1 / len(after)), 0.0)
        progress = np.concatenate([[0.0], np.cumsum(steps)]) / steps.sum() - len(after) / (len(before) + len(after))
        # Nothing says when the change came. A step at mid-move, not the ramp taken here, would turn the
        # array by change · T²/24 more: as much as white noise of variance change² · n/48 would.
        return pooled + np.outer(progress, change * (real / size if real else 0.0)), real * len(steps) / 48

    def _solve(
        self, steps: FloatArray, apparent: FloatArray, leftover: FloatArray, noise: float, doubt: float, ends: bool
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Gauss-Newton passes, each weighted by the residuals of the last.

        Returns rates, covariances, gains, and the share of the outputs' variance that is more than their noise.
        """
        seen = len(self._response)
        measured, coupling = np.ascontiguousarray(leftover[:, :seen]), self._coupling[:3]
        spare = leftover[:, seen:]
        # Until there are rates, the products cannot be taken off. Allow 2 % of the signal for what they hide.
        residuals = spare if spare.shape[1] >= 3 else 0.02 * (apparent - apparent[0]) @ self._geometry.linear.T
        accelerations = apparent[:, :3]
        rates = np.empty((0, 3))
        for done in range(_PASSES):
            variance = self._variance(residuals, noise) + doubt
            process = self._process(steps, accelerations, variance, noise)
            found, covariances, predicted, spreads, gains = filter_forward(
                steps, apparent, coupling, process, measured, self._response, variance, rates
            )
            if ends:
                found[-1] = covariances[-1] = 0
            smooth_backward(found, covariances, predicted, spreads, gains)
            if done and ((found - rates) ** 2 <= 0.01 * np.einsum("kii->ki", covariances)).all():
                break
            rates = (rates + 3 * found) / 4 if done else found
            terms = products(rates)
            accelerations = apparent[:, :3] - terms @ coupling.T
            residuals = np.hstack([measured - terms @ self._response.T, spare])
        return found, covariances, gains, 1 - (noise + doubt) / variance

    def _variance(self, residuals: FloatArray, noise: float) -> FloatArray:
        """(n,): the variance of one output at each sample, raised wherever the residuals exceed the noise."""
        count = residuals.shape[1]
        if count == 0:
            return np.full(len(residuals), noise)
        scatter = _running_mean(_mean_square(residuals), -(-12 // count))
        variance = noise + np.maximum(scatter - 2 * noise, 0)
        systematic = min(self._span, len(residuals)) * _mean_square(_running_mean(residuals, self._span))
        return variance + np.maximum(systematic - 4 * _running_mean(variance, self._span), 0)

    def _process(self, steps: FloatArray, accelerations: FloatArray, variance: FloatArray, noise: float) -> FloatArray:
        """(n − 1, 3, 3): the error of each step's integral, from noise and from what falls between samples.

        The second is judged by how jagged ω̇ is: white jitter of variance s² has second differences of 6 s².
        """
        jagged = np.zeros_like(accelerations)
        jagged[1:-1] = np.diff(accelerations, 2, axis=0) ** 2 / 6
        missed = np.maximum(_running_mean(jagged, 3) - 6 * noise * self._turn_noise.diagonal(), 0)
        each = variance[:, None, None] * self._turn_noise
        np.einsum("kii->ki", each)[:] += missed.mean(axis=1, keepdims=True)  # a jolt can hide on any axis
        return (each[1:] + each[:-1]) * (steps**2 / 2)[:, None, None]

    def _gravity(
        self, turn: FloatArray, turn_covariance: FloatArray, before: FloatArray, after: FloatArray, noise: float
    ) -> tuple[FloatArray, FloatArray] | None:
        """Hᵀ S⁻¹ · innovation and Hᵀ S⁻¹ H of the Kalman update of the turn by gravity, if it is linear."""
        geometry = self._geometry
        means = np.array([before.mean(axis=0), after.mean(axis=0)])
        first, second = means @ geometry.force_solver.T
        x, y, z = carried = turn @ second
        innovation = first - carried
        if turn_covariance.trace() > _LINEAR_RAD**2 or np.linalg.norm(innovation) > _LINEAR_RAD * STANDARD_GRAVITY:
            return None
        # A zero error that looks like a force cannot be seen at rest. It is taken to be as large as those
        # that can, or as the error in the size of gravity.
        shape = geometry.force_solver @ geometry.force_solver.T
        hidden = (geometry.zeros(means) ** 2).sum() / (2 * len(geometry) - 6) * shape
        excess = abs(np.linalg.norm([first, second], axis=1) - STANDARD_GRAVITY).max() - _GRAVITY_RANGE
        hidden = hidden + 3 * max(excess, 0.0) ** 2 * np.eye(3)
        moved = np.eye(3) - turn
        doubt = noise * (shape / len(before) + turn @ shape @ turn.T / len(after)) + moved @ hidden @ moved.T
        slope = np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])
        # The last term is what the linear model leaves out.
        doubt += (innovation @ innovation / STANDARD_GRAVITY) ** 2 * np.eye(3)
        weighted = slope.T @ np.linalg.inv(slope @ turn_covariance @ slope.T + doubt)
        return weighted @ innovation, weighted @ slope


def _mean_square(rows: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ki,ki->k", rows, rows) / rows.shape[1])


def _running_mean(values: FloatArray, span: int) -> FloatArray:
    """The mean over `span` rows around each row. Near the ends, the nearest whole window serves."""
    span = min(span, len(values))
    if span == 1:
        return values
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    means = (sums[span:] - sums[:-span]) / span
    return np.concatenate([means[:1].repeat(span // 2, axis=0), means, means[-1:].repeat((span - 1) // 2, axis=0)])
