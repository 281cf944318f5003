"""The guards, on paths of angle against time that are written out here."""

import math

import numpy as np
import pytest

from bench.hardware.motion import HomingGuard, MoveGuard, Reading, RestGuard
from fixtures import AxisSettings

T = np.arange(1, 1000) * 0.02


def first_objection(guard, angles, times=T):
    for t, angle in zip(times, angles, strict=False):
        if objection := guard.objection(Reading(angle, t, t)):
            return angle, objection
    return None


def move(start, target, rate=90, **settings):
    return MoveGuard(AxisSettings(driver="", **settings), Reading(start, 0, 0), target, rate, speed=1)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("path", "limits", "words", "by"),
    [
        (90 * T, {"min_deg": -275, "max_deg": 275}, "ran past", 187),
        (90 * T, {}, "ran past", 187),
        (90 * T, {"min_deg": -180, "max_deg": 180}, "left its travel", 183),
        (-90 * T, {}, "wrong way", 7),
        (100 - abs(100 - 90 * T), {}, "wrong way", 95),
        (600 * T, {}, "times as fast", 85),
    ],
)
def test_a_move_that_goes_wrong_is_objected_to_at_once(way, path, limits, words, by):
    angle, objection = first_objection(move(0, way * 180, **limits), way * path)
    assert words in objection and abs(angle) <= by


def test_an_axis_that_was_slow_for_long_has_no_credit_for_racing():
    path = np.where(T < 10, T, 10 + 200 * (T - 10))
    assert first_objection(move(0, 3600, rate=20), path)[0] < 35


def test_a_servo_may_overshoot_and_ring():
    after = np.maximum(T - 2, 0)
    path = np.minimum(90 * T, 180) + 5 * np.exp(-2 * after) * np.sin(20 * after)
    assert 183 < path.max() < 185
    assert first_objection(move(0, 180, max_deg=275), path) is None
    assert "ran past" in first_objection(move(0, 180, overshoot_deg=1), path)[1]


def test_a_controller_that_reports_five_times_a_second_is_not_too_fast():
    assert first_objection(move(0, 1800), 90 * np.floor(T * 5) / 5) is None


def test_an_encoders_flicker_is_not_speed_on_a_slow_turn():
    t = np.arange(1, 100_000) * 0.02
    assert first_objection(move(0, 10, rate=0.001), 0.001 * t + 0.01 * (np.arange(len(t)) % 2), t) is None


def test_an_axis_that_cannot_read_gives_its_target_at_once():
    assert first_objection(move(0, 170, rate=1), [170] * 5) is None


def test_an_axis_outside_its_travel_may_come_back_but_go_no_further_out():
    assert first_objection(move(300, 180, max_deg=275), np.maximum(300 - 90 * T, 180)) is None
    assert "left its travel" in first_objection(move(300, 180, max_deg=275), 300 + 90 * T)[1]


@pytest.mark.parametrize(("start", "target", "way"), [(270, 0, 1), (0, 270, -1)])
def test_an_endless_axis_may_take_the_short_way_but_not_run_on(start, target, way):
    assert first_objection(move(start, target), (start + way * np.minimum(90 * T, 90)) % 360) is None
    angle, objection = first_objection(move(start, target), (start + way * 90 * T) % 360)
    assert "ran past" in objection and abs(math.remainder(angle - target, 360)) < 7
    assert first_objection(move(start, target, max_deg=360), (start + way * 90 * T) % 360)


def test_a_reading_that_is_objected_to_is_forgotten():
    guard = move(0, 180)
    assert guard.objection(Reading(9999, 0.02, 0.02))
    assert guard.objection(Reading(3, 0.04, 0.04)) is None


def test_at_rest_a_slip_is_left_to_the_check_after_the_recording_but_motion_is_not():
    axis = AxisSettings(driver="")
    assert first_objection(RestGuard(axis), [0, 359.99, 0.01, math.nan, 30, 30.01, 30]) is None
    assert first_objection(RestGuard(axis), 90 * T)[0] < 6


def test_homing_may_unwind_many_turns_but_not_go_on_for_ever():
    assert first_objection(HomingGuard(), np.maximum(3600 - 400 * T, -90)) is None
    assert first_objection(HomingGuard(), 90 * T)[0] < 405
