"""What every format hands over: a table's head, its chosen columns, and its numbers as the file has them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.tables.loggers import Logger
from bench.tables.names import Column
from bench.tables.options import ReadOptions, Remarks
from estimators import DataError, FloatArray


@dataclass(frozen=True)
class Request:
    """One file to be read. `kind` is "unit", or the aid or setting that gave it. `max_bytes` bounds its table."""

    path: Path
    options: ReadOptions
    kind: str
    max_bytes: int | None
    remarks: Remarks

    def check_size(self, size: int) -> None:
        if self.max_bytes and size > self.max_bytes:
            raise DataError(
                f"the table is larger than the limit of {self.max_bytes / 1e9:g} GB. Give a part of it, or split it."
            )


@dataclass(frozen=True, kw_only=True)
class Head:
    """The start of a table, by which its columns are chosen.

    `sample` holds the cells of the first rows, which have `width` cells and usually fill `usual` of them.
    `headings` is empty where there is no header, and `header_line` is 0 where that is no line of the file.
    `start` is the number of the first row's line, and `above` has the lines before it. With `prefixed`, each line
    starts with the Arduino serial monitor's time, which is no part of the cells here.
    """

    headings: tuple[str, ...]
    width: int
    usual: int
    sample: tuple[list[str], ...]
    header_line: int = 0
    start: int = 0
    above: tuple[str, ...] = ()
    delimiter: str = ""
    prefixed: bool = False


@dataclass(frozen=True)
class Block:
    """Rows in the file's own units, by channel. `places` are their line numbers, or else their row numbers.

    `clock_origin` says what time counts from, where the file gives it as a clock or a date.
    """

    values: Mapping[str, FloatArray]
    places: NDArray[np.int64]
    clock_origin: str | None = None


@dataclass(frozen=True)
class Table:
    """An open table. `blocks` gives one block at the least, and at its end puts a note on what was read first.

    `rate_hz` is the stated sample rate. `calibrated_by` names the autopilot whose calibration the values carry.
    With `in_seconds`, the unit of time has been settled already.
    """

    head: Head
    columns: list[Column]
    blocks: Iterator[Block]
    logger: Logger | None = None
    rate_hz: float | None = None
    simulated: bool = False
    calibrated_by: str = ""
    in_seconds: bool = False

    @property
    def place(self) -> str:
        """What the blocks' `places` count."""
        return "line" if self.head.start else "row"
