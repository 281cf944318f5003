"""Writes recordings as CSV in our own form, in which a column's name ends in its unit."""

import gzip
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from bench.tables.names import recognise
from estimators import DataError, FloatArray
from fixtures.channels import TRIAD_CHANNELS, Quantity
from procedures.recordings import UNKNOWN, Recording
from reports.writing import replacing, write_numbers

_ENDINGS = {
    Quantity.TIME: "_s",
    Quantity.ACCEL: "_m_s2",
    Quantity.GYRO: "_rad_s",
    Quantity.ANGLE: "_deg",
    Quantity.LENGTH: "_m",
    Quantity.SPEED: "_m_s",
    Quantity.TEMPERATURE: "_c",
    Quantity.MAG: "_uT",
    Quantity.NUMBER: "",
}
_RAW_ENDINGS = {"counts": "_counts", "V": "_v", UNKNOWN: ""}


class TableWriter:
    """Takes blocks that all have the same channels."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.rows = 0

    def add(self, block: Recording, simulated: bool, quantities: Mapping[str, Quantity] = {}) -> None:
        """`quantities` are needed only for channels that are a user's own."""
        first = self._file.tell() == 0
        if first and simulated:
            self._file.write(b"# simulated: these are not the readings of a real unit\n")
        leading = [name for name in ("t", *TRIAD_CHANNELS) if name in block.channels]
        names = dict.fromkeys([*leading, *block.channels])
        write_numbers(self._file, dict(_column(block, name, quantities) for name in names), heading=first)
        self.rows += len(block)


@contextmanager
def table_writer(path: Path) -> Iterator[TableWriter]:
    """The file appears only once it is complete. A name that ends in .gz is packed."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            if path.suffix.lower() != ".gz":
                yield TableWriter(file)
                return
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file) as packed:
                yield TableWriter(cast(BinaryIO, packed))
    except OSError as error:
        raise DataError(f"{path} cannot be written: {error.strerror or error}. Give another --out.") from None


def _column(block: Recording, name: str, quantities: Mapping[str, Quantity]) -> tuple[str, FloatArray]:
    known = recognise(name, "reference")
    quantity = quantities.get(name, known.quantity if known else Quantity.NUMBER)
    ending = _RAW_ENDINGS[block.raw_units[name]] if name in block.raw_units else _ENDINGS[quantity]
    values = block.channels[name]
    if quantity == Quantity.MAG and name not in block.raw_units:
        return name + ending, np.round(values * 1e6, 11)
    # Rounding gives back 45, and not 45.00000000000001.
    return name + ending, np.round(values * 180 / np.pi, 11) if quantity == Quantity.ANGLE else values
