"""A unit under test during a run. Its state changes here, and nowhere else."""

from collections import Counter
from collections.abc import Callable
from enum import Enum, auto

from bench.engine.monitoring import Monitoring
from bench.engine.swings import SwingMeter
from bench.engine.take import Spoilt, Take
from bench.hardware.reader import SensorReader
from bench.store.runs import UnitSetup
from estimators import UnitFault
from procedures import Advice, Monitor, Recording, Step

MOST_TRIES = 4
MOST_RESTARTS = 3


class UnitState(Enum):
    """Where a unit stands in a run."""

    TESTING = auto()
    SILENT = auto()  # left out, until it sends again
    FAULTED = auto()  # left out for the rest of this sitting; the run can be resumed for it
    ABORTED = auto()  # taken out by a monitor; resuming would not help


TRANSITIONS: dict[UnitState, set[UnitState]] = {
    UnitState.TESTING: {UnitState.SILENT, UnitState.FAULTED, UnitState.ABORTED},
    UnitState.SILENT: {UnitState.TESTING, UnitState.FAULTED},
    UnitState.FAULTED: set(),
    UnitState.ABORTED: set(),
}


class Unit:
    """A unit in its socket: its sensor, its monitors, and the indices of the steps that it has `finished`.

    `take` is its recording of the present step, if that has one, and `meter` follows it during a move before that.
    `suspicion` is the fault for which a monitor aborted it.
    """

    def __init__(self, setup: UnitSetup, reader: SensorReader, monitoring: Monitoring, finished: set[int]) -> None:
        self.setup = setup
        self.reader = reader
        self.monitoring = monitoring
        self.finished = finished
        self.take: Take | None = None
        self.meter: SwingMeter | None = None
        self.suspicion: UnitFault | None = None
        self._unbroken = self._known = self._counts_on = False
        self._state, self._reason = UnitState.TESTING, ""
        self._identity = reader.listener.identity
        self._warm = False
        self._restarts = 0
        self._tries: Counter[int] = Counter()
        if not reader.streaming:
            self.fall_silent()

    @property
    def label(self) -> str:
        return self.reader.device.label

    @property
    def state(self) -> UnitState:
        return self._state

    @property
    def reason(self) -> str:
        """Why it is left out. Empty while it is being tested."""
        return self._reason

    @property
    def testing(self) -> bool:
        return self._state is UnitState.TESTING

    @property
    def recording(self) -> bool:
        """Whether it has a take that may still be kept."""
        return self.testing and self.take is not None and not self.take.spoilt

    @property
    def warm(self) -> bool:
        """Whether it has had its warm-up since it last got power."""
        return self._warm

    @property
    def unbroken(self) -> bool:
        """Whether it has been recorded since it last restarted, or the bench gave it a reason to."""
        return self._unbroken

    def lost_touch(self) -> None:
        """Its port was opened again, or the computer slept. Either can cost a unit its power."""
        self._unbroken = False

    @property
    def may_rejoin(self) -> bool:
        """Whether a unit that fell silent is back, and can be taken for the same. A mute one may have been replaced."""
        same = self._known or self._counts_on or self.reader.device.settings.match_serial
        return self._state is UnitState.SILENT and self.reader.streaming and same

    def fall_silent(self) -> None:
        listener = self.reader.listener
        self._known, self._counts_on = listener.port_lost or bool(listener.serial), self.reader.sees_restarts
        self._become(UnitState.SILENT, self.reader.silence)

    def rejoin(self) -> None:
        self._become(UnitState.TESTING, "")

    def fault(self, reason: str) -> None:
        self._become(UnitState.FAULTED, f"{self.label}: {reason}")

    def warmed_up(self) -> None:
        self._warm = True

    def power_cycled(self) -> None:
        self._warm = self._unbroken = False
        self._counts_on = False
        self.reader.start_afresh()

    def restarted(self, *, cost_a_repeat: bool) -> None:
        self._warm = self._unbroken = False  # a boot message and a counter may both tell of this one
        self._counts_on = False
        self._restarts += cost_a_repeat
        if self._restarts > MOST_RESTARTS:
            self.fault("the unit keeps restarting. Check its power")

    def check_identity(self) -> None:
        """A port that was opened again may lead to another unit."""
        now = self.reader.listener.identity
        self._identity = self._identity or now
        if now and now != self._identity:
            self.fault(f"it is now {now}, not {self._identity}. Put the unit back")

    def count_try(self, index: int, step: Step, spoilt: Spoilt) -> None:
        self._tries[index] += 1
        if self._tries[index] >= MOST_TRIES:
            self.fault(f'"{step.key}" was disturbed {MOST_TRIES} times ({spoilt.reason}). {spoilt.cure}')

    def watch(self, block: Recording) -> None:
        """Show the monitors a block that has been recorded."""
        self._unbroken = True
        turned = block.with_axes(self.monitoring.axes)
        self.consult(lambda monitor: monitor.feed(turned))

    def consult(self, call: Callable[[Monitor], Advice | None]) -> None:
        if not self.testing:
            return
        for advice in self.monitoring.advice(call):
            if advice.action == "abort":
                self._become(UnitState.ABORTED, f"{self.label}: {advice.reason}")
                self.suspicion = advice.fault
                return
            if self.take and advice.action == "again":
                self.take.spoil(advice.reason)
            elif self.take and advice.action == "done":
                self.take.enough = True

    def _become(self, state: UnitState, reason: str) -> None:
        """A change that the table does not allow is passed over, so the first cause stands."""
        if state in TRANSITIONS[self._state]:
            self._state, self._reason = state, reason
