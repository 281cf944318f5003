"""Reads a table from start to end: text, layout, columns, rows, channels."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from bench.tables.cells import is_comment
from bench.tables.channels import Channels
from bench.tables.columns import choose_columns
from bench.tables.layout import DELIMITERS, Layout, find_layout
from bench.tables.names import Column
from bench.tables.options import NO_OPTIONS, ReadOptions, Remarks, counted, shown
from bench.tables.rows import RowParser
from bench.tables.text import Chunk, read_text
from bench.tables.timebase import find_rate
from bench.tables.workbook import is_workbook, open_sheets
from estimators import DataError
from fixtures.channels import Quantity
from procedures.recordings import Recording

MAX_FILE_BYTES = 8 * 10**9
# What may pass without a row. A spreadsheet can save all of its million rows, with nothing but their commas.
MAX_BLANK_LINES = 2 * 10**6
MAX_BLANK_BYTES = 50 * 10**6


@dataclass(frozen=True)
class TableRead:
    """A whole table. `notes` say what was read and inferred, and `warnings` what was skipped or looks wrong.

    `digest` is the file's SHA-256. `simulated` is true when a comment above the table has that word.
    """

    recording: Recording
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    digest: str
    simulated: bool


@dataclass(frozen=True)
class _Table:
    layout: Layout
    columns: list[Column]
    chunks: Iterator[Chunk]


class TableStream:
    """A table of any length, as one recording per few megabytes. Go through it once.

    `simulated` and the channels' `quantities` hold from the first block on; `notes` and `warnings` are complete
    after the last. A block without a time channel knows only its own rows, so its `t` starts at 0.
    """

    def __init__(
        self, path: Path, options: ReadOptions = NO_OPTIONS, kind: str = "unit", max_bytes: int | None = None
    ) -> None:
        self._path, self._kind, self._max_bytes = path, kind, max_bytes
        self._options = options if kind == "unit" else ReadOptions(encoding=options.encoding, decimal=options.decimal)
        self._remarks = Remarks()
        self.simulated = False
        self.quantities: dict[str, Quantity] = {}

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(f"{self._path.name}: {note}." for note in self._remarks.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{self._path.name}: {warning}." for warning in self._remarks.warnings)

    def __iter__(self) -> Iterator[Recording]:
        with _naming(self._path), ExitStack() as stack:
            if self._path.is_dir():
                raise DataError("this is a folder. Give a file in it.")
            if self._path.exists() and not self._path.is_file():
                raise DataError("this is a device or a pipe. Save its output to a file first.")
            self._check_size(self._path.stat().st_size)
            if is_workbook(self._path):
                table = self._choose_sheet(stack.enter_context(open_sheets(self._path)))
            else:
                table = self._find_table(read_text(self._path, self._options.encoding, self._remarks), self._remarks)
            yield from self._blocks(table)

    def _check_size(self, size: int) -> None:
        if self._max_bytes and size > self._max_bytes:
            raise DataError(
                f"the table is larger than the limit of {self._max_bytes / 1e9:g} GB. Give a part of it, or split it."
            )

    def _find_table(self, chunks: Iterator[Chunk], remarks: Remarks) -> _Table:
        text = next(chunks, Chunk(1, b"")).text
        layout = find_layout(text, self._kind)
        columns = choose_columns(layout, self._options.columns, self._kind, self._path.name, remarks)
        body = Chunk(layout.start, text.split(b"\n", layout.start - 1)[-1])
        return _Table(layout, columns, chain([body], chunks))

    def _choose_sheet(self, sheets: dict[str, Iterator[Chunk]]) -> _Table:
        wanted = (self._options.sheet or self._kind).casefold()
        named = [name for name in sheets if name.casefold() == wanted]
        if self._options.sheet and not named:
            raise DataError(f"there is no sheet {shown(self._options.sheet)}, only {', '.join(map(shown, sheets))}.")
        tables, errors = {}, []
        for name in named or sheets:
            try:
                remarks = Remarks()
                tables[name] = self._find_table(sheets[name], remarks), remarks
            except DataError as error:
                errors.append(f"sheet {shown(name)}: {error}")
        if not tables:
            raise DataError(" ".join(errors[:3]) or "the workbook has no visible sheet.")
        if len(tables) > 1:
            cure = "Choose one with --sheet" if self._kind == "unit" else f"Name the right one {self._kind}"
            raise DataError(f"the sheets {', '.join(map(shown, tables))} each hold a table. {cure}.")
        ((name, (table, self._remarks)),) = tables.items()
        self._remarks.notes.insert(0, f"sheet {shown(name)}")
        return table

    def _blocks(self, table: _Table) -> Iterator[Recording]:
        layout, remarks, name = table.layout, self._remarks, self._path.name
        self.simulated = any(is_comment(line) and re.search(r"(?i)\bsimulated\b", line) for line in layout.above)
        self.quantities = {column.channel: column.quantity for column in table.columns}
        rate_hz = find_rate(layout.above, self._options.rate_hz, remarks)
        parser = RowParser(layout, table.columns, self._options.decimal, self._kind)
        channels, size, last_line, last_size = None, 0, 0, 0
        for chunk in table.chunks:
            if size - last_size > MAX_BLANK_BYTES:
                raise DataError(f"over {MAX_BLANK_BYTES / 1e6:g} MB after line {last_line} hold no row. Remove them.")
            size += len(chunk.text) + chunk.dropped
            self._check_size(size)
            if chunk.line - last_line > MAX_BLANK_LINES:
                raise DataError(f"over {MAX_BLANK_LINES:,} lines after line {last_line} hold no row. Remove them.")
            rows = parser.parse(chunk)
            if len(rows.lines):
                last_line, last_size = int(rows.lines[-1]), size
                channels = channels or Channels(
                    table.columns, rows, layout, parser.clock_origin, rate_hz, self._options, self._kind, remarks
                )
                yield Recording(name, channels.convert(rows), channels.raw_units, rate_hz)
        if channels is None:
            raise parser.refusal()
        channels.report()
        parser.report(remarks)
        if layout.lost:
            remarks.warnings.append(f"{counted(layout.lost, 'row')} above the header skipped")
        form = "" if layout.delimiter == "," or layout.width == 1 else f", divided by {DELIMITERS[layout.delimiter]}"
        form += ", with decimal commas" if parser.decimal == "," else ""
        remarks.notes.insert(0, f"{counted(parser.count, 'row')} from line {layout.start} on{form}")


def read_table(path: str | PathLike[str], options: ReadOptions = NO_OPTIONS, kind: str = "unit") -> TableRead:
    """Read a CSV, text, gzip or .xlsx table into SI, or raise a DataError that says what is needed.

    `kind` is "unit" for the unit's own readings, or else the name of the aid or the setting that gave the file
    ("gnss", "geometry"). Of the `options`, only `encoding` and `decimal` apply to those others.
    """
    path = Path(path)
    stream = TableStream(path, options, kind, MAX_FILE_BYTES)
    # A bytearray grows in place, where joining the blocks at the end would need the memory twice.
    grown: defaultdict[str, bytearray] = defaultdict(bytearray)
    for block in stream:
        for name, values in block.channels.items():
            grown[name] += np.ascontiguousarray(values).data.cast("B")
    channels = {name: np.frombuffer(buffer, np.float64) for name, buffer in grown.items()}
    with _naming(path), path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    recording = Recording(block.name, channels, block.raw_units, block.rate_hz)
    return TableRead(recording, stream.notes, stream.warnings, digest, stream.simulated)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    except OSError as error:
        cure = "Check the path." if isinstance(error, FileNotFoundError) else "Close it in other programs, or copy it."
        raise DataError(f"{path} cannot be read: {error.strerror or error}. {cure}") from None
