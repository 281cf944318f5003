"""Letting time pass."""

from collections.abc import Sequence

from bench.engine.parts import Engine
from bench.engine.steps.kind import StepKind
from bench.engine.unit import Unit
from procedures import Wait


class WaitKind(StepKind[Wait]):
    """A Wait. After a break it is waited out from its start."""

    times = ("wait_s",)

    def run(self, engine: Engine, index: int, step: Wait, units: Sequence[Unit]) -> None:
        engine.waiter.pause("waiting", step.wait_s)
