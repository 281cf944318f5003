from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.coverage_recorded import coverage_on_recorded_noise
from procedures import DataError, Hold, Inputs, Mount, PowerCycle
from procedures.calibration.dividing_head import PROCEDURE, DividingHeadSettings, analyse, forecast, steps
from procedures.recordings import ACCEL
from tests.procedures.calibration.triad_truth import MG, PAPER, QUICK, G, Truth, covered, run, table, values

TRUTH = Truth.random(np.random.default_rng(5))
MEANS = np.array([TRUTH.on_head(*position) for position in PAPER])


def analysed(*recordings, gravity=G, **settings):
    return analyse(Inputs(recordings, gravity), DividingHeadSettings(**settings))


def assert_true(analysis, truth=TRUTH, within=1e-6):
    found = {name: value for name, value in values(analysis).items() if name in truth.values}
    assert len(found) >= 15
    assert found == pytest.approx({name: truth.values[name] for name in found}, abs=within)


def raw_table(noise_mg=1.0, rows=60):
    noise = noise_mg * MG * np.random.default_rng(6).normal(size=(24 * rows, 3))
    return np.repeat(PAPER, rows, axis=0).astype(float), np.repeat(MEANS, rows, axis=0) + noise


def test_the_published_table_gives_its_exact_fit(shared):
    rows = np.loadtxt(shared / "data/dividing-head/gao-2016-table-1.csv", delimiter=",", skiprows=1)
    analysis = analysed(table(PAPER, rows[:, 2:] * G))
    found = analysis.measurements[:15]
    expected = [0.354, -0.056, 0.313, 1.27, -0.768, 0.848, 0.101, -0.02, 0.221, 0.201, -0.266, 0.111]
    sigmas = [0.221, 0.045, 0.045, 0.205, 0.034, 0.034, 0.062, 0.062, 0.056, 0.04, 0.04, 0.04, 0.207, 0.06, 0.035]
    as_tabled = [m.value if m.unit else (m.value - 1) * 1e3 for m in found]
    assert as_tabled == pytest.approx([*expected, 1.609, -1.74, -2.123], abs=6e-4)
    assert [m.uncertainty * (1 if m.unit else 1e3) for m in found] == pytest.approx(sigmas, abs=6e-4)
    assert {m.dof for m in found} == {57}
    assert (values(analysis)["residual.max"], values(analysis)["residual.rms"]) == pytest.approx(
        (0.206, 0.087), abs=6e-4
    )
    assert "repeatability.*" in analysis.unavailable


def test_the_calibration_undoes_the_unit_and_leaves_the_mounting():
    force = np.random.default_rng(0).normal(size=(5, 3)) * G
    correction = analysed(table(PAPER, MEANS)).calibration.accelerometer
    assert correction.apply(TRUTH.output(force)) == pytest.approx(force, abs=1e-8)


def test_local_gravity_is_an_input():
    assert_true(analysed(table(PAPER, [TRUTH.on_head(*at, gravity=9.78) for at in PAPER]), gravity=9.78))


def test_two_mountings_each_have_their_own_errors():
    analysis = analysed(table(QUICK, [TRUTH.on_head(*position) for position in QUICK]))
    assert_true(analysis)
    assert {"mounting.x_180", "tilt_error.90_180"} <= set(values(analysis))
    assert not any("missing" in warning for warning in analysis.warnings)


def test_repeatability_is_the_largest_spread_and_widens_the_uncertainty():
    shifted = [Truth(TRUTH.values | {"bias.y": TRUTH.values["bias.y"] + mg}) for mg in (0, 2, -1)]
    analysis = analysed(*(table(PAPER, [one.on_head(*at) for at in PAPER]) for one in shifted))
    assert values(analysis)["repeatability.bias"] == pytest.approx(3)
    assert values(analysis)["repeatability.scale"] == pytest.approx(0, abs=1e-9)
    bias = analysis.measurements[4]
    assert (bias.uncertainty, bias.dof) == pytest.approx((np.std([0, 2, -1], ddof=1) / 3**0.5, 2), rel=1e-3)


