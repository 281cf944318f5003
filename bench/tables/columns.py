"""Which of a table's columns are read, and as which channels."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from bench.tables.cells import MISSING, SPACES, is_value, to_number, typed_unit
from bench.tables.layout import Layout
from bench.tables.names import BARE, GEOMETRY_KINDS, OWN, TIMING, Column, own_column, recognise, stated_unit
from bench.tables.options import Remarks, shown
from bench.tables.stamps import is_stamp
from bench.tables.units import find_unit
from estimators import DataError
from fixtures.channels import TRIADS, UNIT_CHANNELS, Quantity

PREFIX_COLUMN = Column("the serial monitor's time", "t", Quantity.TIME, rank=2, index=-1)

_NAMES = (*UNIT_CHANNELS, "tilt", "spindle", "mounting", "repeat", "moving", "skip")
_SENSOR_LABEL = re.compile(r"\$?(?:type_|android.sensor.)?(acc|gyr|mag)[a-z_]*", re.IGNORECASE)
_NOT_INERTIAL = re.compile("magnet|compass|orientation|^gravity|location|barometer", re.IGNORECASE)


def choose_columns(
    layout: Layout, named: Sequence[str] | None, kind: str, file_name: str, remarks: Remarks
) -> list[Column]:
    """One column per channel, in the file's order. `named` are the names that `--columns` gives."""
    found = _as_named(layout, named, remarks) if named else _from_header(layout, kind, file_name, remarks)
    found = _without_unclear_sigmas([column for column in found if _holds_values(column, layout, remarks)], remarks)
    if all(column.channel in TIMING for column in found):
        what = f"no column of readings is known by its heading ({shown(', '.join(layout.headings))})"
        raise DataError(f"{what if layout.headings else 'there is no header'}. {_naming_cure(layout, kind)}")
    if layout.prefixed:
        found.append(PREFIX_COLUMN)
    chosen: dict[str, Column] = {}
    for column in sorted(found, key=lambda column: _precedence(column, layout)):
        rival = chosen.setdefault(column.channel, column)
        if rival is not column and rival.rank == column.rank and column.channel not in ("t", "counter", "temperature"):
            raise DataError(
                f"columns {rival.index + 1} ({shown(rival.heading)}) and {column.index + 1} "
                f"({shown(column.heading)}) can both be {column.channel}. {_naming_cure(layout, kind)}"
            )
    for triad in TRIADS:
        if len(absent := [name for name in triad.channels if name not in chosen]) == 1:
            remarks.warnings.append(f"two axes of three were found, but no column for {absent[0]}")
    if "t" in chosen:
        chosen.pop("counter", None)
    if "t" not in chosen or "stamp" not in chosen["t"].heading.lower():
        chosen.pop("nanoseconds", None)
    columns = sorted((_with_typed_unit(column, layout) for column in chosen.values()), key=lambda c: c.index)
    used = {column.index for column in columns}
    _refuse_mixed_sensors(layout, used)
    if unused := [shown(name) for at, name in enumerate(layout.headings) if name and at not in used]:
        more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
        remarks.notes.append(f"columns not used: {', '.join(unused[:8])}{more}")
    return columns


def sample_of(column: Column, layout: Layout) -> list[str]:
    """The cells of a column in the first rows, without the empty ones."""
    cells = (row[column.index] for row in layout.sample if 0 <= column.index < len(row))
    return [cell for cell in cells if cell not in MISSING]


def holds_stamps(column: Column, layout: Layout) -> bool:
    cells = sample_of(column, layout)[:50]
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


def _naming_cure(layout: Layout, kind: str) -> str:
    if kind != "unit":
        example = "sensor,x_m,y_m,z_m,dx,dy,dz" if kind in GEOMETRY_KINDS else "t_s,lat_deg,lon_deg,h_m,heading_deg"
        return f"Head the columns with their names and units, as in {example}."
    examples = {3: "ax,ay,az", 4: "t,ax,ay,az", 6: "ax,ay,az,gx,gy,gz", 7: "t,ax,ay,az,gx,gy,gz"}
    return (
        f"Name the {layout.usual} columns in their order, as in "
        f"--columns {examples.get(layout.usual, 't,skip,ax,ay,az,...')} (skip leaves one out)."
    )


def _as_named(layout: Layout, names: Sequence[str], remarks: Remarks) -> list[Column]:
    widest = max(layout.width, len(layout.headings))
    if layout.prefixed and len(names) == layout.usual + 1 and names[0].strip() in ("t", "skip"):
        names = names[1:]
    if not layout.usual <= len(names) <= widest:
        raise DataError(
            f"--columns names {len(names)} columns, but the rows from line {layout.start} on have {layout.usual}. "
            "Name every column, with skip for one that is not needed."
        )
    columns: list[Column] = []
    for index, name in enumerate(names):
        if name.strip().lower() in ("skip", "_", "-", ""):
            continue
        column = recognise(name, "unit") or own_column(name)
        if column is None:
            nearest = difflib.get_close_matches(name.strip().lower(), _NAMES, 1)
            hint = f"Did you mean {nearest[0]}?" if nearest else f"Use {', '.join(_NAMES)} or a1, a2 and so on."
            raise DataError(f"--columns has {shown(name)}, which is no channel. {hint}")
        if any(other.channel == column.channel for other in columns):
            raise DataError(f"--columns names {column.channel} twice. Use skip for one of them.")
        heading = layout.headings[index] if index < len(layout.headings) else ""
        own = recognise(heading, "unit") or own_column(heading)
        if own and own.inertial and own.rank < BARE and own.channel != column.channel:
            remarks.warnings.append(f"--columns makes {column.channel} of the column headed {shown(heading)}")
        if column.unit is None and not column.odd_unit:
            stated = own.unit.name if own and own.unit else stated_unit(heading)
            column = replace(column, unit=find_unit(stated, column.quantity))
        columns.append(replace(column, heading=f"column {index + 1}", index=index))
    return columns


