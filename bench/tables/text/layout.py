"""How a table is laid out, found from its first lines: delimiter, header, and where the rows start."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from statistics import median_high

from bench.tables.names import is_bare_axis, recognise
from bench.tables.options import KINDS_WITH_OPTIONS, shown
from bench.tables.table import Head
from bench.tables.text.cells import (
    ARDUINO_PREFIX,
    SPACES,
    decimal_marks,
    filled,
    is_comment,
    is_value,
    numbered_lines,
    reads_either_way,
    split,
)
from bench.tables.units import is_unit
from estimators import DataError

MAX_COLUMNS = 1000
HEAD_LINES = 1000
DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", SPACES: "spaces"}

_HEAD_BYTES = 200_000


@dataclass(frozen=True, kw_only=True)
class Layout(Head):
    """The head of a table of text. `lost` counts the lines above its header that look like rows."""

    lost: int


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    cells: list[str]
    values: int


def first_lines(text: bytes) -> list[tuple[int, str]]:
    """The lines at the start of a file that are not blank, with their numbers."""
    head = text if len(text) <= _HEAD_BYTES else text[: text.rfind(b"\n", 0, _HEAD_BYTES) + 1]
    return list(islice((pair for pair in numbered_lines(head, 1) if pair[1].strip()), HEAD_LINES))


def find_layout(numbered: Sequence[tuple[int, str]], kind: str, delimiter: str | None = None) -> Layout:
    """`numbered` are the `first_lines`. Give the `delimiter` where it is known."""
    if not numbered:
        raise DataError("the file is empty. Check that the recording or the export finished.")
    prefixed = 2 * sum(bool(ARDUINO_PREFIX.match(line)) for _, line in numbered) > len(numbered)
    if prefixed:
        numbered = [(number, _without_prefix(line)) for number, line in numbered]
    # Best is the delimiter that leaves the most text in values, but a header that fits outweighs that.
    delimiters = [delimiter] if delimiter else _likely_delimiters(numbered)
    layouts = (_layout(numbered, likely, prefixed, kind) for likely in delimiters)
    best = None
    for layout in filter(None, layouts):
        if layout.usual <= len(layout.headings) <= layout.width and _known(layout.headings, kind) > 1:
            return layout
        best = best or layout
    if best is None:
        number, line = numbered[min(1, len(numbered) - 1)]
        raise DataError(
            f"there are no rows of numbers (line {number} is {shown(line)}). "
            "A table has one row per line, with commas, semicolons, tabs or spaces between the numbers."
        )
    return best


def _without_prefix(line: str) -> str:
    match = ARDUINO_PREFIX.match(line)
    return line[match.end() :] if match else line


def _likely_delimiters(numbered: Sequence[tuple[int, str]]) -> list[str]:
    lines = [line for _, line in numbered if not is_comment(line)]
    lines = lines[:: len(lines) // 40 + 1]

    def score(delimiter: str) -> int:
        rows = (split(line, delimiter)[: MAX_COLUMNS + 1] for line in lines)
        return sum(len(cell) + 1 for row in rows if len(row) > 1 for cell in row if is_value(cell))

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    # With one column, any delimiter will do.
    return sorted(filter(scores.__getitem__, scores), key=scores.__getitem__, reverse=True) or ["\t"]


def _layout(numbered: Sequence[tuple[int, str]], delimiter: str, prefixed: bool, kind: str) -> Layout | None:
    lines = []
    for number, text in numbered:
        cells = split(text, delimiter)
        if filled(cells) > MAX_COLUMNS and not is_comment(text):
            raise DataError(
                f"line {number} has {filled(cells):,} columns, and the limit is {MAX_COLUMNS:,}. "
                "A table has one row per sample and one column per channel."
            )
        if any(cells):
            lines.append(_Line(number, text, cells, 0 if is_comment(text) else sum(map(is_value, cells))))
    # Weighted by their values, the rows outvote a long list of settings above them.
    counts = [line.values for line in lines for _ in range(min(line.values, 10) ** 2)]
    if not counts:
        return None
    enough = 0.6 * median_high(counts)
    first = next(at for at, line in enumerate(lines) if line.values >= enough)
    width = Counter(filled(line.cells) for line in lines if line.values >= enough).most_common(1)[0][0]
    header = _find_header(lines, first, width, delimiter, kind)
    headings, below = _headings(lines, header, width, delimiter) if header is not None else ([], first)
    if header is None:
        # Damaged rows just above the first good one are rows too, and must be counted.
        while below and lines[below - 1].values and is_value(lines[below - 1].cells[0]):
            below -= 1
    rows = [line.cells for line in lines[below:] if line.values >= enough]
    rows = rows or [line.cells for line in lines[below:] if line.values]
    if not rows:
        return None
    usual = Counter(map(filled, rows)).most_common(1)[0][0]
    return Layout(
        delimiter=delimiter,
        prefixed=prefixed,
        headings=tuple(headings[: filled(headings)]),
        header_line=0 if header is None else lines[header].number,
        start=lines[below].number,
        above=tuple(text for number, text in numbered if number < lines[below].number),
        lost=sum(line.values >= enough and filled(line.cells) == usual for line in lines[:below]),
        width=Counter(map(len, rows)).most_common(1)[0][0],
        usual=usual,
        sample=tuple(row for row in rows if len(row) >= usual),
    )


def _known(headings: Sequence[str], kind: str) -> int:
    return sum(recognise(heading, kind) is not None for heading in headings[:MAX_COLUMNS])


def _find_header(lines: Sequence[_Line], first: int, width: int, delimiter: str, kind: str) -> int | None:
    """The line that names the most channels, and of equals the nearest above the `first` row."""

    def merit(at: int) -> tuple[bool, int]:
        headings = split_header(lines[at].text, delimiter, width)
        fits, known = filled(headings) == width, _known(headings, kind)
        if 2 * sum(map(is_value, headings)) >= filled(headings) or all(map(is_unit, filter(None, headings))):
            return False, 0
        prose = is_comment(lines[at].text) and (delimiter == SPACES or delimiter not in lines[at].text)
        if fits and at < first and (known > 1 or not prose):
            return known > 1, known + 1
        # Prose can hold a few names of channels, as in "x y z are in g".
        plausible = fits or 2 * known > filled(headings) or (delimiter != SPACES and filled(headings) > width)
        return False, known + 1 if known > 1 and plausible else 0

    above = max(reversed(range(max(0, first - 100), first)), key=merit, default=None)
    if above is not None and merit(above)[1] > 1:
        return above
    # A serial monitor shows stale rows before the board restarts and prints its header.
    words = (at for at in range(first, len(lines)) if not lines[at].values)
    below = next((at for at in islice(words, 20) if merit(at)[1] > 2), None)
    if below is not None and (below < 20 or any(line.values for line in lines[below:])):
        return below
    return above if above is not None and merit(above)[1] else None


def split_header(line: str, delimiter: str, width: int) -> list[str]:
    """A header may be a comment, and may be divided otherwise than the rows are."""
    if "%float(" in line:
        return re.findall(r"%(?:int|float)\((\w+)\)", line)
    line = re.sub(r"^\s*(?:#+|//|%) *(?:(?:columns?|fields|format) *[:=] *)?", "", line, flags=re.IGNORECASE)
    plain = split(line, delimiter)
    if delimiter != SPACES and (len(plain) > 1 or filled(plain) == width):
        return plain
    # Between spaces, a unit or an axis belongs to the word before it: "Accelerometer X (g)".
    word = r"[^\s(\[]+(?:\s?[(\[][^()\[\]]*[)\]])?"
    phrase = r"[^\s(\[]+(?: [XYZxyz]\b)?(?:\s?[(\[][^()\[\]]*[)\]])?"
    ways = [split(line, mark) for mark in ",;\t"]
    ways += [re.split(r"\s{2,}", line.strip()), re.findall(word, line), re.findall(phrase, line)]
    if delimiter == SPACES and '"' in line:
        ways.insert(0, plain)
    return next((way for way in ways if filled(way) == width), plain)


def _headings(lines: Sequence[_Line], at: int, width: int, delimiter: str) -> tuple[list[str], int]:
    """The headings with the group names above them and the units below them, and where the rows start."""
    headings = split_header(lines[at].text, delimiter, width)
    if at and not lines[at - 1].values and filled(lines[at - 1].cells) > 1:
        headings = _under_groups(headings, lines[at - 1].cells)
    for below, line in enumerate(lines[at + 1 : at + 4], at + 1):
        if line.values > 1:
            break
        units = [cell.strip("()[]-– ") for cell in split_header(line.text, delimiter, width)]
        if 2 * sum(map(is_unit, units)) >= max(1, sum(map(bool, units))) and len(units) > 1:
            pairs = zip_longest(headings, units[: len(headings)], fillvalue="")
            return [f"{name} ({unit})" if name and unit else name for name, unit in pairs], below + 1
    return headings, at + 1


def _under_groups(headings: Sequence[str], groups: Sequence[str]) -> list[str]:
    """X, Y and Z below a merged cell such as "Gyroscope (deg/s)" take its name."""
    named, group = [], ""
    for heading, above in zip_longest(headings, groups[: len(headings)], fillvalue=""):
        group = above or group
        named.append(f"{group} {heading}" if is_bare_axis(heading) else heading)
    return (
        named if _known(named, "unit") > _known([h for h in headings if not is_bare_axis(h)], "unit") else [*headings]
    )


def voted_decimal(cells: Sequence[str]) -> str | None:
    """The mark of most of the cells that can be read with one mark only."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    votes = Counter(decimal_marks(cell) for cell in marked[:: len(marked) // 200 + 1])
    return None if votes["."] == votes[","] == 0 else max(".,", key=votes.__getitem__)


def find_decimal(cells: Sequence[str], delimiter: str, given: str | None, kind: str) -> tuple[str, bool]:
    """The decimal mark of these cells, and whether anything shows it."""
    if given:
        return {"point": ".", "comma": ","}[given], True
    if voted := voted_decimal(cells):
        return voted, True
    for cell in filter(reads_either_way, cells):
        if "," in cell or delimiter == ";":
            cure = "Say which the decimal mark is: --decimal comma or --decimal point."
            if kind not in KINDS_WITH_OPTIONS:
                cure = "Write a fraction with a fourth decimal, and thousands with no mark."
            raise DataError(f"{shown(cell)} can be a decimal fraction or a number in the thousands. {cure}")
    return ".", False