def test_a_tilt_that_is_set_again_has_a_new_error_and_read_angles_are_used():
    recordings = run(TRUTH, np.random.default_rng(0), repeats=1, white_mg=0, samples=8)
    for index in range(12, 16):
        mean = TRUTH.on_head(45, PAPER[index][1] + 0.1, tilt_error=TRUTH.values["tilt_error.45"] + 2)
        old = recordings[index]
        tags = old.tags | {"tilt_setting": 7, "spindle": old.tags["spindle"] + np.radians(0.1)}
        channels = old.channels | {name: np.full(8, value) for name, value in zip(ACCEL, mean, strict=True)}
        recordings[index] = replace(old, tags=tags, channels=channels)
    analysis = analysed(*recordings)
    assert_true(analysis, Truth(TRUTH.values | {"tilt_error.45": TRUTH.values["tilt_error.45"] + 1}))
    assert not any("missing" in warning for warning in analysis.warnings)


def test_recordings_are_read_once():
    assert_true(analyse(Inputs(iter(run(TRUTH, np.random.default_rng(0), white_mg=0))), DividingHeadSettings()))


def test_rows_in_any_order_and_a_file_for_each_tilt_give_the_same_result():
    plan, samples = raw_table()
    expected = Truth(values(analysed(table(plan, samples))))
    order = np.random.default_rng(0).permutation(len(plan))
    assert_true(analysed(table(plan[order], samples[order])), expected)
    assert_true(analysed(*map(table, np.split(plan, 3), np.split(samples, 3))), expected)


@pytest.mark.parametrize("moving_rows", [12, 300])
def test_a_log_with_a_flickering_encoder_and_the_moves_left_in(moving_rows):
    rng = np.random.default_rng(1)
    sweep = np.linspace(3, 42 if moving_rows < 50 else 6, moving_rows)
    plan = [(tilt, spindle + part, 0) for tilt, spindle, _ in PAPER for part in [0] * 200 + list(sweep)]
    samples = np.repeat(MEANS, 200 + moving_rows, axis=0) + (np.array(plan)[:, 1:2] % 45 > 0)
    read = np.array(plan) + rng.normal(size=(len(plan), 3)) * [0, 0.002, 0]
    read[:, 1] %= 360
    analysis = analysed(table(read, samples))
    assert_true(analysis, within=0.005)
    assert len(analysis.tables[1].rows) == 24


def test_rows_that_only_repeat_a_mean_add_no_certainty():
    means = MEANS + 0.1 * MG * np.random.default_rng(0).normal(size=MEANS.shape)
    once, often = (analysed(table(np.repeat(PAPER, n, 0), np.repeat(means, n, 0))).measurements[0] for n in (1, 50))
    assert (often.uncertainty, often.dof) == pytest.approx((once.uncertainty, once.dof))


def test_errors_of_single_positions_widen_the_intervals():
    rng = np.random.default_rng(2)
    plan, samples = raw_table(noise_mg=0.1)
    bumps = 0.3 * MG * rng.normal(size=(10, 24, 3))
    hits = [covered(analysed(table(plan, samples + np.repeat(bump, 60, axis=0))), TRUTH) for bump in bumps]
    assert np.mean([list(hit.values()) for hit in hits]) > 0.88


def test_counts_keep_their_unit_and_residuals_are_still_in_mg():
    bumped = MEANS + MG * np.random.default_rng(0).normal(size=MEANS.shape)
    counts = replace(table(PAPER, bumped * 400 + 32768), raw_units=dict.fromkeys(ACCEL, "counts"))
    analysis, in_si = analysed(counts), values(analysed(table(PAPER, bumped)))
    assert values(analysis)["scale.y"] == pytest.approx(400 * in_si["scale.y"])
    assert values(analysis)["bias.z"] == pytest.approx(32768 + 400 * MG * in_si["bias.z"])
    assert values(analysis)["residual.rms"] == pytest.approx(in_si["residual.rms"], rel=0.03)
    assert {"scale.*", "bias.*"} <= set(analysis.unavailable)


