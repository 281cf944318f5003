"""Getting the stage to a pose, and knowing that its angles can be trusted after a break."""

import math
from contextlib import suppress

from bench.config.roles import Family, roles_of
from bench.engine.checkpoint import Checkpoint
from bench.engine.journal import Journal
from bench.engine.waiter import FOR_YOU, Waiter
from bench.hardware.clock import Clock
from bench.hardware.motion import Move
from bench.hardware.ports import blamed
from bench.hardware.stage import Stage
from fixtures import BenchFault
from procedures.steps import Recorded

RETRY_S = 0.3


def pose_of(step: Recorded) -> list[Move]:
    """The moves that bring the stage to where a step starts."""
    angles = {role: getattr(step, role, None) for role in roles_of(Family.AXIS)}
    return [Move(role, angle) for role, angle in angles.items() if angle is not None]


class Positioner:
    """The stage's moves and homing as the engine waits for them, each noted in the checkpoint before it starts."""

    def __init__(self, stage: Stage, clock: Clock, checkpoint: Checkpoint, waiter: Waiter, journal: Journal) -> None:
        self._stage, self._clock, self._checkpoint = stage, clock, checkpoint
        self._waiter, self._journal = waiter, journal
        self._set_to: dict[str, float] = {}

    def prepare(self) -> None:
        """Home each axis. One that cannot find its zero must stand where this run left it."""
        for role, device in self._stage.devices.items():
            self._stage.start_preparing(role)
            self._finish(f"preparing the {role}")
            if (span := self._checkpoint.span(role).get()) and not device.settings.finds_zero:
                self._confirm_zero(role, *span)

    def reconnect(self, fault: BenchFault, patience_s: float) -> None:
        """Open the stage's ports again, or raise `fault` when the time for that is up."""
        deadline = self._clock.awake() + patience_s
        while True:
            with suppress(BenchFault):
                self._stage.connect()
                break
            if self._clock.awake() > deadline:
                raise fault
            self._waiter.pause("reconnecting to the stage", RETRY_S * self._clock.speed)
        self._set_to.clear()
        self._journal.event(f"{str(fault).split('. ')[0]}. The port was opened again.")
        self.prepare()

    def go(self, move: Move) -> None:
        if self._set_to.get(move.role) != move.angle:
            self.start(move)
            self._finish(FOR_YOU if self._stage.devices[move.role].settings.by_hand else f"moving the {move.role}")
            self.arrived(move)

    def start(self, move: Move) -> None:
        self._set_to.pop(move.role, None)
        here = self._stage.angles.get(move.role, math.nan)
        low, high = sorted([move.angle if math.isnan(here) else here, move.angle])
        with self._checkpoint.run.store.writing():
            self._checkpoint.span(move.role).set((low, high))
            if move.role == "tilt":
                self._checkpoint.tilt_setting.set(self._checkpoint.tilt_setting.get() + 1)
        self._stage.start_move(move)

    def arrived(self, move: Move) -> None:
        self._set_to[move.role] = move.angle
        self._checkpoint.span(move.role).set((move.angle, move.angle))

    def slipped(self) -> str | None:
        """Read the axes again after a recording, and say which one did not stay where it was put."""
        for role, target in list(self._set_to.items()):
            off = math.degrees(self._stage.read_at_rest(role) - target)
            settings = self._stage.devices[role].settings
            if not abs(math.remainder(off, 360) if settings.by_hand else off) <= settings.tolerance_deg:
                del self._set_to[role]
                return f"the {role} slipped by {off:.3f}°"
        return None

    def _finish(self, activity: str) -> None:
        self._waiter.until(activity, lambda: not self._stage.busy())

    def _confirm_zero(self, role: str, low: float, high: float) -> None:
        device, angle = self._stage.devices[role], self._stage.angles[role]
        slack = math.radians(device.settings.tolerance_deg)
        # A controller that was reset reads zero, so a zero proves nothing unless the axis was resting there.
        if low - slack <= angle <= high + slack and (abs(angle) > slack or high - low < slack):
            return
        question = f"The {role} reads {math.degrees(angle):.3f}°, but may have lost its zero. Does its dial agree?"
        if not self._waiter.agrees(question):
            with blamed(device):
                raise BenchFault(
                    f"it may have lost its zero, and reads {math.degrees(angle):.3f}°. Let it home, or "
                    "set its zero again and confirm that at a terminal"
                )
