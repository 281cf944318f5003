"""ArduPilot's DataFlash log. Each record is A3 95, a type and a payload; records of type 128 define the others."""

import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bench.tables.binary.streams import ACCEL, CUT_SHORT, FIX, GYRO, MAG, TEMPERATURE, TIME, VELOCITY, Stream, table_of
from bench.tables.table import Request, Table
from estimators import FloatArray

_START = b"\xa3\x95"
_FMT, _FMT_RECORD = 128, struct.Struct("<3xBB4s16s64s")
_PIECE_BYTES = 8 * 2**20
_LONGEST_RECORD = 255
_SENSORS = re.compile(r"(IMU|ACC|GYR|MAG|GPS)([1-9]?)")
_TYPES = {letter: letter for letter in "bBhHiIqQfd"}
_TYPES |= {"g": "f2", "M": "B", "c": "h", "C": "H", "e": "i", "E": "I", "L": "i"}
_TYPES |= {"n": "V4", "N": "V16", "Z": "V64", "a": "V64"}
_PER_UNIT = {"c": 100, "C": 100, "e": 100, "E": 100, "L": 10**7}
_MILLIGAUSS = 1e-7
_3D_FIX = 3

Fields = Mapping[str, FloatArray]


@dataclass
class _Type:
    """One definition. `records` are gathered only for sensors, and only if their `letters` add up to the `length`."""

    name: str
    length: int
    letters: str = ""
    columns: Sequence[str] = ()
    records: bytearray | None = None
    seen: bool = False

    def layout(self) -> np.dtype[Any]:
        return np.dtype([("start", "V3"), *((f"f{at}", f"<{_TYPES[c]}") for at, c in enumerate(self.letters))])

    def fields(self) -> dict[str, FloatArray]:
        table = np.frombuffer(self.records or b"", self.layout())
        return {
            name: table[f"f{at}"].astype(np.float64) / _PER_UNIT.get(letter, 1)
            for at, (name, letter) in enumerate(zip(self.columns, self.letters, strict=False))
            if letter not in "nNZa"
        }


@dataclass
class Log:
    """`skipped` counts the bytes that belong to no record."""

    types: list[_Type] = field(default_factory=list)
    skipped: int = 0
    cut_short: bool = False

    def sensors(self) -> dict[str, Fields]:
        """The fields of each sensor's message, in the log's own units."""
        found = sorted((kind for kind in self.types if kind.records), key=lambda kind: len(kind.records or b""))
        with np.errstate(all="ignore"):
            return {kind.name: kind.fields() for kind in found}


@contextmanager
def open_table(request: Request) -> Iterator[Table]:
    log = read_log(request.path)
    if log.cut_short:
        request.remarks.warnings.append(CUT_SHORT)
    if log.skipped:
        request.remarks.warnings.append(f"{log.skipped:,} damaged bytes were skipped")
    with np.errstate(all="ignore"):
        streams = _streams(log.sensors())
    yield table_of(streams, list(dict.fromkeys(kind.name for kind in log.types if kind.seen)), request)


def read_log(path: Path) -> Log:
    log, rest = Log(), b""
    types: list[_Type | None] = [None] * 256
    types[_FMT] = _Type("FMT", _FMT_RECORD.size)
    with path.open("rb") as file:
        while piece := file.read(_PIECE_BYTES):
            data = rest + piece
            rest = data[_walk(data, len(data) - _LONGEST_RECORD - len(_START), types, log) :]
    skipped = log.skipped
    _walk(rest + _START, len(rest), types, log)
    log.cut_short, log.skipped = log.skipped > skipped, skipped
    return log


def _walk(data: bytes, stop: int, types: list[_Type | None], log: Log) -> int:
    """Take the records that start before `stop`, and say where the next one starts.

    There is no checksum, so a record counts only if another follows where it ends.
    """
    at, starts = 0, data.startswith
    while at < stop:
        kind = types[data[at + 2]] if starts(_START, at) else None
        if kind is None or not starts(_START, end := at + kind.length):
            found = data.find(_START, at + 1, stop + 1)
            end = stop if found < 0 else found
            log.skipped += end - at
        elif kind.records is not None:
            kind.records += data[at:end]
            kind.seen = True
        elif data[at + 2] == _FMT:
            _define(data[at:end], types, log)
        else:
            kind.seen = True
        at = end
    return at


