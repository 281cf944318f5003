"""What a plan asks of a bench, and how long it takes. All of this is known before anything moves."""

import math
from collections.abc import Iterator, Sequence

from bench.config.bench_file import BenchFile
from bench.config.roles import Family, roles_of
from bench.engine.steps import kind_of, kinds_in
from bench.engine.steps.kind import BY_HAND_S
from bench.hardware.motion import Move, move_seconds, travel_deg
from estimators import DataError
from fixtures import AxisSettings
from procedures import PowerCycle, Step

USUAL_AXIS = AxisSettings(driver="")


def moves_of(step: Step) -> list[Move]:
    return kind_of(step).moves(step)


def axes_moved(steps: Sequence[Step]) -> list[str]:
    moved = {move.role for step in steps for move in moves_of(step)}
    return [role for role in roles_of(Family.AXIS) if role in moved]


def instruments_used(steps: Sequence[Step]) -> list[str]:
    return list(dict.fromkeys(role for kind in kinds_in(steps) for role in kind.instruments))


def durations(steps: Sequence[Step], bench: BenchFile | None) -> Iterator[float]:
    """Each step's expected time in s."""
    at: dict[str, float] = {}
    axes = {role: axis.settings for role, axis in bench.axes.items()} if bench else {}
    for before, step in zip([None, *steps], steps, strict=False):
        cold = before is None or isinstance(before, PowerCycle)
        seconds = bench.station.warm_up_s if bench and cold else 0.0
        for move in moves_of(step):
            axis, distance = axes.get(move.role, USUAL_AXIS), move.angle - at.get(move.role, 0.0)
            by_hand = axis.by_hand and at.get(move.role) != move.angle
            seconds += BY_HAND_S if by_hand else move_seconds(axis, distance, move.rate)
            at[move.role] = move.angle
        yield seconds + kind_of(step).seconds(step)


def check_steps(steps: Sequence[Step]) -> None:
    """Refuse a plan that no bench could carry out."""
    for step in steps:
        kind_of(step).check(step)
        for move in moves_of(step):
            if not (math.isfinite(move.angle) and (move.rate is None or 0 < abs(move.rate) < math.inf)):
                raise DataError(f'step "{step.key}" is not a finite move. Give it an angle, and a rate above zero.')


def check_plan(steps: Sequence[Step], bench: BenchFile) -> None:
    """Refuse a plan that this bench cannot carry out."""
    check_steps(steps)
    for role in instruments_used(steps):
        bench.instrument(role)
    for role in axes_moved(steps):
        if role not in bench.axes:
            raise DataError(f'the plan moves the {role}, but {bench.path} has no [{role}]. Add one: driver = "manual".')
        low, high = travel_deg(bench.axes[role].settings)
        check_travel(steps, role, math.radians(low), math.radians(high), str(bench.path))
    for step in steps:
        for move in moves_of(step):
            _check_rate(step, move, bench)


def check_travel(steps: Sequence[Step], role: str, low: float, high: float, whose: str) -> None:
    for step in steps:
        for move in moves_of(step):
            if move.role == role and not low - 1e-9 <= move.angle <= high + 1e-9:
                limit = math.degrees(high if move.angle > high else low)
                raise DataError(
                    f'step "{step.key}" takes the {role} to {math.degrees(move.angle):g}°, past the limit of '
                    f"{limit:g}° in {whose}. Nothing has moved. Change the plan, or the limit if it is safe to."
                )


def needs_a_person(steps: Sequence[Step], bench: BenchFile) -> str | None:
    """Why somebody must attend the run, if so. A simulated bench may have a hand of its own."""
    simulated = bench.simulation if bench.simulation and bench.simulation.operator else None
    for role in axes_moved(steps):
        if bench.axes[role].settings.by_hand and not (simulated and simulated.cranks):
            return f"the {role} is set by hand"
    if simulated:
        return None
    return next(filter(None, (kind_of(step).by_hand(step, bench) for step in steps)), None)


def _check_rate(step: Step, move: Move, bench: BenchFile) -> None:
    axis = bench.axes[move.role].settings
    rate = axis.rate_deg_s if move.rate is None else abs(math.degrees(move.rate))
    if move.rate is not None and axis.by_hand:
        raise DataError(f'step "{step.key}" turns at {rate:g}°/s, which takes a motor on the {move.role}.')
    if rate > (axis.max_rate_deg_s or math.inf) * (1 + 1e-9):
        raise DataError(
            f'step "{step.key}" turns the {move.role} at {rate:g}°/s, past max_rate_deg_s = '
            f"{axis.max_rate_deg_s:g} in {bench.path}. Nothing has moved. Ask for a lower rate."
        )
