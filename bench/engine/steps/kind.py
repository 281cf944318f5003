"""What the bench must know about a kind of step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Real
from typing import Generic, TypeVar

from bench.config.bench_file import BenchFile
from bench.engine.parts import Engine
from bench.engine.unit import Unit
from bench.hardware.motion import Move
from bench.hardware.reader import SensorReader
from estimators import DataError
from procedures import Step
from reports import Calibration

BY_HAND_S = 20.0  # what a plan allows for anything that a person does

S = TypeVar("S", bound=Step)


class StepKind(ABC, Generic[S]):
    """One kind of step: what it needs, how long it takes, and how it is carried out. It keeps no state."""

    instruments: tuple[str, ...] = ()
    """The roles that it gives commands to. They are connected before anything moves."""

    times: tuple[str, ...] = ()
    """Its fields that are seconds."""

    needs_mounting = True
    """Whether the units must first sit as the plan has them at this step."""

    in_one_go = ""
    """If not empty, why a plan with such a step starts its repeat again after a break."""

    def moves(self, step: S) -> list[Move]:
        return []

    def seconds(self, step: S) -> float:
        """Its expected time, less that of its moves."""
        return float(sum(getattr(step, name) for name in self.times))

    def by_hand(self, step: S, bench: BenchFile) -> str | None:
        """What a person must do for it, other than set an axis."""
        return None

    def records(self, step: S) -> bool:
        """Whether `run` goes through the recorder, which then finishes the step for each unit whose take is good."""
        return False

    def check(self, step: S) -> None:
        """Raise DataError for a step that no bench could carry out."""
        for name in self.times:
            if not (isinstance(value := getattr(step, name), Real) and 0 <= float(value) < math.inf):
                raise DataError(f'step "{step.key}" has {name} = {value!r}. Give it a finite time, of 0 or more.')

    def check_units(self, calibration: Calibration | None, serials: Sequence[str], simulated: bool) -> None:
        """Raise DataError if it must not be done to these units."""

    def check_sensor(self, reader: SensorReader) -> None:
        """Raise DataError if it cannot be done to a unit that is now connected."""

    @abstractmethod
    def run(self, engine: Engine, index: int, step: S, units: Sequence[Unit]) -> None:
        """Carry it out for the units that lack it. Wait only through `engine.waiter`."""

    def leave(self, engine: Engine) -> None:
        """Undo what must not outlast the run. It is called on every way out, once the devices are safe."""
