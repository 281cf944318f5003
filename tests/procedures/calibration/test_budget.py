"""The bench's own errors in a calibration. Benches come from the simulator, which shares no code with the budget."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.coverage_bench import ARCSEC, GRAVITY, KEYS, on_bench, stated_benches, summary
from fixtures.simulation.flaws import Flaws, graduation, harmonic
from procedures import Inputs
from procedures.calibration import dividing_head, rate_table, tumble
from procedures.calibration.free_pose import FreePoseSettings, analyse, steps
from tests.procedures.calibration import played
from tests.procedures.calibration.played import MG, G, inside, values, verdicts
from tests.procedures.calibration.triad_truth import PAPER, QUICK, Truth, covered, run, table

HEAD = dividing_head.PROCEDURE
TRUTH = Truth.random(np.random.default_rng(5), size=0.3)
ONCE = {"repeats": 1}


def by_name(analysis):
    return {one.name: one for one in analysis.measurements}


def warned(analysis, words):
    return any(words in warning for warning in analysis.warnings)


def on_head(change=lambda index, one: one.channels, white_mg=0.05, repeats=1, plan=PAPER, **settings):
    recordings = run(TRUTH, np.random.default_rng(0), plan, repeats, dwell_s=60, white_mg=white_mg)
    recordings = [replace(one, channels={**one.channels, **change(k, one)}) for k, one in enumerate(recordings)]
    return HEAD.analyse(Inputs(recordings), HEAD.settings(**settings))


@pytest.mark.parametrize(("procedure", "benches"), [("dividing-head", 12), ("tumble", 30), ("rate-table", 6)])
def test_stated_errors_are_covered(procedure, benches):
    shares, ratios = summary(stated_benches(procedure, KEYS[procedure], benches, **ONCE))
    assert 0.9 <= np.mean(list(shares.values())) < 1 and 0.8 < np.median(list(ratios.values())) < 1.25


@pytest.mark.parametrize("procedure", ["dividing-head", "tumble"])
def test_the_gravity_term_is_the_closed_form_and_the_budget_adds_up(procedure):
    found = by_name(on_bench(procedure, 0, {"gravity_uncertainty_m_s2": 3e-4, **ONCE})[0])
    scale = found["scale.z"]
    assert scale.budget["gravity"] == pytest.approx(scale.value * 3e-4 / GRAVITY, rel=1e-6)
    assert found["bias.z"].budget["gravity"] < 1e-9
    assert math.hypot(*scale.budget.values()) == pytest.approx(scale.uncertainty)
    assert "angle" in scale.taken_as_exact and "gravity" not in scale.taken_as_exact


def test_the_budget_of_the_spindle_agrees_with_a_monte_carlo_propagation():
    """Tables of means from plain trigonometry, each with its own errors of angle and its noise.

    So few give their scatter to 4.5 %. benchmarks/coverage_bench.py has the full comparison.
    """
    rng, angles, settings = (
        np.random.default_rng(1),
        np.radians(np.arange(0, 360, 15)),
        {"angle_uncertainty_arcsec": 20},
    )
    results = []
    for _ in range(250):
        true = angles + rng.normal(0, 20 * ARCSEC, 24)
        means = G * np.column_stack([0 * true, np.sin(true), np.cos(true)]) + rng.normal(0, 0.02 * MG, (24, 3))
        rows = table([(0, degrees, 0) for degrees in range(0, 360, 15)], means)
        results.append(tumble.analyse(Inputs([rows]), tumble.TumbleSettings(**settings)).measurements[:11])
    scatter = np.std([[one.value for one in result] for result in results], axis=0)
    assert np.mean([[one.uncertainty for one in result] for result in results], axis=0) == pytest.approx(
        scatter, rel=0.13
    )


def test_an_error_of_the_fixture_does_not_shrink_with_repeats():
    stated = {"angle_uncertainty_arcsec": 20}
    once, thrice = (by_name(on_head(repeats=repeats, **stated))["mounting.x"].budget for repeats in (1, 3))
    assert once["angle"] == pytest.approx(thrice["angle"], rel=0.05)
    assert thrice["noise"] < 0.75 * once["noise"]
    flaws = Flaws(spindle=graduation(np.random.default_rng(0), 20 * ARCSEC))
    mounting = by_name(on_bench("dividing-head", 0, stated, flaws)[0])["mounting.x"]
    assert mounting.budget["angle"] == pytest.approx(1e3 * 20 * ARCSEC / math.sqrt(8), rel=0.02)


@pytest.mark.parametrize(
    ("words", "bench"),
    [
        ("errors of about 1", {"flaws": Flaws(spindle=harmonic(2, 20 * ARCSEC, 0.3))}),
        ("wobble of about", {"flaws": Flaws(wobble=(harmonic(2, 60 * ARCSEC), harmonic(3, 60 * ARCSEC)))}),
        ("base is 3.0′ out of level", {"flaws": Flaws(level=180 * ARCSEC)}),
        ("base is 120.0′ out of level", {"flaws": Flaws(level=math.radians(2))}),
        ("still warming up", {"noise": {"warm_up": MG}}),
    ],
)
def test_what_the_residuals_reveal_is_fitted_and_not_blamed_on_the_unit(words, bench):
    analysis, truth = on_bench("dividing-head", 2, ONCE, **bench)
    assert warned(analysis, words) and not verdicts(HEAD, analysis) and values(analysis)["residual.max"] < 0.04
    for name, true in truth.items():
        assert abs(values(analysis)[name] - true) < 3.5 * by_name(analysis)[name].uncertainty or "mounting" in name
    assert by_name(analysis)["scale.z"].uncertainty < 1e-5


def test_a_spindle_that_is_worse_than_stated_is_found_out():
    flaws = Flaws(spindle=graduation(np.random.default_rng(3), 60 * ARCSEC))
    analysis, truth = on_bench("dividing-head", 0, {"angle_uncertainty_arcsec": 2, **ONCE}, flaws)
    assert warned(analysis, "beyond the 2″ stated") and inside(analysis, truth)["scale.y"]


def test_a_good_bench_gets_no_blame():
    for seed in range(4):
        analysis = on_bench("dividing-head", seed, {"plan": "paper", **ONCE}, drift_mg=0.05 * seed)[0]
        assert not any(warned(analysis, words) for words in ("residuals show", "level", "warming"))


def fading(size_mg):
    return lambda index, one: {"az": one.channels["az"] + size_mg * MG * np.exp(-one.t / 300)}


BAD_UNITS = {
    "a square term": lambda index, one: {"ay": one.channels["ay"] + 3e-3 / G * one.channels["ay"] ** 2},
    "a cube term": lambda index, one: {"az": one.channels["az"] + 7e-3 / G**2 * one.channels["az"] ** 3},
    "a jump across gravity in one position": lambda index, one: {"ay": one.channels["ay"] + 2 * MG * (index == 0)},
    "a jump in the first two": lambda index, one: {"ax": one.channels["ax"] + 2 * MG * (index < 2)},
    "a step of bias": lambda index, one: {"az": one.channels["az"] + 2.5 * MG * (index > 11)},
    "a drift that does not settle": lambda index, one: {"az": one.channels["az"] + 3.5 * MG * one.t / 1560},
    "a gross warm-up": fading(8),
}


@pytest.mark.parametrize("stated", [{}, {"angle_uncertainty_arcsec": 15, "wobble_arcsec": 8}])
@pytest.mark.parametrize("fault", BAD_UNITS)
def test_a_fault_of_the_unit_is_not_put_down_to_the_bench(fault, stated):
    assert verdicts(HEAD, on_head(BAD_UNITS[fault], **stated)) == {"residual.max": "fail"}


def test_a_drift_is_not_put_down_to_a_temperature_that_hardly_moved():
    def drifting(index, one):
        return {"az": one.channels["az"] + 5 * MG * one.t / 1560, "temperature": 23 + 0.3 * one.t / 1560}

    assert verdicts(HEAD, on_head(drifting)) == {"residual.max": "fail"}


@pytest.mark.parametrize("arcsec", [None, 15])
def test_one_wrong_mean_in_a_tumble_is_not_put_down_to_the_spindle(arcsec):
    settings = tumble.TumbleSettings(angle_uncertainty_arcsec=arcsec)
    recordings = run(TRUTH, np.random.default_rng(0), [(0, at, 0) for at in range(0, 360, 15)], 1, white_mg=0.05)
    recordings[0].channels["ay"][:] += 1.5 * MG
    assert verdicts(tumble.PROCEDURE, tumble.analyse(Inputs(recordings), settings)) == {"residual.max": "fail"}


@pytest.mark.parametrize("arcsec", [None, 2, 15])
def test_cross_coupling_in_a_tumble_is_not_put_down_to_the_spindle(arcsec):
    settings = tumble.TumbleSettings(angle_uncertainty_arcsec=arcsec)
    recordings = run(TRUTH, np.random.default_rng(0), [(0, at, 0) for at in range(0, 360, 15)], 1, white_mg=0.05)
    for one in recordings:
        one.channels["ay"][:] += 2.5e-3 / G * one.channels["ay"] * one.channels["az"]
    assert verdicts(tumble.PROCEDURE, tumble.analyse(Inputs(recordings), settings))["residual.max"] == "fail"


def test_a_spindle_that_is_grossly_off_is_not_excused():
    analysis = on_bench("dividing-head", 0, ONCE, Flaws(spindle=harmonic(3, math.radians(0.5))))[0]
    assert warned(analysis, "too large to excuse") and verdicts(HEAD, analysis)["residual.max"] == "fail"


def test_what_cannot_be_estimated_is_named_until_it_is_stated_or_seen():
    assert warned(on_head(), "x saw only one sign of gravity, from -1 to 0 g")
    assert not warned(on_head(plan=QUICK), "one sign")
    for procedure, key in (("tumble", "angle_uncertainty_arcsec"), ("rate-table", "rate_uncertainty_ppm")):
        assert warned(on_bench(procedure, 0)[0], f"State {key}")
        assert not warned(on_bench(procedure, 0, {key: 0})[0], "taken as exact")


def test_a_tilt_that_is_degrees_off_is_named():
    means = [TRUTH.on_head(*at, tilt_error=52.4 * (at[0] == 45)) for at in PAPER]
    assert warned(HEAD.analyse(Inputs([table(PAPER, means)]), HEAD.settings()), "tilt stood 3.0° from where")


def test_a_temperature_that_moved_is_named_and_in_the_budget():
    def in_a_room(index, one):
        warmth = 2 * np.sin(one.t / 250)
        drifted = {name: one.channels[name] + slope * MG * warmth for name, slope in (("ax", 0.4), ("az", -0.3))}
        return {"temperature": 23 + warmth, **drifted}

    analysis = on_head(in_a_room)
    assert warned(analysis, "temperature moved from 21.0 to 25.0 °C")
    assert abs(values(analysis)["scale.x"] - TRUTH.values["scale.x"]) < 1e-4 and covered(analysis, TRUTH)["scale.z"]
    assert by_name(analysis)["scale.x"].budget["temperature"] > 0
    assert "temperature" in by_name(on_head())["scale.x"].taken_as_exact


def test_the_steps_of_a_coarse_quiet_output_are_in_the_budget():
    def rounded(index, one):
        return {name: np.round(one.channels[name] / (4 * MG)) * 4 * MG for name in ("ax", "ay", "az")}

    coarse, dithered = (by_name(on_head(rounded, white_mg=noise))["bias.y"] for noise in (0.01, 3))
    # A mean that is off by up to half a step, in each of some sixteen different readings.
    assert coarse.budget["resolution"] == pytest.approx(4 / math.sqrt(12) / math.sqrt(9), rel=0.4)
    assert dithered.budget["resolution"] < 0.05 * dithered.uncertainty


def test_the_clock_scales_gyros_that_were_turned_by_hand():
    rng, settings = np.random.default_rng(0), FreePoseSettings(poses=18, dwell_s=2, clock_uncertainty_ppm=2000)
    inputs = played.play(
        steps(settings), played.random_accelerometer(rng), played.random_gyro(rng), placement_error=0.1
    )
    found = by_name(analyse(replace(inputs, gravity_uncertainty=0.01), settings))
    assert found["gyro_scale.y"].budget["clock"] == pytest.approx(2e-3 * found["gyro_scale.y"].value)
    assert found["scale.y"].budget["gravity"] == pytest.approx(0.01 / inputs.gravity * found["scale.y"].value, rel=1e-4)
    assert "during the test" in found["bias.x"].note


@pytest.mark.parametrize(
    ("procedure", "settings", "name", "factor"),
    [
        (HEAD, {"noise_mg": 0.05, "wobble_arcsec": 8, "angle_uncertainty_arcsec": 15}, "mounting.y", 1),
        (tumble.PROCEDURE, {"noise_mg": 0.05, "angle_uncertainty_arcsec": 15}, "scale.y", 1e3),
        (
            rate_table.PROCEDURE,
            {"noise_deg_s": 0.005, "rate_uncertainty_ppm": 100, "seating_mrad": 0},
            "gyro_scale.x",
            1e6,
        ),
    ],
)
def test_the_forecast_is_the_budget_of_the_run(procedure, settings, name, factor):
    rng = np.random.default_rng(0)
    flaws = Flaws(
        spindle=graduation(rng, 15 * ARCSEC), wobble=(graduation(rng, 8 * ARCSEC), graduation(rng, 8 * ARCSEC))
    )
    reported = by_name(on_bench(procedure.name, 0, settings | ONCE, flaws)[0])[name].uncertainty
    totals = procedure.forecast(procedure.settings(**settings, **ONCE))[0]
    assert next(row[3] for row in totals.rows if name.startswith(row[0])) == pytest.approx(reported * factor, rel=0.1)


def test_the_forecast_says_when_more_dwell_would_buy_nothing():
    def note(**settings):
        return HEAD.forecast(HEAD.settings(**settings))[1].note

    assert "buy nothing" not in note() and "Taken as exact: gravity, spindle angle" in note()
    assert "buy nothing for scale.x, scale.y, scale.z:" in note(noise_mg=0.01, gravity_uncertainty_m_s2=3e-4)
