"""Reads one file of any format into SI: whole, or in blocks."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from bench.tables.channels import Channels
from bench.tables.formats import files_of, format_of
from bench.tables.options import NO_OPTIONS, ReadOptions, Remarks
from bench.tables.physics import Stated, check_physics
from bench.tables.table import Request
from estimators import DataError
from fixtures.channels import Quantity
from procedures.recordings import Recording

MAX_FILE_BYTES = 8 * 10**9
_BLOCK_ROWS = 200_000


@dataclass(frozen=True)
class TableRead:
    """A whole table. `notes` say what was read and inferred, and `warnings` what was skipped or looks wrong.

    `digest` is the file's SHA-256. `simulated` is true when a comment above the table has that word. `doubts` are
    those of the warnings that keep a result from passing. `calibrated_by` names the autopilot whose calibration
    the values already carry, if any.
    """

    recording: Recording
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    digest: str
    simulated: bool
    doubts: tuple[str, ...] = ()
    calibrated_by: str = ""


class TableStream:
    """A table of any length, as one recording per few megabytes. Go through it once.

    `simulated`, `calibrated_by`, `stated` and the channels' `quantities` hold from the first block on; `notes`,
    `warnings` and `doubts` are complete after the last. A block without a time channel knows only its own rows, so
    its `t` starts at 0.
    """

    def __init__(
        self, path: Path, options: ReadOptions = NO_OPTIONS, kind: str = "unit", max_bytes: int | None = None
    ) -> None:
        if kind != "unit":
            options = ReadOptions(encoding=options.encoding, decimal=options.decimal, stream=options.stream)
        self._request = Request(path, options, kind, max_bytes, Remarks())
        self.simulated = False
        self.calibrated_by = ""
        self.stated = Stated({})
        self.quantities: dict[str, Quantity] = {}

    @property
    def notes(self) -> tuple[str, ...]:
        return self._named(self._request.remarks.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._named(self._request.remarks.warnings)

    @property
    def doubts(self) -> tuple[str, ...]:
        return self._named(self._request.remarks.doubts)

    def _named(self, remarks: list[str]) -> tuple[str, ...]:
        return tuple(f"{self._request.path.name}: {remark}." for remark in remarks)

    def __iter__(self) -> Iterator[Recording]:
        for block in self._blocks():
            yield from (block.rows(slice(row, row + _BLOCK_ROWS)) for row in range(0, len(block), _BLOCK_ROWS))

    def _blocks(self) -> Iterator[Recording]:
        request = self._request
        with _naming(request.path), format_of(request.path).open(request) as table:
            self.simulated, self.calibrated_by = table.simulated, table.calibrated_by
            self.quantities = {column.channel: column.quantity for column in table.columns}
            channels = None
            for block in table.blocks:
                channels = channels or Channels(table, block, request)
                recording = channels.convert(block)
                self.stated = channels.stated
                yield recording
            assert channels
            channels.report()
            if table.calibrated_by and request.kind == "unit":
                request.remarks.warnings.append(
                    f"these values already carry {table.calibrated_by}'s calibration and board rotation, so a "
                    "calibration from them shows only what that left over"
                )

    def whole(self) -> TableRead:
        """All blocks as one recording."""
        blocks = self._blocks()
        recording = next(blocks)
        if (second := next(blocks, None)) is not None:
            # A bytearray grows in place, where joining the blocks at the end would need the memory twice.
            grown: defaultdict[str, bytearray] = defaultdict(bytearray)
            for block in chain([recording, second], blocks):
                for name, values in block.channels.items():
                    grown[name] += np.ascontiguousarray(values).data.cast("B")
            recording = replace(recording, channels={name: np.frombuffer(data) for name, data in grown.items()})
        else:
            recording = replace(recording, channels={n: np.ascontiguousarray(v) for n, v in recording.channels.items()})
        digest = _digest(self._request.path)
        return TableRead(recording, self.notes, self.warnings, digest, self.simulated, self.doubts, self.calibrated_by)


def read_table(path: str | PathLike[str], options: ReadOptions = NO_OPTIONS, kind: str = "unit") -> TableRead:
    """Read a table or a binary log into SI, or raise a DataError that says what is needed.

    `kind` is "unit" for the unit's own readings, or else the name of the aid or the setting that gave the file
    ("gnss", "geometry"). Of the `options`, only `encoding`, `decimal` and `stream` apply to those others.
    Readings that physics contradicts are returned, with a doubt.
    """
    table, stated = read_unchecked(Path(path), options, kind)
    if kind == "unit" and (finding := check_physics(table.recording, stated)):
        said = f"{table.recording.name}: {finding.text}."
        return replace(table, warnings=(*table.warnings, said), doubts=(*table.doubts, said))
    return table


def read_unchecked(path: Path, options: ReadOptions, kind: str = "unit") -> tuple[TableRead, Stated]:
    """A whole table, and what `check_physics` needs to know of it."""
    stream = TableStream(path, options, kind, MAX_FILE_BYTES)
    return stream.whole(), stream.stated


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with _naming(path):
        for part in files_of(path):
            with part.open("rb") as file:
                hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    except OSError as error:
        cure = "Check the path." if isinstance(error, FileNotFoundError) else "Close it in other programs, or copy it."
        raise DataError(f"{path} cannot be read: {error.strerror or error}. {cure}") from None
