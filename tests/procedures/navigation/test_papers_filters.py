import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.navigation_studies import positions_only, solved
from estimators import DataError
from estimators.navigation import windowed
from estimators.navigation.model import Model
from procedures.navigation._settings import AlignSettings
from tests.procedures.navigation.drives import found, town


@pytest.mark.parametrize("method, predict", [("mekf", "_predict_linearised"), ("usque", "_predict_unscented")])
def test_a_step_equals_van_loans_discretisation(method, predict):
    kalman, root = windowed.new_filter(Model(), (1.0, 0, 0, 0)), np.random.default_rng(0).normal(0, 1e-3, (6, 6))
    kalman.covariance[:], kalman.noise, kalman.walk = root @ root.T, 1e-6, 1e-6
    rate, step, slope = np.array([0.3, -0.2, 0.5]), 0.1, np.zeros((6, 6))
    slope[:3] = np.hstack([-np.cross(np.eye(3), rate), -np.eye(3)])
    blocks = expm(step * np.block([[-slope, 1e-6 * np.eye(6)], [np.zeros((6, 6)), slope.T]]))
    transition = blocks[6:, 6:].T
    getattr(windowed, predict)(kalman, tuple(rate), step)
    expected = transition @ root @ root.T @ transition.T + transition @ blocks[:6, 6:]
    np.testing.assert_allclose(kalman.covariance, expected, atol=2e-10)


@pytest.mark.parametrize("method", ["paper-mekf", "paper-usque"])
def test_they_align_from_any_heading_as_well_as_the_paper_says(method):
    errors = [solved(town(seed, duration_s=300), AlignSettings(method=method))[1] for seed in range(8)]
    roll, pitch, heading = np.median(np.degrees(np.abs([each.error[-1, :3] for each in errors])), axis=0)
    assert max(roll, pitch) < 0.19 and heading < 1.22


def test_they_give_a_result_but_never_pass_a_unit():
    values, analysis = found(town(), AlignSettings(method="paper-mekf"))
    assert "for comparison" in analysis.doubts[0]
    assert "gyro_bias.z" in values and "bias.z" not in values
    with pytest.raises(DataError, match="needs the receiver's velocity"):
        found(positions_only(town()), AlignSettings(method="paper-mekf"))
