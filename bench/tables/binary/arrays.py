"""MAT and HDF5 files: named arrays, of which those of one length and one sensor make a table."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.tables.binary.streams import CUT_SHORT, TIME, Stream, shared_words, table_of
from bench.tables.names import BARE, Column, recognise
from bench.tables.options import Remarks
from bench.tables.table import Request, Table
from bench.tables.timebase import time_unit
from bench.tables.units import find_unit, is_unit, squashed
from estimators import DataError, FloatArray
from fixtures.channels import Quantity

_RATE = re.compile(r"(imu)?(fs|odr|sr|rate|hz|freq(uency)?|sampl(e|ing)(rate|freq(uency)?))(hz)?")
_MEANINGLESS = re.compile(r"(?i)_?(data|values?|signals?|readings|meas)$|^raw$")
_SLOWEST_BYTES_PER_S = 10**6
_PATIENCE_S = 30


@dataclass(frozen=True)
class Content:
    """`arrays` are (columns, rows), by their paths. `facts` are texts and numbers; an attribute's path is item@name."""

    arrays: Mapping[str, FloatArray]
    facts: Mapping[str, str | float]


@dataclass(frozen=True)
class _Array:
    """`owner` is what is left of its path once its heading is taken off: the sensor that it belongs to."""

    path: str
    owner: str
    columns: Mapping[str, FloatArray]
    known: Column | None

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def is_time(self) -> bool:
        return self.known is not None and self.known.channel == "t"


@contextmanager
def open_table(request: Request) -> Iterator[Table]:
    content, names = _load(request)
    yield table_of(streams_of(content, request), names, request)


def _load(request: Request) -> tuple[Content, list[str]]:
    loader, path = Path(__file__).with_name("array_loader.py"), request.path
    found: dict[str, Any]
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(loader), str(path.absolute()), str(request.max_bytes or 2**62)],
            capture_output=True,
            stdin=subprocess.DEVNULL,
            timeout=_PATIENCE_S + path.stat().st_size / _SLOWEST_BYTES_PER_S,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
        at = done.stdout.find(b"\n") + 1
        found = json.loads(done.stdout[:at]) if at and not done.returncode else {"error": "its reader crashed"}
    except subprocess.TimeoutExpired:
        found = {"error": "its reader does not finish"}
    if "error" in found:
        raise DataError(f"the file is damaged or cut short ({found['error']!r}). Copy it or save it again.")
    if found["cut_short"]:
        request.remarks.doubt(f"{CUT_SHORT}, but a sensor may be missing. Save it again")
    arrays = {}
    for name, (rows, columns) in found["shapes"].items():
        arrays[name] = np.frombuffer(done.stdout, "<f8", rows * columns, at).reshape(columns, rows).copy()
        at += 8 * rows * columns
    return Content(arrays, found["facts"]), found["contents"]


def streams_of(content: Content, request: Request) -> list[Stream]:
    arrays = [_named(path, values, content.facts) for path, values in content.arrays.items()]
    clocks = [array for array in arrays if array.is_time]
    groups: dict[tuple[str, int, str], list[_Array]] = {}
    for array in arrays:
        if not array.is_time:
            clock = _clock_of(array, clocks)
            # An array that is not known is a table by itself, unless it is one column or may be a missing triad.
            joins = len(array.columns) == 1 or (len(array.columns) == 3 and re.search("(?i)acc|gyr", array.path))
            owner = array.owner if array.known or joins else array.path
            groups.setdefault((owner, array.rows, clock.path if clock else ""), [clock] if clock else []).append(array)
    owners = [owner for owner, _, _ in groups]
    streams: list[tuple[str, Stream]] = []
    for (owner, _, _), members in groups.items():
        own = [array for array in members if not array.is_time]
        name = owner if owner and owners.count(owner) == 1 else next((a for a in own if a.known), own[0]).path
        columns: dict[str, FloatArray] = {}
        for heading, values in (column for array in members for column in array.columns.items()):
            columns[heading + "'" * (heading in columns)] = values
        streams.append((owner, Stream(name, columns, rate_hz=_rate(own[0].path, content.facts))))
    streams.sort(key=lambda pair: (not pair[1].inertial, -len(pair[1].columns) * (not pair[1].inertial), pair[0]))
    return [_with_partners(stream, owner, streams, request) for owner, stream in streams]


