"""The end of a run for each unit: its analysis or its fault, stored and then written out."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from bench.config.bench_file import BenchFile
from bench.config.job import Job
from bench.engine.checkpoint import Checkpoint
from bench.station.conclusion import Conclusion, conclude_run, run_provenance, software
from bench.station.folders import result_folder
from bench.station.judging import SHARED, defect_of
from bench.store.database import StoreFault
from bench.store.recordings import StoredRecordings
from bench.store.results import add_result
from bench.store.runs import StoredRun, UnitSetup
from estimators import DataError, UnitFault
from procedures.health import GROSS
from procedures.recordings import BadRecording
from reports.findings import Defect
from reports.provenance import Provenance
from reports.result import Result, no_verdict
from reports.verdicts import Verdict

log = logging.getLogger("imubench")


# If every unit has one of these, it is the bench's hub, table or settings that they share.
MAY_BE_SHARED = ("output_rate", "lost_samples", "noise", "gyro_noise", "gyro_bias", "temperature")


@dataclass(frozen=True)
class Unfinished:
    """Why a unit has no verdict so far, and whether resuming the run could give it one.

    One that was `left_out` while the others went on may be to blame for that. A `suspicion` fails it if it is
    `certain`, or if its neighbours do not share it.
    """

    reason: str
    resumable: bool
    left_out: bool = False
    suspicion: Defect | None = None
    certain: bool = False

    @classmethod
    def of_fault(cls, reason: str, fault: UnitFault) -> Self:
        return cls(reason, False, True, defect_of(fault), fault.certain)


Outcome = Conclusion | Unfinished


def conclude_units(
    bench: BenchFile, run: StoredRun, job: Job, unfinished: Mapping[UnitSetup, Unfinished | None], out: Path | None
) -> list[Conclusion]:
    """Each unit is judged on its own first, and then beside its neighbours."""
    alone = {unit: _judged(run, unit, job, why) for unit, why in unfinished.items()}
    if shared := _shared_faults([one.result for one in alone.values() if isinstance(one, Conclusion)]):
        alone = {unit: _without(run, unit, job, one, shared) for unit, one in alone.items()}
    outcomes = dict(alone)
    for unit, outcome in alone.items():
        if outcome.suspicion and _confirmed(run, unit, alone):
            outcomes[unit] = _convicted(run, unit, job, outcome.suspicion)
    return [_stored(bench, run, unit, job, outcome, out) for unit, outcome in outcomes.items()]


def _shared_faults(results: Sequence[Result]) -> list[str]:
    """The families in which every unit is beyond a default limit on its health. A rate must err the same way."""
    faults = [
        {
            (m.name.partition(".")[0], m.name == "output_rate" and m.value > (m.high or 0))
            for m in result.measurements
            if m.verdict == Verdict.FAIL and m.limit_note.startswith(GROSS)
        }
        for result in results
        if result.measurements
    ]
    common = set.intersection(*faults) if len(faults) > 1 else set()
    return sorted(family for family, _ in common if family in MAY_BE_SHARED)


def _without(run: StoredRun, unit: UnitSetup, job: Job, outcome: Outcome, shared: Sequence[str]) -> Outcome:
    """A unit's outcome once the shared faults are put down to the bench, here and in any later analysis."""
    if isinstance(outcome, Unfinished):
        return outcome
    try:
        Checkpoint(run).shared_faults.set(tuple(shared))
        with suppress(DataError):
            if (conclusion := conclude_run(run, unit, job, run.setup.site)).result.verdict == Verdict.FAIL:
                return conclusion
    except StoreFault as error:
        return Unfinished(str(error), resumable=True)
    return Unfinished(f"{outcome.result.reasons[0]} {SHARED.format(', '.join(shared))} {_kept(run)}", resumable=False)


def _judged(run: StoredRun, unit: UnitSetup, job: Job, unfinished: Unfinished | None) -> Outcome:
    try:
        if not unfinished:
            return _analysed(run, unit, job)
        if unfinished.left_out and not unfinished.suspicion:
            with suppress(DataError):
                return conclude_run(run, unit, job, run.setup.site, unfinished=unfinished.reason)
        return unfinished
    except StoreFault as error:
        return unfinished or Unfinished(str(error), resumable=True)


