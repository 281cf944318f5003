"""Time as numbers, clocks, dates and counters."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from estimators import DataError
from estimators.calibration.timing import sample_slots
from tests.bench.tables.logs import HEADER, table

MIDNIGHT = 1706832000  # the end of 1 February 2024, in UTC


def ticks(log, per_second, start=0):
    return np.round(log.t * per_second).astype(np.int64) + start


def stamps(log, form):
    """The log starts 0.1 s before midnight. Milliseconds stand where the form has an @."""
    moments = (datetime(2024, 2, 2) + timedelta(milliseconds=10 * n - 100) for n in range(len(log.t)))
    return [moment.strftime(form).replace("@", f"{moment.microsecond // 1000:03d}") for moment in moments]


@pytest.mark.parametrize(
    ("heading", "per_second"),
    [("t_ms", 1e3), ("millis", 1e3), ("Time [µs]", 1e6), ("timeUs", 1e6), ("ts (ns)", 1e9), ("SampleTimeFine", 1e4)],
)
def test_a_stated_unit(log, heading, per_second):
    log.assert_same(log.read(log.timed(heading, ticks(log, per_second))))


@pytest.mark.parametrize("heading", ["time", "ts", "timestamps"])
@pytest.mark.parametrize(("unit", "per_second"), [("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
def test_the_one_unit_that_gives_a_usual_rate_is_taken_with_a_warning(log, heading, unit, per_second):
    read = log.read(log.timed(heading, ticks(log, per_second)))
    log.assert_same(read, warnings=1)
    assert f"taken as {unit}, which gives 100 Hz" in read.warnings[0]


@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
def test_time_since_1970_is_known_by_its_size(log, per_second):
    log.assert_same(log.read(log.timed("timestamp", ticks(log, per_second, MIDNIGHT * per_second))), t=MIDNIGHT + log.t)


def test_a_step_that_fits_two_units_needs_an_option(log):
    text = log.timed("time", 1000 * np.arange(len(log.t)))
    with pytest.raises(DataError, match=r"1 Hz in ms or 1000 Hz in us.*--time-unit"):
        log.read(text)
    for option in ({"time_unit": "us"}, {"rate_hz": 1000}):
        log.assert_same(log.read(text, **option), t=np.arange(len(log.t)) / 1000)


@pytest.mark.parametrize(
    ("form", "midnight"),
    [
        ("%H:%M:%S.@", 86400),
        ("%H:%M:%S:@", 86400),
        ('"%H:%M:%S,@"', 86400),
        ("%I:%M:%S.@ %p", 86400),
        ("%M:%S.@", 3600),
        ("%Y-%m-%d %H:%M:%S.%f", MIDNIGHT),
        ("%Y-%m-%dT%H:%M:%S.@Z", MIDNIGHT),
        ("%Y-%m-%dT%H:%M:%S.@+05:30", MIDNIGHT - 19800),
        ("%Y/%m/%d %H:%M:%S.@ -0100", MIDNIGHT + 3600),
        ("%d.%m.%Y %H:%M:%S.@", MIDNIGHT),
        ("%d-%b-%Y %H:%M:%S.@", MIDNIGHT),
        ("%d/%m/%Y %H:%M:%S.@", 86400),
        ("%m/%d/%y %I:%M:%S.@ %p", 86400),
    ],
)
def test_clocks_and_dates_run_on_through_midnight(log, form, midnight):
    log.assert_same(log.read(log.timed("Time", stamps(log, form))), t=log.t - 5.1 + midnight)


@pytest.mark.parametrize(("delimiter", "header"), [(",", "Date,Time"), (" ", "Date Time"), (" ", "Timestamp")])
def test_a_date_beside_the_time(log, delimiter, header):
    times = stamps(log, f"%Y-%m-%d{delimiter}%H:%M:%S.@")
    text = log.text([header, *HEADER[1:]], [[t, *row[1:]] for t, row in zip(times, log.rows, strict=True)], delimiter)
    if header == "Timestamp":
        with pytest.raises(DataError, match=r"header has 7 columns, but the rows from line 2 on have 8.*--columns"):
            log.read(text)
    else:
        log.assert_same(log.read(text), t=log.t - 5.1 + 86400)


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_the_arduino_serial_monitor(log, delimiter):
    def monitor(header, rows):
        lines = log.text(header, rows, delimiter).splitlines()
        times = stamps(log, "%H:%M:%S.@")
        times = times[:1] * (len(lines) - len(times)) + times
        return "23:59:58.000 -> MPU6050 Found!\n23:59:58.000 -> \n" + "".join(
            f"{time} -> {line}\r\n" for time, line in zip(times, lines, strict=True)
        )

    untimed, clock = [row[1:] for row in log.rows], log.t - 5.1 + 86400
    log.assert_same(log.read(monitor(HEADER, log.rows)))
    log.assert_same(log.read(monitor(HEADER[1:], untimed)), t=clock)
    log.assert_same(log.read(monitor(None, untimed), columns=tuple(HEADER[1:])), t=clock)
    log.assert_same(log.read(monitor(HEADER[1:], untimed), rate_hz=100), t=log.t - 5)


def test_stamps_that_rows_share_give_way_to_a_stated_rate(log):
    text = log.timed("t_s", np.floor(log.t * 20) / 20)
    assert "--rate" in log.read(text).warnings[0]
    log.assert_same(log.read(text, rate_hz=100), t=log.t - 5)


@pytest.mark.parametrize(
    ("heading", "per_second", "bits", "lowest"),
    [("t_ms", 1000, 16, 0), ("t_ms", 1000, 16, -(2**15)), ("micros", 10**6, 32, 0), ("t_us", 10**6, 16, 0)],
)
def test_a_time_that_wraps_is_unwrapped(log, monkeypatch, heading, per_second, bits, lowest):
    monkeypatch.setattr("bench.tables.text.lines.CHUNK_BYTES", 900)
    true = lowest + 2**bits - 1 + (np.arange(len(log.t)) - 3) * per_second // 100
    read = log.read(log.timed(heading, (true - lowest) % 2**bits + lowest))
    log.assert_same(read, t=true / per_second)
    assert any("unwrapped" in note for note in read.notes)


@pytest.mark.parametrize("heading", ["counter", "t"])
@pytest.mark.parametrize("period", [16, 256, 1000, 65536])
def test_a_sample_counter_wraps_and_shows_what_was_lost(log, heading, period):
    lines = log.timed(heading, (period - 4 + np.arange(len(log.t))) % period).splitlines(keepends=True)
    read = log.read("".join(lines[:11] + lines[13:]), rate_hz=100)
    log.assert_same(read, t=log.t - 5, without=[10, 11], warnings=1)
    assert "skips at line 12: 2 samples missing" in read.warnings[0]


def test_time_that_runs_backwards_is_kept_and_named(log):
    t = np.concatenate([log.t[:20], log.t[:-20]])
    read = log.read(log.timed("t_s", t))
    log.assert_same(read, t=t, warnings=1)
    assert "time runs backwards at line 22" in read.warnings[0]


@pytest.mark.parametrize(
    "line",
    ["Fs,100", "// Sample rate: 100.0Hz", "# ODR = 0.1 kHz", "Sampling frequency (Hz):,100,,,,", "采样率：100Hz"],
)
def test_a_rate_above_the_table_times_its_rows(log, line):
    text = f"Baud rate: 115200\n{line}\n" + log.text(HEADER[1:], [row[1:] for row in log.rows])
    log.assert_same(log.read(text), t=log.t - 5)


def test_with_no_time_and_no_rate_the_option_is_named_once_time_is_needed(log):
    recording = log.read(log.text(HEADER[1:], [row[1:] for row in log.rows])).recording
    with pytest.raises(DataError, match="--rate"):
        _ = recording.t


def test_a_rate_that_the_times_contradict_is_warned_of(log):
    read = log.read(log.text(), rate_hz=125)
    log.assert_same(read, warnings=1)
    assert "100 Hz, not 125 Hz" in read.warnings[0]


@pytest.mark.parametrize(
    ("header", "cells", "origin"),
    [
        ("HH,MM,SS,MS", "%H,%M,%S,@", 86400),
        ("ms,s,m,h", "@,%S,%M,%H", 86400),
        ("YY,MM,DD,HH,MM,SS,MS", "%y,%m,%d,%H,%M,%S,@", 86400),
        ("Hour,Minute,Second", "%H,%M,%S.@", 86400),
        ("Time,ms", "%H:%M:%S,@", 86400),
        ("Timestamp,micros", "%Y-%m-%d %H:%M:%S,%f", MIDNIGHT),
    ],
)
@pytest.mark.parametrize("named", [False, True])
def test_a_time_in_several_columns(log, header, cells, origin, named):
    rows = [[time, *row[1:]] for time, row in zip(stamps(log, cells), log.rows, strict=True)]
    names = [*header.split(","), *HEADER[1:]]
    columns = tuple("skip" if "YY" in header and at < 3 else name for at, name in enumerate(names))
    read = log.read(log.text(None, rows), columns=columns) if named else log.read(log.text(names, rows))
    log.assert_same(read, t=log.t - 5.1 + origin)


@pytest.mark.parametrize(
    ("header", "per_second"), [("tv_sec,tv_usec", 10**6), ("sec,nanosec", 10**9), ("time,ms", 1000)]
)
def test_whole_seconds_and_their_fraction(log, header, per_second):
    times = [f"{MIDNIGHT + tick // per_second},{tick % per_second}" for tick in ticks(log, per_second)]
    log.assert_same(log.read(log.timed(header, times)), t=MIDNIGHT + log.t)


def test_milliseconds_that_run_on_are_no_fraction_of_the_clock_beside_them(log, monkeypatch):
    monkeypatch.setattr("bench.tables.text.layout.HEAD_LINES", 12)
    times = [f"{clock},{ms}" for clock, ms in zip(stamps(log, "%H:%M:%S"), ticks(log, 1000, -4200), strict=True)]
    log.assert_same(log.read(log.timed("Time,millis", times)), t=log.t - 4.2)


@pytest.mark.parametrize("modulus", [1000, 1024, 60_000])
def test_a_wrap_is_undone_at_the_modulus_that_the_data_show(log, modulus):
    true = modulus - 103 + 20 * np.arange(len(log.t))
    log.assert_same(log.read(log.timed("t_ms", true % modulus)), t=true / 1000)


def test_a_wrap_at_no_known_modulus_is_not_bent_to_one(log):
    times = (850 + 20 * np.arange(len(log.t))) % 960
    read = log.read(log.timed("t_ms", times))
    log.assert_same(read, t=times / 1000, warnings=1)
    assert "runs backwards" in read.warnings[0]
    read = log.read(log.timed("counter", (245 + np.arange(len(log.t))) % 250), rate_hz=100)
    log.assert_same(read, t=log.t - 5, warnings=1)


@pytest.mark.parametrize(
    ("heading", "per_second", "unit"), [("t_s", 1e9, "ns"), ("t_s", 1e3, "ms"), ("t_ms", 1, "s"), ("t_ns", 1e3, "ms")]
)
def test_an_absurd_rate_is_doubted_and_the_unit_that_fits_is_named(log, heading, per_second, unit):
    text = log.timed(heading, np.round(log.t * per_second, 2))
    assert f"With --time-unit {unit} they give 100 Hz" in log.read(text).doubts[0]
    log.assert_same(log.read(text, time_unit=unit), warnings=1)
    assert not log.read(text, time_unit=heading[2:]).doubts


def arrivals(t, poll_s, within_s, jitter_s=0.0, seed=0):
    """Each row is stamped at the host's first poll after it was taken."""
    polls = np.arange(0, t[-1] + 1, poll_s)
    polls += np.random.default_rng(seed).uniform(0, jitter_s, len(polls))
    poll = np.searchsorted(polls, t)
    return polls[poll] + within_s * (np.arange(len(t)) - np.searchsorted(poll, poll))


