"""The table of step kinds. A new kind is its data in `procedures.steps`, a file here, and an entry in KINDS."""

from collections.abc import Iterable
from typing import Any

from bench.engine.steps.hold import HoldKind
from bench.engine.steps.kind import StepKind
from bench.engine.steps.mount import MountKind
from bench.engine.steps.power_cycle import PowerCycleKind
from bench.engine.steps.programming import SaveKind, WriteKind
from bench.engine.steps.prompt import PromptKind
from bench.engine.steps.turn import TurnKind
from bench.engine.steps.wait import WaitKind
from estimators import DataError
from procedures import Hold, Mount, PowerCycle, Prompt, Step, Turn, Wait
from procedures.steps import SaveCalibration, WriteCalibration

KINDS: dict[type[Step], StepKind[Any]] = {
    Hold: HoldKind(),
    Turn: TurnKind(),
    Mount: MountKind(),
    PowerCycle: PowerCycleKind(),
    Prompt: PromptKind(),
    Wait: WaitKind(),
    WriteCalibration: WriteKind(),
    SaveCalibration: SaveKind(),
}


def known_class(step: Step) -> type[Step]:
    """A procedure may derive its own class from a known one, to carry more fields for its monitors."""
    for base in type(step).__mro__:
        if base in KINDS:
            return base
    raise DataError(
        f'step "{step.key}" is a {type(step).__name__}, which this version cannot carry out. Nothing has moved. '
        f"Use one of: {', '.join(known.__name__ for known in KINDS)}."
    )


def kind_of(step: Step) -> StepKind[Any]:
    return KINDS[known_class(step)]


def kinds_in(steps: Iterable[Step]) -> list[StepKind[Any]]:
    return list(dict.fromkeys(map(kind_of, steps)))
