"""Finds the limits that do not do what was meant. Each would otherwise let a bad unit pass with no word."""

import math
from collections.abc import Iterator, Sequence

from reports.digits import format_limits
from reports.findings import Analysis, Limit
from reports.limits import Entry, Limits, matches, overlap
from reports.units import factor
from reports.verdicts import Judged

# A default that is not a gross one is there to be adjusted. A slip of the unit is 57 times or more.
TOO_LOOSE = 10


def limit_warnings(limits: Limits, analysis: Analysis, judged: Sequence[Judged]) -> list[str]:
    """`limits` know the measurements' units."""
    file, warnings = limits.file, []
    if file.path and file.rule == "guarded" and not file.limits and not any(file.procedures.values()):
        warnings.append(f"{file.path} sets no limit, so only the default limits apply.")
    if file.overlooked:
        warnings.append(f"The limits in {file.overlooked} were not used. To use them, give that file with --limits.")
    if idle := [f'"{name}"' for name in limits.own_names if not any(overlap(name, row.name) for row in judged)]:
        warnings.append(
            f"Nothing in this run is judged by {', '.join(idle)}. Check the name against those in the report; "
            "a limit that is meant for another procedure goes under [PROCEDURE.limits]."
        )
    for row in judged:
        if not any(matches(pattern, row.name) for pattern in analysis.unavailable):
            warnings += _slips(limits, row)
    return list(dict.fromkeys(warnings))


def limit_doubts(limits: Limits, analysis: Analysis) -> list[str]:
    """A limit whose unit does not suit its measurement cannot be applied, and so nothing passes."""
    doubts = {
        entry.name: f'The limit on "{entry.name}" is in {entry.limit.unit}, but {m.name} is '
        f"{f'in {m.unit}' if m.unit else 'a plain number'}. Correct the limit's unit."
        for m in reversed(analysis.measurements)
        for entry in limits.entries
        if entry.limit.unit and matches(entry.name, m.name) and factor(entry.limit.unit, m.unit) is None
    }
    return list(doubts.values())


def _slips(limits: Limits, row: Judged) -> Iterator[str]:
    found = limits.entries_on(row.name)
    own = [entry for entry in found if entry.origin != "default"]
    default = limits.default_on(row.name) or Limit()
    for entry in own:
        if _looser(entry.limit, default, row):
            unit = f" {row.unit}" if row.unit else ""
            read = f"in {row.unit}" if row.unit else "a plain ratio, not a percentage"
            cure = "" if limits.names_unit(entry.name) else f" It is {read}, unless it names its unit."
            yield (
                f'The limit on "{entry.name}", {_shown(entry.limit)}{unit}, is looser than the default of '
                f"{_shown(default)}{unit}.{cure}"
            )
    if own and (side := _open_side(own)) and _signed(row, default, side):
        bound = default.low if side == "low" else default.high
        left = "nothing bounds that side" if bound is None else f"only the default of {bound:.12g} bounds that side"
        lifted = "-inf" if side == "low" else "inf"
        yield (
            f'The limit on "{own[-1].name}" has no {side}, though the value can err either way: {left}. '
            f"Add {side}, or write {side} = {lifted} if that is meant."
        )


def _shown(limit: Limit) -> str:
    return format_limits(*(bound if bound is not None and math.isfinite(bound) else None for bound in _sides(limit)))


def _sides(limit: Limit) -> tuple[float | None, float | None]:
    return limit.low, limit.high


def _looser(own: Limit, default: Limit, row: Judged) -> bool:
    """On a side that is in force. One that is lifted with `inf` was meant, and is in force as None."""
    for sign, bound, in_force, usual in zip((-1, 1), _sides(own), (row.low, row.high), _sides(default), strict=True):
        if bound is None or usual is None or bound != in_force or sign * bound <= sign * usual:
            continue
        if "gross" in default.note or abs(bound) >= TOO_LOOSE * abs(usual) > 0:
            return True
    return False


def _open_side(own: Sequence[Entry]) -> str | None:
    if all(entry.limit.low is None for entry in own):
        return "low"
    return "high" if all(entry.limit.high is None for entry in own) else None


def _signed(row: Judged, default: Limit, open_side: str) -> bool:
    """With no default to tell by, a negative value or bound does."""
    if default.low is not None and default.high is not None:
        return default.low < 0 < default.high or row.name.endswith((".x", ".y", ".z"))
    if default.low is not None or default.high is not None:
        return False
    return row.value < 0 if open_side == "low" else row.low is not None and row.low < 0
