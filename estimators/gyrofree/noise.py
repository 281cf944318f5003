"""The noise of an array's outputs, as it matters to an integral."""

import numpy as np

from estimators import FloatArray

# 0.02 mg. Keeps weights finite for simulated or coarsely rounded outputs that show no noise at all.
LEAST_VARIANCE = 2e-4**2


def long_run_variance(deviations: FloatArray) -> float:
    """The variance per sample of the white noise that would sum like `deviations` (n, channels) do.

    Filtered noise sums to more than its own variance suggests, by (1 + ρ)/(1 − ρ) for a correlation ρ
    between neighbours. The channels are pooled, and their means must have been removed.
    """
    variance = float(np.vdot(deviations, deviations))
    if variance == 0:
        return LEAST_VARIANCE
    correlation = min(max(float(np.vdot(deviations[1:], deviations[:-1])) / variance, 0.0), 0.9)
    return max(variance / deviations.size * (1 + correlation) / (1 - correlation), LEAST_VARIANCE)
