"""Chunks of text into columns of numbers. Plain rows go in bulk; the others one by one, and their faults are named."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bench.tables.columns import holds_stamps, sample_of
from bench.tables.names import GEOMETRY_KINDS, TIMING, Column, recognise
from bench.tables.options import Remarks, counted, shown
from bench.tables.text.bulk import BulkParser, Rows
from bench.tables.text.cells import ARDUINO_PREFIX, SUMMARY, filled, is_comment, numbered_lines, split, to_number
from bench.tables.text.layout import Layout, find_decimal, split_header, voted_decimal
from bench.tables.text.lines import Chunk
from bench.tables.text.stamps import Calendar
from estimators import DataError

_BULK_BYTES = 4000  # less than this is read sooner than Arrow is loaded
_HOPELESS = 20_000  # skipped rows at which the rest of a chunk is not worth trying


@dataclass
class Faults:
    count: int = 0
    first: list[tuple[int, str]] = field(default_factory=list)

    def add(self, line: int, cause: str) -> None:
        self.count += 1
        self.first = sorted([*self.first, (line, cause)])[:5]

    def __str__(self) -> str:
        more = f"; and {self.count - len(self.first):,} more" if self.count > len(self.first) else ""
        return "; ".join(f"line {line}: {cause}" for line, cause in self.first) + more


class RowParser:
    """Parses one table's chunks in order, and keeps count of what it could not read."""

    def __init__(self, layout: Layout, columns: Sequence[Column], decimal: str | None, kind: str) -> None:
        self._layout, self._columns, self._kind = layout, columns, kind
        self._stamped = next((at for at, column in enumerate(columns) if holds_stamps(column, layout)), None)
        samples = [[] if at == self._stamped else sample_of(c, layout) for at, c in enumerate(columns)]
        cells = [cell for sample in samples for cell in sample]
        self.decimal, shown_by_cells = find_decimal(cells, layout.delimiter, decimal, kind)
        # A workbook can hold some columns as numbers, and others as text with decimal commas.
        self._decimals = [(not decimal and voted_decimal(sample)) or self.decimal for sample in samples]
        self._whole = [
            shown_by_cells and not any(mark in cell for cell in sample)
            for mark, sample in zip(self._decimals, samples, strict=True)
        ]
        self._needed = [column.inertial or column.channel in TIMING or kind in GEOMETRY_KINDS for column in columns]
        self._calendar = Calendar()
        self._bulk = BulkParser(layout, columns, self._needed, self.decimal, self._stamped, self._calendar)
        self.count = 0
        self._skipped, self._blanked = Faults(), Faults()

    @property
    def clock_origin(self) -> str | None:
        """What time counts from, where it is a clock's or a date."""
        return None if self._stamped is None else self._calendar.origin

    def parse(self, chunk: Chunk) -> Rows:
        if not chunk.text.strip(b" \t\n\0,;|"):
            return self._one_by_one([])
        if not chunk.text.endswith(b"\n"):
            chunk = self._without_cut_line(chunk)
        rows = self._parse_whole_lines(chunk)
        self.count += len(rows.lines)
        skipped = self._skipped.count
        if skipped > max(10, self.count / 4) or (skipped and self._kind in GEOMETRY_KINDS):
            raise self.refusal()
        return rows

    def refusal(self) -> DataError:
        if not self._skipped.count:
            return DataError("there are no rows of numbers below the header. Check that the export finished.")
        return DataError(
            f"{self._skipped.count:,} of {counted(self._skipped.count + self.count, 'row')} cannot be read "
            f"({self._skipped}). Mend those lines, or check the columns and the decimal mark."
        )

    def report(self, remarks: Remarks) -> None:
        if self._skipped.count:
            remarks.warnings.append(f"{counted(self._skipped.count, 'row')} skipped ({self._skipped})")
        if self._blanked.count:
            remarks.warnings.append(f"{counted(self._blanked.count, 'cell')} taken as empty ({self._blanked})")

    def _without_cut_line(self, chunk: Chunk) -> Chunk:
        """A last line with no line end is cut if its last number has fewer digits than any above it."""
        end = chunk.text.rfind(b"\n") + 1
        lines = chunk.text[max(0, end - 50_000) :].decode("utf-8", "replace").split("\n")
        *above, last = (self._split(line) for line in lines[len(chunk.text) > 50_000 :])
        ends = [row[-1] for row in above if len(row) == len(last) and row[-1][-1:].isdigit()]
        fractions = all(self.decimal in cell for cell in ends)

        def digits(cell: str) -> int:
            return len(cell.partition(self.decimal)[2] if fractions else cell.lstrip("+-"))

        used = len(last) - 1 - self._layout.prefixed == self._columns[-1].index
        if used and len(ends) >= 3 and last[-1] and digits(last[-1]) < min(map(digits, ends)):
            self._skipped.add(chunk.line + chunk.text.count(b"\n"), f"the last line seems cut at {shown(last[-1])}")
            return replace(chunk, text=chunk.text[:end])
        return replace(chunk, text=chunk.text + b"\n")

    def _parse_whole_lines(self, chunk: Chunk) -> Rows:
        if len(chunk.text) < _BULK_BYTES:
            return self._one_by_one([chunk])
        if rows := self._bulk.parse(chunk):
            return rows
        plain, others = self._bulk.sift(chunk)
        if not (rows := self._bulk.parse(plain)):
            return self._one_by_one([chunk])
        more = self._one_by_one(others)
        places = np.searchsorted(rows.lines, more.lines)
        return Rows(np.insert(rows.values, places, more.values, axis=1), np.insert(rows.lines, places, more.lines))

    def _split(self, line: str) -> list[str]:
        if not self._layout.prefixed:
            return split(line, self._layout.delimiter)
        match = ARDUINO_PREFIX.match(line)
        return [match[1] if match else "", *split(line[match.end() if match else 0 :], self._layout.delimiter)]

    def _one_by_one(self, chunks: Iterable[Chunk]) -> Rows:
        kept: list[tuple[int, list[float]]] = []
        stamps = []
        for number, line in (pair for chunk in chunks for pair in numbered_lines(chunk.text, chunk.line)):
            cells = self._split(line)
            own = cells[self._layout.prefixed :]
            if any(own) and not is_comment(own[0]) and (row := self._row(number, cells)):
                kept.append((number, row))
                if self._stamped is not None:
                    stamps.append(cells[self._columns[self._stamped].index + self._layout.prefixed])
            elif self._skipped.count > _HOPELESS + self.count / 4:
                raise self.refusal()
            elif any(own):
                self._refuse_another_header(number, self._layout.delimiter.join(own))
        values = np.array([row for _, row in kept]).reshape(-1, len(self._columns)).T
        numbers = np.array([number for number, _ in kept], dtype=np.int64)
        if not stamps:
            return Rows(values, numbers)
        values[self._stamped] = times = self._calendar.seconds(stamps)
        for at in np.flatnonzero(np.isnan(times)):
            self._skipped.add(int(numbers[at]), f"{shown(stamps[at])} is not a time")
        return Rows(values[:, ~np.isnan(times)], numbers[~np.isnan(times)])

    def _row(self, number: int, cells: list[str]) -> list[float] | None:
        """One row's numbers, or None with the cause recorded."""
        layout = self._layout
        own = cells[layout.prefixed :]
        if len(own) != layout.width and not layout.usual <= filled(own) <= max(layout.usual, len(layout.headings)):
            line = shown(layout.delimiter.join(own))
            self._skipped.add(number, f"{line} has {counted(filled(own), 'cell')}, not {layout.usual}")
            return None
        if SUMMARY.fullmatch(own[0]):
            self._skipped.add(number, f"{shown(own[0])} sums up other rows")
            return None
        row, blanked = [], []
        for at, column in enumerate(self._columns):
            cell = own[column.index] if 0 <= column.index < len(own) else ""
            value = 0.0 if at == self._stamped else to_number(cell, column, self._decimals[at], self._whole[at])
            if value is None or (self._needed[at] and math.isnan(value)):
                cause = f"{column.channel} is {f'{shown(cell)}, not a number' if cell else 'empty'}"
                if self._needed[at]:
                    self._skipped.add(number, cause)
                    return None
                blanked.append(cause)
            row.append(math.nan if value is None else value)
        if all(map(math.isnan, row)):
            self._skipped.add(number, f"{shown(layout.delimiter.join(own))} has no numbers")
            return None
        for cause in blanked:
            self._blanked.add(number, cause)
        return row

    def _refuse_another_header(self, number: int, line: str) -> None:
        """Two logs in one file can be read as one only if their columns and units are the same."""
        layout = self._layout
        if not layout.headings or len(re.findall(r"[^\W\d]+", line)) < 3:
            return
        headings = split_header(line, layout.delimiter, layout.usual)
        old, new = (
            {at: column for at, name in enumerate(names) if (column := recognise(name, self._kind))}
            for names in (layout.headings, headings)
        )
        same = old.keys() == new.keys() and all(
            column.channel == old[at].channel and column.unit in (None, old[at].unit) for at, column in new.items()
        )
        if len(new) >= 3 and 2 * len(new) > len(headings) and not same:
            raise DataError(
                f"line {number} starts a table with other columns or units ({shown(line)}). "
                "Save each table in a file of its own."
            )
