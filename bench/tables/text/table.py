"""A table of text from start to end: its dialect, layout and columns, and then its rows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain

from bench.tables.columns import choose_columns
from bench.tables.loggers import Logger, find_logger
from bench.tables.names import Column
from bench.tables.options import counted
from bench.tables.table import Block, Request, Table
from bench.tables.text.cells import is_comment
from bench.tables.text.dialects import Dialect, find_dialect
from bench.tables.text.layout import DELIMITERS, Layout, find_layout, first_lines
from bench.tables.text.lines import Chunk, read_text
from bench.tables.text.rows import RowParser
from bench.tables.timebase import stated_rate
from estimators import DataError

# What may pass without a row. A spreadsheet can save all of its million rows, with nothing but their commas.
MAX_BLANK_LINES = 2 * 10**6
MAX_BLANK_BYTES = 50 * 10**6


@dataclass(frozen=True)
class Start:
    """What the first lines show. `chunks` go on from the first row."""

    layout: Layout
    dialect: Dialect | None
    logger: Logger | None
    columns: list[Column]
    chunks: Iterator[Chunk]


@contextmanager
def open_table(request: Request) -> Iterator[Table]:
    request.check_size(request.path.stat().st_size)
    chunks = read_text(request.path, request.options.encoding, request.remarks)
    yield table_from(find_start(chunks, request), request)


def find_start(chunks: Iterator[Chunk], request: Request) -> Start:
    text = next(chunks, Chunk(1, b"")).text
    lines = first_lines(text)
    if dialect := find_dialect([line for _, line in lines], request.remarks):
        text, chunks = dialect.plain(text), (_in_plain(chunk, dialect) for chunk in chunks)
        layout = find_layout(first_lines(text), request.kind, dialect.delimiter)
        above = tuple(line for number, line in lines if number < layout.start)
        layout = replace(layout, headings=dialect.headings or layout.headings, above=above)
    else:
        layout = find_layout(lines, request.kind)
    logger = find_logger(layout.headings, layout.above, layout.sample)
    body = Chunk(layout.start, text.split(b"\n", layout.start - 1)[-1])
    return Start(layout, dialect, logger, choose_columns(layout, logger, request), chain([body], chunks))


def table_from(start: Start, request: Request) -> Table:
    above = start.layout.above
    return Table(
        start.layout,
        start.columns,
        _blocks(start, request),
        start.logger,
        rate_hz=(start.dialect and start.dialect.rate_hz) or stated_rate(above),
        simulated=any(is_comment(line) and re.search(r"(?i)\bsimulated\b", line) for line in above),
        calibrated_by=start.logger.calibrated_by if start.logger else "",
    )


def _in_plain(chunk: Chunk, dialect: Dialect) -> Chunk:
    text = dialect.plain(chunk.text)
    return Chunk(chunk.line, text, chunk.dropped + len(chunk.text) - len(text))


def _blocks(start: Start, request: Request) -> Iterator[Block]:
    layout, remarks = start.layout, request.remarks
    parser = RowParser(layout, start.columns, request.options.decimal, request.kind)
    names = [column.channel for column in start.columns]
    size, last_line, last_size = 0, 0, 0
    for chunk in start.chunks:
        if size - last_size > MAX_BLANK_BYTES:
            raise DataError(f"over {MAX_BLANK_BYTES / 1e6:g} MB after line {last_line} hold no row. Remove them.")
        size += len(chunk.text) + chunk.dropped
        request.check_size(size)
        if chunk.line - last_line > MAX_BLANK_LINES:
            raise DataError(f"over {MAX_BLANK_LINES:,} lines after line {last_line} hold no row. Remove them.")
        rows = parser.parse(chunk)
        if len(rows.lines):
            last_line, last_size = int(rows.lines[-1]), size
            yield Block(dict(zip(names, rows.values, strict=True)), rows.lines, parser.clock_origin)
    if not last_line:
        raise parser.refusal()
    parser.report(remarks)
    if layout.lost:
        remarks.warnings.append(f"{counted(layout.lost, 'row')} above the header skipped")
    form = "" if layout.delimiter == "," or layout.width == 1 else f", divided by {DELIMITERS[layout.delimiter]}"
    form += ", with decimal commas" if parser.decimal == "," else ""
    form += f", {start.dialect.description}" if start.dialect else ""
    remarks.notes.insert(0, f"{counted(parser.count, 'row')} from line {layout.start} on{form}")
