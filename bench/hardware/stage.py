"""The axes, and the thread that watches them. It does nothing else, so no disk or display can delay a stop."""

import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bench.config.bench_file import Device
from bench.hardware.braking import GRACE_S, RESEND_S, Brake, Outcome, await_rest
from bench.hardware.motion import Guard, HomingGuard, Move, MoveGuard, Reading, RestGuard, move_seconds
from bench.hardware.ports import Ports, blamed
from bench.hardware.stopping import StopRequest
from fixtures import Axis, AxisSettings, BenchFault, LinkLost

POLL_S = 0.02
REST_POLL_S = 0.1
HOMING_S = 600.0
STUCK_S = 0.2  # beyond this the thread is waiting for a reply, and a stop cannot wait too
MOST_BAD_READS = 3  # in a row, of an axis at rest: one garbled reply must not cost a recording of hours
RUNAWAY_CURE = "Every axis was told to stop. Check its encoder, its tuning and what else controls it"


@dataclass
class _Motion:
    """What one axis has been asked to do. `begin` sends the command, and gives the guard that goes with it."""

    role: str
    begin: Callable[[Axis], Guard]
    allowed_s: float
    target: float | None = None
    guard: Guard | None = None
    deadline: float = math.inf


class Stage:
    """The axes of a run. Any fault of one, and any request to stop, stops them all.

    `devices` are the axes that the plan moves. `spare` are the bench's other motors, which are watched and stopped
    too as long as they answer. `angles` are the latest read, in rad. `trace` has the (time, angle) of the latest move.
    """

    def __init__(
        self,
        devices: Mapping[str, Device[AxisSettings]],
        spare: Mapping[str, Device[AxisSettings]],
        ports: Ports,
        stop: StopRequest,
    ) -> None:
        self.devices = devices
        self.angles: dict[str, float] = {}
        self.trace: deque[tuple[float, float]] = deque(maxlen=100_000)
        self._all = {**devices, **spare}
        self._axes: dict[str, Axis] = {}
        self._ports, self._clock, self._stop = ports, ports.clock, stop
        self._motion: _Motion | None = None
        self._resting: dict[str, RestGuard] = {}
        self._unstopped: set[str] = set()  # the motors that are not known to be at rest
        self._bad_reads: dict[str, list[BenchFault]] = {}
        self._fault: Exception | None = None
        self._rest_due = self._stops_due = -math.inf
        self._dialogue = threading.RLock()  # held for each exchange with a controller
        self._wake, self._closing = threading.Event(), threading.Event()
        if devices:
            threading.Thread(target=self._watch, name="stage", daemon=True).start()

    def identity(self, role: str) -> str:
        return self._axes[role].identity

    def travel(self, role: str) -> tuple[float, float]:
        with self._dialogue, blamed(self.devices[role]):
            return self._axes[role].travel()

    def connect(self) -> None:
        """Connect every axis afresh, and stop it: an earlier process, or a lost connection, may have left it moving."""
        faults = []
        with self._dialogue:
            self._resting.clear()
            for device in self._all.values():
                self._ports.drop(device.port)
            for role, device in self._all.items():
                try:
                    self._axes[role] = self._ports.connect(device)
                    Brake(device, self._axes[role]).apply()
                except BenchFault as fault:
                    self._axes.pop(role, None)
                    faults += [fault] * (role in self.devices)
            outcomes = self._halt()
        if faults:
            raise faults[0]
        for role, outcome in outcomes.items():
            if outcome is Outcome.STILL_MOVING:
                with blamed(self._all[role]):
                    raise BenchFault("it keeps moving, though it was told to stop. Cut the motor's power")

    def start_preparing(self, role: str) -> None:
        """Enable an axis and let it home. That may move the other axes of its controller too."""

        def begin(axis: Axis) -> Guard:
            for other in self._on_controller_of(role):
                self._resting.pop(other, None)
            axis.prepare()
            return HomingGuard()

        self._start(_Motion(role, begin, HOMING_S))

    def start_move(self, move: Move) -> None:
        settings = self.devices[move.role].settings
        rate = abs(move.rate or math.radians(settings.rate_deg_s))

        def begin(axis: Axis) -> Guard:
            self._resting.pop(move.role, None)
            start = self._read(move.role)
            axis.start_move(move.angle, rate)
            return MoveGuard(settings, start, math.degrees(move.angle), math.degrees(rate), self._clock.speed)

        here = self.angles.get(move.role, math.nan)
        seconds = move_seconds(settings, move.angle - here if math.isfinite(here) else math.tau, rate)
        self.trace.clear()
        self._start(_Motion(move.role, begin, 1.5 * seconds / self._clock.speed + GRACE_S, move.angle))

    def busy(self) -> bool:
        """Whether the move or the homing is still under way."""
        under_way = self._motion is not None
        self.check()
        return under_way

    def check(self) -> None:
        """Raise what made the stage stop, until `halt` or `connect` has dealt with it."""
        if self._fault:
            raise self._fault

    def read_at_rest(self, role: str) -> float:
        """The angle, from a controller that has not been reset or tripped since its move."""
        with self._dialogue, blamed(self.devices[role]):
            self.check()
            if not self.devices[role].settings.by_hand and self._axes[role].moving():
                self._unstopped.add(role)
                raise BenchFault(f"it is moving, though no move was asked for. {RUNAWAY_CURE}")
            self._read(role)
            return self.angles[role]

    def send_stops(self) -> None:
        """Tell every axis to stop, and wait for nothing."""
        in_turn = self._dialogue.acquire(timeout=STUCK_S)
        try:
            self._send_stops()
            self._fault = self._fault or BenchFault("the stage was stopped")
        finally:
            if in_turn:
                self._dialogue.release()

    def halt(self) -> list[str]:
        """Stop every axis, and wait until it rests. Gives a warning for each that may still be moving."""
        self.send_stops()
        outcomes = {}
        if self._dialogue.acquire(timeout=2 * GRACE_S):
            try:
                self._send_stops()  # the thread may have been in the middle of starting a move
                outcomes = self._halt()
            finally:
                self._dialogue.release()
        return [
            f"The {self._all[role].label} keeps moving, though it was told to stop. Cut the motor's power."
            if outcomes.get(role) is Outcome.STILL_MOVING
            else f"The stop command could not reach the {self._all[role].label}. It may move on to the end of its move."
            for role in sorted(self._unstopped)
        ]

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        if self._dialogue.acquire(timeout=GRACE_S):  # so that no port is closed under a query
            self._dialogue.release()

    def _start(self, motion: _Motion) -> None:
        self._stop.check()
        self.check()
        self._motion = motion
        self._wake.set()

    def _send_stops(self) -> None:
        moving = motion.role if (motion := self._motion) else None
        for role, axis in sorted(self._axes.items(), key=lambda entry: entry[0] != moving):
            Brake(self._all[role], axis).apply()
        self._stops_due = self._clock.awake() + RESEND_S

    def _halt(self) -> dict[str, Outcome]:
        self._motion = self._fault = None
        self._resting.clear()
        self._bad_reads.clear()
        motors = [Brake(self._all[r], axis) for r, axis in self._axes.items() if not self._all[r].settings.by_hand]
        outcomes = await_rest(motors, self._clock)
        for role, outcome in outcomes.items():
            if outcome is Outcome.AT_REST:
                self._rest(role)
            elif outcome is Outcome.STILL_MOVING:
                self._unstopped.add(role)
        return outcomes

    def _rest(self, role: str) -> None:
        self._unstopped.discard(role)
        if role in self._axes and role not in self._resting and not self._all[role].settings.by_hand:
            self._resting[role] = RestGuard(self._all[role].settings)
            self._rest_due = -math.inf

    def _on_controller_of(self, role: str) -> list[str]:
        port = self._all[role].port
        return [other for other, device in self._all.items() if other == role or (port and device.port == port)]

    def _read(self, role: str) -> Reading:
        asked = self._clock.now()
        angle = self._axes[role].angle()
        if role in self.devices:
            self.angles[role] = angle
        return Reading(math.degrees(angle), asked, self._clock.now())

    # The rest runs in the stage's thread.

    def _watch(self) -> None:
        while True:
            self._wake.wait(max(0.002, POLL_S / self._clock.speed) if self._motion else POLL_S)
            self._wake.clear()
            with self._dialogue:
                if self._closing.is_set():
                    return
                try:
                    self._poll()
                except Exception as fault:
                    self._send_stops()
                    self._fault = fault

    def _poll(self) -> None:
        if self._fault:  # the engine may be waiting for the disk, and a command can get lost
            if self._clock.awake() > self._stops_due:
                self._send_stops()
            return
        self._stop.check()
        if motion := self._motion:
            with blamed(self.devices[motion.role]):
                self._follow(motion)
        if self._clock.awake() > self._rest_due:
            for role, guard in list(self._resting.items()):
                with blamed(self._all[role]):
                    self._watch_rest(role, guard)
            alert = any(guard.alert for guard in self._resting.values())
            self._rest_due = self._clock.awake() + (POLL_S if alert else REST_POLL_S)

    def _follow(self, motion: _Motion) -> None:
        role, axis, settings = motion.role, self._axes[motion.role], self.devices[motion.role].settings
        if motion.guard is None:
            if not settings.by_hand:
                self._unstopped.add(role)
                motion.deadline = self._clock.awake() + motion.allowed_s
            motion.guard = motion.begin(axis)
        overdue = self._clock.awake() > motion.deadline
        moving = axis.moving()
        reading = self._read(role)
        if not settings.by_hand:
            reading = self._judged(role, motion.guard, reading)
        self.trace.append(((reading.asked + reading.answered) / 2, self.angles[role]))
        if moving and overdue:
            raise BenchFault("the move takes far longer than it should. Check that nothing blocks it")
        if moving:
            return
        if motion.target is not None and not abs(reading.angle - math.degrees(motion.target)) <= settings.tolerance_deg:
            raise BenchFault(
                f"it stopped at {reading.angle:.4f}°, not {math.degrees(motion.target):g}°. "
                "Check that nothing blocks it, and tolerance_deg"
            )
        for other in self._on_controller_of(role):
            self._rest(other)
        self._motion = None

    def _watch_rest(self, role: str, guard: RestGuard) -> None:
        earlier = self._bad_reads.pop(role, [])
        try:
            reading = self._read(role)
        except BenchFault as fault:
            self._bad_reads[role] = [*earlier, fault]
            if role not in self.devices:
                del self._resting[role]
            # During a move, waiting for this axis again would leave the moving one unwatched.
            elif self._motion or isinstance(fault, LinkLost) or len(earlier) + 1 >= MOST_BAD_READS:
                raise
            return
        if earlier and math.isnan(reading.angle):  # it said once why it lost its zero
            raise earlier[0]
        self._judged(role, guard, reading)

    def _judged(self, role: str, guard: Guard, reading: Reading) -> Reading:
        """A reading that the guard accepts. One that it does not is read again, in case it was garbled."""
        if guard.objection(reading) and (objection := guard.objection(reading := self._read(role))):
            self._unstopped.add(role)
            raise BenchFault(f"{objection}. {RUNAWAY_CURE}")
        return reading
