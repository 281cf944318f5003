from itertools import permutations, product

import numpy as np
import pytest

from procedures import Inputs
from procedures._poses.hold_monitors import AdaptiveDwell, MountingCheck
from procedures.calibration.dividing_head import PROCEDURE, DividingHeadSettings, steps
from tests.procedures.calibration.triad_truth import MG, PAPER, QUICK, G, Truth, recording

HOLDS = list(steps(DividingHeadSettings(repeats=1)))
ARRANGEMENTS = [np.diag(s)[:, order] for order in permutations(range(3)) for s in product((1, -1), repeat=3)]


def first_abort(change, truth, plan=PAPER, holds=HOLDS):
    monitor, rng = MountingCheck(G, "x,y,z"), np.random.default_rng(0)
    for number, (step, position) in enumerate(zip(holds, plan, strict=True), 1):
        monitor.begin(step)
        advice = monitor.feed(recording(change(truth.on_head(*position) + 3 * MG * rng.normal(size=(200, 3)))))
        if advice.action == "abort":
            return number, advice.reason
    return None, ""


def test_every_wrong_mounting_is_found_by_the_fourth_position_with_the_axes_that_fit():
    truth = Truth.random(np.random.default_rng(1))
    mean = recording(truth.on_head(30, 20)[None])
    for turn in (matrix for matrix in ARRANGEMENTS[1:] if np.linalg.det(matrix) > 0):
        number, reason = first_abort(lambda a, turn=turn: a @ turn.T, truth)
        axes = reason.split("axes=")[1].split()[0]
        assert number <= 4
        assert recording(mean.accel @ turn.T).with_axes(axes).accel == pytest.approx(mean.accel)


@pytest.mark.parametrize(
    ("change", "cause", "latest"),
    [
        (lambda a: a / G, "in g, not m/s2", 3),
        (lambda a: a * [1, 0, 1], "ay is stuck", 3),
        (lambda a: a * [0, 1, 1], "ax is stuck", 3),
        (lambda a: a * [-1, 1, 1], "axes=-x,y,z", 10),
    ],
)
def test_other_faults_are_found_as_soon_as_they_show(change, cause, latest):
    number, reason = first_abort(change, Truth.random(np.random.default_rng(2)))
    assert cause in reason
    assert number <= latest


def test_units_with_large_errors_are_left_to_run_even_when_resumed():
    quick = [step for step in steps(DividingHeadSettings(plan="quick", repeats=1)) if hasattr(step, "dwell_s")]
    for seed in range(8):
        truth = Truth.random(np.random.default_rng(seed), size=4)
        assert first_abort(lambda a: a, truth, PAPER[3 * seed :], HOLDS[3 * seed :]) == (None, "")
        assert first_abort(lambda a: a, truth, QUICK[seed:], quick[seed:]) == (None, "")


def dwell_s(noise_mg, target_mg):
    """When a 50 Hz hold with this noise ends, and why."""
    monitor = AdaptiveDwell(target_mg)
    monitor.begin(HOLDS[0])
    whole = recording(MG * noise_mg + np.array([0, 0, G]), t=np.arange(len(noise_mg)) / 50)
    for start in range(0, len(whole), 25):
        if (advice := monitor.feed(whole.rows(slice(start, start + 25)))).action == "done":
            return (start + 25) / 50, advice.reason
    return np.inf, ""


def test_a_dwell_ends_once_its_mean_is_as_good_as_asked():
    noise = 50**0.5 * np.random.default_rng(3).normal(size=(20, 6000, 3))  # 0.2 mg takes 25 s
    ends = [dwell_s(one, 0.2)[0] for one in noise]
    errors = [one[: int(end * 50)].mean(0) for one, end in zip(noise, ends, strict=True)]
    assert 20 < np.median(ends) < 50
    assert np.sqrt(np.mean(np.square(errors))) < 0.22


def test_a_dwell_ends_once_drift_has_taken_over():
    rng = np.random.default_rng(4)
    white = 50**0.5 * rng.normal(size=(30000, 3))
    end, reason = dwell_s(white + 0.03 * rng.normal(size=white.shape).cumsum(0), 0.001)
    assert "stopped helping" in reason
    assert 15 < end < 200  # the Allan deviation is lowest at 8 s
    assert dwell_s(white, 0.001) == (np.inf, "")


def test_the_dwell_is_fixed_unless_a_target_is_given():
    for target, expected in ((None, False), (0.1, True)):
        monitors = PROCEDURE.monitors(Inputs([]), DividingHeadSettings(target_mg=target))
        assert any(isinstance(monitor, AdaptiveDwell) for monitor in monitors) == expected
