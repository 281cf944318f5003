"""The parts of the engine, put together for one run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bench.config.roles import Family
from bench.engine.acquisition import Acquisition
from bench.engine.checkpoint import Checkpoint
from bench.engine.journal import Journal
from bench.engine.mounting import Mounter
from bench.engine.positioner import Positioner
from bench.engine.progress import Progress
from bench.engine.recorder import Recorder
from bench.engine.reporter import Reporter
from bench.engine.status import Watcher
from bench.engine.unit import Unit
from bench.engine.waiter import Waiter
from bench.hardware.hardware import Hardware
from bench.store.runs import StoredRun
from procedures import Step
from reports import Calibration


@dataclass(frozen=True)
class Assignment:
    """What the engine is to carry out: `steps` with their expected `durations`, for `units`.

    `calibration` is the one that the settings name. `passes` judges a unit on what it has recorded so far.
    """

    steps: Sequence[Step]
    durations: Sequence[float]
    units: Sequence[Unit]
    calibration: Calibration | None
    passes: Callable[[Unit], bool]


class Engine:
    """The parts that steps are carried out with. Each part is given just those others that it uses."""

    def __init__(self, hardware: Hardware, run: StoredRun, assignment: Assignment, watchers: Sequence[Watcher]) -> None:
        stage, clock = hardware.stage, hardware.clock
        aids = [reader for reader in hardware.readers.values() if reader.device.kind.family is Family.AID]
        self.hardware = hardware
        self.assignment = assignment
        self.checkpoint = Checkpoint(run)
        self.journal = Journal(run, watchers)
        self.progress = Progress(run, assignment.steps, assignment.units, self.journal)
        self.acquisition = Acquisition(run.store, aids, self.progress, self.journal)
        self.reporter = Reporter(run.setup, self.progress, assignment.durations, stage, clock, watchers)
        self.waiter = Waiter(hardware, self.acquisition, self.reporter)
        self.positioner = Positioner(stage, clock, self.checkpoint, self.waiter, self.journal)
        self.mounter = Mounter(self.checkpoint, self.progress, self.waiter)
        self.recorder = Recorder(
            hardware, self.checkpoint, self.acquisition, self.positioner, self.waiter, self.journal
        )
