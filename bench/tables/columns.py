"""Which of a table's columns are read, and as which channels."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bench.tables.loggers import Logger
from bench.tables.names import (
    BARE,
    GEOMETRY_KINDS,
    LOOSE,
    OWN,
    TIMING,
    Column,
    as_triad_of,
    is_derived,
    own_column,
    recognise,
    stated_unit,
)
from bench.tables.options import Remarks, shown
from bench.tables.physics import reads_gravity
from bench.tables.table import Head, Request
from bench.tables.text.cells import MISSING, SPACES, is_value, to_number, typed_unit
from bench.tables.text.stamps import is_stamp
from bench.tables.time_parts import time_parts
from bench.tables.units import find_unit
from estimators import DataError, FloatArray
from fixtures.channels import ACCELEROMETERS, GYROS, MAGNETOMETERS, TRIADS, UNIT_CHANNELS, Quantity

PREFIX_COLUMN = Column("the serial monitor's time", "t", Quantity.TIME, rank=2, index=-1)

_NAMES = (*UNIT_CHANNELS, *MAGNETOMETERS.channels, "tilt", "spindle", "mounting", "repeat", "moving", "skip")
_SENSOR_LABEL = re.compile(r"\$?(?:type_|android.sensor.)?(acc|gyr|mag)[a-z_]*", re.IGNORECASE)
_MAG_FILE = re.compile("magnet|compass|(?<![a-z])mag(?![a-z])", re.IGNORECASE)
_NOT_INERTIAL = re.compile("orientation|^gravity|location|barometer", re.IGNORECASE)
_FIRST_WILL_DO = ("t", "counter", "temperature", *MAGNETOMETERS.channels)
_LOOKS_LIKE = {ACCELEROMETERS: re.compile(r"(?i)acc(?!ura|um).*[xyz\d]|[xyz].?acc"), GYROS: re.compile("(?i)gyr")}


def choose_columns(head: Head, logger: Logger | None, request: Request) -> list[Column]:
    """One column per channel, in the file's order."""
    named, kind, remarks = request.options.columns, request.kind, request.remarks
    meanings = [logger.meaning(heading) if logger else heading for heading in head.headings]
    if named and head.prefixed and len(named) == head.usual + 1 and named[0].strip() in ("t", "skip"):
        named = named[1:]
    parts = time_parts(named or meanings, head) if kind not in GEOMETRY_KINDS else []
    taken = {part.index for part in parts}
    found = _as_named(head, meanings, named, taken, remarks) if named else _from_header(head, meanings, logger, request)
    found = [column for column in found if column.index not in taken] + parts[:1]
    empty = [column for column in found if not _holds_values(column, head, parts)]
    found = _without_unclear_sigmas([column for column in found if column not in empty], remarks)
    if all(column.channel in TIMING for column in found):
        raise DataError(_nothing_known(head, empty, kind))
    if head.prefixed:
        found.append(PREFIX_COLUMN)
    chosen = _one_per_channel(_with_gravity(found, head, remarks), parts, head, kind)
    if "t" in chosen:
        chosen.pop("counter", None)
    if parts and chosen.get("t") is parts[0]:
        chosen |= {part.channel: part for part in parts}
    columns = sorted((_with_typed_unit(column, head) for column in chosen.values()), key=lambda c: c.index)
    used = {column.index for column in columns}
    _refuse_mixed_sensors(head, used)
    unused = [name for at, name in enumerate(head.headings) if name and at not in used]
    _report_triads(chosen, empty, [] if named else unused, head, request)
    if unused:
        more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
        remarks.notes.append(f"columns not used: {', '.join(map(shown, unused[:8]))}{more}")
    return columns


def as_option(columns: Sequence[Column], head: Head) -> tuple[str, ...]:
    """The names that `--columns` would need to choose these columns."""
    names = {
        column.index: column.heading if column.channel in TIMING[2:] or column.rank == OWN else column.channel
        for column in columns
    }
    if any(column.channel == "minute" for column in columns):
        names |= {column.index: "second" for column in columns if column.channel == "t"}
    return tuple(names.get(at, "skip") for at in range(max(head.usual, max(names) + 1)))


