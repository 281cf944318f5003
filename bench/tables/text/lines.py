"""A file's bytes as UTF-8 with plain line ends, in chunks of whole lines, however it was saved."""

import codecs
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from bench.tables.options import Remarks
from estimators import DataError

CHUNK_BYTES = 4 * 2**20
MAX_LINE_BYTES = 100_000
MAX_PACKED_PADDING = 2**20
"""The zeros that may end a gzip file. Those of a plain file are bounded by its size; packed, they have no bound."""

_CHUNK_LINES = 250_000  # a line costs memory even when it is empty

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = (
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Excel workbook"),
    (b"%PDF", "a PDF document"),
    (b"\x93NUMPY", "a NumPy file"),
    (b"PAR1", "a Parquet file"),
    (b"PK\x03\x04", "an archive"),
    (b"BZh9", "a bzip2 archive"),
    (b"\xfd7zXZ", "an xz archive"),
)
_PACKED_LOGS = (
    b"#ROSBAG",
    b"\x89MCAP",
    b"\x89HDF",
    b"MATLAB 5",
    b"MATLAB 7",
    b"SQLite format",
    b"ULog\x01",
    b"\xa3\x95",
)
_NO_TABLES = (
    (b"rosbag2_bagfile_information", "this only describes a ROS 2 bag. Give its folder."),
    (b"FMT, 128,", "this is an ArduPilot log as text. Give the .bin file that it was made from."),
)
_COLOUR_CODE = re.compile(rb"\x1b\[[0-9;]{0,20}[A-Za-z]")


@dataclass(frozen=True)
class Chunk:
    """Whole lines, from line number `line` on. Only the file's last line can lack its line end.

    `dropped` counts the bytes that were taken out of them, such as colour codes.
    """

    line: int
    text: bytes
    dropped: int = 0


def read_text(path: Path, encoding: str | None, remarks: Remarks) -> Iterator[Chunk]:
    pieces = _read_bytes(path, remarks)
    first = next(pieces, b"")
    for magic, what in _OTHER_FORMATS:
        if first.startswith(magic):
            raise DataError(f"this is {what}. Save the table as CSV or .xlsx.")
    if first.startswith(_PACKED_LOGS):
        raise DataError("this is a binary log that is packed, or damaged at its start. Unpack it, or copy it again.")
    for start, message in _NO_TABLES:
        if first.startswith(start):
            raise DataError(message)
    encoding = _encoding_of(first[:200_000], encoding)
    data: Iterable[bytes] = chain([first], pieces)
    if codecs.lookup(encoding).name != "utf-8":
        remarks.notes.append(f"text read as {encoding}")
        data = _as_utf8(data, encoding)
    return whole_lines(data, max(path.stat().st_size, MAX_PACKED_PADDING))


def _read_bytes(path: Path, remarks: Remarks) -> Iterator[bytes]:
    import gzip

    with path.open("rb") as file:
        if not file.peek(2).startswith(b"\x1f\x8b"):
            yield from iter(lambda: file.read(CHUNK_BYTES), b"")
            return
        piece = bytearray()
        try:
            with gzip.open(file) as unpacked:
                # Unlike `read`, `read1` loses nothing that stands before a cut.
                while more := unpacked.read1(CHUNK_BYTES):
                    piece += more
                    if len(piece) >= CHUNK_BYTES:
                        yield bytes(piece)
                        piece.clear()
        except EOFError:
            remarks.warnings.append("the gzip file is cut short, so only its start was read")
            del piece[max(piece.rfind(b"\n"), piece.rfind(b"\r")) + 1 :]
        except (gzip.BadGzipFile, zlib.error) as error:
            raise DataError(f"the gzip file is damaged ({error}). Copy or pack it again.") from None
        yield bytes(piece)


