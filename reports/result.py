"""One unit's result: all that its report, its files and the lot statistics are made from."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import Field

from reports.bins import bin_of
from reports.calibration import Calibration
from reports.encoding import FORMAT, decode, encode
from reports.findings import Analysis, Defect, Plot, Table
from reports.limits import Limits, Rule
from reports.provenance import Count, Moment, Provenance
from reports.thinning import thinned
from reports.verdicts import Judged, Verdict, judge_measurements, worst

Identifier = Annotated[str, Field(pattern=r"^[0-9A-Za-z_-]{1,64}$")]


class Reading(NamedTuple):
    """What the statistics keep of a judged measurement."""

    name: str
    value: float
    unit: str
    low: float | None
    high: float | None
    verdict: Verdict


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The small part of a result that history and lot statistics need."""

    id: Identifier
    run: str
    procedure: str
    unit: str
    verdict: Verdict
    started: Moment
    finished: Moment
    issued: Moment
    simulated: bool = False
    lot: str | None = None
    attempt: Count = 1
    station: str = ""
    socket: Count | None = None
    readings: tuple[Reading, ...] = ()

    def dumps(self) -> str:
        return encode(self)

    @classmethod
    def loads(cls, text: str | bytes) -> Self:
        return decode(cls, text)


@dataclass(frozen=True, kw_only=True)
class Result:
    """Made by `judge` or `no_verdict`. `id` is also the certificate's; analysing a run again gives a new one."""

    id: Identifier
    issued: Moment
    provenance: Provenance
    verdict: Verdict
    reasons: tuple[str, ...]
    rule: Rule = "guarded"
    measurements: tuple[Judged, ...] = ()
    warnings: tuple[str, ...] = ()
    tables: tuple[Table, ...] = ()
    plots: tuple[Plot, ...] = ()
    calibration: Calibration | None = None
    defects: tuple[Defect, ...] = ()

    def __post_init__(self) -> None:
        if worst([self.verdict, *(m.verdict for m in self.measurements)]) != self.verdict:
            raise ValueError("its verdict is better than its measurements'")
        if self.defects and self.verdict != Verdict.FAIL:
            raise ValueError("it has a defect, but did not fail")
        if self.verdict == Verdict.PASS and not any(m.verdict == Verdict.PASS for m in self.measurements):
            raise ValueError("it is marked as a pass, but no measurement passed")

    @property
    def bin(self) -> str | None:
        """The word "pass", or the first cause of a fail. None for any other verdict."""
        return bin_of(self.verdict, self.measurements, self.defects)

    def dumps(self) -> str:
        """The whole result as strict JSON, for the store and the wire."""
        return encode(self)

    @classmethod
    def loads(cls, text: str | bytes) -> Self:
        """Raises DataError on anything that `dumps` could not have written."""
        return decode(cls, text)

    def outcome(self) -> Outcome:
        p = self.provenance
        return Outcome(
            id=self.id,
            run=p.run,
            procedure=p.procedure,
            unit=p.unit,
            verdict=self.verdict,
            started=p.started,
            finished=p.finished,
            issued=self.issued,
            simulated=p.simulated,
            lot=p.lot,
            attempt=p.attempt,
            station=p.station,
            socket=p.socket,
            readings=tuple(Reading(m.name, m.value, m.unit, m.low, m.high, m.verdict) for m in self.measurements),
        )

    def summary(self, files: Mapping[str, Path]) -> dict[str, object]:
        """The object of `--json` and result.json. A number that is not finite is None."""
        p = self.provenance
        return {
            "format": FORMAT,
            "id": self.id,
            "run": p.run,
            "procedure": p.procedure,
            "unit": p.unit,
            "simulated": p.simulated,
            "verdict": self.verdict.value,
            "bin": self.bin,
            "reasons": list(self.reasons),
            "rule": self.rule,
            "measurements": {m.name: m.summary() for m in self.measurements},
            "warnings": list(self.warnings),
            "lot": p.lot,
            "attempt": p.attempt,
            "station": p.station,
            "socket": p.socket,
            "started": p.started.isoformat(),
            "finished": p.finished.isoformat(),
            "conditions": dict(p.conditions),
            "settings": dict(p.settings),
            "sources": list(p.sources),
            "digest": p.digest,
            "software": p.software,
            "files": {key: str(path) for key, path in files.items()},
        }


def judge(analysis: Analysis, limits: Limits, provenance: Provenance, warnings: Iterable[str] = ()) -> Result:
    """Hold an analysis against the limits in force."""
    measurements, dropped = judge_measurements(analysis, limits)
    verdict = worst([m.verdict for m in measurements] + [Verdict.INCONCLUSIVE for _ in analysis.doubts])
    verdict = Verdict.FAIL if analysis.defects else verdict
    calibration, p = analysis.calibration, provenance
    stamp = {"unit": p.unit, "run": p.run, "verdict": verdict.value, "simulated": p.simulated, "axes": p.axes}
    issued = datetime.now(UTC)
    result = Result(
        id=_identifier(issued),
        issued=issued,
        provenance=provenance,
        verdict=verdict,
        reasons=_reasons(measurements, analysis),
        rule=limits.rule,
        measurements=tuple(measurements),
        warnings=tuple(dict.fromkeys([*warnings, *analysis.warnings, *dropped, *_overdue(provenance)])),
        tables=tuple(analysis.tables),
        plots=tuple(thinned(plot) for plot in analysis.plots),
        calibration=calibration.model_copy(update=stamp) if calibration else None,
        defects=tuple(analysis.defects),
    )
    # What is reported now is then exactly what the store gives back later.
    return Result.loads(result.dumps())


def no_verdict(provenance: Provenance, reason: str, warnings: Iterable[str] = ()) -> Result:
    """The result of a run that the bench could not finish for this unit."""
    issued = datetime.now(UTC)
    result = Result(
        id=_identifier(issued),
        issued=issued,
        provenance=provenance,
        verdict=Verdict.ERROR,
        reasons=(reason,),
        warnings=tuple(dict.fromkeys([*warnings, *_overdue(provenance)])),
    )
    return Result.loads(result.dumps())


def _identifier(issued: datetime) -> str:
    """The date and 64 random bits: unique among stations that never talk to each other."""
    return "-".join([f"{issued:%Y%m%d}", *(secrets.token_hex(4).upper() for _ in range(2))])


def _reasons(measurements: Sequence[Judged], analysis: Analysis) -> tuple[str, ...]:
    failed = [m.reason for m in measurements if m.verdict == Verdict.FAIL]
    undecided = [m.reason for m in measurements if m.verdict == Verdict.INCONCLUSIVE]
    if reasons := (*(defect.reason for defect in analysis.defects), *failed, *analysis.doubts, *undecided):
        return reasons
    passed = [m.name for m in measurements if m.verdict == Verdict.PASS]
    if len(passed) == 1:
        return (f"{passed[0]}, the only measurement with a limit, is within it.",)
    if passed:
        return (f"All {len(passed)} measurements that have limits are within them.",)
    return ("No limit applies to these measurements.",)


def _overdue(provenance: Provenance) -> list[str]:
    return [
        f"The calibration of the {i.role} ({i.identity or i.driver}) is overdue: it was due on {i.calibration_due}."
        for i in provenance.instruments
        if i.overdue(provenance.finished)
    ]
