import numpy as np
import pytest

from estimators.calibration.drift import Dwell
from estimators.calibration.free_pose import fit_free_poses
from estimators.calibration.triad import corrected


@pytest.mark.parametrize("count", [20, 60, 300])
def test_a_left_out_residual_is_that_of_a_fit_to_the_other_poses(count):
    rng = np.random.default_rng(count)
    up = rng.normal(size=(count, 3))
    means = 9.8 * up / np.linalg.norm(up, axis=1, keepdims=True) * (1.02, 0.97, 1) + rng.normal(0.3, 0.01, (count, 3))
    dwells = [Dwell.of(np.tile(mean, (2, 1)), k, k + 0.5) for k, mean in enumerate(means)]
    left_out = fit_free_poses(dwells, 9.8).left_out
    for pose in range(4):
        others = fit_free_poses(dwells[:pose] + dwells[pose + 1 :], 9.8).fit.values
        assert left_out[pose] == pytest.approx(np.linalg.norm(corrected(others, means[[pose]])) - 9.8, abs=2e-5)
