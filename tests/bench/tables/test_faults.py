"""Damaged rows, the limits, and any bytes at all."""

import gzip
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.tables import read_table
from estimators import DataError
from tests.bench.tables.logs import HEADER, Log, read_saved
from tests.bench.tables.test_forms import FORMS


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "9.9e37", "#DIV/0!", "about 1", "0.10.2", "1_0", "0x1F", "1 m"])
@pytest.mark.parametrize(("row", "column", "name"), [(0, 0, "t"), (17, 2, "ay"), (-1, 6, "gz")])
def test_a_bad_cell_costs_its_row_and_is_reported_with_its_line(log, cell, row, column, name):
    log.rows[row][column] = cell
    read = log.read("Title\n\n" + log.text())
    log.assert_same(read, without=[row], warnings=1)
    assert f"1 row skipped (line {row % len(log.rows) + 4}: {name} is " in read.warnings[0]


def test_rows_with_cells_lost_or_added_are_counted(log):
    del log.rows[3][2]
    log.rows[8] += log.rows[9][3:]
    log.rows[20] = ["FIFO overflow!"]
    read = log.read(log.text())
    log.assert_same(read, without=[3, 8, 20], warnings=1)
    assert all(
        part in read.warnings[0] for part in ("3 rows skipped", "line 5:", "6 cells, not 7", "line 10:", "line 22:")
    )


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_a_lost_or_added_cell_shifts_no_column_although_the_last_ones_are_unused(log, delimiter):
    rows = [[*row, "21.5", "0.3", "0.4", ""] for row in log.rows]
    del rows[3][2]
    rows[8].insert(2, "7")
    read = log.read(log.text([*HEADER, "temp_c", "q1", "q2"], rows, delimiter))
    log.assert_same(read, without=[3, 8], warnings=1)


def test_a_capture_that_starts_within_a_line_loses_that_line_alone(log):
    read = log.read(log.text(None)[25:], columns=tuple(HEADER))
    log.assert_same(read, without=[0], warnings=1)


def test_stale_rows_above_the_header_are_counted(log):
    read = log.read(log.text(None, log.rows[5:8]) + log.text())
    log.assert_same(read, warnings=1)
    assert "3 rows above the header" in read.warnings[0]


def test_a_row_of_totals_is_no_reading(log):
    read = log.read(log.text(["pose", *HEADER], [*(["up", *row] for row in log.rows), ["Total", *"9999999"]]) + "\n")
    log.assert_same(read, warnings=1)


def test_a_bad_cell_in_a_column_that_may_be_empty_keeps_its_row(log):
    rows = [[*row, "err" if n == 4 else "" if n == 5 else "21.5"] for n, row in enumerate(log.rows)]
    read = log.read(log.text([*HEADER, "temperature_c"], rows))
    log.assert_same(read, warnings=1)
    assert "line 6: temperature is 'err'" in read.warnings[0]
    assert list(np.flatnonzero(np.isnan(read.recording.channels["temperature"]))) == [4, 5]


def test_two_logs_in_one_file_are_joined_only_if_their_columns_agree(log):
    first = log.text(rows=log.rows[:20])
    log.assert_same(log.read(first + log.text(rows=log.rows[20:])), warnings=1)
    for other in (HEADER[::-1], [name.replace("_g", "_m_s2") for name in HEADER]):
        with pytest.raises(DataError, match="line 22 starts a table with other columns or units"):
            log.read(first + log.text(other, log.rows[20:]))


def test_a_table_that_is_largely_unreadable_is_refused(log):
    for row in log.rows[1::2]:
        row[3] = "?"
    with pytest.raises(DataError, match=r"log\.csv: .* cannot be read \(line 3: az is '\?'"):
        log.read(log.text())


