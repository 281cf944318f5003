"""A station: one bench with its store. It starts runs and resumes them."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bench.config.bench_file import BenchFile
from bench.config.catalogue import describe_crash
from bench.config.job import Job
from bench.config.labels import check_label
from bench.engine import plan
from bench.engine.breaks import after_break
from bench.engine.checkpoint import Checkpoint
from bench.engine.monitoring import Monitoring
from bench.engine.parts import Assignment, Engine
from bench.engine.runner import run_plan
from bench.engine.status import Watcher
from bench.engine.unit import Unit, UnitState
from bench.hardware.hardware import Hardware, held
from bench.hardware.stopping import Interrupted, StopRequest
from bench.station import resuming, setup
from bench.station.conclusion import Conclusion, conclude_run
from bench.station.folders import check_folders, result_folder
from bench.station.results import Unfinished, conclude_unit, never_started
from bench.store.activity import under_way
from bench.store.database import Store, StoreFault
from bench.store.runs import StoredRun, UnitSetup
from estimators import DataError
from fixtures import BenchFault, Operator
from procedures import Monitor, Step
from reports.verdicts import Verdict

log = logging.getLogger("imubench")


class Station:
    """One bench with its store. It knows no terminal and no signal.

    `person` attends its runs, if anybody does, and `watchers` follow them. `interrupted` says that the latest run
    was ended by `stop`, or by the person's leaving.
    """

    def __init__(
        self,
        bench: BenchFile,
        person: Operator | None = None,
        watchers: Sequence[Watcher] = (),
        stop: StopRequest | None = None,
    ) -> None:
        self.bench = bench
        self.person = person
        self.watchers = list(watchers)
        self.stop = stop or StopRequest()
        self.store = Store(bench.store, stopping=self.stop.cause)
        self.interrupted = False

    def close(self) -> None:
        self.store.close()

    def check(self, job: Job) -> list[Step]:
        """The job's steps, if this bench can carry them out."""
        steps = job.plan()
        plan.check_plan(steps, self.bench)
        setup.check_aids(self.bench, job)
        job.check(job.inputs([], job.settings.axes, self.bench.site))
        if (reason := plan.needs_a_person(steps, self.bench)) and not self.person:
            raise DataError(f"this run needs somebody at a terminal, since {reason}. Start it from one.")
        return steps

    def run(
        self, job: Job, serials: Sequence[str], lot: str | None = None, out: Path | None = None
    ) -> list[Conclusion]:
        """One serial number for each socket in turn; an empty one leaves its socket out."""
        steps = self.check(job)
        units = setup.seat_units(self.bench, self.store, job, steps, serials)
        lot = lot and check_label(lot, "lot")
        check_folders(self.store, units, len(units), out)
        monitors = {unit: job.monitors(setup.inputs_of(unit, job, self.bench.site)) for unit in units}
        try:
            with self._held(steps) as hardware:
                setup.connect(hardware, job, steps, units)
                run = StoredRun.create(self.store, setup.run_setup(hardware, job, steps, units, lot, out), job.files)
                unfinished = self._execute(self._engine(hardware, run, job, steps, monitors, out))
        except BenchFault as fault:
            self._note_interruption(fault)
            return [never_started(self.bench, job, unit, lot, str(fault)) for unit in units]
        return [conclude_unit(self.bench, run, unit, job, unfinished.get(unit), out) for unit in units]

    def resume(
        self, run: StoredRun, out: Path | None = None, power_lost: bool | None = None, serials: Sequence[str] = ()
    ) -> list[Conclusion]:
        """With no word on `power_lost`, the person is asked, where there is one. `serials` confirm who is there."""
        units = [unit for unit in run.setup.units if not run.finished_at(unit)]
        if not units:
            raise DataError(f"run {run.id} is finished. For its report: imubench report {run.id}")
        job = resuming.stored_job(run)
        steps = job.plan()
        resuming.check_same_steps(run, job, steps)
        out = out or (Path(run.setup.out) if run.setup.out else None)
        check_folders(self.store, units, len(run.setup.units), out)
        unfinished = {}
        if lacking := [unit for unit in units if len(run.finished_steps(unit.source)) < len(steps)]:
            self.check(job)
            resuming.check_same_bench(self.bench, run)
            power_lost = True if resuming.check_same_units(run, lacking, serials) else power_lost
            unfinished = self._go_on(run, job, steps, lacking, out, power_lost)
        return [conclude_unit(self.bench, run, unit, job, unfinished.get(unit), out) for unit in units]

    def _go_on(
        self,
        run: StoredRun,
        job: Job,
        steps: Sequence[Step],
        units: Sequence[UnitSetup],
        out: Path | None,
        power_lost: bool | None,
    ) -> dict[UnitSetup, Unfinished]:
        checkpoint = Checkpoint(run)
        marks = {unit.source: checkpoint.mark(unit.source).get() for unit in units}
        monitors = {unit: job.monitors(setup.inputs_of(unit, job, run.setup.site)) for unit in units}

        def begin(engine: Engine) -> None:
            if warning := resuming.unchecked_steps(run):
                engine.journal.warn(warning)
            after_break(engine, power_lost, found_power_off)

        with self._held(steps) as hardware:
            hardware.clock.continue_from(run.setup.started, checkpoint.time.get())
            found_power_off = setup.connect(hardware, job, steps, units, marks)
            resuming.check_same_instruments(hardware, run)
            return self._execute(self._engine(hardware, run, job, steps, monitors, out), begin)

    @contextmanager
    def _held(self, steps: Sequence[Step]) -> Iterator[Hardware]:
        hardware = None
        self.interrupted = False
        try:
            with held(self.bench, plan.axes_moved(steps), self.person, self.stop) as hardware:
                try:
                    yield hardware
                finally:
                    hardware.make_safe()
                    for watcher in self.watchers:
                        watcher.ended()
        finally:
            for hazard in hardware.hazards if hardware else ():
                log.warning(hazard)

    def _engine(
        self,
        hardware: Hardware,
        run: StoredRun,
        job: Job,
        steps: Sequence[Step],
        monitors: Mapping[UnitSetup, Sequence[Monitor]],
        out: Path | None,
    ) -> Engine:
        def passes(unit: Unit) -> bool:
            return conclude_run(run, unit.setup, job, run.setup.site).result.verdict == Verdict.PASS

        units = []
        for unit, own in monitors.items():
            monitoring = Monitoring(own, setup.axes_of(unit, job), result_folder(run, unit, out))
            units.append(Unit(unit, hardware.readers[unit.source], monitoring, run.finished_steps(unit.source)))
        durations = list(plan.durations(steps, self.bench))
        return Engine(hardware, run, Assignment(steps, durations, units, job.calibration, passes), self.watchers)

    def _execute(self, engine: Engine, begin: Callable[[Engine], None] | None = None) -> dict[UnitSetup, Unfinished]:
        """Run the plan, after `begin`. Gives the units that did not get through it."""
        run, fault = engine.checkpoint.run, "the run ended early"
        try:
            for device, _ in engine.hardware.in_use():
                if device.settings.warning:
                    engine.journal.warn(f"{device.label}: {device.settings.warning}")
            if begin:
                begin(engine)
            with under_way(run.id):
                run_plan(engine)
        except Exception as error:
            engine.hardware.make_safe()
            self._note_interruption(error)
            known = isinstance(error, BenchFault | DataError | OSError)
            fault = str(error) if known else f"imubench failed with {describe_crash(error)}"
            with suppress(StoreFault):
                run.log(f"The run was broken off: {fault.rstrip('.')}.")
        with suppress(StoreFault):
            for hazard in engine.hardware.hazards:
                run.log(hazard, warning=True)
        return {
            unit.setup: Unfinished(unit.reason or fault, resumable=unit.state is not UnitState.ABORTED)
            for unit in engine.progress.units
            if not unit.testing or engine.progress.first_open(unit) is not None
        }

    def _note_interruption(self, error: Exception) -> None:
        self.interrupted = isinstance(error, Interrupted) or self.stop.cause() is not None
