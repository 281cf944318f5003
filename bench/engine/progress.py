"""Which step comes next, and for whom. Each unit goes through the plan on its own account."""

from collections.abc import Sequence

from bench.engine.checkpoint import AS_AT_THE_START
from bench.engine.journal import Journal
from bench.engine.unit import Unit
from bench.store.runs import StoredRun
from procedures import Mount, PowerCycle, Step


class Progress:
    """The units' way through the plan. A step is known by its index in `steps`."""

    def __init__(self, run: StoredRun, steps: Sequence[Step], units: Sequence[Unit], journal: Journal) -> None:
        self.steps = steps
        self.units = units
        self._run, self._journal = run, journal

    @property
    def testing(self) -> list[Unit]:
        return [unit for unit in self.units if unit.testing]

    def first_open(self, unit: Unit) -> int | None:
        return next((index for index in range(len(self.steps)) if index not in unit.finished), None)

    def next(self) -> tuple[int, list[Unit]] | None:
        """The first step that any unit lacks, and those units.

        One that fell silent and is back rejoins, if it can catch up without costing the others their repeat.
        """
        waiting = [index for unit in self.testing if (index := self.first_open(unit)) is not None]
        for unit in self.units:
            index = self.first_open(unit)
            if unit.may_rejoin and index is not None and all(self._alike(index, other) for other in waiting):
                unit.rejoin()
                waiting.append(index)
        if not waiting:
            return None
        return min(waiting), [unit for unit in self.testing if min(waiting) not in unit.finished]

    def finish(self, unit: Unit, index: int) -> None:
        """Finish a step that leaves no recording."""
        self._run.finish_step(unit.setup.source, index)
        unit.finished.add(index)

    def restart_repeat(self, unit: Unit, why: str) -> bool:
        """Reopen what the unit has done of a repeat that it has not finished. Says whether there was any."""
        if (first := self.first_open(unit)) is None:
            return False
        repeat = self.steps[first].repeat
        of_repeat = {index for index in unit.finished if self.steps[index].repeat == repeat}
        if not (done := {index for index in of_repeat if not isinstance(self.steps[index], PowerCycle)}):
            return False
        self._run.reopen_steps(unit.setup.source, done)
        unit.finished -= done
        self._journal.event(f"{why}, so repeat {repeat} starts again.", unit)
        return True

    def restart_others(self, units: Sequence[Unit], why: str) -> None:
        """What is about to be done for `units` also happens to those that are elsewhere in the plan."""
        for other in self.units:
            if other not in units:
                self.restart_repeat(other, why)

    def mount_before(self, index: int) -> int:
        """The index of the Mount step that is in force there."""
        return next((at for at in range(index, -1, -1) if isinstance(self.steps[at], Mount)), AS_AT_THE_START)

    def _alike(self, index: int, other: int) -> bool:
        same_repeat = self.steps[other].repeat == self.steps[index].repeat
        return same_repeat and self.mount_before(other) == self.mount_before(index)