@pytest.mark.parametrize("chunk", [20_000, 2**22])
@pytest.mark.parametrize(
    ("poll_s", "within_s", "jitter_s"),
    [(0.04, 2e-5, 0), (0.016, 2e-5, 0.002), (0.0156, 0, 0), (0.1, 5e-4, 0.03), (1, 0, 0)],
)
@pytest.mark.parametrize("lost", [0, 200])
def test_stamps_in_bursts_are_spread_and_only_a_true_loss_is_a_gap(
    read, monkeypatch, chunk, poll_s, within_s, jitter_s, lost
):
    monkeypatch.setattr("bench.tables.text.lines.CHUNK_BYTES", chunk)
    t = np.delete(0.0031 + np.arange(6000) / 100, np.s_[4000 : 4000 + lost])
    found = read(table("t_s,ax_g", arrivals(t, poll_s, within_s, jitter_s), 0 * t)).recording.t
    slots, period = sample_slots(found)
    assert np.abs(found - t).max() < poll_s + jitter_s + 0.01
    assert (period, np.sum(np.diff(slots) > 1)) == (pytest.approx(0.01, rel=0.01), bool(lost))


def test_a_host_that_stalls_loses_nothing(read):
    t = np.arange(3000) / 100
    stamps = arrivals(t, 0.04, 2e-5)
    stamps[1000:1040] = stamps[1040] - 1e-3 + 2e-5 * np.arange(40)
    assert sample_slots(read(table("t_s,ax_g", stamps, 0 * t)).recording.t)[0][-1] == 2999


