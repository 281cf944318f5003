"""Lines into cells, and cells into numbers, one at a time. This forgives more than the bulk parser can."""

import csv
import math
import re
from collections.abc import Iterator, Sequence

from bench.tables.names import Column
from bench.tables.text.stamps import is_stamp
from bench.tables.units import find_unit, is_unit

SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""

LARGEST = 1e30
"""Instruments write 9.9e37 for an overload, and programs the largest float for "no value"."""

MISSING = ("", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "na", "null", "NULL", "None", "-", "#N/A")
ARDUINO_PREFIX = re.compile(r"\s*(\d\d:\d\d:\d\d[.:]\d{3}) ->(?: |$)")
SUMMARY = re.compile(r"[ \"]*(?:totals?|sum|mean|average|avg|std|stdev|min|max|summe|合计|平均值?)\b", re.IGNORECASE)

_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|#+[,;\t])")
_TYPED = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | dict.fromkeys(map(ord, "−–‐‑"), ord("-"))
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?)(?P<digits>[.,]?\d[\d.,'’\u00a0\u202f]*?)(?P<exponent>[eE][-+]?\d{1,4})?"
    r"(?P<after>[-)]?)\s*\u00a0?(?P<unit>[^\d\s.,:'’\u00a0\u202f+-][^\s,;|]{0,9})?",
    re.ASCII,
)
_USUAL_NUMBER = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?")
_PLAIN = {mark: re.compile(rf"\d*[{mark}]?\d*") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{other}'’\u00a0\u202f]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def numbered_lines(text: bytes, first: int) -> Iterator[tuple[int, str]]:
    """Lines with their numbers. A quoted cell that holds a few line breaks joins its lines into one."""
    lines = text.decode("utf-8", "replace").removesuffix("\n").split("\n")
    at = 0
    while at < len(lines):
        span = 1
        if lines[at].count('"') % 2 and re.search(r'(?:^|[,;\t|])"(?:[^"]|"")*$', lines[at]):
            closing = (n for n, line in enumerate(lines[at + 1 : at + 9], 2) if line.count('"') % 2)
            span = next(closing, 1)
            if not re.match(r'(?:[^"]|"")*"(?:$|[,;\t|])', lines[at + span - 1]):
                span = 1
        yield first + at, " ".join(lines[at : at + span])
        at += span


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith(("#", "//", "%", "```")) and not _SPREADSHEET_ERROR.match(line)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip(" ")
    if '"' not in line:
        cells = re.split(" +", line) if delimiter == SPACES else line.split(delimiter)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("\0") for cell in cells]


def filled(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)


def _match_number(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_TYPED)) if len(cell) < 80 else None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a time, under either decimal mark."""
    if _USUAL_NUMBER.fullmatch(cell):
        return True
    match = _match_number(cell)
    if not match or (match["unit"] and not is_unit(match["unit"])):
        return is_stamp(cell)
    return bool(decimal_marks(cell)) or is_stamp(cell)


def decimal_marks(cell: str) -> str:
    """The decimal marks under which a cell is a number: both for `12` and `1,234`, only "," for `0,5`."""
    match = _match_number(cell)
    if not match:
        return ""
    digits = match["digits"]
    if match["exponent"]:
        return "".join(mark for mark in ".," if _PLAIN[mark].fullmatch(digits))
    return "".join(mark for mark in ".," if _PLAIN[mark].fullmatch(digits) or _GROUPED[mark].fullmatch(digits))


def reads_either_way(cell: str) -> bool:
    match = _match_number(cell)
    return match is not None and not match["exponent"] and _EITHER_WAY.fullmatch(match["digits"]) is not None


def typed_unit(cell: str) -> str:
    """The unit that was typed after a number, as in `45°`."""
    match = _match_number(cell)
    return (match and match["unit"]) or ""


def to_number(cell: str, column: Column, decimal: str, whole: bool) -> float | None:
    """NaN for a cell that is left empty, and None for one that is not understood.

    `1,234` beside decimal points is a thousand and more only in a column of `whole` numbers. Elsewhere it is
    as likely a slip of the finger.
    """
    if cell in MISSING:
        return math.nan
    match = _match_number(cell)
    if not match:
        if column.channel == "sensor" and (label := re.fullmatch(r"[A-Za-z_ ]+(\d{1,3})", cell)):
            return float(label[1])
        return {"true": 1.0, "false": 0.0}.get(cell.lower()) if column.channel == "moving" else None
    sign, digits = match["sign"] + match["after"], match["digits"]
    if sign not in ("", "+", "-", "()") or decimal not in decimal_marks(cell):
        return None
    if match["unit"] and (column.unit is None or find_unit(match["unit"], column.quantity) != column.unit):
        return None
    if not whole and decimal not in digits and _EITHER_WAY.fullmatch(digits):
        return None
    value = float(re.sub(rf"[^\d{decimal}]", "", digits).replace(",", ".") + (match["exponent"] or ""))
    return None if value > LARGEST else -value if sign in ("-", "()") else value