def _with_partners(stream: Stream, owner: str, streams: Sequence[tuple[str, Stream]], request: Request) -> Stream:
    """Sensors of one owner that differ in length or time are joined by their times, which must be in seconds."""
    partners = [other.name for its, other in streams if its == owner and other is not stream]
    times = stream.headings(Quantity.TIME)
    sensors = [other for its, other in streams if its == owner and (other.inertial or other.headings(Quantity.MAG))]
    if len(sensors) < 2 or not any(stream is one for one in sensors) or not times:
        return replace(stream, along=partners)
    column, values, remarks = recognise(times[0], "unit"), stream.columns[times[0]], Remarks()
    assert column
    known = values[np.isfinite(values)][:100_000]
    unit = time_unit(column, known, stream.rate_hz, None, replace(request, remarks=remarks))
    others = {heading: values for heading, values in stream.columns.items() if heading not in times}
    columns = {TIME: unit.convert(values), **others}
    return replace(stream, columns=columns, along=partners, warnings=remarks.warnings, in_seconds=True)


def _named(path: str, values: FloatArray, facts: Mapping[str, str | float]) -> _Array:
    """The shortest end of its path that is a known heading names it: `acc` in imu/acc, `acc_x` in imu/acc/x."""
    parts = [kept for part in path.split("/") if (kept := _MEANINGLESS.sub("", part))] or [path]
    endings = ["_x", "_y", "_z"] if len(values) == 3 else [f"_{n + 1}" for n in range(len(values))]
    endings = [""] if len(values) == 1 else endings
    unit = _stated_unit(path, facts)
    for start in reversed(range(max(0, len(parts) - 3), len(parts))):
        stem = "_".join(parts[start:])
        if re.search(r"(?i)(^|_)(t|ts|time|times|timestamps?)($|_)", stem) and not recognise(stem, "unit"):
            stem = "time"  # as in acc_time
        is_time = len(values) == 1 and (bare := recognise(stem, "unit")) is not None and bare.channel == "t"
        # A time may stand in a group that states the unit of its readings.
        for headings in _spellings(stem, endings, "" if is_time and not find_unit(unit, Quantity.TIME) else unit):
            known = recognise(headings[0], "unit") or recognise(headings[0], "gnss")
            if known and known.rank < BARE and len(values) in (1, 3):
                owner = "/".join([*parts[:start], *re.findall(r"(?i)imu_?\d", stem)])
                return _Array(path, owner, dict(zip(headings, values, strict=True)), known)
    headings = _spellings(parts[-1], endings, unit)[0]
    return _Array(path, "/".join(parts[:-1]), dict(zip(headings, values, strict=True)), None)


def _spellings(stem: str, endings: Sequence[str], unit: str) -> list[list[str]]:
    """The axis may follow the name, or stand between it and its unit: acc_x, or acc_x_g for acc_g."""
    words = stem.split("_")
    ways = [("_".join(words[:cut]), "".join(f"_{word}" for word in words[cut:])) for cut in range(len(words), 0, -1)]
    return [[f"{name}{ending}{rest}{f' ({unit})' if unit else ''}" for ending in endings] for name, rest in ways[:4]]


def _stated_unit(path: str, facts: Mapping[str, str | float]) -> str:
    """From an attribute or a variable beside it, or from a description that says `imu_gyr` in rad/s."""
    folder, _, name = path.rpartition("/")
    for key in (
        f"{item}{mark}{word}" for item in (path, folder) for mark in "@_/" for word in ("units", "unit", "Units")
    ):
        if isinstance(unit := facts.get(key), str) and len(unit) < 30 and (key.startswith(path) or is_unit(unit)):
            return unit
    phrase = re.compile(rf"(?<!\w){re.escape(name)}\W? in ([^\s,;)]+)")
    said = (match[1].rstrip(".") for text in facts.values() if isinstance(text, str) and (match := phrase.search(text)))
    return next(filter(is_unit, said), "")


def _clock_of(array: _Array, clocks: Sequence[_Array]) -> _Array | None:
    """Of the times of its length, the one whose path has the most in common with its own."""

    def kinship(clock: _Array) -> tuple[int, int]:
        words = [re.findall(r"[^\W_]+", one.path.lower()) for one in (array, clock)]
        return shared_words(array.path, clock.path) + len(set(words[0]) & set(words[1])), -len(words[1])

    return max((clock for clock in clocks if clock.rows == array.rows), key=kinship, default=None)


def _rate(path: str, facts: Mapping[str, str | float]) -> float | None:
    """The rate that is stated nearest to it."""
    rates = {}
    for key, value in facts.items():
        holder, _, name = key.replace("@", "/").rpartition("/")
        is_rate = isinstance(value, float) and 1e-6 < value < 1e9 and _RATE.fullmatch(squashed(name))
        if is_rate and (not holder or f"{path}/".startswith(f"{holder}/")):
            rates[len(holder)] = float(value)
    return rates[max(rates)] if rates else None
