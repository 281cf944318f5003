"""A lot's outcomes gathered into its statistics, and written as HTML, JSON and CSV."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from estimators import DataError
from reports.encoding import FORMAT, finite
from reports.lot.benches import Finding, Fixture, examine, split
from reports.lot.capability import Characteristic, characteristics
from reports.lot.yields import Cause, History, Trial, Yield, bins, count_yield, histories, pareto, trials
from reports.result import Outcome
from reports.verdicts import Verdict


@dataclass(frozen=True)
class Section:
    """The statistics of one procedure. They rest on first tests alone, so that each unit counts once."""

    procedure: str
    tests: Sequence[Outcome]
    counts: Yield
    measured: Sequence[Characteristic]
    fixtures: Sequence[Fixture]
    findings: Sequence[Finding]


@dataclass(frozen=True)
class LotReport:
    """Yields are shares of `units`, from 0 to 1, or None where no unit was held against a limit.

    `revised` are the tests whose verdict a later analysis changed, and `voided` those that were withdrawn.
    """

    lot: str
    simulated: bool
    started: datetime
    finished: datetime
    counts: Yield
    errors: int
    pareto: Sequence[Cause]
    sections: Sequence[Section]
    histories: Sequence[History]
    warnings: Sequence[str]
    files: Mapping[str, Path]
    bins: Mapping[str, int]
    revised: Sequence[Trial]
    voided: Sequence[Trial]

    @property
    def untested(self) -> list[str]:
        """The units whose latest test, under any procedure, gave no verdict."""
        return list(dict.fromkeys(history.last.unit for history in self.histories if history.untested))

    @property
    def units(self) -> int:
        return self.counts.units

    @property
    def first_pass_yield(self) -> float | None:
        return self.counts.first_pass_yield

    @property
    def final_yield(self) -> float | None:
        return self.counts.final_yield

    @property
    def findings(self) -> list[str]:
        """A sentence for each socket or station that stands out."""
        several = len(self.sections) > 1
        return [f"{s.procedure}: {f.text}" if several else f.text for s in self.sections for f in s.findings]

    def summary(self) -> dict[str, object]:
        """The object of `--json` and lot.json."""
        return {
            "format": FORMAT,
            "lot": self.lot,
            "simulated": self.simulated,
            **_yield_summary(self.counts),
            "bench_errors": self.errors,
            "untested": self.untested,
            "bins": dict(self.bins),
            "revised": [_change_summary(trial) for trial in self.revised],
            "voided": [_change_summary(trial) for trial in self.voided],
            "pareto": [vars(cause) for cause in self.pareto],
            "procedures": {section.procedure: _section_summary(section) for section in self.sections},
            "findings": self.findings,
            "warnings": list(self.warnings),
            "files": {key: str(path) for key, path in self.files.items()},
        }


def gather(lot: str, outcomes: Iterable[Outcome], folder: Path) -> LotReport:
    """The statistics alone. Simulated outcomes count only in a lot that has no real one."""
    given = trials(outcomes)
    if not given:
        raise DataError(f'lot "{lot}" has no results. To see the lots, run: imubench runs')
    kept = [trial for trial in given if not trial.first.simulated] or given
    counted = [trial for trial in kept if not trial.standing.void]
    errors = [trial.standing for trial in counted if trial.standing.verdict == Verdict.ERROR]
    every = histories(counted)
    tested = [history for history in every if history.tests]
    sections = [_section(name, tested, errors) for name in dict.fromkeys(h.first.procedure for h in tested)]
    counts = count_yield(every)
    return LotReport(
        lot=lot,
        simulated=kept[0].first.simulated,
        started=kept[0].first.started,
        finished=max(trial.standing.finished for trial in kept),
        counts=counts,
        errors=len(errors),
        pareto=pareto(tested),
        sections=sections,
        histories=every,
        warnings=list(_warnings(len(given) - len(kept), every, counts, sections)),
        files={"report": folder / "lot.html", "result": folder / "lot.json", "csv": folder / "units.csv"},
        bins=bins(tested),
        revised=[trial for trial in counted if trial.standing.verdict != trial.first.verdict],
        voided=[trial for trial in kept if trial.standing.void],
    )


def _section(procedure: str, tested: Sequence[History], errors: Sequence[Outcome]) -> Section:
    own = [history for history in tested if history.first.procedure == procedure]
    tests = sorted((history.first for history in own), key=lambda test: test.started)
    measured = characteristics(tests)
    fixtures = split(tests, [error for error in errors if error.procedure == procedure])
    return Section(procedure, tests, count_yield(own), measured, fixtures, examine(tests, measured))


def _warnings(simulated: int, every: Sequence[History], counts: Yield, sections: Sequence[Section]) -> Iterator[str]:
    if simulated:
        yield f"Simulated results left out: {simulated}."
    if untested := [f"{h.last.unit} ({h.last.procedure})" for h in every if h.untested]:
        yield f"Still to be tested, after a bench error: {_some(untested)}."
    if unjudged := counts.first[Verdict.UNJUDGED]:
        yield f"Units that no limit applied to, and that count in no yield: {unjudged}."
    for section in sections:
        if changed := [c.name for c in section.measured if c.limits_changed]:
            yield f"The {section.procedure} limits on {_some(changed)} changed during the lot. The latest are shown."


def _some(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:10]) + (f" and {len(distinct) - 10} more" if len(distinct) > 10 else "")


def _change_summary(trial: Trial) -> dict[str, object]:
    now, revision = trial.standing, trial.standing.revision
    return {
        "unit": now.unit,
        "procedure": now.procedure,
        "run": now.run,
        "id": now.id,
        "first_verdict": trial.first.verdict.value,
        "verdict": "void" if now.void else now.verdict.value,
        "reason": (revision.reason or None) if revision else None,
        "by": (revision.by or None) if revision else None,
    }


def _yield_summary(counts: Yield) -> dict[str, object]:
    return {
        "units": counts.units,
        "retested": counts.retested,
        "first_pass_yield": counts.first_pass_yield,
        "final_yield": counts.final_yield,
        "first": _verdict_summary(counts.first),
        "final": _verdict_summary(counts.final),
    }


def _verdict_summary(counts: Counter[Verdict]) -> dict[str, int]:
    return {verdict.value: counts[verdict] for verdict in Verdict if verdict != Verdict.ERROR}


def _section_summary(section: Section) -> dict[str, object]:
    figures = ("low", "high", "mean", "deviation", "cp", "cpk", "pp", "ppk")
    return {
        **_yield_summary(section.counts),
        "measurements": [
            {"name": c.name, "unit": c.unit, "count": len(c.values)} | {f: finite(getattr(c, f)) for f in figures}
            for c in section.measured
        ],
        "sockets": [
            {"station": f.station, "socket": f.socket, **_verdict_summary(f.verdicts), "bench_errors": f.errors}
            for f in section.fixtures
        ],
    }
