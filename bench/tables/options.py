"""What a user can say about a file, and what the reader says back."""

import codecs
import math
from dataclasses import dataclass, field

from bench.tables.units import Unit, option_unit, unit_names
from estimators import DataError
from fixtures.channels import Quantity


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say itself. Each is the command-line option of its name (`--rate` for `rate_hz`).

    `columns_by_file` is `--columns` given once for each of the unit's files.
    """

    columns: tuple[str, ...] | None = None
    rate_hz: float | None = None
    accel_unit: str | None = None
    gyro_unit: str | None = None
    time_unit: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    mag_unit: str | None = None
    stream: str | None = None
    columns_by_file: tuple[tuple[str, ...], ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not (math.isfinite(self.rate_hz) and 1e-6 <= self.rate_hz <= 1e9):
            raise DataError(f"--rate is {self.rate_hz}, but must be a positive number of samples per second.")
        for quantity, given in self._units.items():
            if given is not None and option_unit(given, quantity) is None:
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

    @property
    def _units(self) -> dict[Quantity, str | None]:
        return {
            Quantity.ACCEL: self.accel_unit,
            Quantity.GYRO: self.gyro_unit,
            Quantity.MAG: self.mag_unit,
            Quantity.TIME: self.time_unit,
        }

    def unit_of(self, quantity: Quantity) -> Unit | None:
        return option_unit(self._units.get(quantity) or "", quantity)


NO_OPTIONS = ReadOptions()
KINDS_WITH_OPTIONS = ("unit", "gnss", "compass")
"""The files on the command line. No option reaches one that a setting names, so no message may suggest any."""


@dataclass
class Remarks:
    """Gathered while one file is read. A note says what was read or inferred; a warning, what may be wrong.

    A doubt is a warning that also keeps a result from passing.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def doubt(self, text: str) -> None:
        self.warnings.append(text)
        self.doubts.append(text)

    def extend(self, other: "Remarks") -> None:
        self.notes += other.notes
        self.warnings += other.warnings
        self.doubts += other.doubts


def shown(text: str) -> str:
    """A piece of a user's file, short and safe to print."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
