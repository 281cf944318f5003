import numpy as np
import pytest

from estimators.timing.device_clock import DeviceClock, Timing


def place(clock, name, ticks, arrivals, size=10):
    """Feeds the ticks in blocks, each arriving when its last sample does."""
    ticks, arrivals = np.asarray(ticks, float), np.asarray(arrivals, float)
    placed = []
    for start in range(0, len(ticks), size):
        block = ticks[start : start + size]
        placed.append(clock.place({name: block, "ax": block}, arrivals[start : start + size][-1]))
        clock.frozen = clock.ready
    t = np.concatenate([one.channels.get("t", []) for one in placed])
    return t, sum(one.lost for one in placed), sum(one.skipped for one in placed), any(one.restarted for one in placed)


def at_100_hz(**timing):
    return DeviceClock(Timing(100, **timing), speed=1, steered=False)


@pytest.mark.parametrize("size", [1, 7, 50])
@pytest.mark.parametrize("wrap", [256, 1000, 65536])
def test_a_counter_that_wraps_runs_on_and_its_gaps_are_counted(wrap, size):
    numbers = np.delete(np.arange(wrap - 150, wrap + 600), [40, 41, 42, 300])
    t, lost, skipped, restarted = place(at_100_hz(), "counter", numbers % wrap, numbers / 100, size)
    assert (lost, skipped, restarted) == (4, 0, False)
    assert t == pytest.approx(numbers / 100)


@pytest.mark.parametrize("size", [1, 7])
@pytest.mark.parametrize(("name", "tick"), [("counter", 1), ("t", 0.01)])
def test_a_count_that_starts_again_is_a_restart(name, tick, size):
    numbers = np.r_[5000:5100, 0:100]
    assert place(at_100_hz(), name, numbers * tick, np.arange(200) / 100, size)[3]


@pytest.mark.parametrize("size", [1, 7, 51])
@pytest.mark.parametrize("wrong", [3, 60000])
def test_one_broken_counter_value_is_skipped_and_is_no_restart(wrong, size):
    numbers = np.r_[5000:5050, 5060, 5065:5150]
    sent = np.where(numbers == 5060, wrong, numbers)
    assert place(at_100_hz(), "counter", sent, numbers / 100, size)[1:] == (15, 1, False)


@pytest.mark.parametrize(("since_start", "restarted"), [(None, False), (200, True), (900, True)])
def test_after_a_break_the_count_is_held_against_the_clock(since_start, restarted):
    before = at_100_hz()
    place(before, "counter", np.arange(40000, 40100), np.arange(100) / 100)
    after = DeviceClock(Timing(100), speed=1, steered=False, mark=before.mark())
    first = 40100 + 100_000 if since_start is None else since_start * 100
    outcome = place(after, "counter", (first + np.arange(100)) % 65536, 1001 + np.arange(100) / 100)
    assert outcome[3] == restarted


def test_one_late_read_after_a_break_is_no_restart():
    before = at_100_hz()
    place(before, "counter", np.arange(100), np.arange(100) / 100)
    after, true = DeviceClock(Timing(100), speed=50, steered=False, mark=before.mark()), 100 + np.arange(3000) / 100
    arrivals = np.maximum(true, 110)
    assert not place(after, "counter", np.round(true * 100), arrivals)[3]


def test_late_arrivals_do_not_move_the_samples():
    true = np.arange(2000) / 100
    late = np.maximum.accumulate(true + 0.002 + np.random.default_rng(0).exponential(0.03, 2000) * (true > 0.5))
    assert place(at_100_hz(), "t", true + 77, late)[0] == pytest.approx(true + 0.002)


def test_a_steered_time_base_follows_the_clock_when_the_devices_is_off_by_a_percent():
    true = np.arange(60_000) / 100
    t = place(DeviceClock(Timing(100), speed=1, steered=True), "t", true * 1.01, true)[0]
    assert np.all(np.diff(t) > 0)
    assert np.abs(t - true).max() < 0.15


@pytest.mark.parametrize("stated", [None, 50])
def test_a_rate_that_is_unknown_or_wrong_is_measured(stated):
    clock = DeviceClock(Timing(stated), speed=1, steered=False)
    for block in range(100):
        t = clock.place({"ax": np.zeros(10)}, block * 0.08).channels.get("t")
    assert np.diff(t) == pytest.approx(1 / 125)
    assert clock.misstated == (stated is not None)


def test_time_stamps_in_the_wrong_unit_are_named_and_not_believed():
    clock = at_100_hz()
    for block in range(30):
        t = clock.place({"t": 10.0 * np.arange(10 * block, 10 * block + 10)}, block * 0.1).channels["t"]
    assert np.diff(t) == pytest.approx(0.01)
    assert clock.misstated


def test_stamps_in_whole_milliseconds_lose_nothing_at_800_hz():
    true = np.arange(4000) / 800
    assert place(DeviceClock(Timing(800), speed=1, steered=False), "t", np.floor(true * 1e3) / 1e3, true)[1:] == (
        0,
        0,
        False,
    )


def test_a_rate_found_wrong_during_a_recording_spoils_it():
    clock = at_100_hz()
    t = place(clock, "counter", np.arange(2000), np.arange(2000) / 200)[0]
    assert clock.rescaled and t[-1] - t[-2] == pytest.approx(1 / 200)


@pytest.mark.parametrize("lag_s", [0.9, 2.5])
def test_a_link_that_lags_for_a_while_changes_no_rate_and_the_lag_is_known(lag_s):
    clock, lags = at_100_hz(), []
    for block in range(300):
        taken = (block + 1) / 10
        arrival = taken if block < 5 else max(min(taken, 20) + lag_s, taken)
        if block == 5:
            clock.allow_for_gap(arrival)
        placed = clock.place({"counter": np.arange(10.0) + 10 * block}, arrival)
        lags.append(placed.lag_s)
        assert np.diff(placed.channels["t"]) == pytest.approx(0.01)
    assert [lags[4], lags[5], lags[190], lags[-1]] == pytest.approx([0, lag_s, lag_s, 0], abs=0.03)


def test_an_oscillator_that_is_one_percent_slow_shows_no_lag():
    clock = at_100_hz()
    lags = [clock.place({"counter": np.arange(10.0) + 10 * block}, block * 0.101).lag_s for block in range(3000)]
    assert max(lags) < 1e-6


def test_a_unit_that_freezes_again_and_again_with_its_counter_is_not_taken_for_a_lagging_link():
    clock = at_100_hz()
    for block in range(300):
        arrival = block / 10 + 1.5 * (block // 35)
        if block % 35 == 0:
            clock.allow_for_gap(arrival)
        clock.place({"counter": np.arange(10.0) + 10 * block}, arrival)
    assert clock.misstated
