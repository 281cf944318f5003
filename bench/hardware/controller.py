"""The axes on one port, and the thread that watches them.

The thread does nothing else, so no disk, display or other port can delay a stop.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from bench.config.bench_file import Device
from bench.hardware.braking import RESEND_S, Brake
from bench.hardware.clock import Clock
from bench.hardware.motion import Guard, Reading, RestGuard
from bench.hardware.ports import blamed
from bench.hardware.stopping import StopRequest
from fixtures import Axis, AxisSettings, BenchFault, LinkLost
from fixtures.interfaces import NoReply

POLL_S = 0.02
REST_POLL_S = 0.1
BLIND_S = 10.0  # for which an axis at rest may be unreadable: a burst of noise must not cost a recording of hours
UNASKED = "it is moving, though no move was asked for"
RUNAWAY_CURE = "Every axis was told to stop. Check its encoder, its tuning and what else controls it"


@dataclass
class Motion:
    """What one axis has been asked to do. `begin` sends the command, and gives the guard that goes with it."""

    role: str
    begin: Callable[[Axis], Guard]
    allowed_s: float
    target: float | None = None
    guard: Guard | None = None
    deadline: float = math.inf


@dataclass
class StageState:
    """What the controllers of a stage share. While there is a `fault`, each of them keeps its axes stopped.

    `spare` axes are not in the plan. `unstopped` motors are not known to be at rest, and `unwatched` spare ones
    have stopped answering. `angles` are the latest read, in rad; `trace` has the (time, angle) of the latest move.
    """

    spare: frozenset[str]
    fault: Exception | None = None
    unstopped: set[str] = field(default_factory=set)
    unwatched: set[str] = field(default_factory=set)
    angles: dict[str, float] = field(default_factory=dict)
    trace: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=100_000))


class Controller:
    """The watcher of the axes that share a port, or of one that has none. Hold `dialogue` to talk to them.

    `axes` are those that are connected. An axis is watched at rest once it is `ready`: a motor that has not been
    enabled may swing freely.
    """

    def __init__(
        self, devices: Mapping[str, Device[AxisSettings]], state: StageState, clock: Clock, stop: StopRequest
    ) -> None:
        self.devices = devices
        self.axes: dict[str, Axis] = {}
        self.ready: set[str] = set()
        self.motion: Motion | None = None
        self.dialogue = threading.RLock()
        self._state, self._clock, self._stop = state, clock, stop
        self._resting: dict[str, RestGuard] = {}
        self._unreadable: dict[str, tuple[float, BenchFault]] = {}  # since when, and the first complaint
        self._rest_due = self._stops_due = -math.inf
        self._wake, self._closing = threading.Event(), threading.Event()
        threading.Thread(target=self._watch, name=" and ".join(devices), daemon=True).start()

    def brakes(self) -> list[Brake]:
        """That of the moving axis comes first."""
        moving = motion.role if (motion := self.motion) else None
        axes = sorted(self.axes.items(), key=lambda entry: entry[0] != moving)
        return [Brake(self.devices[role], axis) for role, axis in axes]

    def send_stops(self) -> None:
        for brake in self.brakes():
            brake.apply()
        self._stops_due = self._clock.awake() + RESEND_S

    def start(self, motion: Motion) -> None:
        self.motion = motion
        self._wake.set()

    def read(self, role: str) -> Reading:
        asked = self._clock.now()
        angle = self.axes[role].angle()
        if role not in self._state.spare:
            self._state.angles[role] = angle
        return Reading(math.degrees(angle), asked, self._clock.now())

    def watch_at_rest(self, role: str) -> None:
        if role in self.ready and role not in self._resting and not self.devices[role].settings.by_hand:
            self._resting[role] = RestGuard(self.devices[role].settings)
            self._rest_due = -math.inf

    def release(self, *roles: str) -> None:
        """These axes are about to move, or to brake."""
        for role in roles:
            self._resting.pop(role, None)
            self._unreadable.pop(role, None)

    def close(self) -> None:
        self._closing.set()
        self._wake.set()

    # The rest runs in the thread.

    def _watch(self) -> None:
        while True:
            self._wake.wait(max(0.002, POLL_S / self._clock.speed) if self.motion else POLL_S)
            self._wake.clear()
            with self.dialogue:
                if self._closing.is_set():
                    return
                try:
                    self._poll()
                except Exception as fault:
                    self._state.fault = self._state.fault or fault
                    self.send_stops()

    def _poll(self) -> None:
        if self._state.fault:  # the engine may be waiting for the disk, and a command can get lost
            if self._clock.awake() > self._stops_due:
                self.send_stops()
            return
        self._stops_due = -math.inf
        self._stop.check()
        if motion := self.motion:
            with blamed(self.devices[motion.role]):
                self._follow(motion)
        if self._clock.awake() > self._rest_due:
            for role, guard in list(self._resting.items()):
                with blamed(self.devices[role]):
                    self._check_rest(role, guard)
            alert = any(guard.alert for guard in self._resting.values())
            self._rest_due = self._clock.awake() + (POLL_S if alert else REST_POLL_S)

    def _follow(self, motion: Motion) -> None:
        role, axis, settings = motion.role, self.axes[motion.role], self.devices[motion.role].settings
        if motion.guard is None:
            if not settings.by_hand:
                self._state.unstopped.add(role)
                motion.deadline = self._clock.awake() + motion.allowed_s
            motion.guard = motion.begin(axis)
        overdue = self._clock.awake() > motion.deadline
        moving = axis.moving()
        reading = self.read(role)
        if not settings.by_hand:
            reading = self._judged(role, motion.guard, reading)
        self._state.trace.append(((reading.asked + reading.answered) / 2, math.radians(reading.angle)))
        if moving and overdue:
            raise BenchFault("the move takes far longer than it should. Check that nothing blocks it")
        if moving:
            return
        if motion.target is not None and not abs(reading.angle - math.degrees(motion.target)) <= settings.tolerance_deg:
            raise BenchFault(
                f"it stopped at {reading.angle:.4f}°, not {math.degrees(motion.target):g}°. "
                "Check that nothing blocks it, and tolerance_deg"
            )
        self._state.unstopped.discard(role)
        self.ready.add(role)
        for other in self.axes:
            self.watch_at_rest(other)
        self.motion = None

    def _check_rest(self, role: str, guard: RestGuard) -> None:
        if not self.devices[role].settings.reports_angle:
            self._check_busy(role)
            return
        try:
            reading = self.read(role)
        except BenchFault as fault:
            self._bear_with(role, fault)
            return
        earlier = self._unreadable.pop(role, None)
        if earlier and math.isnan(reading.angle) and role not in self._state.spare:
            raise earlier[1]  # it said once why it lost its zero
        self._judged(role, guard, reading)

    def _check_busy(self, role: str) -> None:
        """A driver reports a controller's error only once, so here only a silence is borne with."""
        try:
            moving = self.axes[role].moving() and self.axes[role].moving()  # twice, in case one reply was garbled
        except (LinkLost, NoReply) as fault:
            self._bear_with(role, fault)
            return
        self._unreadable.pop(role, None)
        if moving:
            self._state.unstopped.add(role)
            raise BenchFault(f"{UNASKED}. {RUNAWAY_CURE}")

    def _bear_with(self, role: str, fault: BenchFault) -> None:
        """An axis at rest could not be read. The run can go on without a spare one, but the report says so."""
        since, _ = self._unreadable.setdefault(role, (self._clock.awake(), fault))
        if isinstance(fault, LinkLost) or self._clock.awake() > since + BLIND_S:
            if role not in self._state.spare:
                raise fault
            self._state.unwatched.add(role)

    def _judged(self, role: str, guard: Guard, reading: Reading) -> Reading:
        """A reading that the guard accepts. One that it does not is read again, in case it was garbled."""
        if guard.objection(reading) and (objection := guard.objection(reading := self.read(role))):
            self._state.unstopped.add(role)
            raise BenchFault(f"{objection}. {RUNAWAY_CURE}")
        return reading