def _nothing_known(head: Head, empty: Sequence[Column], kind: str) -> str:
    if readings := [shown(column.heading) for column in empty if column.inertial]:
        return f"there are no values for {', '.join(readings)} in the first rows. Check the sensor and its logger."
    if not head.headings:
        return f"there is no header. {_naming_cure(head, kind)}"
    headings = f"the headings of line {head.header_line}" if head.header_line else "the headings"
    listed = ", ".join(shown(heading) for heading in head.headings[:12]) + ", …" * (len(head.headings) > 12)
    return f"no column of readings is known: {headings} are not known ({listed}). {_naming_cure(head, kind)}"


def _one_per_channel(found: Sequence[Column], parts: Sequence[Column], head: Head, kind: str) -> dict[str, Column]:
    chosen: dict[str, Column] = {}
    for column in sorted(found, key=lambda column: _precedence(column, head, column in parts)):
        rival = chosen.setdefault(column.channel, column)
        if rival is not column and rival.rank == column.rank and column.channel not in _FIRST_WILL_DO:
            cure = _naming_cure(head, kind)
            if kind == "unit":
                first = {other.channel: other for other in sorted(found, key=lambda c: (-c.rank, -c.index))}
                names = ",".join(as_option(list(first.values()), head))
                cure = f"Name the columns that you want: --columns {names} takes the first."
            raise DataError(
                f"columns {rival.index + 1} ({shown(rival.heading)}) and {column.index + 1} "
                f"({shown(column.heading)}) can both be {column.channel}. {cure}"
            )
    return chosen


def _with_gravity(found: list[Column], head: Head, remarks: Remarks) -> list[Column]:
    """Of several accelerometer triads, only those that read gravity, if any does."""
    axes = [[column for column in found if column.channel == name] for name in ACCELEROMETERS.channels]
    if len({len(columns) for columns in axes}) > 1 or len(axes[0]) < 2:
        return found
    triads = list(zip(*(sorted(columns, key=lambda c: (c.rank, c.index)) for columns in axes), strict=True))
    without = [triad for triad in triads if not reads_gravity(_numbers(triad, head))]
    if not 0 < len(without) < len(triads):
        return found
    remarks.notes += [f"{shown(triad[0].heading)} and its triad were left out: they lack gravity" for triad in without]
    return [column for column in found if not any(column in triad for triad in without)]


def _numbers(columns: Sequence[Column], head: Head) -> FloatArray:
    """The first rows, (n, columns), without those that lack a number."""
    rows = [
        [to_number(row[c.index].replace(",", "."), c, ".", whole=True) if c.index < len(row) else None for c in columns]
        for row in head.sample[:200]
    ]
    values = np.array(rows, dtype=np.float64)
    return np.asarray(values[np.isfinite(values).all(axis=1)])


def _report_triads(
    chosen: Mapping[str, Column], empty: Sequence[Column], unused: Sequence[str], head: Head, request: Request
) -> None:
    """A triad that the file has, and that cannot be read whole, must not go unjudged in silence."""
    remarks = request.remarks
    for column in empty:
        said = f"{shown(column.heading)} has no usable values in the first rows, so it was not read"
        if column.inertial and column.channel not in chosen:
            remarks.doubt(f"{said}. Check that sensor, or leave its triad out with --columns")
        else:
            remarks.warnings.append(said)
    for triad in TRIADS:
        absent = [name for name in triad.channels if name not in chosen]
        if len(absent) == 1 and not any(column.channel in absent for column in empty):
            remarks.warnings.append(f"two axes of three were found, but no column for {absent[0]}")
        alike = [name for name in unused if triad in _LOOKS_LIKE and _LOOKS_LIKE[triad].search(name)]
        alike = [name for name in alike if not is_derived(name)]
        unread = not any(column.quantity == triad.quantity for column in (*chosen.values(), *empty))
        if unread and len(alike) >= 3 and request.kind == "unit":
            remarks.doubt(
                f"{', '.join(map(shown, alike[:3]))} seem to be {triad.name}s, but their headings are not known, so "
                f"they were not read. {_naming_cure(head, 'unit').rstrip('.')}"
            )


def sample_of(column: Column, head: Head) -> list[str]:
    """The cells of a column in the first rows, without the empty ones."""
    cells = (row[column.index] for row in head.sample if 0 <= column.index < len(row))
    return [cell for cell in cells if cell not in MISSING]


