"""The run loop. It knows no kind of step and no role of device."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from bench.engine.parts import Engine
from bench.engine.steps import kind_of, kinds_in
from bench.engine.unit import Unit
from bench.store.database import StoreFault
from fixtures import LinkLost
from fixtures.interfaces import NoReply

MOST_RECONNECTS = 3  # of the stage, for one step


def run_plan(engine: Engine) -> None:
    """Carry out the plan from its first unfinished step, and leave the bench safe on every way out.

    Returns when each unit has finished or is left out. Raises a fault of the whole bench.
    """
    reconnects: Counter[int] = Counter()
    try:
        engine.positioner.prepare()
        while upcoming := engine.progress.next():
            index, units = upcoming
            try:
                _carry_out(engine, index, units)
            except (LinkLost, NoReply) as fault:
                reconnects[index] += 1
                of_stage = fault.device is not None and fault.device.role in engine.hardware.stage.devices
                if not of_stage or reconnects[index] > MOST_RECONNECTS:
                    raise
                engine.hardware.stage.send_stops()
                engine.positioner.reconnect(fault, engine.hardware.bench.station.reconnect_s)
    finally:
        engine.hardware.make_safe()
        with suppress(StoreFault):  # the fault that is on its way out matters more
            engine.acquisition.flush()
        for kind in kinds_in(engine.progress.steps):
            kind.leave(engine)


def _carry_out(engine: Engine, index: int, units: Sequence[Unit]) -> None:
    step = engine.progress.steps[index]
    kind = kind_of(step)
    engine.reporter.begin(index)
    if kind.needs_mounting:
        engine.mounter.put_back(index, units)
    kind.run(engine, index, step, units)
    if not kind.records(step):
        for unit in units:
            engine.progress.finish(unit, index)
