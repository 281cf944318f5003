import math
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.navigation_studies import MATCHED, MATCHED_COMPASS, horizontal, inputs_of, nees, solved
from estimators.navigation.inputs import Aid, Imu
from estimators.navigation.layout import POSITION
from estimators.navigation.model import Model
from estimators.navigation.smoother import smooth
from fixtures.simulation.drives import mems_drive
from fixtures.simulation.vehicle import Leg, Vehicle, town_route
from procedures.navigation._settings import AlignSettings, NavigateSettings
from tests.procedures.navigation.drives import changed, during, found, town

SMOOTH = NavigateSettings(smooth=True)


def test_the_sigma_across_an_outage_is_that_of_an_integrated_brownian_bridge():
    """With white noise of density q on the acceleration alone, the middle of a gap T has a variance of q² T³ / 192."""
    t, q = np.arange(3001) / 50, 0.01
    imu = Imu(t, np.tile([7.292115e-5, 0, 0], (len(t), 1)), np.tile([0, 0, -9.7803253], (len(t), 1)))
    exact = dict.fromkeys(("gyro_noise", "gyro_bias", "gyro_drift", "accel_bias", "accel_drift"), 1e-8)
    exact |= dict.fromkeys(("scale_error", "lever_arm_error", "gnss_wander", "gnss_latency"), 0.0)
    model = Model(accel_noise=q, gnss_position=1e-4, gnss_velocity=1e-4, attitude=(0, 0, 0), **exact)
    solution = smooth(replace(model, outages=((20.5, 39.5),)), imu, Aid(np.arange(61.0), np.zeros((61, 6)))).solution
    assert solution.sigma[solution.time == 30, POSITION + 2] == pytest.approx(q * math.sqrt(20**3 / 192), rel=0.005)


@pytest.mark.parametrize(
    "settings",
    [
        AlignSettings(smooth=True, **MATCHED),
        NavigateSettings(smooth=True, outages=("100-130",), **MATCHED),
        NavigateSettings(smooth=True, method="federated", **MATCHED_COMPASS),
    ],
    ids=lambda settings: settings.method,
)
def test_smoothed_errors_are_as_large_as_their_sigma_from_the_first_sample(settings):
    errors = [solved(town(seed, settings.method == "federated"), settings)[1] for seed in range(10)]
    assert all(each.time[0] == 0 for each in errors)
    assert np.degrees(np.abs([each.error[0, 2] for each in errors])).max() < 1.5
    ratios = nees(errors, 0)[: 2 if settings.model().aligning else 3]
    assert np.all((ratios > 0.7) & (ratios < 1.4)), ratios


def test_smoothing_adds_a_file_and_changes_nothing_of_the_filters():
    (plain, filtered), (values, both) = (found(town(), outages=("100-130",), smooth=flag) for flag in (False, True))
    assert {name: values[name] for name in plain} == plain
    assert list(both.files["smoothed"]) == list(filtered.files["trajectory"])
    for name, column in filtered.files["trajectory"].items():
        np.testing.assert_array_equal(both.files["trajectory"][name], column)
    assert values["smoothed.outage_peak.mean"] < values["outage_error.mean"] / 2
    assert values["smoothed.error.heading"] < values["error.heading"]
    assert "Smoothed attitude" in [plot.title for plot in both.plots]


@pytest.mark.parametrize(
    "speed, lead", [(0, [Leg(200), Leg(8, speed_up=10)]), (15, [Leg(200)])], ids=["parked", "cruise"]
)
def test_the_heading_is_carried_back_through_minutes_that_hide_it(speed, lead):
    vehicle = Vehicle([*lead, *town_route(90, np.random.default_rng(0))], speed=speed, heading=3.0)
    inputs = changed(inputs_of(mems_drive(vehicle, 0, 300, 25)), gz=lambda v, _: v + math.radians(2))
    _, errors = solved(inputs, SMOOTH)
    assert np.abs(errors.error / errors.sigma).max() < 4
    assert math.radians(1) < errors.sigma[0, 2] < math.radians(6)  # the gyro's drift allows no less


def test_a_heading_that_was_never_found_is_not_smoothed_into_one():
    _, analysis = found(inputs_of(mems_drive(Vehicle(heading=3.0), 3, 100, 25)), SMOOTH)
    assert analysis.files["smoothed"]["heading_sd_deg"].min() > 100
    assert any("holds the filter's rows" in warning for warning in analysis.warnings)


@pytest.mark.parametrize(
    "table, changes",
    [
        ("gnss", dict.fromkeys(("lat", "ve"), lambda v, t: np.where(t < 40, np.nan, v))),
        ("gnss", dict.fromkeys(("lat", "ve"), lambda v, t: np.where(t > 160, np.nan, v))),
        ("gnss", {"lat": lambda v, t: v + 2e-5 * during(t, 80, 120)}),
        (None, {"gx": lambda v, t: v + 4 * during(t, 100, 100.1)}),
    ],
    ids=["late first fix", "early last fix", "jump", "knock"],
)
def test_the_smoothed_sigma_covers_a_drive_that_goes_wrong(table, changes):
    _, errors = solved(changed(town(), table, **changes), SMOOTH)
    assert (errors.time[0], errors.time[-1]) == (0, 200)
    assert np.mean(np.abs(errors.error) < 3 * errors.sigma) > 0.97
    assert np.median(horizontal(errors, 6)) < 4


def test_each_side_of_a_long_gap_in_the_samples_is_smoothed_by_itself():
    imu = town().recordings[0]
    solution, errors = solved(replace(town(), recordings=[imu.rows(~during(imu.t, 95, 105))]), SMOOTH)
    assert not during(solution.time, 95, 105).any()
    assert solution.time[solution.time > 100][0] < 105.2
    assert np.degrees(np.abs(errors.error[:, 2])).max() < 2


@pytest.mark.parametrize("kind, method", [(NavigateSettings, "ins"), (AlignSettings, "paper-mekf")])
def test_a_method_that_cannot_be_smoothed_says_so(kind, method):
    with pytest.raises(ValidationError, match="smooth"):
        kind(method=method, smooth=True)
