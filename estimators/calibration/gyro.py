"""A gyro triad: reading = response @ rate + bias + g_sensitivity @ force. Readings are in any unit.

Row i of the response is gyro i's scale times its direction. `gyro_misalignment.xy` is the part of the x gyro's
direction that lies along y.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.calibration.budget import Budget
from estimators.calibration.drift import Dwell
from estimators.calibration.repeats import Estimate, Fit, average
from estimators.earth import ROTATION_RATE

SCALES = tuple(f"gyro_scale.{axis}" for axis in "xyz")
MISALIGNMENTS = tuple(f"gyro_misalignment.{i}{j}" for i in "xyz" for j in "xyz" if i != j)
BIASES = tuple(f"gyro_bias.{axis}" for axis in "xyz")
G_SENSITIVITIES = tuple(f"gyro_g_sensitivity.{i}{j}" for i in "xyz" for j in "xyz")


@dataclass(frozen=True)
class Response:
    """The response (3, 3). Noise gives its entries, row by row, the `covariance` (9, 9) on `dof` (9,) degrees of
    freedom. `others` is the rest of their budget."""

    matrix: FloatArray
    covariance: FloatArray
    dof: FloatArray
    others: Budget = field(default_factory=Budget)

    def timed_to(self, clock: float) -> Self:
        """With the error of the clock by which the rates were integrated (1σ, as a fraction)."""
        return replace(self, others=self.others.plus("clock", clock**2 * np.outer(self.matrix, self.matrix)))

    def scales_and_misalignments(self) -> Estimate:
        """A gyro that is wired backward gets a negative scale."""
        scale = np.copysign(np.linalg.norm(self.matrix, axis=1), np.diag(self.matrix))
        directions = self.matrix / scale[:, None]
        entries = [(i, i) for i in range(3)] + [(i, j) for i in range(3) for j in range(3) if i != j]
        values, jacobian = np.zeros(9), np.zeros((9, 3, 3))
        for k, (i, j) in enumerate(entries):
            values[k] = scale[i] if i == j else directions[i, j]
            jacobian[k, i] = directions[i] if i == j else (np.eye(3)[j] - values[k] * directions[i]) / scale[i]
        budget = Budget().plus("noise", self.covariance, self.dof) + self.others
        return Estimate(SCALES + MISALIGNMENTS, values, budget.through(jacobian.reshape(9, 9)))


@dataclass(frozen=True)
class Rest:
    """What the gyros read at rest: `BIASES`, then `G_SENSITIVITIES` per m/s². `gain` (4, poses) takes one
    gyro's pose means to its bias and its row of sensitivities. `scatter` (3,) is the error of one pose's mean."""

    estimate: Estimate
    gain: FloatArray
    scatter: FloatArray

    @property
    def bias(self) -> FloatArray:
        return self.estimate.values[:3]

    @property
    def g_sensitivity(self) -> FloatArray:
        return self.estimate.values[3:].reshape(3, 3)

    def removed(self, readings: FloatArray, force: FloatArray) -> FloatArray:
        """The readings (n, 3) less what they would be at rest under the specific force (n, 3)."""
        return readings - self.bias - force @ self.g_sensitivity.T

    def without_earth(self, response: FloatArray, latitude: float | None) -> Self:
        """Earth rate about the vertical passes for sensitivity to g, and is taken off. Its level part depends
        on each pose's heading, which is unknown, so it joins the uncertainty; with no latitude, both do."""
        vertical = ROTATION_RATE * response.ravel() / STANDARD_GRAVITY
        sine = 0.0 if latitude is None else math.sin(latitude)
        level = np.einsum("ij,ij->i", response, response) * ROTATION_RATE**2 * (1 - sine**2) / 3
        spread = np.outer(level, (self.gain**2).sum(axis=1))
        variance = np.append(spread[:, 0], spread[:, 1:].ravel() + (latitude is None) * vertical**2 / 2)
        values = self.estimate.values - np.append(np.zeros(3), sine * vertical)
        budget = self.estimate.budget.plus("earth_rate", np.diag(variance))
        return replace(self, estimate=Estimate(self.estimate.names, values, budget))


def fit_rest(dwells: Sequence[Dwell], force: FloatArray) -> Rest:
    """Bias and sensitivity to g from still poses under `force` (poses, 3), in m/s².

    A pose in which the readings wander more than usual, as they do in a hand, counts for less.
    """
    means = np.array([dwell.mean for dwell in dwells])
    design = np.column_stack([np.ones(len(force)), force])
    unrest = np.array([dwell.blocks.var(axis=0).sum() for dwell in dwells]) + 1e-300
    weights = np.sqrt(np.minimum(np.median(unrest) / unrest, 1))
    gain = np.linalg.pinv(design * weights[:, None]) * weights
    terms = gain @ means
    order = [0, 4, 8, 1, 2, 3, 5, 6, 7, 9, 10, 11]  # from gyro by gyro, to the biases first
    fit = Fit(
        BIASES + G_SENSITIVITIES,
        terms.T.ravel()[order],
        dwells,
        means - design @ terms,
        np.einsum("pk,ci->pcik", design, np.eye(3)).reshape(-1, 3, 12)[..., order],
        np.einsum("kp,ic->ikpc", gain, np.eye(3)).reshape(12, -1, 3)[order],
    )
    return Rest(average([fit]), gain, np.sqrt(weights**2 @ fit.residuals**2 / max(1, len(means) - 4)))
