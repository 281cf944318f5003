"""The sensors in a binary log, and the one table that is made of the chosen ones."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from bench.tables.columns import choose_columns
from bench.tables.names import TIMING, recognise
from bench.tables.options import Remarks, counted, shown
from bench.tables.pairing import paired, placed
from bench.tables.table import Block, Head, Request, Table
from bench.tables.text.cells import LARGEST
from estimators import DataError, FloatArray
from fixtures.channels import Quantity

TIME = "t_s"
ACCEL, GYRO, MAG = (tuple(form.format(axis) for axis in "xyz") for form in ("a{}_m_s2", "g{}_rad_s", "m{}_T"))
TEMPERATURE = "temperature_c"
FIX = ("lat_deg", "lon_deg", "h_m")
VELOCITY = ("vn_m_s", "ve_m_s", "vd_m_s")
CUT_SHORT = "the log is cut short, as by a loss of power. All that it holds was read"

_SAMPLE_ROWS = 200
_LISTED = 20
_NOUNS = {
    Quantity.ACCEL: "accelerometers",
    Quantity.GYRO: "gyros",
    Quantity.MAG: "magnetometer",
    Quantity.TEMPERATURE: "temperature",
}


@dataclass(frozen=True, eq=False)
class Stream:
    """One sensor's rows. `columns` are by heading, and are read as those of any table are.

    `along` names the streams that add to it, best first: its other triad, its temperature, a magnetometer.
    Each needs the heading TIME for that. `warnings` are given only if it is read. A stream that is `in_seconds`
    has had `--time-unit` applied.
    """

    name: str
    columns: Mapping[str, FloatArray]
    along: Sequence[str] = ()
    calibrated_by: str = ""
    rate_hz: float | None = None
    warnings: Sequence[str] = ()
    in_seconds: bool = False

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def headings(self, quantity: Quantity) -> list[str]:
        known = ((heading, recognise(heading, "unit")) for heading in self.columns)
        return [heading for heading, column in known if column and column.quantity == quantity]

    @property
    def inertial(self) -> bool:
        return bool(self.headings(Quantity.ACCEL) or self.headings(Quantity.GYRO))

    @property
    def has_fixes(self) -> bool:
        return any((column := recognise(heading, "gnss")) and column.channel == "lat" for heading in self.columns)


def table_of(streams: Sequence[Stream], contents: Sequence[str], request: Request) -> Table:
    """`streams` are in the order of preference. `contents` lists all that the log holds, for one that lacks them."""
    streams, remarks = [stream for stream in streams if len(stream)], request.remarks
    request.check_size(sum(8 * len(stream) * len(stream.columns) for stream in streams))
    named = _named(streams, request)
    main = _main(named, streams, contents, request)
    stream, said = _without_broken_rows(main, remarks), f"stream {shown(main.name)}"
    if request.kind == "unit":
        by_name = {one.name: one for one in streams}
        along = [*(one for one in named if one is not main), *(by_name[n] for n in main.along if n in by_name)]
        stream, used = _with_others(stream, along, remarks)
        said += "".join(f", {how}" for how in used.values())
        if others := [one.name for one in streams if one is not main]:
            remarks.notes.append(f"others for --stream: {_listed(others)}")
    remarks.warnings += main.warnings
    remarks.notes.insert(0, f"{counted(len(stream), 'row')} of {said}")
    arrays = list(stream.columns.values())
    first = zip(*(values[:_SAMPLE_ROWS].tolist() for values in arrays), strict=True)
    sample = tuple([_as_cell(value) for value in row] for row in first)
    head = Head(headings=tuple(stream.columns), width=len(arrays), usual=len(arrays), sample=sample)
    columns = choose_columns(head, None, request)
    values = {column.channel: arrays[column.index] for column in columns}
    needed = [column.channel for column in columns if column.inertial or column.channel in TIMING]
    blocks = _blocks(values, needed, remarks)
    return Table(
        head, columns, blocks, rate_hz=stream.rate_hz, calibrated_by=stream.calibrated_by, in_seconds=stream.in_seconds
    )


def shared_words(name: str, other: str) -> int:
    """How many words two names start with in common."""
    pairs = zip(*(re.findall(r"[^\W_]+", text) for text in (name, other)), strict=False)
    return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def _as_cell(value: float) -> str:
    return "" if not math.isfinite(value) else f"{value:.0f}" if value.is_integer() else repr(value)


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(shown, names[:_LISTED])) + more


def _key(name: str) -> str:
    """`IMU[1]`, `imu1` and `IMU 1` are one name, and the first instance needs no number."""
    return re.sub(r"(?<!\d)0$", "", re.sub(r"[\W_]", "", name.casefold()))


def _named(streams: Sequence[Stream], request: Request) -> list[Stream]:
    found = []
    for name in filter(None, map(str.strip, (request.options.stream or "").split(","))):
        alike = [one for one in streams if one.name == name] or [s for s in streams if _key(s.name) == _key(name)]
        if len(alike) == 1:
            found += alike
        elif request.kind == "unit" and streams:
            raise DataError(f"there is no stream {shown(name)}. --stream takes {_listed([s.name for s in streams])}.")
    return found


def _main(named: Sequence[Stream], streams: Sequence[Stream], contents: Sequence[str], request: Request) -> Stream:
    if request.kind == "unit":
        # A magnetometer is read by itself if nothing else is named. So is anything that --columns can explain.
        fitting = [one for one in named if one.inertial] or [one for one in named[:1] if not one.has_fixes]
        fitting += [one for one in streams if one.inertial]
        fitting += [one for one in streams if TIME not in one.columns and len(one.columns) > 2]
    else:
        fitting = [one for one in (*named, *streams) if one.has_fixes or request.kind != "gnss"]
    if not fitting:
        wanted = {"unit": "IMU", "gnss": "GNSS fix"}.get(request.kind, request.kind)
        holds = f"It holds {_listed(contents)}" if contents else "It holds nothing that can be read"
        warned = "".join(f" Note that {warning}." for warning in request.remarks.warnings[:1])
        raise DataError(f"this log has no {wanted}. {holds}. Record it again with that sensor logged.{warned}")
    return fitting[0]


def _without_broken_rows(stream: Stream, remarks: Remarks) -> Stream:
    """Without the rows that lack a time or a reading. A channel that has none at all is left for its own warning."""
    timed = [TIME] if TIME in stream.columns else []
    needed = (
        stream.columns[name] for name in (*timed, *stream.headings(Quantity.ACCEL), *stream.headings(Quantity.GYRO))
    )
    good = np.ones(len(stream), bool)
    for values in needed:
        if (finite := np.abs(values) <= LARGEST).any():
            good &= finite
    if good.all():
        return stream
    _report_broken(good, f" of {shown(stream.name)}", remarks)
    return replace(stream, columns={name: values[good] for name, values in stream.columns.items()})


def _report_broken(good: NDArray[np.bool_], of: str, remarks: Remarks) -> None:
    broken = int(np.sum(~good))
    said = f"{broken:,} of the {len(good):,} rows{of} lack a time or a reading, first row {np.argmin(good) + 1}"
    if broken > max(10, len(good) / 5) or broken == len(good):
        raise DataError(f"{said}. Check the sensor and its driver.")
    remarks.warnings.append(f"{said}, and were skipped")


def _blocks(values: dict[str, FloatArray], needed: Sequence[str], remarks: Remarks) -> Iterator[Block]:
    good = np.ones(len(next(iter(values.values()))), bool)
    for name, column in values.items():
        if name in needed:
            good &= np.abs(column) <= LARGEST
        elif (wild := np.abs(column) > LARGEST).any():
            values[name] = np.where(wild, np.nan, column)
    if not good.all():
        _report_broken(good, "", remarks)
        values = {name: column[good] for name, column in values.items()}
    yield Block(values, np.flatnonzero(good) + 1)


def _with_others(stream: Stream, along: Sequence[Stream], remarks: Remarks) -> tuple[Stream, dict[str, str]]:
    """The stream with what it lacks and the others have, and by their names what each of those gave."""
    used: dict[str, str] = {}
    for quantity in (Quantity.ACCEL, Quantity.GYRO, Quantity.MAG, Quantity.TEMPERATURE):
        is_triad = quantity in (Quantity.ACCEL, Quantity.GYRO)
        # A triad of nothing but NaN is taken too, so that it is missed.
        others = (one for one in along for h in one.headings(quantity) if is_triad or np.isfinite(one.columns[h]).any())
        if stream.headings(quantity) or (other := next(others, None)) is None:
            continue
        if is_triad and not stream.inertial:
            continue
        other = _without_broken_rows(other, remarks) if is_triad else other
        own, added = _series(stream, list(stream.columns)), _series(other, other.headings(quantity))
        how = f"with the {_NOUNS[quantity]} of {shown(other.name)}"
        if is_triad:
            try:
                joined, way = paired(own, added)
            except DataError as error:
                raise DataError(
                    f"{shown(stream.name)} and {shown(other.name)} hold one triad each, but {error}"
                ) from None
            how += f" ({way})"
        elif "t" in own and "t" in added:
            joined = {**own, **placed(added, own["t"])}
        else:
            continue
        columns = {TIME if name == "t" else name: joined[name] for name in dict.fromkeys([*own, *added])}
        stream = replace(stream, columns=columns)
        used[other.name] = f"{used[other.name]}, and its {_NOUNS[quantity]}" if other.name in used else how
    return stream, used


def _series(stream: Stream, headings: Sequence[str]) -> dict[str, FloatArray]:
    timed = {"t": stream.columns[TIME]} if TIME in stream.columns else {}
    return timed | {heading: stream.columns[heading] for heading in headings if heading != TIME}