def _encoding_of(start: bytes, given: str | None) -> str:
    """Numbers are ASCII in every code page, so a wrong choice can only leave a heading unrecognised."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given:
        return given
    sample = start[:2000].strip(b"\0")
    if sample.count(0) > len(sample) / 3 and b"\0\0\0" not in sample:
        return "utf-16-le" if start[1:2000:2].count(0) > start[:2000:2].count(0) else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > 20 + len(start) / 20:
        raise DataError("this is binary data, not a table. Export it as CSV from the program that wrote it.")
    as_utf8 = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    undecoded = as_utf8.count("\ufffd") - start.count("\ufffd".encode())
    if 2 * undecoded <= len(re.findall(r"[^\x00-\x7f]", as_utf8)) and not (undecoded and _is_gbk(start)):
        return "utf-8"
    return "gb18030" if _is_gbk(start) else "cp1252"


def _is_gbk(start: bytes) -> bool:
    """Western text has its high bytes alone between letters; Chinese has them in pairs."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", start)]
    valid = "\ufffd" not in codecs.getincrementaldecoder("gb18030")("replace").decode(start)
    return valid and 2 * runs.count(1) < sum(runs)


def _as_utf8(pieces: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    try:
        for piece in pieces:
            yield decoder.decode(piece).encode("utf-8", "replace")
    except UnicodeError as error:
        raise DataError(f"the text is not {encoding} ({error}). Give the right --encoding.") from None


def whole_lines(pieces: Iterable[bytes], most_padding: int = 0) -> Iterator[Chunk]:
    """An unended last line stays in one chunk with the lines above it, so that it can be compared with them."""
    line, rest = 1, b""
    for piece, following in pairwise(chain(_without_padding(pieces, most_padding), [b""])):
        if not following:
            text, rest = rest + piece, b""
        else:
            # A "\r" at the very end may be half of a "\r\n".
            end = max(piece.rfind(b"\n"), piece.rfind(b"\r", 0, -1)) + 1
            text, rest = (b"".join([rest, memoryview(piece)[:end]]), piece[end:]) if end else (b"", rest + piece)
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        # Lengths are checked before anything is taken out, or a line of such bytes could go on for ever.
        _check_line_lengths(text, line)
        for part, count in _short_runs(text if following else text.rstrip(b"\x1a")):  # Ctrl-Z ends a file from DOS
            tidy = _tidied(part)
            yield Chunk(line, tidy, len(part) - len(tidy))
            line += count
        _check_line_lengths(rest, line)


def _without_padding(pieces: Iterable[bytes], most: int) -> Iterator[bytes]:
    """Zeros pad the end of a file that a logger laid out before it wrote. Any others belong to their line."""
    zeros = 0
    for piece in pieces:
        text = piece.rstrip(b"\0")
        if text:
            yield bytes(min(zeros, MAX_LINE_BYTES + 1)) + text
            zeros = 0
        zeros += len(piece) - len(text)
        if zeros > most:
            yield bytes(MAX_LINE_BYTES + 1)
            return


def _short_runs(text: bytes) -> Iterator[tuple[bytes, int]]:
    """The text in parts of at most _CHUNK_LINES lines, each with its number of line ends."""
    is_end = np.frombuffer(text, np.uint8) == ord("\n")
    count, start = int(np.count_nonzero(is_end)), 0
    if count > _CHUNK_LINES:
        for end in np.flatnonzero(is_end)[_CHUNK_LINES - 1 : -1 : _CHUNK_LINES].tolist():
            yield text[start : end + 1], _CHUNK_LINES
            count, start = count - _CHUNK_LINES, end + 1
    if text:
        yield text[start:], count


def _tidied(text: bytes) -> bytes:
    if b"\x1b" in text:
        text = _COLOUR_CODE.sub(b"", text)
    return text.replace(codecs.BOM_UTF8, b"") if b"\xef" in text else text


def _check_line_lengths(text: bytes, line: int) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            number = line + text.count(b"\n", 0, start)
            cure = "A table has one row per line: check that this is the right file."
            if text[start + MAX_LINE_BYTES] == 0:
                cure = "It runs on in zeros. Cut the file there, or unpack it if they only pad its end."
            raise DataError(f"line {number} is longer than the limit of {MAX_LINE_BYTES:,} bytes. {cure}")
        start = end + 1
