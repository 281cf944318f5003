"""One unit's report, which is also its calibration certificate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np
from numpy.typing import ArrayLike

from reports.budgets import budget_table
from reports.calibration import Calibration
from reports.digits import format_bound, format_value
from reports.findings import Plot, Table
from reports.limits import matches
from reports.pages.plots import Guide, draw
from reports.pages.rendering import render
from reports.result import Result
from reports.verdicts import Judged

# Tables with more rows go to the end, so that the plots and the record are not buried.
_LONG_TABLE = 20


@dataclass(frozen=True)
class _Gauge:
    """A value and its interval between its limits, as percentages of a small bar's width."""

    low: float | None
    high: float | None
    start: float
    value: float
    stop: float


@dataclass(frozen=True)
class _Row:
    measurement: Judged
    value: str
    expanded: str
    excuse: str
    bound: str
    coverage: str
    gauge: _Gauge | None
    note: str | None
    limit_note: str | None
    opens_group: bool


def certificate_html(result: Result) -> str:
    measurements = result.measurements
    notes = list(
        dict.fromkeys(note for m in measurements for note in (m.note, m.limit_note) if note and note != _excuse(m))
    )
    # Letters, because a raised number beside a limit would read as a power.
    letters = {note: ascii_lowercase[i % 26] * (1 + i // 26) for i, note in enumerate(notes)}
    families = [m.name.partition(".")[0] for m in measurements]
    rows = [
        _Row(
            m,
            *m.digits(),
            excuse=_excuse(m),
            bound=format_bound(m.at_most),
            coverage=_coverage(m),
            gauge=_gauge(m),
            note=letters.get(m.note),
            limit_note=letters.get(m.limit_note),
            opens_group=index > 0 and families[index] != families[index - 1],
        )
        for index, m in enumerate(measurements)
    ]
    tables = [(table, _cells(table), _numeric_columns(table)) for table in result.tables]
    budget = budget_table(measurements)
    return render(
        "certificate.html",
        result=result,
        p=result.provenance,
        rows=rows,
        budget=budget and (budget, _cells(budget), _numeric_columns(budget)),
        notes=letters,
        tables=[each for each in tables if len(each[0].rows) <= _LONG_TABLE],
        appendix=[each for each in tables if len(each[0].rows) > _LONG_TABLE],
        corrections=_corrections(result.calibration),
        plots=[(plot, _drawn(plot, measurements)) for plot in result.plots],
    )


def _excuse(m: Judged) -> str:
    """A note short enough to stand in place of a missing value, such as "not resolved"."""
    return m.note if math.isnan(m.value) and len(m.note) <= 20 else ""


def _coverage(m: Judged) -> str:
    if not m.uncertainty or m.expanded is None or not math.isfinite(m.expanded + m.value):
        return ""
    return f"{m.expanded / m.uncertainty:.2f}"


def _gauge(m: Judged) -> _Gauge | None:
    bounds = [bound for bound in (m.low, m.high) if bound is not None]
    if not bounds or not math.isfinite(m.value):
        return None
    # A single limit is drawn against zero, or as far off as the value is large.
    reach = abs(bounds[0]) or 2 * abs(m.value) or 1
    left = bounds[0] - reach if m.low is None else m.low
    right = bounds[0] + reach if m.high is None else m.high

    def place(number: float) -> float:
        return round(min(max(15 + 70 * (number - left) / ((right - left) or reach), 3), 97), 1)

    margin = m.expanded or 0
    low, high = (None if bound is None else place(bound) for bound in (m.low, m.high))
    return _Gauge(low, high, place(m.value - margin), place(m.value), place(m.value + margin))


def _cells(table: Table) -> list[list[str]]:
    decimals = min(max(table.decimals, 0), 15)

    def text(cell: str | int | float) -> str:
        if not isinstance(cell, float):
            return str(cell)
        return f"{cell:z.{decimals}f}" if abs(cell) < 1e12 else format_value(cell)[0]

    return [[text(cell) for cell in row] for row in table.rows]


def _numeric_columns(table: Table) -> set[int]:
    """Those to align on the right: they hold numbers, or text such as "1.27 ± 0.41"."""
    cells = [(column, cell) for row in table.rows for column, cell in enumerate(row) if column]
    return {column for column, cell in cells if not isinstance(cell, str) or _is_number(cell.partition(" ±")[0])}


def _is_number(text: str) -> bool:
    return text.lstrip("+-−").replace(".", "", 1).isdigit()


def _corrections(calibration: Calibration | None) -> list[tuple[str, str, list[tuple[str, list[list[str]]]]]]:
    """Each triad's name, its equation, and the matrices in that equation under their headings."""
    triads = {"Accelerometer": calibration.accelerometer, "Gyro": calibration.gyro} if calibration else {}
    corrections = []
    for name, c in triads.items():
        if c is None:
            continue
        ratio = "" if c.unit == c.raw_unit else f" ({c.raw_unit} to {c.unit})"
        blocks = [(f"matrix{ratio}", _aligned(c.matrix, 7)), (f"bias ({c.raw_unit})", _aligned(c.bias, 7))]
        if sensitive := np.any(c.g_sensitivity):
            blocks.append((f"g_sensitivity ({c.raw_unit} per m/s2)", _aligned(c.g_sensitivity, 3)))
        corrections.append((name, c.equation if sensitive else "corrected = matrix @ (raw - bias)", blocks))
    return corrections


def _aligned(values: ArrayLike, digits: int) -> list[list[str]]:
    """Three rows with the same decimals, enough for `digits` of the largest value."""
    rows = np.reshape(values, (3, -1))
    decimals = min(max(digits - 1 - math.floor(math.log10(np.abs(rows).max() or 1)), 0), 12)
    return [[f"{value:z.{decimals}f}" for value in row] for row in rows]


def _drawn(plot: Plot, measurements: Sequence[Judged]) -> str:
    """With the limits in force."""
    named = [m for m in measurements if plot.limit_of and matches(plot.limit_of, m.name)]
    bounds = {bound for m in named for bound in (m.low, m.high) if bound is not None}
    if plot.mirror_limit:
        bounds |= {-bound for bound in bounds}
    return draw(plot, [Guide(f"limit {bound:g}", bound) for bound in sorted(bounds)])
