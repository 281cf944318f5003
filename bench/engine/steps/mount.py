"""Having the operator place the units."""

from collections.abc import Sequence

from bench.config.bench_file import BenchFile
from bench.engine.parts import Engine
from bench.engine.steps.kind import BY_HAND_S, StepKind
from bench.engine.unit import Unit
from fixtures import Request
from procedures import Mount


class MountKind(StepKind[Mount]):
    """A Mount: ask for the placing, and with `record_s` record the handling and the rest after it."""

    times = ("record_s",)
    needs_mounting = False

    def seconds(self, step: Mount) -> float:
        return BY_HAND_S + step.record_s

    def by_hand(self, step: Mount, bench: BenchFile) -> str:
        return "the unit is placed by hand"

    def records(self, step: Mount) -> bool:
        return bool(step.record_s)

    def run(self, engine: Engine, index: int, step: Mount, units: Sequence[Unit]) -> None:
        request = Request(step.text, rotation=step.rotation, turns=step.turns)
        if not self.records(step):
            engine.mounter.place(index, request, units)
            return
        with engine.recorder.recording(index, step, units) as takes:
            for take in takes:
                take.move()
            engine.mounter.place(index, request, units)
            engine.recorder.rest(units, 0, step.record_s, final=True)
