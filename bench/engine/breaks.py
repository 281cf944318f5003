"""What a break in a run costs each unit."""

from bench.engine.checkpoint import AS_AT_THE_START
from bench.engine.parts import Engine
from bench.engine.steps import kinds_in
from procedures import PowerCycle


def after_break(engine: Engine, power_lost: bool | None, found_power_off: bool) -> None:
    """Start again each repeat that cannot go on. With no word on `power_lost`, the person is asked, if there is one."""
    progress, checkpoint = engine.progress, engine.checkpoint
    engine.journal.event("The run was resumed after a break.")
    if power_lost is None and any(unit.finished for unit in progress.units):
        names = ", ".join(unit.setup.serial for unit in progress.units)
        question = f"This goes on with {names}. Was power lost, or a unit remounted, during the break?"
        power_lost = engine.waiter.agrees(question)
    in_one_go = next((kind.in_one_go for kind in kinds_in(progress.steps) if kind.in_one_go), None)
    for unit in progress.units:
        later = [progress.steps[index] for index in unit.finished if index > (progress.first_open(unit) or 0)]
        if power_lost:
            progress.restart_repeat(unit, "the unit lost power or was remounted")
        elif found_power_off:
            progress.restart_repeat(unit, "the supply was found switched off")
        elif any(isinstance(step, PowerCycle) for step in later):
            progress.restart_repeat(unit, "the power has been cycled since")
        elif in_one_go:
            progress.restart_repeat(unit, in_one_go)
        elif power_lost is None and unit.finished and not unit.reader.sees_restarts:
            engine.journal.warn("it sends no counter or time, so a restart during the break would not show.", unit)
    if power_lost:
        checkpoint.clamping.set(checkpoint.clamping.get() + 1)
        if checkpoint.mounting.get() != AS_AT_THE_START:
            checkpoint.mounting.set(None)
