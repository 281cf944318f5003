from dataclasses import fields
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bench import ReadOptions, read_table
from estimators import DataError
from estimators.gyrofree.geometry import Geometry, paper_layout
from estimators.gyrofree.rates import Motion, RateEstimator, estimate_motion
from tests.estimators.gyrofree.scenario import (
    ANGLES_DEG,
    HORIZONTAL,
    MG,
    VERTICAL,
    as_built,
    cosine,
    cycloid,
    readings,
    relative_errors,
    shaken_board,
    smooth,
    trapezoid,
    turns,
)

COUNTS = ReadOptions(rate_hz=100, accel_unit="counts", gyro_unit="counts")
AXES = pytest.mark.parametrize("axis", [VERTICAL, HORIZONTAL], ids=["vertical", "horizontal"])
FLAGS = pytest.mark.parametrize("flagged", [True, False], ids=["flagged", "detected"])


def scenario(axis, seed=0, **options):
    rng = np.random.default_rng(seed)
    geometry = as_built(rng)
    return geometry, turns(geometry, axis, rng, **options)


def estimate(geometry, test, method="best", flagged=True, **options):
    moving = test.moving if flagged else None
    return estimate_motion(
        test.t, test.outputs, geometry, moving=moving, method=method, layout=paper_layout(), **options
    )


@AXES
@FLAGS
def test_without_noise_grey_compensation_removes_the_error_of_geometry(axis, flagged):
    geometry, test = scenario(axis)
    rms = {m: test.rms_deg(estimate(geometry, test, m, flagged)) for m in ("none", "last", "gm11", "exact", "best")}
    assert rms["none"] > 1
    assert rms["gm11"] < 0.1
    assert axis is VERTICAL or rms["gm11"] < rms["last"] / 5  # only a changing f makes the prediction matter
    assert max(rms["exact"], rms["best"]) < 0.01


@AXES
@FLAGS
@pytest.mark.parametrize("shape", [smooth, cycloid, cosine, trapezoid])
def test_with_1_mg_of_noise_the_default_is_under_0_6_degrees(axis, flagged, shape):
    geometry, test = scenario(axis, noise=MG, shape=shape, angles_deg=2 * ANGLES_DEG)
    motion = estimate(geometry, test, flagged=flagged)
    assert test.rms_deg(motion) < 0.6
    assert np.count_nonzero(motion.moving[1:] > motion.moving[:-1]) == 32


@AXES
@pytest.mark.parametrize("noise_mg", [0.2, 3])
def test_the_uncertainty_matches_the_errors(axis, noise_mg):
    geometry, test = scenario(axis, noise=noise_mg * MG, angles_deg=2 * ANGLES_DEG)
    motion = estimate(geometry, test)
    scores = (motion.rate - test.rate)[test.moving] / motion.rate_sigma[test.moving]
    assert 0.8 < scores.std() < 1.2
    if axis is VERTICAL:
        sigmas = np.degrees(np.sqrt(np.diff(motion.attitude_sigma[test.marks, 2] ** 2)))
        assert 0.65 < np.std(test.errors_deg(motion) / sigmas) < 1.35