def _confirmed(run: StoredRun, unit: UnitSetup, outcomes: Mapping[UnitSetup, Outcome]) -> bool:
    """Whether at least as many neighbours got further without this unit's fault as there are units that have it."""
    own = outcomes[unit]
    assert own.suspicion
    if isinstance(own, Unfinished) and own.certain:
        return True
    sharing = [one for one in outcomes.values() if one.suspicion and one.suspicion.bin == own.suspicion.bin]
    # A monitor may object a step later to a neighbour with the same fault, so a neighbour must have got past that.
    beyond = len(run.finished_steps(unit.source)) + 1

    def is_clear(other: UnitSetup, outcome: Outcome) -> bool:
        if outcome.suspicion:
            return False
        if isinstance(outcome, Conclusion):
            return not outcome.result.defects
        return len(run.finished_steps(other.source)) > beyond

    return sum(is_clear(other, outcome) for other, outcome in outcomes.items()) >= len(sharing)


def _convicted(run: StoredRun, unit: UnitSetup, job: Job, defect: Defect) -> Outcome:
    """The defect goes into the checkpoint, so that a later analysis of this unit alone finds it too."""
    unfinished = defect.reason if len(run.finished_steps(unit.source)) < run.setup.steps else ""
    try:
        Checkpoint(run).defects(unit.source).set((defect,))
        return conclude_run(run, unit, job, run.setup.site, unfinished=unfinished)
    except StoreFault as error:
        return Unfinished(str(error), resumable=True)


def _stored(
    bench: BenchFile, run: StoredRun, unit: UnitSetup, job: Job, outcome: Outcome, out: Path | None
) -> Conclusion:
    """The store has the result before any file is written, so that a folder in the way loses nothing."""
    unfinished = outcome if isinstance(outcome, Unfinished) else None
    try:
        conclusion = _no_verdict(bench, run, unit, job, outcome) if isinstance(outcome, Unfinished) else outcome
        with run.store.writing():
            add_result(run.store, conclusion.result, publish=bench.mqtt is not None)
            if not (unfinished and unfinished.resumable):
                run.finish(unit, conclusion.result.provenance.finished)
    except StoreFault as error:
        conclusion = _no_verdict(bench, run, unit, job, unfinished or Unfinished(str(error), resumable=True))
    try:
        return conclusion.written(result_folder(run, unit, out))
    except OSError as error:
        log.warning(f"The report could not be written ({error}). Get it with: imubench report {run.id} --out DIR")
        return conclusion


def never_started(bench: BenchFile, job: Job, unit: UnitSetup, lot: str | None, reason: str) -> Conclusion:
    """The bench could not be opened. There is no run, and nothing to store."""
    now, simulated = datetime.now(UTC), bench.simulation is not None
    about = Provenance("", job.procedure.name, "", unit.serial, now, now, software(), simulated, lot)
    return Conclusion(no_verdict(replace(about, station=bench.station.name, socket=unit.socket), reason))


def _analysed(run: StoredRun, unit: UnitSetup, job: Job) -> Conclusion | Unfinished:
    try:
        return conclude_run(run, unit, job, run.setup.site)
    except BadRecording as error:
        with run.store.writing():
            run.reopen_steps(unit.source, [StoredRecordings(run, unit.source).indices[error.index]])
            run.log(f"A step is to be done again: {error}.", unit.socket)
        return Unfinished(str(error), resumable=True)
    except DataError as error:
        reason = f"{str(error).rstrip('.')}. {_kept(run)}"
        return Unfinished.of_fault(reason, error) if isinstance(error, UnitFault) else Unfinished(reason, False)


def _kept(run: StoredRun) -> str:
    return f"The recordings are kept, for: imubench analyse --run {run.id}"


def _no_verdict(bench: BenchFile, run: StoredRun, unit: UnitSetup, job: Job, unfinished: Unfinished) -> Conclusion:
    reason = unfinished.reason
    if unfinished.resumable:
        where = "" if bench.path == Path("bench.toml") else f' --bench "{bench.path}"'
        reason = f"{reason.rstrip('.')}. What was recorded is kept. To go on, run:\nimubench resume {run.id}{where}"
        if job.procedure.analyses_part:
            reason += f"\nThat records anew. To analyse it as far as it went:\nimubench analyse --run {run.id}{where}"
    warnings = [event.text for event in run.events(unit, warnings=True)]
    return Conclusion(no_verdict(run_provenance(run, unit, job), reason, warnings))
