"""A station: one bench with its store. It starts runs, resumes them, and concludes each unit's."""

import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from bench.config.bench_file import BenchFile
from bench.config.catalogue import describe_crash
from bench.config.job import Job, make_job
from bench.config.labels import check_label
from bench.engine import plan, start
from bench.engine.hardware import Hardware, held
from bench.engine.interrupts import Interrupted
from bench.engine.progress import Progress
from bench.engine.pump import Pump
from bench.engine.runner import Runner
from bench.engine.status import Watcher
from bench.engine.unit import Unit
from bench.station.conclusion import Conclusion, conclude_run, run_provenance, software
from bench.store.activity import under_way
from bench.store.database import Store, StoreFault
from bench.store.recordings import StoredRecordings
from bench.store.results import add_result
from bench.store.runs import StoredRun, UnitSetup
from bench.terminal.prompts import Keyboard
from estimators import DataError
from fixtures import BenchFault
from procedures import Step
from procedures.recordings import BadRecording
from reports.limits import LimitsFile
from reports.provenance import Provenance
from reports.result import no_verdict
from reports.verdicts import Verdict
from reports.writing import safe_name

log = logging.getLogger("imubench")


@dataclass(frozen=True)
class _Fault:
    text: str
    resumable: bool


class Station:
    """`watchers` follow each run. `interrupted` says that a person or the system has stopped one."""

    def __init__(self, bench: BenchFile, keyboard: Keyboard, watchers: Sequence[Watcher] = ()) -> None:
        self.bench = bench
        self.keyboard = keyboard
        self.watchers = list(watchers)
        self.store = Store(bench.store)
        self.interrupted = False

    def close(self) -> None:
        self.store.close()

    def run(
        self, job: Job, serials: Sequence[str], lot: str | None = None, out: Path | None = None
    ) -> list[Conclusion]:
        """One serial number for each socket in turn; an empty one leaves its socket out."""
        steps = self.check(job)
        units = start.units(self.bench, self.store, job, steps, serials)
        lot = lot and check_label(lot, "lot")
        try:
            with self._held(steps) as hardware:
                start.connect(hardware, job, steps, units)
                run = StoredRun.create(self.store, start.setup(hardware, job, steps, units, lot, out), job.files)
                faults = self._execute(hardware, run, job, steps, run.setup.units, out)
        except BenchFault as fault:
            self.interrupted = isinstance(fault, Interrupted)
            return [self._never_started(job, unit, lot, str(fault)) for unit in units]
        return [self._conclude(run, unit, job, fault, out) for unit, fault in faults.items()]

    def resume(
        self, run: StoredRun, out: Path | None = None, power_lost: bool | None = None, serials: Sequence[str] = ()
    ) -> list[Conclusion]:
        """With no word on `power_lost`, the operator is asked, where there is one. `serials` confirm who is there."""
        units = [unit for unit in run.setup.units if not run.finished_at(unit)]
        if not units:
            raise DataError(f"run {run.id} is finished. For its report: imubench report {run.id}")
        job = stored_job(run)
        out = out or (Path(run.setup.out) if run.setup.out else None)
        steps = job.plan()
        if plan.digest(steps) != run.setup.plan:
            raise DataError(f"the steps of {job.reference} have changed since run {run.id} began. Start a new run.")
        faults: dict[UnitSetup, _Fault | None] = dict.fromkeys(units)
        if lacking := [unit for unit in units if len(run.finished_steps(unit.source)) < len(steps)]:
            self.check(job)
            start.check_same_bench(self.bench, run)
            power_lost = True if start.check_same_units(run, lacking, serials) else power_lost
            with self._held(steps) as hardware:
                hardware.clock.continue_from(run.setup.started, run.note("time", 0.0))
                start.connect(hardware, job, steps, lacking, run)
                faults |= self._execute(hardware, run, job, steps, lacking, out, resumed=True, power_lost=power_lost)
        return [self._conclude(run, unit, job, fault, out) for unit, fault in faults.items()]

    def check(self, job: Job) -> list[Step]:
        """The job's steps, if this bench can carry them out."""
        steps = job.plan()
        plan.check_plan(steps, self.bench)
        if (reason := plan.needs_a_person(steps, self.bench)) and not self.keyboard.attached:
            raise DataError(f"this run needs somebody at a terminal, since {reason}. Start it from one.")
        return steps

    @contextmanager
    def _held(self, steps: Sequence[Step]) -> Iterator[Hardware]:
        hardware = None
        try:
            with held(self.bench, plan.roles_moved(steps), self.keyboard, self.keyboard.attached) as hardware:
                try:
                    yield hardware
                finally:
                    for watcher in self.watchers:
                        watcher.ended()
        finally:
            for warning in hardware.unstopped if hardware else ():
                log.warning(warning)

    def _execute(
        self,
        hardware: Hardware,
        run: StoredRun,
        job: Job,
        steps: Sequence[Step],
        setups: Sequence[UnitSetup],
        out: Path | None,
        *,
        resumed: bool = False,
        power_lost: bool | None = None,
    ) -> dict[UnitSetup, _Fault | None]:
        """Gives each unit's fault, or None where it finished."""
        units = [start.unit(hardware, run, job, setup, result_folder(run, setup, out)) for setup in setups]
        pump = Pump(hardware, run, Progress(run, steps, units), self.watchers)

        def passes(unit: Unit) -> bool:
            return conclude_run(run, unit.setup, job, run.setup.site).result.verdict == Verdict.PASS

        fault = "the run ended early"
        try:
            for device in (*hardware.stage.devices.values(), *(feed.device for feed in hardware.feeds.values())):
                if device.settings.warning:
                    pump.log(f"{device.label}: {device.settings.warning}", warning=True)
            if resumed:
                start.after_break(pump, power_lost)
            with under_way(run.id):
                Runner(pump, job.calibration, passes).run()
        except Exception as error:
            self.interrupted = isinstance(error, Interrupted)
            known = isinstance(error, BenchFault | DataError | OSError)
            fault = str(error) if known else f"imubench failed with {describe_crash(error)}"
            with suppress(StoreFault):
                run.log(f"The run was broken off: {fault.rstrip('.')}.")
        lacking = [unit for unit in units if unit.fault or len(unit.finished) < len(steps)]
        return dict.fromkeys(setups) | {u.setup: _Fault(u.fault or fault, not u.aborted) for u in lacking}

    def _conclude(
        self, run: StoredRun, unit: UnitSetup, job: Job, fault: _Fault | None, out: Path | None
    ) -> Conclusion:
        """The store has the result before any file is written, so that a folder in the way loses nothing."""
        try:
            outcome = fault or self._analysed(run, unit, job)
            fault = outcome if isinstance(outcome, _Fault) else None
            conclusion = self._no_verdict(run, unit, job, outcome) if isinstance(outcome, _Fault) else outcome
            with self.store.writing():
                add_result(self.store, conclusion.result, publish=self.bench.mqtt is not None)
                if not (fault and fault.resumable):
                    run.finish(unit, conclusion.result.provenance.finished)
        except StoreFault as error:
            conclusion = self._no_verdict(run, unit, job, fault or _Fault(str(error), resumable=True))
        try:
            return conclusion.written(result_folder(run, unit, out))
        except OSError as error:
            log.warning(f"The report could not be written ({error}). Get it with: imubench report {run.id} --out DIR")
            return conclusion

    def _never_started(self, job: Job, unit: UnitSetup, lot: str | None, reason: str) -> Conclusion:
        """The bench could not be opened. There is no run, and nothing to store."""
        now, simulated = datetime.now(UTC), self.bench.simulation is not None
        about = Provenance("", job.procedure.name, "", unit.serial, now, now, software(), simulated, lot)
        return Conclusion(no_verdict(replace(about, station=self.bench.station.name, socket=unit.socket), reason))

    def _analysed(self, run: StoredRun, unit: UnitSetup, job: Job) -> Conclusion | _Fault:
        try:
            return conclude_run(run, unit, job, run.setup.site)
        except BadRecording as error:
            with self.store.writing():
                run.reopen_steps(unit.source, [StoredRecordings(run, unit.source).positions[error.index]])
                run.log(f"A step is to be done again: {error}.", unit.socket)
            return _Fault(str(error), resumable=True)
        except DataError as error:
            again = f"The recordings are kept, for: imubench analyse --run {run.id}"
            return _Fault(f"{str(error).rstrip('.')}. {again}", resumable=False)

    def _no_verdict(self, run: StoredRun, unit: UnitSetup, job: Job, fault: _Fault) -> Conclusion:
        reason = fault.text
        if fault.resumable:
            where = "" if self.bench.path == Path("bench.toml") else f' --bench "{self.bench.path}"'
            reason = f"{reason.rstrip('.')}. What was recorded is kept. To go on, run:\nimubench resume {run.id}{where}"
        warnings = [event.text for event in run.events(unit, warnings=True)]
        return Conclusion(no_verdict(run_provenance(run, unit, job), reason, warnings))


def result_folder(run: StoredRun, unit: UnitSetup, out: Path | None) -> Path:
    """A run of one unit fills `out` itself. Otherwise each unit has a folder, by default beside the store."""
    folder = out or run.store.path.parent / "results" / run.id
    return folder / safe_name(unit.serial) if len(run.setup.units) > 1 or not out else folder


def stored_job(
    run: StoredRun,
    reference: str | None = None,
    changes: Mapping[str, object] = {},
    limits: Path | LimitsFile | None = None,
) -> Job:
    """The job as the run recorded it, with its own copies of the files that its settings named."""
    same = reference in (None, run.setup.reference, run.setup.procedure)
    settings = {**(run.setup.settings if same else {"axes": run.setup.settings["axes"]}), **changes}
    with tempfile.TemporaryDirectory() as folder:
        files = {name: path for name, path in run.extract_files(Path(folder)).items() if name not in changes}
        reference = run.setup.reference if same or reference is None else reference
        return make_job(reference, settings, limits or run.setup.limits, files if same else {})