def holds_stamps(column: Column, head: Head) -> bool:
    cells = sample_of(column, head)[:50]
    return column is PREFIX_COLUMN or (column.channel == "t" and 2 * sum(map(is_stamp, cells)) > len(cells))


def _without_unclear_sigmas(columns: Sequence[Column], remarks: Remarks) -> list[Column]:
    """Fixes can be used without their σ, so one in an unknown unit, or given twice, does not cost the file."""
    kept: list[Column] = []
    for column in columns:
        optional = column.channel.endswith("_sd") and column.rank < OWN
        if optional and column.odd_unit:
            remarks.warnings.append(f"the unit of {shown(column.heading)} is not known, so it was not read")
        elif optional and any((other.channel, other.rank) == (column.channel, column.rank) for other in kept):
            remarks.warnings.append(f"{shown(column.heading)} is a second {column.channel}, so it was not read")
        else:
            kept.append(column)
    return kept


def _naming_cure(head: Head, kind: str) -> str:
    if kind != "unit":
        example = "sensor,x_m,y_m,z_m,dx,dy,dz" if kind in GEOMETRY_KINDS else "t_s,lat_deg,lon_deg,h_m,heading_deg"
        return f"Head the columns with their names and units, as in {example}."
    examples = {3: "ax,ay,az", 4: "t,ax,ay,az", 6: "ax,ay,az,gx,gy,gz", 7: "t,ax,ay,az,gx,gy,gz"}
    return (
        f"Name the {head.usual} columns in their order, as in "
        f"--columns {examples.get(head.usual, 't,skip,ax,ay,az,...')} (skip leaves one out)."
    )


def _as_named(
    head: Head, meanings: Sequence[str], names: Sequence[str], of_time: set[int], remarks: Remarks
) -> list[Column]:
    widest = max(head.width, len(head.headings))
    if not head.usual <= len(names) <= widest:
        raise DataError(
            f"--columns names {len(names)} columns, but {_rows(head)} have {head.usual}. "
            "Name every column, with skip for one that is not needed."
        )
    columns: list[Column] = []
    for index, name in enumerate(names):
        if name.strip().lower() in ("skip", "_", "-", "") or index in of_time:
            continue
        column = recognise(name, "unit") or own_column(name)
        if column is None:
            nearest = difflib.get_close_matches(name.strip().lower(), _NAMES, 1)
            hint = f"Did you mean {nearest[0]}?" if nearest else f"Use {', '.join(_NAMES)} or a1, a2 and so on."
            raise DataError(f"--columns has {shown(name)}, which is no channel. {hint}")
        if any(other.channel == column.channel for other in columns):
            raise DataError(f"--columns names {column.channel} twice. Use skip for one of them.")
        heading = meanings[index] if index < len(meanings) else ""
        own = recognise(heading, "unit") or own_column(heading)
        if own and own.inertial and own.rank < BARE and own.channel != column.channel:
            remarks.warnings.append(f"--columns makes {column.channel} of the column headed {shown(heading)}")
        if column.unit is None and not column.odd_unit:
            stated = own.unit.name if own and own.unit else stated_unit(heading)
            column = replace(column, unit=find_unit(stated, column.quantity))
        columns.append(replace(column, heading=f"column {index + 1}", index=index))
    return columns


def _rows(head: Head) -> str:
    return f"the rows from line {head.start} on" if head.start else "the rows"


def _from_header(head: Head, meanings: Sequence[str], logger: Logger | None, request: Request) -> list[Column]:
    headings, kind, remarks = head.headings, request.kind, request.remarks
    columns = []
    for index, (heading, meaning) in enumerate(zip(headings, meanings, strict=True)):
        if column := recognise(meaning, kind) or own_column(meaning):
            heading = column.heading if meaning == heading else heading
            columns.append(_as_temperature(replace(column, heading=heading, index=index), head))
    if not columns:
        return []
    beyond = [column for column in columns if column.index >= head.width]
    unheaded = any(map(is_value, head.sample[0][len(headings) :])) and head.usual > len(headings)
    misfit = f"the header has {len(headings)} columns, but {_rows(head)} have {head.usual}"
    if unheaded or any(c.inertial for c in beyond) or (head.delimiter == SPACES and len(headings) != head.usual):
        commas = " If commas are also the decimal marks, save it with semicolons." if head.delimiter == "," else ""
        raise DataError(f"{misfit}. {_naming_cure(head, kind)}{commas if unheaded else ''}")
    if headings[max(map(len, head.sample)) :] not in ((), ("Comment",)):
        remarks.warnings.append(f"{misfit}; the last headings were taken to have no values")
    named = {column.quantity for column in columns if column.rank < LOOSE}
    columns = [column for column in columns if column.rank != BARE or column.quantity not in named]
    return [_by_file_name(c, head, logger, request) if c.rank == BARE else c for c in columns]


