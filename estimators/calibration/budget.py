"""An uncertainty budget, after JCGM 100 (the GUM): the covariance of some values, source by source."""

import math
from dataclasses import dataclass

import numpy as np

from estimators import FloatArray


@dataclass(frozen=True)
class Part:
    """What one source adds to the covariance (n, n), with the degrees of freedom (n,) of each variance."""

    source: str
    covariance: FloatArray
    dof: FloatArray


@dataclass(frozen=True)
class Budget:
    """Independent parts. Several may share a source's name, and are then reported as one."""

    parts: tuple[Part, ...] = ()

    def plus(self, source: str, covariance: FloatArray, dof: FloatArray | float = math.inf) -> "Budget":
        return Budget((*self.parts, Part(source, covariance, np.broadcast_to(dof, len(covariance)))))

    def __add__(self, other: "Budget") -> "Budget":
        return Budget(self.parts + other.parts)

    @property
    def covariance(self) -> FloatArray:
        return np.asarray(np.sum([part.covariance for part in self.parts], axis=0))

    @property
    def dof(self) -> FloatArray:
        """Welch and Satterthwaite's effective degrees of freedom."""
        total = np.maximum(np.diag(self.covariance), 1e-300)
        spread = np.sum([(np.diag(part.covariance) / total) ** 2 / part.dof for part in self.parts], axis=0)
        return np.asarray(1 / np.maximum(spread, 1e-9))

    def through(self, jacobian: FloatArray) -> "Budget":
        """The budget of `jacobian` (m, n) times the values. Each takes the degrees of freedom of its chief input."""
        parts = []
        for part in self.parts:
            chief = (jacobian**2 * np.diag(part.covariance)).argmax(axis=1)
            parts.append(Part(part.source, jacobian @ part.covariance @ jacobian.T, part.dof[chief]))
        return Budget(tuple(parts))

    def sigmas(self, index: int) -> dict[str, float]:
        """The standard uncertainty that each source gives one value."""
        variances: dict[str, float] = {}
        for part in self.parts:
            variances[part.source] = variances.get(part.source, 0.0) + max(float(part.covariance[index, index]), 0.0)
        return {source: math.sqrt(variance) for source, variance in variances.items()}