@AXES
@FLAGS
@pytest.mark.parametrize("method", ["gm11", "best"])
def test_zeros_are_taken_again_at_each_rest(axis, flagged, method):
    geometry, test = scenario(axis)
    rng = np.random.default_rng(1)
    # Each jump comes as a move ends, and is of the kind that a rest can tell from a tilt.
    jumps = geometry.zeros(np.cumsum(rng.normal(0, 0.3 * MG, (17, 9)), axis=0) + rng.normal(0, 30 * MG, 9))
    test.outputs += jumps[(test.t // 4).astype(int)]
    assert test.rms_deg(estimate(geometry, test, method, flagged)) < (0.6 if method == "best" else 1 - 0.9 * flagged)


@pytest.mark.parametrize("shape", [smooth, trapezoid])
@pytest.mark.parametrize("noise_mg, move_s", [(2, 2), (3, 2), (1, 4)])
def test_faint_turns_are_found_in_the_whole_record_nearly_as_well_as_if_given(shape, noise_mg, move_s):
    cases = [scenario(VERTICAL, seed, noise=noise_mg * MG, move_s=move_s, shape=shape) for seed in (100, 101)]
    given, detected = (
        np.hypot(*(test.rms_deg(estimate(geometry, test, flagged=flagged)) for geometry, test in cases))
        for flagged in (True, False)
    )
    assert detected < 1.5 * given


@pytest.mark.parametrize("wander", ["none", "walk", "recorded"])
def test_the_whole_record_shows_no_turn_in_a_rest_that_the_samples_in_order_do_not(wander, request):
    rng, estimator = np.random.default_rng(6), RateEstimator(paper_layout(), 0.01, method="exact")
    noise = rng.normal(0, MG, (14_000, 9)) + (wander == "walk") * np.cumsum(rng.normal(0, 0.01 * MG, (14_000, 9)), 0)
    if wander == "recorded":
        recorded = read_table(request.getfixturevalue("shared") / "data/static/mpu6050-449s.csv.gz", COUNTS).recording
        noise = np.hstack(np.split((recorded.accel - recorded.accel.mean(axis=0))[:42_000], 3)) * 1000 * MG / 16384
    outputs = noise + 1000 * MG * paper_layout().directions[:, 2]
    found = estimator.find_moves(outputs)
    np.testing.assert_array_equal(found, estimator.whole(np.arange(14_000) / 100, outputs).moving)


def test_a_zero_error_that_looks_like_a_tilt_does_not_mislead_the_default():
    geometry, test = scenario(HORIZONTAL, noise=MG)
    test.outputs += np.random.default_rng(2).normal(0, 50 * MG, 9)
    assert test.rms_deg(estimate(geometry, test)) < 0.6


def test_a_constant_rate_about_the_vertical_is_not_taken_for_a_rest():
    geometry, test = scenario(VERTICAL, noise=0.2 * MG, shape=trapezoid, move_s=12, angles_deg=[720, -540])
    motion = estimate(geometry, test, flagged=False)
    assert motion.moving[test.moving].all()
    assert test.rms_deg(motion) < 4


@FLAGS
@pytest.mark.parametrize("lowpass_hz", [None, 10])
@pytest.mark.parametrize("method", ["none", "gm11", "exact", "best"])
def test_blocks_give_the_same_result_as_one_piece(method, flagged, lowpass_hz):
    geometry, test = scenario(np.array([0.6, 0, 0.8]), noise=MG, angles_deg=[40, -20, 70])
    t, outputs, moving = test.t[:1100], test.outputs[:1100], test.moving[:1100] if flagged else None
    options = {"method": method, "layout": paper_layout(), "lowpass_hz": lowpass_hz}
    whole = RateEstimator(geometry, 0.01, **options).whole(t, outputs, moving)
    estimator = RateEstimator(geometry, 0.01, **options)
    edges = [0, 0, 1, *np.sort(np.random.default_rng(3).integers(1, 1100, 150)), 1100]
    parts = [estimator.feed(t[a:b], outputs[a:b], moving[a:b] if flagged else None) for a, b in pairwise(edges)]
    pieced = Motion.join([*parts, estimator.finish()])
    np.testing.assert_array_equal(whole.t, t)
    for field in fields(Motion):
        np.testing.assert_array_equal(getattr(pieced, field.name), getattr(whole, field.name), field.name)


def test_the_closed_loop_gives_each_row_as_soon_as_its_sample_is_in():
    geometry, test = scenario(VERTICAL)
    estimator = RateEstimator(geometry, 0.01, method="gm11", layout=paper_layout())
    assert estimator.feed(test.t[:300], test.outputs[:300], test.moving[:300]).t[-1] == test.t[299]


def test_the_low_pass_filter_takes_out_noise_and_keeps_the_angle():
    geometry, test = scenario(VERTICAL, noise=MG)
    plain, filtered = (estimate(geometry, test, lowpass_hz=corner) for corner in (None, 5))
    sideways = [motion.angular_acceleration[test.moving, 0].std() for motion in (plain, filtered)]
    assert sideways[1] / sideways[0] == pytest.approx(np.sqrt(1.11 * 5 / 50), rel=0.15)  # its noise bandwidth
    assert test.rms_deg(filtered) < 0.7
    with pytest.raises(DataError, match="half the sample rate"):
        estimate(geometry, test, lowpass_hz=60)


def test_attitude_starts_level_with_gravity_and_follows_the_turns():
    axis = np.array([0.48, 0.6, 0.64])
    geometry, test = scenario(axis, angles_deg=[50, 80])
    motion = estimate(geometry, test)
    true = Rotation.from_rotvec(np.outer([0, 50, 130], axis), degrees=True)
    assert np.degrees((Rotation.from_matrix(motion.attitude[test.marks]) * true.inv()).magnitude()).max() < 0.02


def coning(geometry, seconds, noise):
    """Fast motion about all axes that never comes to rest again."""
    t = np.arange(seconds * 200) / 200
    s = np.maximum(t - 1, 0)[:, None]
    pace = np.array([5.0, 7.3, 3.1])
    rise, rising = 1 - np.exp(-(s**2)), 2 * s * np.exp(-(s**2))
    rate = 8 * rise * np.sin(pace * s)
    acceleration = 8 * (rising * np.sin(pace * s) + rise * pace * np.cos(pace * s))
    outputs = readings(geometry, 5 * rise * np.cos(pace * s) + [0, 0, 9.8], rate, acceleration)
    return t, outputs + np.random.default_rng(4).normal(0, noise, outputs.shape), rate


def test_the_products_keep_fast_motion_bounded_where_integration_drifts():
    geometry = paper_layout()
    t, outputs, rate = coning(geometry, 60, 5 * MG)
    errors = {
        m: abs(estimate_motion(t, outputs, geometry, method=m).rate - rate)[-2000:].max() for m in ("none", "best")
    }
    assert errors["best"] < 0.1 < 1 < errors["none"]


def test_six_sensors_on_the_faces_of_a_cube_are_enough():
    # Chen, Lee and DeBra's layout, each sensor along a diagonal of its face.
    faces = 0.05 * np.array([[0, 0, -1], [0, -1, 0], [-1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    diagonals = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1], [0, -1, 1], [-1, 0, 1], [-1, 1, 0]]) / np.sqrt(2)
    geometry = Geometry(faces, diagonals)
    test = turns(geometry, np.array([0.6, 0, 0.8]), np.random.default_rng(5))
    for method in ("none", "gm11", "exact", "best"):
        assert test.rms_deg(estimate_motion(test.t, test.outputs, geometry, method=method)) < 0.05


def test_a_recording_may_begin_to_move_at_once():
    geometry, test = scenario(VERTICAL, angles_deg=[60])
    motion = estimate_motion(test.t[200:], test.outputs[200:], geometry, moving=test.moving[200:])
    np.testing.assert_allclose(motion.rate, test.rate[200:], atol=1e-3)


def test_a_geometry_unlike_the_layout_is_refused_by_the_closed_loop():
    geometry, test = scenario(VERTICAL, angles_deg=[60])
    with pytest.raises(DataError, match="too far from the layout"):
        estimate(Geometry(2 * geometry.positions, geometry.directions), test, "gm11")


def test_a_real_shaken_board_is_followed_within_12_percent(shared):
    t, outputs, geometry, gyro, judged = shaken_board(shared)
    motion = estimate_motion(t, outputs, geometry)
    assert np.median(relative_errors(motion.rate, gyro, judged)) < 0.12
    assert 0.9 < np.mean((abs(motion.rate - gyro) < 2 * motion.rate_sigma)[judged]) < 0.99
    for method in ("none", "gm11", "exact"):
        assert np.isfinite(estimate_motion(t, outputs, geometry, method=method).rate).all()
