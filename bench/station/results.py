"""The end of a run for each unit: its analysis or its fault, stored and then written out."""

import logging
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from bench.config.bench_file import BenchFile
from bench.config.job import Job
from bench.station.conclusion import Conclusion, conclude_run, run_provenance, software
from bench.station.folders import result_folder
from bench.store.database import StoreFault
from bench.store.recordings import StoredRecordings
from bench.store.results import add_result
from bench.store.runs import StoredRun, UnitSetup
from estimators import DataError
from procedures.recordings import BadRecording
from reports.provenance import Provenance
from reports.result import no_verdict

log = logging.getLogger("imubench")


@dataclass(frozen=True)
class Unfinished:
    """Why a unit has no verdict, and whether resuming the run could give it one."""

    reason: str
    resumable: bool


def conclude_unit(
    bench: BenchFile, run: StoredRun, unit: UnitSetup, job: Job, unfinished: Unfinished | None, out: Path | None
) -> Conclusion:
    """The store has the result before any file is written, so that a folder in the way loses nothing."""
    try:
        outcome = unfinished or _analysed(run, unit, job)
        if isinstance(outcome, Unfinished):
            unfinished, conclusion = outcome, _no_verdict(bench, run, unit, job, outcome)
        else:
            conclusion = outcome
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
        return Unfinished(f"{str(error).rstrip('.')}. {again}", resumable=False)


def _no_verdict(bench: BenchFile, run: StoredRun, unit: UnitSetup, job: Job, unfinished: Unfinished) -> Conclusion:
    reason = unfinished.reason
    if unfinished.resumable:
        where = "" if bench.path == Path("bench.toml") else f' --bench "{bench.path}"'
        reason = f"{reason.rstrip('.')}. What was recorded is kept. To go on, run:\nimubench resume {run.id}{where}"
        if job.procedure.analyses_part:
            reason += f"\nThat records anew. To analyse it as far as it went:\nimubench analyse --run {run.id}{where}"
    warnings = [event.text for event in run.events(unit, warnings=True)]
    return Conclusion(no_verdict(run_provenance(run, unit, job), reason, warnings))
