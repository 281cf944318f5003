"""The axes of a run, taken together."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

from bench.config.bench_file import Device
from bench.hardware.braking import GRACE_S, Outcome, await_rest
from bench.hardware.controller import RUNAWAY_CURE, UNASKED, Controller, Motion, StageState
from bench.hardware.motion import Guard, HomingGuard, Move, MoveGuard, move_seconds
from bench.hardware.ports import Ports, blamed
from bench.hardware.stopping import StopRequest
from fixtures import Axis, AxisSettings, BenchFault

HOMING_S = 600.0
STUCK_S = 0.2  # beyond this a controller's thread is waiting for a reply, and a stop cannot wait too


class Stage:
    """The axes of a run. Any fault of one, and any request to stop, stops them all.

    `devices` are the axes that the plan moves. `spare` are the bench's other motors, which are watched and stopped
    too if they answer. `angles` are the latest read, in rad. `trace` has the (time, angle) of the latest move.
    """

    def __init__(
        self,
        devices: Mapping[str, Device[AxisSettings]],
        spare: Mapping[str, Device[AxisSettings]],
        ports: Ports,
        stop: StopRequest,
    ) -> None:
        self.devices = devices
        self._all = {**devices, **spare}
        self._ports, self._clock, self._stop = ports, ports.clock, stop
        self._state = StageState(frozenset(spare))
        self.angles, self.trace = self._state.angles, self._state.trace
        by_port: dict[str, dict[str, Device[AxisSettings]]] = {}
        for role, device in self._all.items():
            by_port.setdefault(device.port or role, {})[role] = device
        self._controllers = [Controller(group, self._state, self._clock, stop) for group in by_port.values()]
        self._of = {role: controller for controller in self._controllers for role in controller.devices}

    def identity(self, role: str) -> str:
        return self._of[role].axes[role].identity

    def travel(self, role: str) -> tuple[float, float]:
        with self._of[role].dialogue, blamed(self.devices[role]):
            return self._of[role].axes[role].travel()

    def connect(self) -> None:
        """Connect every axis afresh, and stop it: an earlier process, or a lost connection, may have left it moving."""
        faults = []
        with self._in_turn():
            for device in self._all.values():
                self._ports.drop(device.port)
            for role, device in self._all.items():
                controller = self._of[role]
                controller.axes.pop(role, None)
                controller.ready.discard(role)
                try:
                    controller.axes[role] = self._ports.connect(device)
                except BenchFault as fault:
                    faults += [fault] if role in self.devices else []
                    continue
                controller.ready |= {role} & self._state.spare
                controller.send_stops()
            outcomes = self._await_rest()
        if faults:
            raise faults[0]
        for role, outcome in outcomes.items():
            if outcome is Outcome.STILL_MOVING:
                with blamed(self._all[role]):
                    raise BenchFault("it keeps moving, though it was told to stop. Cut the motor's power")

    def start_preparing(self, role: str) -> None:
        """Enable an axis and let it home. That may move the other axes of its controller too."""
        controller = self._of[role]

        def begin(axis: Axis) -> Guard:
            controller.release(*controller.devices)
            axis.prepare()
            return HomingGuard()

        self._start(Motion(role, begin, HOMING_S))

    def start_move(self, move: Move) -> None:
        controller, settings = self._of[move.role], self.devices[move.role].settings
        rate = abs(move.rate or math.radians(settings.rate_deg_s))

        def begin(axis: Axis) -> Guard:
            controller.release(move.role)
            start = controller.read(move.role)
            axis.start_move(move.angle, rate)
            return MoveGuard(settings, start, math.degrees(move.angle), math.degrees(rate), self._clock.speed)

        here = self.angles.get(move.role, math.nan)
        seconds = move_seconds(settings, move.angle - here if math.isfinite(here) else math.tau, rate)
        self.trace.clear()
        self._start(Motion(move.role, begin, 1.5 * seconds / self._clock.speed + GRACE_S, move.angle))

    def busy(self) -> bool:
        """Whether the move or the homing is still under way."""
        under_way = any(controller.motion for controller in self._controllers)
        self.check()
        return under_way

    def check(self) -> None:
        """Raise what made the stage stop, until `halt` or `connect` has dealt with it."""
        if fault := self._state.fault:
            raise fault

    def read_at_rest(self, role: str) -> float:
        """The angle, from a controller that has not been reset or tripped since its move."""
        self.check()
        controller = self._of[role]
        with controller.dialogue, blamed(self.devices[role]):
            if not self.devices[role].settings.by_hand and controller.axes[role].moving():
                self._state.unstopped.add(role)
                raise BenchFault(f"{UNASKED}. {RUNAWAY_CURE}")
            controller.read(role)
        return self.angles[role]

    def send_stops(self) -> None:
        """Tell every axis to stop, and wait for no reply. Each controller's thread goes on telling them."""
        self._state.fault = self._state.fault or BenchFault("the stage was stopped")
        for controller in sorted(self._controllers, key=lambda one: one.motion is None):
            with _holding(controller, STUCK_S):
                controller.send_stops()

    def halt(self) -> dict[str, Outcome]:
        """Stop every axis, and wait until it rests. Gives those that may still be moving, by label."""
        self.send_stops()
        with self._in_turn():
            for controller in self._controllers:  # its thread may have been in the middle of starting a move
                controller.send_stops()
            outcomes = self._await_rest()
        return {self._all[role].label: outcomes.get(role, Outcome.UNREACHABLE) for role in self._state.unstopped}

    def unwatched(self) -> list[str]:
        """The labels of the spare axes that stopped answering."""
        return [self._all[role].label for role in sorted(self._state.unwatched)]

    def close(self) -> None:
        for controller in self._controllers:
            controller.close()
        with self._in_turn():  # so that no port is closed under a query
            pass

    def _start(self, motion: Motion) -> None:
        self._stop.check()
        self.check()
        self._of[motion.role].start(motion)

    @contextmanager
    def _in_turn(self) -> Iterator[None]:
        """With every controller's thread held off. One that hangs in its driver is not waited for without end."""
        with ExitStack() as stack:
            for controller in self._controllers:
                stack.enter_context(_holding(controller, 2 * GRACE_S))
            yield

    def _await_rest(self) -> dict[str, Outcome]:
        for controller in self._controllers:
            controller.motion = None
            controller.release(*controller.devices)
        brakes = [brake for controller in self._controllers for brake in controller.brakes()]
        outcomes = await_rest([brake for brake in brakes if not brake.device.settings.by_hand], self._clock)
        for role, outcome in outcomes.items():
            if outcome is Outcome.AT_REST:
                self._state.unstopped.discard(role)
                self._of[role].watch_at_rest(role)
            elif outcome is Outcome.STILL_MOVING:
                self._state.unstopped.add(role)
        self._state.fault = None
        return outcomes


@contextmanager
def _holding(controller: Controller, patience_s: float) -> Iterator[None]:
    """The controller's dialogue, if it comes free in time."""
    held = controller.dialogue.acquire(timeout=patience_s)
    try:
        yield
    finally:
        if held:
            controller.dialogue.release()
