"""Plain rows into numbers, by Arrow's CSV parser. It takes a chunk whole or not at all."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bench.tables.names import Column
from bench.tables.text.cells import LARGEST, MISSING, SPACES, SUMMARY
from bench.tables.text.layout import Layout
from bench.tables.text.lines import MAX_LINE_BYTES, Chunk
from bench.tables.text.stamps import Calendar
from estimators import FloatArray

_COMMENT = r'[ \t"]*(?:#|//|%|```)'


@dataclass(frozen=True)
class Rows:
    """`values` has shape (columns, n), in the file's units. `lines` are the n line numbers."""

    values: FloatArray
    lines: NDArray[np.int64]


@dataclass(frozen=True)
class BulkParser:
    """`needed` marks the columns that no row may leave empty. `stamped` is the one that holds a clock, if any."""

    layout: Layout
    columns: Sequence[Column]
    needed: Sequence[bool]
    decimal: str
    stamped: int | None
    calendar: Calendar

    def parse(self, chunk: Chunk) -> Rows | None:
        """None where a line is neither a plain row nor blank."""
        text = chunk.text
        if any(mark in text for mark in b"#/%`") and re.search(f"\n{_COMMENT}".encode(), b"\n" + text):
            return None
        last_line = text[-10_000:].rstrip(b" \t,;\n").rpartition(b"\n")[2]
        if SUMMARY.match(last_line.decode("utf-8", "replace")):
            return None
        if self.layout.prefixed:
            text = text.replace(b" -> ", self.layout.delimiter.encode())
        values = self._numbers(_single_spaced(text) if self.layout.delimiter == SPACES else text)
        if values is None or (b'"' in text and values.shape[1] != text.count(b"\n")):
            return None
        lines = chunk.line + np.arange(values.shape[1])
        if values.min() >= -LARGEST and values.max() <= LARGEST:
            return Rows(values, lines)
        empty = np.isnan(values)
        doubtful = empty[list(self.needed)].any(axis=0) | empty.all(axis=0)
        texts = chunk.text.split(b"\n")
        if (np.abs(values) > LARGEST).any() or any(texts[at].strip(b" \t,;|") for at in np.flatnonzero(doubtful)):
            return None
        return Rows(values[:, ~doubtful], lines[~doubtful])

    def sift(self, chunk: Chunk) -> tuple[Chunk, list[Chunk]]:
        """The chunk with all but its plain rows made blank, and the runs of lines that were taken out."""
        plain, others, line, start = [], [], chunk.line, 0
        for run in self._odd_lines.finditer(chunk.text):
            line += chunk.text.count(b"\n", start, run.start())
            others.append(Chunk(line, run[0]))
            count = run[0].count(b"\n")
            plain += [chunk.text[start : run.start()], b"\n" * count]
            line, start = line + count, run.end()
        return Chunk(chunk.line, b"".join([*plain, chunk.text[start:]])), others

    @cached_property
    def _odd_lines(self) -> re.Pattern[bytes]:
        spaced = self.layout.delimiter == SPACES
        pad, between = ("", r"[ \t]++") if spaced else (" *+", re.escape(self.layout.delimiter))
        text = r'[^ \t"\n]++' if spaced else rf'[^{between}"\n]*+'
        number = rf"[-+]?+\d{{1,20}}+(?:[{self.decimal}]\d*+)?+(?:[eE](?:-\d{{1,3}}|\+?0*\d))?+"
        quoted = rf'"{number}"' if self.decimal == self.layout.delimiter else rf'{pad}{number}{pad}|"{number}"'
        cells = [rf'(?:"[^"\n]*+"|{text})'] * self.layout.width
        for at, column in enumerate(self.columns):
            if 0 <= column.index < len(cells) and at == self.stamped:
                cells[column.index] = rf'(?="? *\d+[-/.:]\d){cells[column.index]}'
            elif 0 <= column.index < len(cells):
                cells[column.index] = f"(?:{quoted}){'' if self.needed[at] or spaced else '?'}"
        edge = r"[ \t]*+" if spaced else ""
        prefix = r"\d\d:\d\d:\d\d[.:]\d{3} -> " if self.layout.prefixed else ""
        row = f"{prefix}(?!{_COMMENT}|(?i:{SUMMARY.pattern})){edge}{between.join(cells)}{edge}"
        return re.compile(rf"(?m)^(?:(?!{row}\n).+\n)+".encode())

    def _numbers(self, text: bytes) -> FloatArray | None:
        import pyarrow as pa
        from pyarrow import csv

        layout = self.layout
        names = [str(column.index + layout.prefixed) for column in self.columns]
        types = {name: pa.string() if at == self.stamped else pa.float64() for at, name in enumerate(names)}
        # In memory of Python's, an Arrow thread that lets go of it late could abort the interpreter's exit.
        buffer = pa.allocate_buffer(len(text))
        memoryview(buffer).cast("B")[:] = text
        try:
            table = csv.read_csv(
                pa.BufferReader(buffer),
                csv.ReadOptions(
                    column_names=[str(at) for at in range(layout.width + layout.prefixed)],
                    block_size=3 * MAX_LINE_BYTES,
                ),
                csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=names,
                    include_missing_columns=True,
                    null_values=list(MISSING),
                    decimal_point=self.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        values = np.empty((len(names), table.num_rows))
        for at, name in enumerate(names):
            cells = table[name]
            if at == self.stamped:
                values[at] = self.calendar.seconds(cells.combine_chunks())
            else:
                parts = (cells.fill_null(math.nan) if cells.null_count else cells).chunks
                np.concatenate([np.from_dlpack(part) for part in parts], out=values[at])
        return values


def _single_spaced(text: bytes) -> bytes:
    """One space between cells, and none at the ends of a line."""
    codes = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    space = codes == ord(" ")
    follows_gap = np.concatenate([[True], (space | (codes == ord("\n")))[:-1]])
    return bytes(codes[~(space & follows_gap)]).replace(b" \n", b"\n")