def _from_header(layout: Layout, kind: str, file_name: str, remarks: Remarks) -> list[Column]:
    headings = layout.headings
    recognised = ((recognise(heading, kind) or own_column(heading), at) for at, heading in enumerate(headings))
    columns = [_as_temperature(replace(column, index=index), layout) for column, index in recognised if column]
    if not columns:
        return []
    beyond = [column for column in columns if column.index >= layout.width]
    unheaded = any(map(is_value, layout.sample[0][len(headings) :])) and layout.usual > len(headings)
    misfit = f"the header has {len(headings)} columns, but the rows from line {layout.start} on have {layout.usual}"
    if unheaded or any(c.inertial for c in beyond) or (layout.delimiter == SPACES and len(headings) != layout.usual):
        commas = " If commas are also the decimal marks, save it with semicolons." if layout.delimiter == "," else ""
        raise DataError(f"{misfit}. {_naming_cure(layout, kind)}{commas if unheaded else ''}")
    if len(headings) > max(map(len, layout.sample)):
        remarks.warnings.append(f"{misfit}; the last headings were taken to have no values")
    named = {column.quantity for column in columns if column.inertial and column.rank < BARE}
    columns = [column for column in columns if column.rank != BARE or column.quantity not in named]
    return [_by_file_name(column, layout, file_name) if column.rank == BARE else column for column in columns]


def _by_file_name(column: Column, layout: Layout, file_name: str) -> Column:
    """Phone apps write one file per sensor, each with the columns x, y and z."""
    if column.unit is not None:
        return column
    if _NOT_INERTIAL.search(file_name):
        raise DataError(
            "by the file's name, x, y and z are not accelerometer readings. Give the accelerometer's file. "
            f"If this is it: {_naming_cure(layout, 'unit')}"
        )
    if "gyr" in file_name.lower() and "acc" not in file_name.lower():
        return replace(column, channel=f"g{column.channel[1]}", quantity=Quantity.GYRO)
    return column


def _as_temperature(column: Column, layout: Layout) -> Column:
    """A bare T is time if it keeps rising, and otherwise the temperature."""
    if column.heading != "T" or holds_stamps(column, layout):
        return column
    values = [to_number(cell.replace(",", "."), column, ".", whole=True) or 0 for cell in sample_of(column, layout)]
    if sum(after > before for before, after in pairwise(values)) >= 0.6 * (len(values) - 1):
        return column
    return replace(column, channel="temperature", quantity=Quantity.TEMPERATURE)


def _refuse_mixed_sensors(layout: Layout, used: set[int]) -> None:
    """Some phone apps put every sensor in the same three columns, with its name in another."""
    for index in set(range(layout.usual)) - used:
        labels = {row[index] for row in layout.sample[:200]}
        if len({match[1].lower() for label in labels if (match := _SENSOR_LABEL.fullmatch(label))}) > 1:
            raise DataError(
                f"column {index + 1} shows that the rows come from different sensors in turn "
                f"({shown(', '.join(sorted(labels)))}). Give each its own columns, or keep one sensor's rows."
            )


def _holds_values(column: Column, layout: Layout, remarks: Remarks) -> bool:
    """An empty column that every row needs would lose every row, so it is left out."""
    cells = sample_of(column, layout)
    if column.channel in ("t", "counter"):
        # A ROS driver that sets no stamp leaves zeros.
        if any(map(is_value, cells)) and (len(cells) == 1 or any(cell.strip("0.") for cell in cells)):
            return True
    elif cells or not column.inertial:
        return True
    remarks.warnings.append(f"{shown(column.heading)} has no usable values in the first rows, so it was not read")
    return False


def _precedence(column: Column, layout: Layout) -> tuple[int, bool, bool, int]:
    """Of several times, a sensor's own stamp comes first, then one that states its unit, then a clock's."""
    timed = column.channel == "t"
    return column.rank, timed and column.unit is None, timed and holds_stamps(column, layout), column.index


def _with_typed_unit(column: Column, layout: Layout) -> Column:
    if column.unit or column.odd_unit:
        return column
    cells = sample_of(column, layout)[:50]
    typed = [unit for unit in map(typed_unit, cells) if unit]
    return replace(column, unit=find_unit(typed[0], column.quantity)) if 2 * len(typed) > len(cells) else column