def test_decimal_commas_between_commas_are_refused(log):
    with pytest.raises(DataError, match="save it with semicolons"):
        log.read(log.text().replace(".", ","))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"t_s,ax_g,ay_g,az_g\n", "no rows of numbers"),
        (b"Fs,100\nax,ay,az\n", "no rows of numbers"),
        (b"ax,ay,az\n" + b"1," * 60_000, "line 2 is longer than the limit of 100,000 bytes"),
        (b"1," * 1001 + b"\n", "1,001 columns, and the limit is 1,000"),
        (gzip.compress(b"1" * 50_000_000, 1), "line 1 is longer than the limit"),
        (gzip.compress(b"ax,ay,az\n0,0,1\n")[:-8] + b"12345678", "gzip file is damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old or password-protected Excel workbook.*\.xlsx"),
        (b"PK\x03\x04junk", "workbook is damaged"),
        (bytes(range(256)) * 20, "binary data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_or_beyond_the_limits_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


LONG_LINE, NO_ROW = "line 102 is longer than the limit", "after line 101 hold no row"
ENDLESS = {
    "zeros": (b"\0", LONG_LINE),
    "digits": (b"0", LONG_LINE),
    "blanks": (b" ", LONG_LINE),
    "erased flash": (b"\xff", LONG_LINE),
    "byte order marks": (b"\xef\xbb\xbf", LONG_LINE),
    "colour codes": (b"\x1b[0m", LONG_LINE),
    "zeros and a rare digit": (bytes(5_000_000) + b"1", LONG_LINE),
    "line ends": (b"\r", NO_ROW),
    "long blank lines": (b" " * 90_000 + b"\n", NO_ROW),
    "long lines of zeros": (bytes(90_000) + b"\n", NO_ROW),
}


@pytest.mark.parametrize("kind", ENDLESS)
def test_an_endless_run_after_good_rows_is_refused_long_before_its_end(tmp_path, monkeypatch, kind):
    """The file's end is damaged, so a reader that went on to it would give another message."""
    monkeypatch.setattr("bench.tables.text.table.MAX_BLANK_BYTES", 5 * 10**6)
    run, message = ENDLESS[kind]
    part = gzip.compress(run * (5_000_001 // len(run)), 1)
    with pytest.raises(DataError, match=message):
        read_saved(tmp_path, gzip.compress(Log(tmp_path, 100).text().encode()) + part * 8 + b"damage")


@pytest.mark.parametrize(("pack", "zeros"), [(bytes, 9_000_000), (gzip.compress, 300_000)])
def test_zeros_that_pad_the_end_are_no_line(log, pack, zeros):
    log.assert_same(log.read(pack(log.text().encode() + bytes(zeros))))


def test_line_numbers_hold_after_very_many_empty_lines(log):
    read = log.read(log.text() + "\n" * 600_000 + "oops\n")
    assert f"line {len(log.rows) + 600_002}: 'oops'" in read.warnings[0]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_for_the_unpacked_text(log, monkeypatch, pack):
    monkeypatch.setattr("bench.tables.reader.MAX_FILE_BYTES", len(log.text()) // 2)
    with pytest.raises(DataError, match="larger than the limit"):
        log.read(pack(log.text().encode()))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(DataError, match=r"nothing\.csv cannot be read"):
        read_table(tmp_path / "nothing.csv")
    with pytest.raises(DataError, match="is a folder"):
        read_table(tmp_path)


def assert_result_or_clear_error(folder, content, **options):
    with suppress(DataError):
        recording = read_saved(folder, content, **options).recording
        assert len({len(values) for values in recording.channels.values()}) == 1
        assert len(recording) > 0
        if options.get("kind", "unit") == "unit":
            needed = {"t", "ax", "ay", "az", "gx", "gy", "gz"} & set(recording.channels)
            assert all(np.isfinite(recording.channels[name]).all() for name in needed)


PIECES = [
    *',,,;\t\n\n\n\r "#.-:e()0019\0',
    *("0.5", "1,234", "1e400", "nan", "12:00:01.234", " -> ", "2024-02-30", "01/02/2024 ", "25:61", "°", "µ", "−"),
    *("t", "time", "ax", "ay", "az", "gx_deg_s", "a1", "counter", "tilt", "lat", "temp", "x", "(g)", "Fs,100"),
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "kind": st.sampled_from(["unit", "gnss", "geometry"]),
        "columns": st.lists(st.sampled_from([*HEADER, "t", "skip", "counter"]), min_size=1, max_size=7).map(tuple),
        "rate_hz": st.just(100.0),
        "decimal": st.just("comma"),
        "encoding": st.sampled_from(["utf-16", "gbk"]),
    },
)
JUNK = st.lists(st.sampled_from(PIECES), max_size=60).map(lambda pieces: "".join(pieces).encode())


@settings(max_examples=200)
@given(
    st.sampled_from([b"", b"\x1f\x8b\x08", b"PK\x03\x04", b"\xff\xfe", b"t,ax,ay,az\n"]), JUNK | st.binary(), OPTIONS
)
def test_any_bytes_give_a_result_or_a_clear_error(tmp_path, start, rest, options):
    assert_result_or_clear_error(tmp_path, start + rest, **options)


@settings(max_examples=120)
@given(
    st.sampled_from(sorted(FORMS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), JUNK | st.binary(max_size=8)), min_size=1, max_size=4),
    OPTIONS,
)
def test_any_damage_to_a_good_file_gives_a_result_or_a_clear_error(tmp_path, form, edits, options):
    content = FORMS[form](Log(tmp_path, 90))
    content = bytearray(content if isinstance(content, bytes) else content.encode())
    for where, length, junk in edits:
        start = int(where**3 * len(content))
        content[start : start + length] = junk
    assert_result_or_clear_error(tmp_path, bytes(content), **options)


@settings(max_examples=40)
@given(st.lists(st.sampled_from([piece for piece in PIECES if piece not in "\n\r"]), max_size=4).map("".join))
def test_a_cell_means_the_same_in_bulk_as_line_by_line(tmp_path, cell):
    found = []
    for count in (30, 200):
        log = Log(tmp_path, count)
        log.rows[10][2] = cell
        read = log.read(log.text())
        found.append((read.recording.accel[:29].tolist(), read.warnings))
    assert found[0] == found[1]
