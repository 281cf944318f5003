"""The two simplest tests, two positions and one rate both ways, against their closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from fixtures.simulation.imu import Triad
from fixtures.simulation.noise import NoiseLevels
from procedures import DataError, Inputs, Recording
from procedures.calibration import rate_table, six_position
from tests.procedures.calibration.played import DEGREE, MG, G, in_counts, inside, play, values, verdicts

CHANNELS = ("ax", "ay", "az", "gx", "gy", "gz")
LATITUDE = math.radians(51)
VERTICAL = math.tau / 86164.1 * math.sin(LATITUDE)
PER_HOUR = DEGREE / 3600


def log(mean, noise, rows=3000, seed=0):
    samples = np.array(mean) + np.repeat(noise, 3) * np.random.default_rng(seed).normal(size=(rows, 6))
    return Recording("log", dict(zip(CHANNELS, samples.T, strict=True)), rate_hz=50)


def two_positions(gyro_bias, gyro_noise, gyro_scale=1.0, by_g=0.0, latitude=LATITUDE):
    logs = [
        log(
            [0.02, sign * 1.004 * G + 3 * MG, 0.01, 0, sign * (gyro_scale * VERTICAL + by_g) + gyro_bias, 0],
            [MG, gyro_noise],
            seed=sign + 1,
        )
        for sign in (1, -1)
    ]
    return six_position.analyse(Inputs(logs, G, latitude), six_position.SixPositionSettings())


def test_two_positions_give_one_axis_and_a_good_gyro_against_earth_rate():
    analysis = two_positions(0.5 * PER_HOUR, 2 * PER_HOUR, gyro_scale=1.02)
    truth = {"scale.y": 1.004, "bias.y": 3, "gyro_scale.y": 1.02, "gyro_bias.y": 0.5 / 3600}
    assert values(analysis).keys() == truth.keys() and all(inside(analysis, truth).values())
    assert values(analysis) == pytest.approx(truth, rel=0.1) and analysis.measurements[2].uncertainty < 0.01
    assert analysis.calibration is None and "only y was measured" in analysis.warnings[0]
    assert not verdicts(six_position.PROCEDURE, analysis) and not analysis.doubts


def test_a_good_gyro_that_is_reversed_fails():
    analysis = two_positions(0.5 * PER_HOUR, 2 * PER_HOUR, gyro_scale=-1)
    assert verdicts(six_position.PROCEDURE, analysis) == {"gyro_scale.y": "fail"}


@pytest.mark.parametrize(
    ("noise_deg_s", "latitude", "why"),
    [(0.1, LATITUDE, "resolve"), (1e-3, LATITUDE, "resolve"), (0.1, None, "latitude")],
)
def test_a_mems_gyro_gets_no_scale_from_earth_rate(noise_deg_s, latitude, why):
    analysis = two_positions(0.7 * DEGREE, noise_deg_s * DEGREE, by_g=0.05 * DEGREE, latitude=latitude)
    assert all(inside(analysis, {"gyro_g_sensitivity.yy": 0.05, "gyro_bias.y": 0.7}).values())
    assert "gyro_scale.y" not in values(analysis) and why in analysis.unavailable["gyro_scale.y"]


def test_a_live_run_asks_for_two_faces_and_knows_which():
    settings = six_position.SixPositionSettings(up_and_down="z")
    unit = Triad(scale=(1, 1, 0.8), noise=NoiseLevels(white=MG))
    inputs = play(six_position.steps(settings), unit, Triad(noise=NoiseLevels(white=1e-3)))
    assert [one.name for one in inputs.recordings] == ["+z up", "−z up"]
    assert verdicts(six_position.PROCEDURE, six_position.analyse(inputs, settings)) == {"scale.z": "fail"}
    assert "gyro_bias.z" in values(six_position.analyse(in_counts(inputs), settings))
    for axes in ("x,y,-z", "z,y,x"):
        turned = replace(inputs, recordings=[one.with_axes(axes) for one in inputs.recordings])
        with pytest.raises(DataError, match="swapped or reversed"):
            six_position.analyse(turned, settings)


def test_two_faces_that_are_not_opposite_are_refused():
    logs = [log([*up, 0, 0, 0], [MG, 1e-3]) for up in ((0, 0, G), (0, G, 0))]
    with pytest.raises(DataError, match="position is missing"):
        six_position.analyse(Inputs(logs), six_position.SixPositionSettings())


def turning(rate_deg_s, seed=0):
    rate = rate_deg_s * DEGREE
    return log([0, 0, G, 0.003 * rate, 0.001, 1.01 * rate + 0.3 * DEGREE], [MG, 0.1 * DEGREE], 1000, seed)


ONE_RATE = rate_table.RateTableSettings(rates_deg_s=(40,))


@pytest.mark.parametrize("rates", [(40, -40), (-40, 40), (0, 40, 0, -40, 0)])
def test_one_rate_in_both_directions_gives_scale_and_bias_and_no_more(rates):
    logs = [turning(rate, seed) for seed, rate in enumerate(rates)]
    analysis = rate_table.analyse(Inputs(logs, latitude=0), ONE_RATE)
    found = values(analysis)
    assert (found["gyro_scale.z"], found["gyro_bias.z"]) == pytest.approx((1.01, 0.3), abs=8e-3)
    assert all(inside(analysis, {"gyro_scale.z": 1.01}).values()) and analysis.measurements[0].uncertainty < 2e-4
    assert not [name for name in found if any(word in name for word in ("sign", "asymmetry", "nonlin", "scale.x"))]
    assert analysis.calibration is None and not verdicts(rate_table.PROCEDURE, analysis)


@pytest.mark.parametrize("rates", [(40,), (40, 40), (0, 40), (0, 0)])
def test_one_direction_alone_is_refused(rates):
    with pytest.raises(DataError, match="40°/s in both directions"):
        rate_table.analyse(Inputs([turning(rate, seed) for seed, rate in enumerate(rates)]), ONE_RATE)


def test_a_live_run_at_one_rate_knows_the_sign():
    gyro = Triad(scale=(1.02, -1, 1), noise=NoiseLevels(white=0.05 * DEGREE))
    analysis = rate_table.analyse(play(rate_table.steps(ONE_RATE), Triad(), gyro, rate_hz=25, tilt_deg=90), ONE_RATE)
    assert values(analysis)["gyro_scale.x"] == pytest.approx(1.02, abs=2e-4)
    assert verdicts(rate_table.PROCEDURE, analysis) == {"gyro_scale.y": "fail", "gyro_sign.y": "fail"}


def about_each_axis(response):
    rates = [sign * 40 * DEGREE * column for column in np.transpose(response) for sign in (1, -1)]
    logs = [log([0, 0, G, *rate], [MG, 0.1 * DEGREE], 1000, seed) for seed, rate in enumerate(rates)]
    return rate_table.analyse(Inputs(logs, latitude=0), ONE_RATE)


def test_a_weak_gyro_at_one_rate_fails_and_a_dead_one_is_named():
    assert verdicts(rate_table.PROCEDURE, about_each_axis(np.diag([1, 1, 0.4]))) == {"gyro_scale.z": "fail"}
    assert "No turn shows about z" in about_each_axis(np.diag([1, 1, 0])).warnings[0]
    leaning = values(about_each_axis([[1], [0.04], [0]]))
    assert "gyro_scale.y" not in leaning and leaning["gyro_scale.x"] == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(("jump_mg", "verdict"), [(0, {}), (10, {"repeatability.bias": "fail"})])
def test_two_positions_judge_the_spread_between_repeats(jump_mg, verdict):
    settings = six_position.SixPositionSettings(up_and_down="z", repeats=3)
    unit, gyro = (Triad(noise=NoiseLevels(white=white)) for white in (MG, 1e-3))
    inputs = play(six_position.steps(settings), unit, gyro)
    for one in inputs.recordings:
        one.channels["az"][:] += jump_mg * MG * one.tags["repeat"]
    analysis = six_position.analyse(inputs, settings)
    assert values(analysis)["repeatability.bias"] == pytest.approx(2 * jump_mg, abs=0.2)
    assert verdicts(six_position.PROCEDURE, analysis) == verdict


def test_two_positions_judge_a_face_that_reads_otherwise_when_visited_again():
    logs = [log([0, 0, up, 0, 0, 0], [MG, 1e-3], seed=seed) for seed, up in enumerate((G, -G, G + 10 * MG))]
    analysis = six_position.analyse(Inputs(logs), six_position.SixPositionSettings())
    assert values(analysis)["residual.max"] == pytest.approx(5, abs=0.1)
    assert verdicts(six_position.PROCEDURE, analysis)["residual.max"] == "fail"


def test_logs_of_another_axis_than_the_one_asked_for_are_refused():
    logs = [log([up, 0, 0, 0, 0, 0], [MG, 1e-3]) for up in (G, -G)]
    with pytest.raises(DataError, match="it is x that points up and down"):
        six_position.analyse(Inputs(logs), six_position.SixPositionSettings(up_and_down="z"))
