"""Switching the units off and on."""

import math
from collections.abc import Sequence

from bench.config.bench_file import BenchFile
from bench.engine.parts import Engine
from bench.engine.status import Glance, glance
from bench.engine.steps.kind import StepKind
from bench.engine.unit import Unit
from bench.engine.waiter import FOR_YOU
from procedures import PowerCycle

DYING_S = 1.0  # real time for which samples may still arrive after the power is cut
SAME_READING = 0.05  # of its size: closer than a dead sensor's output would be


class PowerCycleKind(StepKind[PowerCycle]):
    """A PowerCycle: it reaches every unit on the supply, and one that goes on measuring cannot pass."""

    instruments = ("supply",)
    times = ("off_s",)
    needs_mounting = False

    def by_hand(self, step: PowerCycle, bench: BenchFile) -> str | None:
        if not bench.instrument("supply").settings.by_hand:
            return None
        why = "" if "supply" in bench.instruments else "with no [supply], "
        return f"{why}the power is cycled by hand (--set power_off_s=0 leaves it on)"

    def run(self, engine: Engine, index: int, step: PowerCycle, units: Sequence[Unit]) -> None:
        clock = engine.hardware.clock
        engine.progress.restart_others(units, "the power was cycled before it had finished")
        before = {unit: glance(unit.reader.recent) for unit in units}
        _switch(engine, on=False)
        cut = clock.awake()
        engine.waiter.pause("power is off", step.off_s)
        for unit in units:
            heard = unit.reader.listener.heard > max(cut + DYING_S, clock.awake() - DYING_S)
            if heard and _alike(before[unit], glance(unit.reader.recent)):
                doubt = (
                    f"The unit kept measuring while the power was off before repeat {step.repeat}, so its turn-on "
                    "bias was not tested. Cut every source of its power, USB too, or set power_off_s=0."
                )
                engine.journal.event(doubt, unit)
                engine.checkpoint.doubts(unit.setup.source).set((doubt,))
        _switch(engine, on=True)
        for unit in engine.progress.units:
            unit.power_cycled()
            engine.checkpoint.mark(unit.setup.source).set(None)
        engine.recorder.await_samples(units)


def _switch(engine: Engine, *, on: bool) -> None:
    hardware = engine.hardware
    hardware.command("supply", lambda supply: supply.switch(on))
    if hardware.bench.instrument("supply").settings.by_hand:
        try:
            engine.waiter.until(FOR_YOU, lambda: hardware.command("supply", lambda supply: supply.is_on()) == on)
        finally:
            hardware.operator.dismiss()


def _alike(before: Glance | None, now: Glance | None) -> bool:
    """A converter or a bridge goes on sending when the unit behind it is off, but not the same readings."""
    if not (before and now):
        return False
    return now.noise > 0 and math.dist(before.mean, now.mean) < SAME_READING * math.hypot(*before.mean)
