"""Measurements held against their limits. The guard band follows JCGM 106 and ILAC-G8."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

from estimators import DataError
from reports.digits import format_value
from reports.encoding import finite
from reports.findings import Analysis, Limit, Measurement
from reports.limits import Limits, Rule, matches


class Verdict(StrEnum):
    """`UNJUDGED` had no limit to meet. `ERROR` is a fault of the bench, and says nothing about the unit."""

    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    UNJUDGED = "unjudged"
    ERROR = "error"


_WORST_FIRST = {
    Verdict.ERROR: 3,
    Verdict.FAIL: 1,
    Verdict.INCONCLUSIVE: 4,
    Verdict.PASS: 0,
    Verdict.UNJUDGED: 0,
}


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=list(_WORST_FIRST).index, default=Verdict.UNJUDGED)


def exit_status(verdicts: Iterable[Verdict]) -> int:
    """The command's exit status for these units: that of the worst."""
    return _WORST_FIRST[worst(verdicts)]


@dataclass(frozen=True)
class Judged:
    """A measurement with its limits and verdict. `expanded` is the half-width of its 95 % interval."""

    name: str
    value: float
    unit: str
    uncertainty: float | None
    dof: float
    expanded: float | None
    low: float | None
    high: float | None
    verdict: Verdict
    note: str = ""
    limit_note: str = ""
    budget: Mapping[str, float] = field(default_factory=dict, hash=False)
    taken_as_exact: tuple[str, ...] = ()
    at_most: float | None = None

    def __post_init__(self) -> None:
        passed = self.verdict == Verdict.PASS
        if (passed or self.verdict == Verdict.FAIL) and passed != self.within(self.value):
            raise ValueError(f"the verdict on {self.name} contradicts its limits")

    def digits(self) -> tuple[str, str]:
        """The value and its expanded uncertainty as text. Rounding never hides which side of a limit it is on."""
        value, expanded = format_value(self.value, self.expanded)
        if math.isfinite(self.value):
            texts = [value, *(f"{self.value:.{count}g}" for count in range(4, 18))]
            value = next(text for text in texts if self.within(float(text)) == self.within(self.value))
        return value, expanded

    def within(self, value: float, margin: float = 0) -> bool:
        """Whether `value` is inside the limits by at least `margin`."""
        low, high = self.low, self.high
        return (low is None or value >= low + margin) and (high is None or value <= high - margin)

    def summary(self) -> dict[str, object]:
        return {
            "value": finite(self.value),
            "unit": self.unit,
            "uncertainty": finite(self.uncertainty),
            "dof": None if self.uncertainty is None else finite(self.dof),
            "expanded": finite(self.expanded),
            "low": finite(self.low),
            "high": finite(self.high),
            "verdict": self.verdict.value,
            "note": self.note,
            "budget": {source: finite(sigma) for source, sigma in self.budget.items()},
            "taken_as_exact": list(self.taken_as_exact),
            "at_most": finite(self.at_most),
        }

    @property
    def reason(self) -> str:
        """Why it did not pass; empty if it did, or had no limit."""
        if self.verdict in (Verdict.PASS, Verdict.UNJUDGED):
            return ""
        if self.verdict != Verdict.FAIL and not math.isfinite(self.value):
            return f"{self.name} has no value to judge: {(self.note or 'it is not a finite number').rstrip('.')}."
        value, expanded = self.digits()
        unit = f" {self.unit}" if self.unit else ""
        stated = f"{self.name} is {value}{f' ± {expanded}' if expanded else ''}{unit}"
        upper = self.low is None or (self.high is not None and self.value > (self.low + self.high) / 2)
        limit = f"its {'upper' if upper else 'lower'} limit of {self.high if upper else self.low:.12g}{unit}"
        if self.verdict == Verdict.FAIL:
            return f"{stated}, {'above' if upper else 'below'} {limit}."
        return f"{stated}: too uncertain to tell on which side of {limit} it lies."


def judge_measurements(analysis: Analysis, limits: Limits) -> tuple[list[Judged], list[str]]:
    """Every measurement, then every limit that lacks one; and warnings about the default limits dropped."""
    names = [measurement.name for measurement in analysis.measurements]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"the analysis gave {twice[0]} twice. Give each measurement its own name.")
    absent = [Measurement(name, math.nan, "") for name in limits.missing(names, analysis.unavailable)]
    judged = []
    dropped: dict[str, list[str]] = {}
    for measurement in [*analysis.measurements, *absent]:
        name, limit = measurement.name, limits.on(measurement.name)
        excuses = [pattern for pattern in analysis.unavailable if matches(pattern, name)]
        # That the procedure cannot give a value is no reason to drop the limit on one that was found beside it.
        if excuses and not (name in analysis.screening and math.isfinite(measurement.value)):
            why = analysis.unavailable[excuses[0]]
            if math.isnan(measurement.value):
                measurement = replace(measurement, note=measurement.note or why or "these data do not give it")
            if limit and not (limit := limits.on(name, defaults=False)):
                dropped.setdefault(why, []).append(excuses[0])
        elif name not in names:
            measurement = replace(measurement, note="it has a limit, but was not measured")
        if limit or name in names:
            judged.append(_judge(measurement, limit or Limit(), limits.rule))
    return judged, [_dropped(patterns, why) for why, patterns in dropped.items() if why]


def _dropped(patterns: Sequence[str], why: str) -> str:
    return f"The default limits on {', '.join(dict.fromkeys(patterns))} were dropped: {why.rstrip('.')}."


def _judge(measurement: Measurement, limit: Limit, rule: Rule) -> Judged:
    m = measurement
    sigma = None if m.uncertainty is None else float(m.uncertainty)
    expanded = None if sigma is None else expand(sigma, m.dof)
    row = Judged(
        m.name,
        float(m.value),
        m.unit,
        sigma,
        m.dof,
        expanded,
        limit.low,
        limit.high,
        Verdict.UNJUDGED,
        m.note,
        limit.note,
        m.budget,
        m.taken_as_exact,
        m.at_most,
    )
    return replace(row, verdict=_decide(row, expanded if expanded is not None and rule == "guarded" else 0))


def expand(sigma: float, dof: float) -> float:
    """Half-width of the 95 % interval. An uncertainty that makes no sense bounds nothing."""
    if not (sigma >= 0 and dof > 0):
        return math.inf
    if dof == math.inf:
        return 1.959963984540054 * sigma
    from scipy.special import stdtrit

    return float(stdtrit(dof, 0.975)) * sigma


def _decide(row: Judged, guard: float) -> Verdict:
    if row.low is None and row.high is None:
        # With no note to explain it, a value that is not finite means that the analysis broke down.
        return Verdict.UNJUDGED if math.isfinite(row.value) or row.note else Verdict.INCONCLUSIVE
    if math.isnan(row.value) or not math.isfinite(guard):
        return Verdict.INCONCLUSIVE
    if not row.within(row.value, -guard):
        return Verdict.FAIL
    return Verdict.PASS if math.isfinite(row.value) and row.within(row.value, guard) else Verdict.INCONCLUSIVE
