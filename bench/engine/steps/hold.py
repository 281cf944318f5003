"""Recording at rest."""

from collections.abc import Sequence

from bench.engine.parts import Engine
from bench.engine.positioner import pose_of
from bench.engine.steps.kind import StepKind
from bench.engine.unit import Unit
from bench.hardware.motion import Move
from procedures import Hold


class HoldKind(StepKind[Hold]):
    """A Hold: go to the pose, settle, and record the dwell."""

    times = ("settle_s", "dwell_s")

    def moves(self, step: Hold) -> list[Move]:
        return pose_of(step)

    def records(self, step: Hold) -> bool:
        return True

    def run(self, engine: Engine, index: int, step: Hold, units: Sequence[Unit]) -> None:
        with engine.recorder.recording(index, step, units) as takes:
            for take in takes:
                take.holding = True
            engine.recorder.rest(units, step.settle_s, step.dwell_s, final=True)
