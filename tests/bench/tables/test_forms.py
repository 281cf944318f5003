"""However a table is saved, it gives the clean file's values."""

import codecs
import gzip
import hashlib
import io
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from estimators import DataError
from tests.bench.tables.logs import HEADER

SIGNS = ["Zeit (µs)", "ax [g]", "ay [g]", "az [g]", "gx (°/s)", "gy (°/s)", "gz (°/s)"]
CHINESE = ["时间(s)", "加速度X(g)", "加速度Y(g)", "加速度Z(g)", "角速度X（°/s）", "角速度Y（°/s）", "角速度Z（°/s）"]


def with_commas(log):
    return [[cell.replace(".", ",") for cell in row] for row in log.rows]


def in_microseconds(log):
    return [[f"{t * 1e6:.0f}", *row[1:]] for t, row in zip(log.t, log.rows, strict=True)]


def inserted(log, *lines):
    return log.text(rows=[*log.rows[:9], *([line] for line in lines), *log.rows[9:]])


def quoted(rows):
    return [[f'"{cell}"' for cell in row] for row in rows]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def numbers(log):
    return [[float(cell) for cell in row] for row in log.rows]


FORMS = {
    "comma": lambda log: log.text(),
    "comma and space": lambda log: log.text(delimiter=", "),
    "semicolon": lambda log: log.text(delimiter=";"),
    "tab": lambda log: log.text(delimiter="\t"),
    "bar": lambda log: log.text(delimiter=" | "),
    "space": lambda log: log.text(delimiter=" "),
    "aligned": lambda log: log.text(
        rows=[[f"{cell:>12}" for cell in row] for row in log.rows], delimiter=" ", end=" \n"
    ),
    "spaces and tabs": lambda log: log.text(
        rows=[[f"{row[0]}\t{row[1]}", *row[2:]] for row in log.rows], delimiter=" "
    ),
    "spaces within headings": lambda log: log.text(
        ["Time (s)", *(f"Accel {a} (g)" for a in "XYZ"), *(f"Gyro {a} (deg/s)" for a in "XYZ")], delimiter=" "
    ),
    "decimal comma, semicolon": lambda log: log.text(rows=with_commas(log), delimiter=";"),
    "decimal comma, tab": lambda log: log.text(rows=with_commas(log), delimiter="\t"),
    "decimal comma, space": lambda log: log.text(rows=with_commas(log), delimiter=" "),
    "decimal comma, quoted": lambda log: log.text(rows=quoted(with_commas(log))),
    "utf-8": lambda log: log.text(SIGNS, in_microseconds(log)),
    "utf-8 with a mark": lambda log: log.text(SIGNS, in_microseconds(log)).encode("utf-8-sig"),
    "utf-16": lambda log: log.text(SIGNS, in_microseconds(log), "\t", "\r\n").encode("utf-16"),
    "utf-16, big end": lambda log: codecs.BOM_UTF16_BE + log.text(CHINESE).encode("utf-16-be"),
    "utf-16 with no mark": lambda log: log.text().encode("utf-16-le"),
    "windows-1252": lambda log: log.text(SIGNS, in_microseconds(log)).encode("cp1252"),
    "windows-1252 that is valid gbk": lambda log: log.text(["t_µs", *HEADER[1:]], in_microseconds(log)).encode(
        "cp1252"
    ),
    "gbk": lambda log: ("加速度计标定\n" + log.text(CHINESE)).encode("gbk"),
    "gbk signs": lambda log: log.text(["t (μs)", *SIGNS[1:]], in_microseconds(log)).encode("gbk"),
    "crlf": lambda log: log.text(end="\r\n"),
    "cr": lambda log: log.text(end="\r"),
    "cr cr lf": lambda log: log.text(end="\r\r\n"),
    "mixed line ends": lambda log: log.text().replace("\n", "\r\n", 9).replace("3\n", "3\r"),
    "no last line end": lambda log: log.text().rstrip(),
    "zeros after the end": lambda log: log.text() + "\0" * 300_000,
    "title": lambda log: "Run 7 of 2024-03-01, x y z\n\nOperator:,Zoë\nRange,2\n,,,,,,\n" + log.text(),
    "many settings above": lambda log: "".join(f"register {n},{n}\n" for n in range(120)) + log.text(),
    "sep line": lambda log: "sep=;\n" + log.text(delimiter=";"),
    "comments": lambda log: "# t ax ay az\n// logger 2\n" + inserted(log, "# pose 2", "% note", "#5.0,1,1,1,1,1,1"),
    "header as a comment": lambda log: "# " + log.text(delimiter=" "),
    "header divided otherwise": lambda log: "# " + ", ".join(HEADER) + "\n" + log.text(None, delimiter=" "),
    "empty rows": lambda log: "\n\n" + inserted(log, "", "   ", ",,,,,,") + ",,,,,,\n\n",
    "code fence": lambda log: f"```csv\n{log.text()}```\n",
    "any order": lambda log: log.text(HEADER[::-1], [row[::-1] for row in log.rows]),
    "capitals": lambda log: log.text([name.upper() for name in HEADER]),
    "quoted": lambda log: log.text(quoted([HEADER])[0], quoted(log.rows)),
    "trailing delimiter": lambda log: log.text(end=",\n"),
    "trailing delimiter on rows alone": lambda log: log.text(rows=[[*row, ""] for row in log.rows]),
    "empty columns at the end": lambda log: log.text(
        [*HEADER, *(f"spare {n}" for n in range(9))], [[*row, *[""] * 9] for row in log.rows], "\t"
    ),
    "a column of notes": lambda log: log.text(
        ["note", *HEADER], [['"a, ""b""\nc"' if n == 9 else "pose 1", *row] for n, row in enumerate(log.rows)]
    ),
    "a note in one row": lambda log: log.text([*HEADER, "note"], [[*log.rows[0], "start"], *log.rows[1:]]),
    "line break in a heading": lambda log: log.text(['"Time\n(s)"', *HEADER[1:]]),
    "row of units": lambda log: log.text(
        ["t", "ax", "ay", "az", "gx", "gy", "gz"], [["[s]", "g", "g", "g", "deg/s", "deg/s", "deg/s"], *log.rows]
    ),
    "units said twice": lambda log: log.text(rows=[["s", "g", "g", "g", "", "", ""], *log.rows]),
    "row of groups": lambda log: (
        ",Gyroscope (deg/s),,,Accelerometer (g),,\n"
        + log.text(["Time (s)", *"XYZXYZ"], [[row[0], *row[4:], *row[1:4]] for row in log.rows])
    ),
    "units in cells": lambda log: log.text(["t", *HEADER[1:]], [[f"{r[0]} s", f"{r[1]}g", *r[2:]] for r in log.rows]),
    "exponents and plus signs": lambda log: log.text(rows=[[f"{float(c):+.6E}" for c in row] for row in log.rows]),
    "typographic minus": lambda log: log.text().replace("-", "−"),
    "colour codes": lambda log: log.text(end="\x1b[0m\n"),
    "gzip": lambda log: gzip.compress(log.text().encode("utf-16")),
    "xlsx": lambda log: workbook(data=[HEADER, *numbers(log)]),
    "xlsx with notes and margins": lambda log: workbook(
        notes=[["Read me"], ["Range", 2]], data=[["Title"], [], *([None, *row] for row in [HEADER, *numbers(log)])]
    ),
    "xlsx with text cells": lambda log: workbook(
        data=[HEADER, *([*text[:2], *row[2:]] for text, row in zip(with_commas(log), numbers(log), strict=True))]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(log, form):
    log.assert_same(log.read(FORMS[form](log)))


@pytest.mark.parametrize("cut", [1, 3, 7, 8, 9, 20])
def test_a_cut_last_line_is_left_out_and_named(log, cut):
    read = log.read(log.text().rstrip()[:-cut])
    log.assert_same(read, without=[-1], warnings=1)
    assert f"1 row skipped (line {len(log.rows) + 1}:" in read.warnings[0]


def test_a_cut_gzip_file_gives_its_start(log):
    read = log.read(gzip.compress(log.text().encode())[:-60])
    assert len(read.recording) > 20
    log.assert_same(read, without=range(len(read.recording), len(log.t)), warnings=1)
    assert "cut short" in read.warnings[0]


@pytest.mark.parametrize("form", ["comma", "crlf", "cr", "utf-16", "gbk", "gzip", "aligned", "no last line end"])
@pytest.mark.parametrize("size", [701, 1024])
def test_where_chunks_end_makes_no_difference(log, monkeypatch, form, size):
    monkeypatch.setattr("bench.tables.text.lines.CHUNK_BYTES", size)
    log.assert_same(log.read(FORMS[form](log)))


def test_dates_in_a_workbook_are_times(log):
    start = datetime(2024, 3, 1, 12)
    rows = [[start + timedelta(seconds=t), *row[1:]] for t, row in zip(log.t, numbers(log), strict=True)]
    log.assert_same(log.read(workbook(data=[["Time", *HEADER[1:]], *rows])), t=1709294400 + log.t)


def test_two_sheets_with_tables_need_a_choice(log):
    book = workbook(before=[HEADER, [0, 1, 1, 1, 1, 1, 1]], after=[HEADER, *numbers(log)])
    with pytest.raises(DataError, match=r"'before', 'after'.*--sheet"):
        log.read(book)
    log.assert_same(log.read(book, sheet="After"))


@pytest.mark.parametrize("cell", ["15,032", "15.032"])
def test_a_number_that_reads_two_ways_needs_the_decimal_mark(read, cell):
    text = "ax_counts;ay_counts;az_counts\n" + f"-12;812;{cell}\n" * 3
    with pytest.raises(DataError, match=f"'{cell}'.*--decimal"):
        read(text)
    marks = ("comma", "point") if "," in cell else ("point", "comma")
    assert [read(text, decimal=mark).recording.accel[0, 2] for mark in marks] == [15.032, 15032]


@pytest.mark.parametrize(
    "row", ['0.5,"15,032"', "0,5;15.032", "0,5;15\u00a0032", "0,5;15.032,0", "0.5;15'032", "０.５,１５０３２"]
)
def test_grouped_digits_are_read_where_the_decimal_mark_is_plain(read, row):
    header = "ax_counts;ay_counts" if ";" in row else "ax_counts,ay_counts"
    np.testing.assert_array_equal(read(f"{header}\n{row}\n").recording.columns("ax", "ay"), [[0.5, 15032]])


def test_a_point_typed_among_decimal_commas_is_not_taken_for_thousands(read):
    found = read("ax_g;ay_g;az_g\n0,01;0,02;0,998\n0,01;0,02;1.001\n0,01;0,02;0,997\n")
    assert len(found.recording) == 2
    assert "line 3: az is '1.001'" in found.warnings[0]


def test_a_named_code_page_is_used(log):
    text = log.text(["t (µs)", *HEADER[1:]], in_microseconds(log)).encode("cp850")
    with pytest.raises(DataError, match="unit of 't"):
        log.read(text)
    log.assert_same(log.read(text, encoding="cp850"))


def test_the_digest_is_that_of_the_file_and_a_simulated_one_is_known(log):
    text = "# Simulated by imubench\n" + log.text()
    assert log.read(text).digest == hashlib.sha256(text.encode()).hexdigest()
    assert log.read(text).simulated
    assert not log.read("# measured\n" + log.text()).simulated


def test_the_parsers_are_loaded_only_when_needed():
    code = "import sys, bench.tables; sys.exit(bool({'pyarrow', 'openpyxl', 'pandas'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
