"""Asking the operator for something."""

from collections.abc import Sequence

from bench.config.bench_file import BenchFile
from bench.engine.parts import Engine
from bench.engine.steps.kind import BY_HAND_S, StepKind
from bench.engine.unit import Unit
from fixtures import Request
from procedures import Prompt


class PromptKind(StepKind[Prompt]):
    """A Prompt: show its text, and wait for the operator's word."""

    def seconds(self, step: Prompt) -> float:
        return BY_HAND_S

    def by_hand(self, step: Prompt, bench: BenchFile) -> str:
        return f'"{step.key}" asks the operator'

    def run(self, engine: Engine, index: int, step: Prompt, units: Sequence[Unit]) -> None:
        engine.waiter.ask(Request(step.text))
