"""The sheets of an .xlsx file, as the CSV text that the rest of the reader takes. A row is a line."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from bench.tables.options import Remarks, shown
from bench.tables.table import Request, Table
from bench.tables.text.lines import CHUNK_BYTES, Chunk, whole_lines
from bench.tables.text.table import find_start, table_from
from estimators import DataError

MAX_UNPACKED_BYTES = 2 * 10**9
MAX_ROWS = 2**20  # Excel's own limit


@contextmanager
def open_table(request: Request) -> Iterator[Table]:
    request.check_size(request.path.stat().st_size)
    with open_sheets(request.path) as sheets:
        yield _choose_sheet(sheets, request)


def _choose_sheet(sheets: dict[str, Iterator[Chunk]], request: Request) -> Table:
    sheet, kind = request.options.sheet, request.kind
    named = [name for name in sheets if name.casefold() == (sheet or kind).casefold()]
    if sheet and not named:
        raise DataError(f"there is no sheet {shown(sheet)}, only {', '.join(map(shown, sheets))}.")
    found, errors = {}, []
    for name in named or sheets:
        try:
            remarks = Remarks(notes=[f"sheet {shown(name)}"])
            found[name] = find_start(sheets[name], replace(request, remarks=remarks)), remarks
        except DataError as error:
            errors.append(f"sheet {shown(name)}: {error}")
    if not found:
        raise DataError(" ".join(errors[:3]) or "the workbook has no visible sheet.")
    if len(found) > 1:
        cure = "Choose one with --sheet" if kind == "unit" else f"Name the right one {kind}"
        raise DataError(f"the sheets {', '.join(map(shown, found))} each hold a table. {cure}.")
    ((start, remarks),) = found.values()
    request.remarks.extend(remarks)
    return table_from(start, request)


@contextmanager
def open_sheets(path: Path) -> Iterator[dict[str, Iterator[Chunk]]]:
    """The visible sheets by name. Formulas give the values that were last calculated."""
    import openpyxl

    with path.open("rb") as file:
        with _as_data_error():
            with zipfile.ZipFile(file) as archive:
                if "xl/workbook.xml" not in archive.namelist():
                    raise DataError("this is an archive, but no .xlsx workbook. Unpack it, or save it as CSV.")
                if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                    raise DataError(
                        f"the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB. "
                        "Save the sheet as CSV."
                    )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            yield {sheet.title: whole_lines(_as_csv(sheet)) for sheet in visible}


@contextmanager
def _as_data_error() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            yield
    except DataError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile, the XML parser or a look-up raises
        raise DataError(f"the workbook is damaged ({error}). Save it again, or save it as CSV.") from None


def _as_csv(sheet: Any) -> Iterator[bytes]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    rows = sheet.iter_rows(values_only=True)
    width = count = 0
    while True:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        with _as_data_error():
            while text.tell() < CHUNK_BYTES and (batch := list(islice(rows, 100))):
                count += len(batch)
                if count > MAX_ROWS:
                    raise DataError(f"the sheet has more than the limit of {MAX_ROWS:,} rows. Save it as CSV.")
                for row in batch:
                    cells = [_as_text(cell) for cell in row]
                    while cells and not cells[-1]:
                        cells.pop()
                    width = max(width, len(cells))
                    writer.writerow(cells + [""] * (width - len(cells)))
        if not text.tell():
            return
        yield text.getvalue().encode("utf-8", "replace")


def _as_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):
        # With an exponent, 1.234 cannot be taken for a thousand and more.
        return f"{cell!r}e0" if f"{cell!r}"[-4:-3] == "." and "e" not in repr(cell) else repr(cell)
    return "" if cell is None else " ".join(str(cell).splitlines())
