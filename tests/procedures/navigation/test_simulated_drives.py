"""Slices of the studies in benchmarks/navigation_studies.py, and drives that go wrong."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from bench.demos.federated import SETTINGS
from benchmarks.navigation_studies import MATCHED, MATCHED_COMPASS, horizontal, inputs_of, nees, solved
from estimators import DataError
from estimators.navigation.layout import SEES_ANGLES, SEES_POSITION
from fixtures.simulation.drives import mems_drive, road_drive, ship_drive, town_drive
from fixtures.simulation.vehicle import Leg, Vehicle, town_route
from procedures import Step
from procedures.navigation._drive import analyse
from procedures.navigation._live import LiveFilter
from procedures.navigation._settings import AlignSettings, NavigateSettings
from reports.calibration import Calibration, Correction
from tests.procedures.navigation.drives import ACCELS, GYROS, changed, during, found, town


@pytest.mark.parametrize("method", ["mekf", "usque"])
def test_alignment_from_any_heading_meets_the_papers_figures(method):
    errors = [solved(town(seed, duration_s=300), AlignSettings(method=method))[1] for seed in range(16)]
    roll, pitch, heading = np.degrees(np.abs([each.error[-1, :3] for each in errors])).T
    assert max(np.median(roll), np.median(pitch)) < 0.15
    assert np.median(heading) < 0.37
    assert heading.max() < 1.22


@pytest.mark.parametrize(
    "settings",
    [
        AlignSettings(**MATCHED),
        AlignSettings(method="usque", **MATCHED),
        NavigateSettings(**MATCHED_COMPASS),
        NavigateSettings(method="central", **MATCHED_COMPASS),
        NavigateSettings(method="federated", step_s=0.25, **MATCHED_COMPASS),
    ],
    ids=lambda settings: settings.method,
)
def test_errors_are_as_large_as_the_reported_sigma(settings):
    aligning = settings.model().aligning
    ratios = nees([solved(town(seed, not aligning), settings)[1] for seed in range(10)], 60)[: 2 if aligning else 3]
    assert np.all((ratios > 0.6) & (ratios < 1.6)), ratios


def test_half_an_hour_on_the_road_is_within_10_m_before_the_cut_and_by_minute_24():
    drive = road_drive(0, rate_hz=25)
    drive.receiver.outages = [(900, 1320)]
    _, errors = solved(inputs_of(drive, compass=True), NavigateSettings())
    miss = horizontal(errors, 6)
    assert miss[~during(errors.time, 900, 1440)].max() < 10 < miss.max()
    assert np.abs(errors.error / errors.sigma)[:, 6:].max() < 4


def test_the_federated_filter_isolates_a_compass_fault_and_a_gnss_jump():
    inputs = inputs_of(ship_drive(0, 500, deflected=[(100, 200)], jumped=[(300, 400)]), compass=True)
    solution, errors = solved(inputs, NavigateSettings(**SETTINGS))
    assert solution.innovations(SEES_ANGLES).left_out() == [(100, 199)]
    assert solution.innovations(SEES_POSITION).left_out() == [(300, 399)]
    assert horizontal(errors, 6).max() < 10
    assert horizontal(errors, 3)[errors.time > 30].max() < 0.1
    assert np.degrees(np.abs(errors.error[:, 2])).max() < 0.06


def test_per_state_sharing_says_that_it_lost_its_consistency():
    inputs = inputs_of(ship_drive(0, 300), compass=True)
    (_, fixed), (_, per_state) = (found(inputs, **SETTINGS, sharing=sharing) for sharing in ("fixed", "per-state"))
    assert not fixed.doubts
    assert any("Consistency is lost" in doubt for doubt in per_state.doubts)
    comparison = {row[0]: row[5] for row in fixed.tables[-1].rows}
    assert comparison["uncorrected INS"] > 10 * comparison["central filter"]


@pytest.mark.parametrize("settings", [AlignSettings(), AlignSettings(method="usque"), NavigateSettings()])
@pytest.mark.parametrize("legs, speed", [([], 0), ([], 20), ([Leg(10), Leg(10, turn=1.5)], 10)], ids=str)
def test_a_heading_that_the_motion_does_not_reveal_is_not_claimed(settings, legs, speed):
    inputs = inputs_of(mems_drive(Vehicle(legs, speed=speed, heading=3.0), 3, 300, 25))
    _, errors = solved(inputs, settings)
    assert np.abs(errors.error / errors.sigma)[:, 2].max() < 3
    values, analysis = found(inputs, settings)
    assert "did not reveal the heading" in analysis.doubts[0]
    assert "error.heading" not in values


def test_the_date_line_is_crossed_and_headings_stay_within_a_turn():
    vehicle = Vehicle(town_route(150, np.random.default_rng(0)), longitude=np.pi - 1e-5, heading=1.0)
    values, analysis = found(inputs_of(mems_drive(vehicle, 0, 150, 25)))
    track = analysis.files["trajectory"]
    assert track["lon_deg"].min() < -179.9 and 179.9 < track["lon_deg"].max() <= 180
    assert 0 <= track["heading_deg"].min() < 5 and 355 < track["heading_deg"].max() <= 360
    assert values["error.position_max"] < 8 and values["error.heading"] < 1.5


def test_large_biases_and_a_scale_error_are_measured():
    inputs = changed(town(), gx=lambda v, _: v + math.radians(5), gz=lambda v, _: 1.15 * v - math.radians(4))
    values, _ = found(inputs)
    x, _, z = np.degrees(town_drive(1).unit.gyro.bias)
    assert (values["gyro_bias.x"], values["gyro_bias.z"]) == pytest.approx((x + 5, 1.15 * z - 4), abs=0.1)
    assert values["gyro_scale.z"] == pytest.approx(1.15, abs=0.02)


@pytest.mark.parametrize(
    "inputs",
    [
        lambda: changed(town(), ay=lambda v, _: -v),
        lambda: changed(town(), ay=lambda v, _: 1.5 * v),
        lambda: changed(town(), gy=lambda v, _: v + math.radians(45)),
        lambda: changed(town(), "gnss", t=lambda v, _: v + 18),
    ],
    ids=["reversed", "scale", "huge bias", "leap seconds"],
)
def test_a_unit_that_cannot_follow_the_receiver_does_not_pass(inputs):
    assert found(inputs())[1].doubts


@pytest.mark.parametrize(
    "table, changes",
    [
        ("gnss", dict.fromkeys(("lat", "ve"), lambda v, t: np.where(during(t, 80, 120), np.nan, v))),
        ("gnss", dict.fromkeys(("lat", "lon"), lambda v, t: np.where(t < 5, 0, v))),
        ("gnss", {"lat": lambda v, t: v + 1e-3 * (t < 3)}),
        ("gnss", {"lat": lambda v, t: v + 2e-5 * during(t, 80, 120)}),
        ("gnss", {"vu": lambda v, _: v * np.nan}),
        (None, {"gx": lambda v, t: v + 4 * during(t, 100, 100.1)}),
    ],
    ids=["no fix", "zeros", "wrong at first", "jump", "no climb rate", "knock"],
)
@pytest.mark.parametrize("settings", [AlignSettings(), NavigateSettings()], ids=["align", "navigate"])
def test_it_recovers(table, changes, settings):
    _, errors = solved(changed(town(), table, **changes), settings)
    late = errors.time > 170
    assert np.degrees(np.abs(errors.error[late, 2])).max() < 3
    assert not np.any(horizontal(errors, 6)[late] > 6)


@pytest.mark.parametrize("gap_s, restarts", [(1.5, False), (1e6, True)])
def test_a_gap_in_the_samples_is_bridged_or_aligned_anew(gap_s, restarts):
    inputs = town()
    if restarts:
        for table in (None, "gnss", "reference"):
            inputs = changed(inputs, table, t=lambda v, _: v + gap_s * (v > 60))
    else:
        inputs = replace(inputs, recordings=[(imu := inputs.recordings[0]).rows(~during(imu.t, 60, 60 + gap_s))])
    values, analysis = found(inputs)
    assert any("gap" in warning for warning in analysis.warnings)
    assert bool(analysis.doubts) == restarts
    assert values["error.within_3sd"] > 97


def test_a_compass_that_is_wrong_from_the_start_is_given_up():
    _, errors = solved(changed(town(compass=True), "compass", heading=lambda v, _: v + np.pi), NavigateSettings())
    assert np.degrees(abs(errors.error[-1, 2])) < 2


def test_lever_arm_delay_and_declination_are_allowed_for():
    drive = town_drive(2, 150, rate_hz=25)
    drive.receiver.lever_arm_m, drive.receiver.delay_s, drive.compass.declination = (-6, -2, -3), 0.6, math.radians(20)
    inputs = inputs_of(drive, compass=True)
    values, analysis = found(inputs, lever_arm_m=(-6, -2, -3), gnss_delay_s=0.6, declination_deg=20)
    assert values["error.position"] < 3 and values["error.heading"] < 1 and not analysis.warnings
    assert values["gnss_delay"] == pytest.approx(0.6, abs=0.05)
    assert found(inputs, lever_arm_sd_m=0)[0]["error.position"] > 1.5 * values["error.position"]


def test_a_cars_wheels_hold_it_while_it_stands_and_while_it_drives():
    legs = [*town_route(80, np.random.default_rng(0)), Leg(8, speed_up=-10), Leg(40), Leg(8, speed_up=10)]
    stop = round(sum(leg.duration_s for leg in legs[:-2]))
    inputs = inputs_of(mems_drive(Vehicle(legs), 0, stop + 70, 25))
    free, car = (found(inputs, vehicle=v, outages=(f"{stop - 5}-{stop + 60}",))[0] for v in ("any", "car"))
    assert car["outage_error.mean"] < min(6, free["outage_error.mean"] / 3)


def test_increments_give_what_rates_give():
    gains = dict.fromkeys(GYROS + ACCELS, lambda v, _: (v + np.r_[v[0], v[:-1]]) / 2 / 25)
    increments, rates = (
        found(changed(town(), **gains), samples="increments", lever_arm_sd_m=0)[0],
        found(town(), lever_arm_sd_m=0)[0],
    )
    for name in ("roll", "pitch", "heading", "gyro_bias.z", "error.position"):
        assert increments[name] == pytest.approx(rates[name], abs=0.03)


def test_a_calibration_turns_counts_into_the_same_result():
    counts = changed(town(), **dict.fromkeys(GYROS + ACCELS, lambda v, _: 1000 * v + 50))
    counts = replace(
        counts, recordings=[replace(counts.recordings[0], raw_units=dict.fromkeys(GYROS + ACCELS, "counts"))]
    )
    accel, gyro = (
        Correction(raw_unit="counts", unit=unit, matrix=(np.eye(3) / 1000).tolist(), bias=(50, 50, 50))
        for unit in ("m/s2", "rad/s")
    )
    with pytest.raises(DataError, match="calibration=FILE"):
        found(counts)
    calibrated = replace(counts, calibration=Calibration(accelerometer=accel, gyro=gyro))
    assert found(calibrated)[0] == pytest.approx(found(town())[0], abs=1e-3)


@pytest.mark.parametrize(
    "table, changes, message",
    [
        (None, dict.fromkeys(ACCELS, lambda v, _: -v), "gravity has the wrong sign"),
        (None, dict.fromkeys(ACCELS, lambda v, _: v / 9.8), "seem to be in g"),
        (None, dict.fromkeys(GYROS, lambda v, _: np.degrees(v)), "degrees and not radians"),
        (None, dict.fromkeys(GYROS, lambda v, _: np.radians(v)), "radians, not degrees"),
        (None, {"gz": lambda v, _: -v}, "turn against the course"),
        (None, {"ax": lambda v, t: v + 1e12 * (t == 40)}, "at 40.000 s is beyond any sensor"),
        (None, {"gx": lambda v, _: 0 * v}, "gx never changes"),
        (None, {"t": lambda v, _: v - 30 * (v > 100)}, "time runs backwards in imu"),
        (None, {"t": lambda v, _: 1000 * v}, "Is its time in seconds"),
        ("gnss", {"t": lambda v, _: v[::-1]}, "time runs backwards in gnss"),
        ("gnss", {"t": lambda v, _: v + 3e5}, "time bases do not overlap"),
        ("compass", {"t": lambda v, _: v + 3e5}, "time bases do not overlap"),
        ("reference", {"t": lambda v, _: v + 3e5}, "time bases do not overlap"),
        ("gnss", dict.fromkeys(("lat", "lon"), lambda v, _: np.radians(v)), "radians given as degrees"),
        ("gnss", dict.fromkeys(("ve", "vn"), lambda v, _: 3.6 * v), "3.6 times"),
        ("gnss", {"lat": lambda v, _: v * np.nan}, "two fixes have a position"),
        ("compass", {"heading": lambda v, _: np.radians(v)}, "heading_rad"),
        ("compass", {"heading": lambda v, _: -v}, "clockwise"),
    ],
)
def test_bad_input_is_named(table, changes, message):
    with pytest.raises(DataError, match=message):
        found(changed(town(compass=True), table, **changes))


def test_the_live_filter_gives_the_files_solution_from_ragged_blocks_and_late_fixes():
    inputs, settings = town(compass=True), NavigateSettings(gnss_velocity_m_s=0.1, outages=("100-110",))
    imu, monitor, rng = inputs.recordings[0], LiveFilter(inputs, settings), np.random.default_rng(0)
    monitor.begin(Step("drive"))
    edges = np.unique(np.r_[0, rng.integers(1, len(imu), 900), len(imu)])
    advice, sent = [], -1.0
    for first, end in pairwise(edges):
        now = imu.t[end - 1] - 0.7 if end < len(imu) else np.inf
        for name in ("gnss", "compass"):
            monitor.aid(name, (aid := inputs.tables[name]).rows((aid.t > sent) & (aid.t <= now)))
        advice.append(monitor.feed(imu.rows(slice(first, end))))
        sent = now
    rows = [each.files["trajectory"] for each in [*advice, monitor.end()] if each.files]
    for name, whole in analyse(inputs, settings).files["trajectory"].items():
        np.testing.assert_allclose(np.concatenate([row[name] for row in rows]), whole, atol=2e-4)
    assert "±" in advice[-1].shown["heading"]