@pytest.mark.parametrize("rows", [10, 200])
def test_a_logger_that_records_in_bursts_keeps_its_times(read, rows):
    t = (np.arange(rows) / 100 + 30 * np.arange(12)[:, None]).ravel()
    found = read(table("t_s,ax_g", t, 0 * t))
    np.testing.assert_allclose(found.recording.t, t)
    assert "the times give 100 Hz" in found.notes[-1]


@pytest.mark.parametrize("took", [(950, 910, 930), (950, 950, 950)])
def test_the_time_that_a_row_took_is_neither_the_time_nor_its_fraction(log, took):
    times = [f"{tick},{took[n % 3]}" for n, tick in enumerate(ticks(log, 1000))]
    log.assert_same(log.read(log.timed("time,us", times)), warnings=1)


@pytest.mark.parametrize(
    ("headings", "others"),
    [
        ("Time (s),Time (min)", lambda t: [t / 60]),
        ("time_s,time_min,time_h", lambda t: [t / 60, t / 3600]),
        ("t_s,minute", lambda t: [t // 60]),
        ("t_s,hour,minute", lambda t: [14 + 0 * t, 20 + (t + 25) // 60]),
    ],
)
def test_minutes_beside_a_time_in_seconds_are_not_added_to_it(read, headings, others):
    t = np.arange(8000) / 100
    np.testing.assert_allclose(read(table(f"{headings},ax_g", t, *others(t), 0 * t)).recording.t, t)
