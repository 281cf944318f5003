"""Recording a move of the spindle."""

from collections.abc import Sequence

from bench.engine.parts import Engine
from bench.engine.positioner import pose_of
from bench.engine.steps.kind import StepKind
from bench.engine.unit import Unit
from bench.hardware.motion import Move
from procedures import Turn


class TurnKind(StepKind[Turn]):
    """A Turn: a rest, the move with the spindle's angle beside each sample, and a rest."""

    times = ("settle_s", "rest_s")

    def moves(self, step: Turn) -> list[Move]:
        return [*pose_of(step), Move("spindle", step.to, step.rate)]

    def seconds(self, step: Turn) -> float:
        return 2 * (step.settle_s + step.rest_s)

    def records(self, step: Turn) -> bool:
        return True

    def run(self, engine: Engine, index: int, step: Turn, units: Sequence[Unit]) -> None:
        stage, move = engine.hardware.stage, self.moves(step)[-1]

        def arrived() -> bool:
            busy = stage.busy()
            readings = [stage.trace.popleft() for _ in range(len(stage.trace))]
            for take in takes:
                take.follow(readings)
            return not busy

        with engine.recorder.recording(index, step, units, turning=True) as takes:
            engine.recorder.rest(units, step.settle_s, step.rest_s, final=False)
            if not any(unit.recording for unit in units):
                return
            for take in takes:
                take.move()
                take.follow([(engine.hardware.clock.now(), stage.angles["spindle"])])
            engine.positioner.start(move)
            engine.waiter.until("turning", arrived)
            engine.positioner.arrived(move)
            engine.recorder.rest(units, step.settle_s, step.rest_s, final=True)
