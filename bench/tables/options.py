"""What a user can say about a file, and what the reader says back."""

import codecs
import math
from dataclasses import dataclass, field

from bench.tables.units import find_unit, unit_names
from estimators import DataError
from fixtures.channels import Quantity


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say itself. Each is the command-line option of its name (`--rate` for `rate_hz`)."""

    columns: tuple[str, ...] | None = None
    rate_hz: float | None = None
    accel_unit: str | None = None
    gyro_unit: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not (math.isfinite(self.rate_hz) and 1e-6 <= self.rate_hz <= 1e9):
            raise DataError(f"--rate is {self.rate_hz}, but must be a positive number of samples per second.")
        for quantity in (Quantity.ACCEL, Quantity.GYRO, Quantity.TIME):
            given = self.unit_of(quantity)
            if given is not None and find_unit(given, quantity) is None:
                raise DataError(f"--{quantity}-unit is {given!r}, but must be one of {unit_names(quantity)}.")
        if self.decimal not in (None, "point", "comma"):
            raise DataError(f"--decimal is {self.decimal!r}, but must be point or comma.")
        if self.encoding is not None:
            try:
                codecs.getincrementaldecoder(self.encoding)("replace").decode(b"1,\xb0\n").encode("utf-8")
                b"1".decode(self.encoding, "replace")
            except (LookupError, ValueError, TypeError, AttributeError, AssertionError):
                raise DataError(
                    f"--encoding is {self.encoding!r}, which is no text encoding. Try utf-8, cp1252 or gbk."
                ) from None

    def unit_of(self, quantity: Quantity) -> str | None:
        given = {Quantity.ACCEL: self.accel_unit, Quantity.GYRO: self.gyro_unit, Quantity.TIME: self.time_unit}
        return given.get(quantity)


NO_OPTIONS = ReadOptions()


@dataclass
class Remarks:
    """Gathered while one file is read. A note says what was read or inferred; a warning, what may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def shown(text: str) -> str:
    """A piece of a user's file, short and safe to print."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
