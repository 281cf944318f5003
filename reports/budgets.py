"""Uncertainty budgets as people read them."""

import math
from collections.abc import Sequence

from reports.digits import format_value
from reports.findings import Table
from reports.verdicts import Judged

_TITLES = {"noise": "Noise and drift", "warm_up": "Warm-up", "rate": "Table rate", "angle": "Spindle angle"}
_VISIBLE = 0.005  # of a variance: a smaller share rounds to 0 %


def source_title(source: str) -> str:
    return _TITLES.get(source) or source.replace("_", " ").capitalize()


def taken_as_exact(measurements: Sequence[Judged]) -> list[str]:
    return list(dict.fromkeys(source for m in measurements for source in m.taken_as_exact))


def budget_table(measurements: Sequence[Judged]) -> Table | None:
    """Each source's share of each variance. None if no measurement has a budget."""
    budgeted = [m for m in measurements if m.budget and m.uncertainty and math.isfinite(m.uncertainty)]
    if not budgeted:
        return None
    shares = [_shares(m) for m in budgeted]
    sources = list(dict.fromkeys(source for m in budgeted for source in m.budget))
    shown = [source for source in sources if any(share.get(source, 0) >= _VISIBLE for share in shares)]
    rows: list[list[str | int | float]] = [
        [m.name, format_value(m.value, m.uncertainty)[1], m.unit, *(round(100 * share.get(s, 0)) for s in shown)]
        for m, share in zip(budgeted, shares, strict=True)
    ]
    note = "u is the standard uncertainty, and each source's share is that of its square."
    if slight := [source for source in sources if source not in shown]:
        note += f" Too small to show: {_listed(slight)}."
    if exact := taken_as_exact(measurements):
        note += f" Taken as exact, since nothing was stated or recorded: {_listed(exact)}."
    headings = ["Measurement", "u", "Unit", *(f"{source_title(source)} (%)" for source in shown)]
    return Table("Uncertainty budget", headings, rows, note=note)


def _shares(m: Judged) -> dict[str, float]:
    total = math.hypot(*m.budget.values())
    return {source: (sigma / total) ** 2 for source, sigma in m.budget.items() if 0 < total < math.inf}


def _listed(sources: Sequence[str]) -> str:
    return ", ".join(source_title(source).lower() for source in sources)
