"""The bytes of a log: where they really end, and its packed parts. No size that a file states is believed."""

import os
from collections.abc import Iterator
from typing import BinaryIO

from estimators import DataError

ZSTD_START = b"\x28\xb5\x2f\xfd"
MAX_CHUNK_BYTES = 256 * 2**20
"""Recorders close a chunk at about 1 MB, or after one larger message."""

_PIECE_BYTES = 2**16
_LEAST_PADDING = 256  # more zeros than end any message


class Damaged(Exception):
    """The bytes from here on are not what their format says."""


def written_size(file: BinaryIO) -> int:
    """A file's size, without the zeros that stand where a loss of power kept it from being written.

    A message that runs into them would be read as zeros.
    """
    at, size = file.tell(), file.seek(0, os.SEEK_END)
    end, kept = size, b""
    while end and not kept:
        start = file.seek(max(0, end - _PIECE_BYTES))
        kept = file.read(end - start).rstrip(b"\0")
        end = start + len(kept)
    file.seek(at)
    return end if size - end >= _LEAST_PADDING else size


def unpacked_pieces(source: bytes | BinaryIO, method: str) -> Iterator[bytes]:
    """Raises Damaged after the last piece that could be unpacked."""
    import pyarrow as pa

    if method not in ("zstd", "lz4", "bz2"):
        raise Damaged
    try:
        stream = pa.CompressedInputStream(pa.BufferReader(source) if isinstance(source, bytes) else source, method)
        while piece := stream.read(_PIECE_BYTES):
            yield piece
    except (OSError, pa.ArrowException):
        raise Damaged from None


def unpacked(data: bytes, method: str) -> tuple[bytes, bool]:
    """As much as can be unpacked, and whether that is all of it."""
    if method in ("", "none"):
        return data, True
    pieces, size = [], 0
    try:
        for piece in unpacked_pieces(data, method):
            pieces.append(piece)
            if (size := size + len(piece)) > MAX_CHUNK_BYTES:
                raise DataError(
                    f"a chunk unpacks to more than the limit of {MAX_CHUNK_BYTES >> 20} MB. "
                    "Copy the IMU's topics into a bag of their own."
                )
    except Damaged:
        return b"".join(pieces), False
    return b"".join(pieces), True