def _by_file_name(column: Column, head: Head, logger: Logger | None, request: Request) -> Column:
    """Phone apps write one file per sensor, each with the columns x, y and z."""
    name = request.path.name
    if _MAG_FILE.search(name) and (request.options.mag_unit or (logger and logger.mag) or column.unit):
        unit = column.unit and find_unit(column.unit.name, Quantity.MAG)  # its G is gauss
        return replace(as_triad_of(column, Quantity.MAG), unit=unit) if unit or not column.unit else column
    if column.unit is not None:
        return column
    if _MAG_FILE.search(name) or _NOT_INERTIAL.search(name):
        as_field = " For a magnetometer's, give --mag-unit." if _MAG_FILE.search(name) else ""
        raise DataError(
            f"by the file's name, x, y and z are not accelerometer readings. Give the accelerometer's file.{as_field} "
            f"If this is it: {_naming_cure(head, 'unit')}"
        )
    return as_triad_of(column, Quantity.GYRO) if is_gyro_file(name) else column


def is_gyro_file(name: str) -> bool:
    return "gyr" in name.lower() and "acc" not in name.lower()


def _as_temperature(column: Column, head: Head) -> Column:
    """A bare T is time if it keeps rising, and otherwise the temperature."""
    if column.heading != "T" or holds_stamps(column, head):
        return column
    values = [to_number(cell.replace(",", "."), column, ".", whole=True) or 0 for cell in sample_of(column, head)]
    if sum(after > before for before, after in pairwise(values)) >= 0.6 * (len(values) - 1):
        return column
    return replace(column, channel="temperature", quantity=Quantity.TEMPERATURE)


def _refuse_mixed_sensors(head: Head, used: set[int]) -> None:
    """Some phone apps put every sensor in the same three columns, with its name in another."""
    for index in set(range(head.usual)) - used:
        labels = {row[index] for row in head.sample[:200]}
        if len({match[1].lower() for label in labels if (match := _SENSOR_LABEL.fullmatch(label))}) > 1:
            raise DataError(
                f"column {index + 1} shows that the rows come from different sensors in turn "
                f"({shown(', '.join(sorted(labels)))}). Give each its own columns, or keep one sensor's rows."
            )


def _holds_values(column: Column, head: Head, parts: Sequence[Column]) -> bool:
    """An empty column that every row needs would lose every row, so it is left out."""
    cells = [cell for part in (parts if column in parts else [column]) for cell in sample_of(part, head)]
    if column.channel in ("t", "counter"):
        # A ROS driver that sets no stamp leaves zeros.
        return any(map(is_value, cells)) and (len(cells) == 1 or any(cell.strip("0.") for cell in cells))
    return bool(cells) or not column.inertial


def _precedence(column: Column, head: Head, in_parts: bool) -> tuple[bool, int, bool, bool, int]:
    """Of several times, a sensor's own stamp comes first, then one that states its unit, then a clock's."""
    timed = column.channel == "t"
    is_clock = timed and (in_parts or holds_stamps(column, head))
    return (
        timed and not is_clock and _is_interval(column, head),
        column.rank,
        timed and (column.unit is None or in_parts),
        is_clock,
        column.index,
    )


def _is_interval(column: Column, head: Head) -> bool:
    """A column such as `ms` may hold the time that each row took. That often falls, or never changes."""
    if column.index < 0 or len(steps := np.diff(_numbers([column], head)[:50, 0])) < 10:
        return False
    return bool(np.mean(steps < 0) > 0.2 or (column.unit and column.unit.per > 1 and not steps.any()))


def _with_typed_unit(column: Column, head: Head) -> Column:
    if column.unit or column.odd_unit:
        return column
    cells = sample_of(column, head)[:50]
    typed = [unit for unit in map(typed_unit, cells) if unit]
    return replace(column, unit=find_unit(typed[0], column.quantity)) if 2 * len(typed) > len(cells) else column
