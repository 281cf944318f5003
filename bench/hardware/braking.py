"""Stopping every axis, and seeing that it has stopped."""

import logging
import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto

from bench.config.bench_file import Device
from bench.hardware.clock import Clock
from fixtures import Axis, AxisSettings, LinkLost
from fixtures.interfaces import NoReply

LOOK_S = 0.1  # on the run's clock, between two angles that must agree
RESEND_S = 0.5
GRACE_S = 5.0
SLOWING_S = 1.0  # real time by which a motor that heard the stop has plainly slowed down

log = logging.getLogger("imubench")


class Outcome(Enum):
    """What came of a stop command."""

    AT_REST = auto()
    UNREACHABLE = auto()
    STILL_MOVING = auto()


@dataclass(frozen=True)
class Brake:
    """The means of stopping one connected axis."""

    device: Device[AxisSettings]
    axis: Axis

    def apply(self) -> None:
        with suppress(Exception, SystemExit):  # one failed stop must not keep the next from being sent
            assert self.device.kind.make_safe
            self.device.kind.make_safe(self.axis)


def await_rest(brakes: Iterable[Brake], clock: Clock) -> dict[str, Outcome]:
    """Watch motors that were told to stop, and tell them again while they move. Gives the outcome by role.

    A command goes into a dead cable without complaint. Only an answer shows that the controller hears.
    """
    watches = [_Watch(brake, clock) for brake in brakes]
    outcomes: dict[str, Outcome] = {}
    while True:
        for watch in watches:
            if watch.role not in outcomes and (outcome := watch.look()):
                outcomes[watch.role] = outcome
        if len(outcomes) == len(watches):
            return outcomes
        time.sleep(max(0.02, LOOK_S / clock.speed))


class _Watch:
    """One braking motor. It gets the time that its highest speed takes to run down, and GRACE_S more."""

    def __init__(self, brake: Brake, clock: Clock) -> None:
        self.role = brake.device.role
        self._brake, self._clock, self._settings = brake, clock, brake.device.settings
        self._began = self._sent = clock.awake()
        self._last: tuple[float, float] | None = None  # the time and the angle
        self._speed = self._fastest = 0.0
        self._warned = False

    def look(self) -> Outcome | None:
        try:
            moving = self._says_moving() | self._has_moved()
        except (LinkLost, NoReply):
            return Outcome.UNREACHABLE
        if not moving:
            return Outcome.AT_REST
        now = self._clock.awake()
        if now > self._sent + RESEND_S:
            self._sent = now
            self._brake.apply()
        accel = self._settings.accel_deg_s2 * self._clock.speed
        slowing = self._speed < self._fastest - accel * (now - self._began) / 4
        if now > self._began + SLOWING_S and self._speed and not (slowing or self._warned):
            self._warned = True
            log.warning(f"The {self._brake.device.label} is not slowing down. Cut the motor's power if it goes on.")
        braking_s = 1.5 * max(self._fastest, self._settings.rate_deg_s) / accel
        return Outcome.STILL_MOVING if now > self._began + braking_s + GRACE_S else None

    def _says_moving(self) -> bool:
        try:
            return self._brake.axis.moving()
        except (LinkLost, NoReply):
            raise
        except (Exception, SystemExit):  # it answered, if only with a complaint
            return False

    def _has_moved(self) -> bool:
        """True at the first look, since a controller that has run away may well say that it stands still."""
        try:
            angle = math.degrees(self._brake.axis.angle())
        except (LinkLost, NoReply):
            raise
        except (Exception, SystemExit):
            angle = math.nan
        last, now = self._last, self._clock.now()
        self._last = (now, angle)
        if last is None:
            return True
        turned = abs(math.remainder(angle - last[1], 360))
        if not turned > self._settings.tolerance_deg:
            return False
        self._speed = turned / (now - last[0])
        self._fastest = max(self._fastest, self._speed)
        return True
