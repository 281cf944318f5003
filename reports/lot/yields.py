"""Which results count, and how many units passed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from reports.bins import bin_of
from reports.result import Outcome
from reports.verdicts import Verdict, worst


@dataclass(frozen=True)
class Trial:
    """One unit in one run, under one procedure: the `first` verdict that it got, and the result that stands now."""

    first: Outcome
    standing: Outcome


@dataclass(frozen=True)
class History:
    """One unit under one procedure. `tests` are the first verdicts of its completed tests, oldest first.

    `last` is the result that stands for its latest test. If that is a bench error, the unit is untested.
    """

    tests: Sequence[Outcome]
    last: Outcome

    @property
    def first(self) -> Outcome:
        return self.tests[0] if self.tests else self.last

    @property
    def untested(self) -> bool:
        return self.last.verdict == Verdict.ERROR


@dataclass(frozen=True)
class Yield:
    """Counts of units by verdict. A unit tested under several procedures has the worst of its verdicts."""

    first: Counter[Verdict]
    final: Counter[Verdict]
    retested: int

    @property
    def units(self) -> int:
        """Those that were held against a limit: the denominator of both yields."""
        return self.first.total() - self.first[Verdict.UNJUDGED]

    @property
    def first_pass_yield(self) -> float | None:
        return self.first[Verdict.PASS] / self.units if self.units else None

    @property
    def final_yield(self) -> float | None:
        return self.final[Verdict.PASS] / self.units if self.units else None


@dataclass(frozen=True)
class Cause:
    """One bar of the Pareto chart: the units that one measurement kept from passing their first test."""

    procedure: str
    name: str
    failed: int
    inconclusive: int

    @property
    def units(self) -> int:
        return self.failed + self.inconclusive


def trials(outcomes: Iterable[Outcome]) -> list[Trial]:
    """In order of testing. A what-if is part of none."""
    results = defaultdict(list)
    for outcome in sorted(outcomes, key=lambda o: o.issued):
        if not outcome.what_if:
            results[outcome.run, outcome.procedure, outcome.unit].append(outcome)
    found = [Trial(min(each, key=_lateness), max(reversed(each), key=_weight)) for each in results.values()]
    return sorted(found, key=lambda t: (t.first.started, t.first.attempt, t.first.station, t.first.socket or 0))


def _lateness(outcome: Outcome) -> tuple[bool, ...]:
    """A run's own verdict comes before any analysis of it, even one that was made while it was broken off."""
    return outcome.verdict == Verdict.ERROR, outcome.verdict == Verdict.UNJUDGED, outcome.revision is not None


def _weight(outcome: Outcome) -> tuple[bool, ...]:
    """The newest result stands, but a bench error supersedes no verdict, and a void supersedes all."""
    return outcome.void, outcome.verdict != Verdict.ERROR


def histories(counted: Iterable[Trial]) -> list[History]:
    """From trials that are not void. A test with no limits counts only for a unit that has no other."""
    by_unit = defaultdict(list)
    for trial in counted:
        by_unit[trial.first.procedure, trial.first.unit].append(trial)
    found = []
    for each in by_unit.values():
        if any(trial.first.verdict not in (Verdict.UNJUDGED, Verdict.ERROR) for trial in each):
            each = [trial for trial in each if trial.first.verdict != Verdict.UNJUDGED]
        tests = [trial.first for trial in each if trial.first.verdict != Verdict.ERROR]
        found.append(History(tests, each[-1].standing))
    return found


def count_yield(given: Iterable[History]) -> Yield:
    """A unit that never had a verdict is left out. One that had, and is untested now, is an error in `final`."""
    by_unit = defaultdict(list)
    for history in given:
        by_unit[history.last.unit].append(history)
    units = [unit for unit in by_unit.values() if any(history.tests for history in unit)]
    return Yield(
        first=Counter(worst(h.first.verdict for h in unit if h.tests) for unit in units),
        final=Counter(worst(h.last.verdict for h in unit) for unit in units),
        retested=sum(any(len(h.tests) > 1 for h in unit) for unit in units),
    )


def causes(outcome: Outcome) -> list[tuple[str, Verdict]]:
    """What kept a unit from passing: its measurements, and its bin where none of them accounts for that."""
    bad = (Verdict.FAIL, Verdict.INCONCLUSIVE)
    named = [(r.name, r.verdict) for r in outcome.readings if r.verdict in bad]
    if outcome.bin and outcome.bin != bin_of(outcome.verdict, outcome.readings):
        named.insert(0, (outcome.bin, outcome.verdict))
    return named or ([("doubtful data", outcome.verdict)] if outcome.verdict in bad else [])


def pareto(tested: Iterable[History]) -> list[Cause]:
    counts: dict[tuple[str, str], Counter[Verdict]] = defaultdict(Counter)
    for history in tested:
        for name, verdict in causes(history.first):
            counts[history.first.procedure, name][verdict] += 1
    bars = [Cause(*key, count[Verdict.FAIL], count[Verdict.INCONCLUSIVE]) for key, count in counts.items()]
    return sorted(bars, key=lambda cause: (-cause.units, -cause.failed, cause.name))


def bins(tested: Iterable[History]) -> dict[str, int]:
    """The units that failed their first test, by bin, the fullest first. Each unit is in that of its first failure."""
    failed = sorted((h.first for h in tested if h.first.verdict == Verdict.FAIL), key=lambda o: o.started, reverse=True)
    counts = Counter({outcome.unit: outcome.bin or "unknown" for outcome in failed}.values())
    return dict(sorted(counts.items(), key=lambda item: (-item[1], item[0])))
