"""The end of a run for each unit: its analysis or its fault, stored and then written out."""

import logging
from collections.abc import Mapping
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
from bench.store.database import StoreFault
from bench.store.recordings import StoredRecordings
from bench.store.results import add_result
from bench.store.runs import StoredRun, UnitSetup
from estimators import DataError, UnitFault
from procedures.recordings import BadRecording
from reports.findings import Defect
from reports.provenance import Provenance
from reports.result import no_verdict

log = logging.getLogger("imubench")


# One unit can have these on its own. If all have the same, it is the bench's hub, supply or settings that they share.
SHARED_BINS = ("output-rate", "unstable")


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
        return cls(reason, False, True, Defect(fault.bin, f"{str(fault).rstrip('.')}."), fault.certain)


Outcome = Conclusion | Unfinished


def conclude_units(
    bench: BenchFile, run: StoredRun, job: Job, unfinished: Mapping[UnitSetup, Unfinished | None], out: Path | None
) -> list[Conclusion]:
    """Each unit is judged on its own first, and then beside its neighbours."""
    alone = {unit: _judged(run, unit, job, why) for unit, why in unfinished.items()}
    outcomes = dict(alone)
    for unit, outcome in alone.items():
        if outcome.suspicion and _confirmed(run, unit, alone):
            outcomes[unit] = _convicted(run, unit, job, outcome.suspicion)
    bins = {one.result.bin if isinstance(one, Conclusion) else None for one in outcomes.values()}
    if len(outcomes) > 1 and len(bins) == 1 and bins <= set(SHARED_BINS):
        outcomes = {unit: _shared(run, one) for unit, one in outcomes.items() if isinstance(one, Conclusion)}
    return [_stored(bench, run, unit, job, outcome, out) for unit, outcome in outcomes.items()]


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
    reached = len(run.finished_steps(unit.source))
    clear = [
        other
        for other, one in outcomes.items()
        if not one.suspicion and (isinstance(one, Conclusion) or len(run.finished_steps(other.source)) > reached + 1)
        if not (isinstance(one, Conclusion) and one.result.defects)
    ]
    return len(clear) >= len(sharing)


def _convicted(run: StoredRun, unit: UnitSetup, job: Job, defect: Defect) -> Outcome:
    """The defect goes into the checkpoint, so that a later analysis of this unit alone finds it too."""
    unfinished = defect.reason if len(run.finished_steps(unit.source)) < run.setup.steps else ""
    try:
        Checkpoint(run).defects(unit.source).set((defect,))
        return conclude_run(run, unit, job, run.setup.site, unfinished=unfinished)
    except StoreFault as error:
        return Unfinished(str(error), resumable=True)


def _shared(run: StoredRun, conclusion: Conclusion) -> Unfinished:
    return Unfinished(
        f"{conclusion.result.reasons[0]} Every unit on the stage has this fault, so it may be the bench's. Check "
        f"their cables, their supply and rate_hz. The recordings are kept, for: imubench analyse --run {run.id}",
        resumable=False,
    )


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
        again = f"The recordings are kept, for: imubench analyse --run {run.id}"
        reason = f"{str(error).rstrip('.')}. {again}"
        return Unfinished.of_fault(reason, error) if isinstance(error, UnitFault) else Unfinished(reason, False)


def _no_verdict(bench: BenchFile, run: StoredRun, unit: UnitSetup, job: Job, unfinished: Unfinished) -> Conclusion:
    reason = unfinished.reason
    if unfinished.resumable:
        where = "" if bench.path == Path("bench.toml") else f' --bench "{bench.path}"'
        reason = f"{reason.rstrip('.')}. What was recorded is kept. To go on, run:\nimubench resume {run.id}{where}"
        if job.procedure.analyses_part:
            reason += f"\nThat records anew. To analyse it as far as it went:\nimubench analyse --run {run.id}{where}"
    warnings = [event.text for event in run.events(unit, warnings=True)]
    return Conclusion(no_verdict(run_provenance(run, unit, job), reason, warnings))