def _define(record: bytes, types: list[_Type | None], log: Log) -> None:
    number, length, *texts = _FMT_RECORD.unpack(record)
    name, letters, columns = (text.partition(b"\0")[0].decode("ascii", "replace") for text in texts)
    kind, old = _Type(name, length, letters, columns.split(",")), types[number]
    if number == _FMT or length < 3 or (old and (old.name, old.letters, old.length) == (name, letters, length)):
        return
    if _SENSORS.fullmatch(name) and set(letters) <= set(_TYPES) and kind.layout().itemsize == length:
        kind.records = bytearray()
    types[number] = kind
    log.types.append(kind)


def _streams(sensors: Mapping[str, Fields]) -> list[Stream]:
    """Newer logs number a sensor in its field I, from 0. Older ones do so in its name: IMU, IMU2."""
    found: dict[tuple[int, str], tuple[str, dict[str, FloatArray]]] = {}
    for name, fields in sensors.items():
        kind, digit = name[:3], name[3:]
        if "I" not in fields:
            found[int(digit or 1) - 1, kind] = name, _columns(kind, fields)
            continue
        for number in range(8):
            if (rows := fields["I"] == number).any():
                found[number, kind] = (
                    f"{name}[{number}]",
                    _columns(kind, {key: all_[rows] for key, all_ in fields.items()}),
                )
    found = {key: one for key, one in found.items() if set(one[1]) - {TIME}}

    def rows_of(number: int, kind: str) -> int:
        return len(next(iter(found[number, kind][1].values()))) if (number, kind) in found else 0

    def order(key: tuple[int, str]) -> tuple[bool, int, int]:
        # ACC and GYR are the same sensor as IMU, at its full rate, where they are logged at all.
        faster = min(rows_of(key[0], "ACC"), rows_of(key[0], "GYR")) > rows_of(key[0], "IMU")
        return (
            key[1] in ("MAG", "GPS"),
            key[0],
            ("ACC GYR IMU MAG GPS" if faster else "IMU ACC GYR MAG GPS").index(key[1]),
        )

    compasses = [found[key][0] for key in sorted(found) if key[1] == "MAG"]
    streams = []
    for number, kind in sorted(found, key=order):
        name, columns = found[number, kind]
        along = [found[number, other][0] for other in ("ACC", "GYR", "IMU") if (number, other) in found]
        inertial = kind not in ("MAG", "GPS")
        streams.append(Stream(name, columns, [*along, *compasses] * inertial, "ArduPilot" * (kind != "GPS")))
    return streams


def _columns(kind: str, fields: Fields) -> dict[str, FloatArray]:
    # In old logs a fix's TimeMS is the time of week, and T the board's.
    clocks = {"SampleUS": 1e6, "TimeUS": 1e6, **({"T": 1e3} if kind == "GPS" else {}), "TimeMS": 1e3}
    clock = next((name for name in clocks if name in fields), None)
    columns = {TIME: fields[clock] / clocks[clock]} if clock else {}
    if kind == "GPS":
        return _fixes(columns, fields)
    for prefix, headings, size in (("Acc", ACCEL, 1), ("Gyr", GYRO, 1), ("Gyro", GYRO, 1), ("Mag", MAG, _MILLIGAUSS)):
        if all(prefix + axis in fields for axis in "XYZ"):
            columns |= {heading: fields[prefix + axis] * size for heading, axis in zip(headings, "XYZ", strict=True)}
    if kind == "MAG" and "Health" in fields:
        return {name: values[fields["Health"] != 0] for name, values in columns.items()}
    if kind == "IMU" and (temperature := fields.get("T", fields.get("Temp"))) is not None:
        columns[TEMPERATURE] = temperature
    return columns


def _fixes(columns: dict[str, FloatArray], fields: Fields) -> dict[str, FloatArray]:
    if not {"Status", "Lat", "Lng", "Alt", "Spd", "GCrs"} <= set(fields):
        return {}
    course, speed = np.radians(fields["GCrs"]), fields["Spd"]
    columns |= dict(zip(FIX, (fields["Lat"], fields["Lng"], fields["Alt"]), strict=True))
    down = [fields["VZ"]] if "VZ" in fields else []
    columns |= dict(zip(VELOCITY, (speed * np.cos(course), speed * np.sin(course), *down), strict=False))
    return {name: values[fields["Status"] >= _3D_FIX] for name, values in columns.items()}