def changed(samples, column, values):
    samples = samples.copy()
    samples[:, column] = values
    return samples


BAD_DATA = {
    "in m/s2, not g": lambda a: a * G,
    "in g, not m/s2": lambda a: a / G,
    "in mg, not g": lambda a: a * 1000,
    "perhaps counts": lambda a: a * 16384,
    "axes=y,x,-z": lambda a: a[:, [1, 0, 2]] * [1, 1, -1],
    "axes=z,x,y": lambda a: a[:, [1, 2, 0]],
    "axes=-x,y,z. That is a mirror": lambda a: a * [-1, 1, 1],
    "ay is stuck": lambda a: changed(a, 1, 0.3),
    "ax is stuck": lambda a: changed(a, 0, a[:, 0] * 0.01),
    "az is stuck": lambda a: changed(a, 2, np.where(np.arange(len(a)) > len(a) * 0.45, 1.0, a[:, 2])),
    "az is saturated": lambda a: changed(a, 2, np.minimum(a[:, 2], 0.85 * G)),
    "ay is saturated": lambda a: changed(a, 1, np.clip(a[:, 1], -0.8 * G, 0.8 * G)),
    "gravity has been removed": lambda a: a - np.repeat(MEANS, len(a) // 24, axis=0) * 0.99,
    "same in every position": lambda a: np.tile(a[0], (len(a), 1)),
    "do not follow": lambda a: np.vstack([a[len(a) // 24 : len(a) // 12], a[len(a) // 24 :]]),
}


@pytest.mark.parametrize("rows", [1, 60])
@pytest.mark.parametrize("cause", BAD_DATA)
def test_bad_data_get_their_cause(cause, rows):
    plan, samples = raw_table(rows=rows)
    with pytest.raises(DataError, match=cause):
        analysed(table(plan, BAD_DATA[cause](samples)))


def test_the_suggested_axes_allow_for_those_already_set():
    as_mounted = table(PAPER, MEANS[:, [1, 2, 0]])
    with pytest.raises(DataError, match="axes=z,x,y"):
        analysed(as_mounted.with_axes("y,x,-z"), axes="y,x,-z")
    assert_true(analysed(as_mounted.with_axes("z,x,y")))


@pytest.mark.parametrize("defect", [{"scale.x": 0.6}, {"scale.z": 1.4}, {"bias.y": 600}, {"nonorthogonality.yx": 200}])
def test_a_unit_that_is_merely_bad_is_measured_not_refused(defect):
    truth = Truth(TRUTH.values | defect)
    assert_true(analysed(table(PAPER, [truth.on_head(*at) for at in PAPER])), truth)


@pytest.mark.parametrize("noise_counts", [0, 0.1, 0.25, 0.5, 1])
def test_a_coarse_quiet_converter_is_not_taken_for_stuck(noise_counts):
    plan, samples = raw_table(noise_mg=4 * noise_counts)
    analysis = analysed(table(plan, np.round(samples / (4 * MG)) * 4 * MG))
    warned = any("one count" in warning for warning in analysis.warnings)
    assert warned == (noise_counts <= 0.1)
    assert warned or np.mean(list(covered(analysis, TRUTH).values())) > 0.7


def test_a_missing_position_is_named():
    analysis = analysed(table(PAPER[:10] + PAPER[11:], np.delete(MEANS, 10, axis=0)))
    assert "missing 1 of its 24 positions (tilt 45°, spindle 90°)" in analysis.warnings[0]
    assert "not seen in every position" in analysis.doubts[0]
    assert not analysed(table(PAPER[::2], MEANS[::2])).doubts
    with pytest.raises(DataError, match=r"missing 8 .*tilt 90°.*scale\.x.*undetermined"):
        analysed(table(PAPER[:16], MEANS[:16]))


@pytest.mark.parametrize("rows", [1, 60])
def test_a_whole_tilt_on_the_limit_is_saturation_but_rounded_means_are_not(rows):
    rng = np.random.default_rng(9)
    for _ in range(10):
        tilts = {f"tilt_error.{tilt}": rng.normal() for tilt in (0, 45, 90)}
        truth = Truth(Truth.random(rng, size=0.3).values | tilts)
        plan, exact = np.repeat(PAPER, rows, 0), np.repeat([truth.on_head(*at) for at in PAPER], rows, 0)
        samples = exact + 0.02 * MG * rng.normal(size=exact.shape)
        assert values(analysed(table(plan, np.round(samples / G, 4) * G)))["residual.max"] < 0.2
        with pytest.raises(DataError, match="ax is saturated"):
            analysed(table(plan, changed(samples, 0, np.maximum(samples[:, 0], samples[:, 0].min() + 15 * MG))))


def test_angles_in_radians_are_recognised():
    with pytest.raises(DataError, match="in rad"):
        analysed(table(np.radians(PAPER), MEANS))


def test_a_unit_that_was_not_turned_is_caught():
    with pytest.raises(DataError, match="turn of 180°"):
        analysed(table(QUICK, [TRUTH.on_head(tilt, spindle) for tilt, spindle, _ in QUICK]))


def test_the_default_plan_is_the_papers():
    plan = list(steps(DividingHeadSettings()))
    holds = [(step.tilt, step.spindle, 0) for step in plan if isinstance(step, Hold)]
    assert np.degrees(holds) == pytest.approx(np.array(PAPER * 3))
    assert [index for index, step in enumerate(plan) if isinstance(step, PowerCycle)] == [24, 49]


def test_the_quick_plan_asks_for_each_mounting_and_does_not_judge_the_clamping():
    settings = DividingHeadSettings(plan="quick", repeats=1)
    assert [type(step) for step in steps(settings)] == ([Mount] + [Hold] * 6) * 2
    assert "repeatability.mounting" not in PROCEDURE.default_limits(settings)


def test_own_positions_are_checked_before_anything_moves():
    own = [f"{tilt}:{spindle}" for tilt in (0, 30, 80) for spindle in (0, 120, 240, 0)]
    assert len({step.key for step in steps(DividingHeadSettings(positions=own, repeats=1))}) == 12
    with pytest.raises(DataError, match="undetermined"):
        steps(DividingHeadSettings(positions=own[:8]))
    with pytest.raises(ValidationError, match="TILT:SPINDLE"):
        DividingHeadSettings(positions=["45"])


def test_the_forecast_matches_what_a_run_reports():
    rng = np.random.default_rng(3)
    reported = analysed(*run(TRUTH, rng, dwell_s=100, white_mg=1)).measurements[3].uncertainty
    name, _, one, three = forecast(DividingHeadSettings(dwell_s=100, noise_mg=1))[0].rows[3]
    assert (name, one) == ("bias.x", pytest.approx(0.209, abs=0.001))
    assert three == pytest.approx(reported, rel=0.25)


def test_intervals_hold_on_the_recorded_noise_of_a_real_unit(shared):
    assert all(coverage_on_recorded_noise(shared, rows, most=2) >= 0.9 for rows in (600, 1800))


@pytest.mark.parametrize(("noise_mg", "units"), [(0.3, 20), (1, 120)])
def test_intervals_allow_for_a_warm_up(noise_mg, units):
    """In the larger noise the share is only 91 %, and that of 20 units scatters by 3 %."""
    rng = np.random.default_rng(4)
    plan, _ = raw_table()
    fading = np.exp(-np.linspace(0, 3, len(plan)))[:, None]
    hits = []
    for _ in range(units):
        noise = 2 * (fading - fading.mean()) * rng.normal(size=3) + noise_mg * rng.normal(size=(len(plan), 3))
        hits += covered(analysed(table(plan, np.repeat(MEANS, 60, axis=0) + MG * noise)), TRUTH).values()
    assert 0.9 <= np.mean(hits) < 1
