"""Telling the watchers how a run stands."""

import math
import time
from collections.abc import Sequence

from bench.engine.progress import Progress
from bench.engine.status import Status, UnitStatus, Watcher, glance
from bench.engine.unit import Unit
from bench.hardware.clock import Clock
from bench.hardware.stage import Stage
from bench.store.runs import RunSetup

STATUS_S = 0.2


class Reporter:
    """The maker of each Status. `durations` are the steps' expected times on the run's clock."""

    def __init__(
        self,
        setup: RunSetup,
        progress: Progress,
        durations: Sequence[float],
        stage: Stage,
        clock: Clock,
        watchers: Sequence[Watcher],
    ) -> None:
        self._setup, self._progress, self._durations = setup, progress, durations
        self._stage, self._clock, self._watchers = stage, clock, watchers
        self.begin(min(progress.first_open(unit) or 0 for unit in progress.units))

    def begin(self, index: int) -> None:
        self._index, self._begun, self._reported = index, self._clock.now(), -math.inf

    def report(self, activity: str) -> None:
        """At the start of a step, and then every STATUS_S."""
        if (now := time.monotonic()) > self._reported + STATUS_S:
            self._reported, status = now, self._status(activity)
            for watcher in self._watchers:
                watcher.status(status)

    def _status(self, activity: str) -> Status:
        steps, left_s = self._progress.steps, self._left_s()
        step, repeats = steps[self._index], steps[-1].repeat
        return Status(
            run=self._setup.id,
            procedure=self._setup.procedure,
            simulated=self._setup.simulated,
            step=self._index + 1,
            steps=len(steps),
            title=f"repeat {step.repeat} of {repeats}: {step.key}" if repeats > 1 else step.key,
            activity=activity,
            fraction=1 - left_s / (sum(self._durations) or 1),
            left_s=left_s / self._clock.speed,
            angles={role: math.degrees(angle) for role, angle in dict(self._stage.angles).items()},
            units=tuple(map(_unit_status, self._progress.units)),
        )

    def _left_s(self) -> float:
        units = self._progress.testing
        still_open = [s for index, s in enumerate(self._durations) if any(index not in u.finished for u in units)]
        spent = min(self._clock.now() - self._begun, self._durations[self._index])
        return max(0.0, sum(still_open) - spent)


def _unit_status(unit: Unit) -> UnitStatus:
    problem, shown = unit.reason or unit.reader.listener.problem, dict(unit.monitoring.shown)
    return UnitStatus(unit.setup.socket, unit.setup.serial, glance(unit.reader.recent), problem, shown)
