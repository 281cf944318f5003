"""A bench that is connected: its stage, its instruments and its sensors, held for one run."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from bench.config.bench_file import BenchFile, Device
from bench.config.roles import Family
from bench.hardware.braking import Outcome
from bench.hardware.clock import Clock
from bench.hardware.listener import BOOT_S
from bench.hardware.operators import operator_of
from bench.hardware.ports import Ports, blamed, reserved
from bench.hardware.reader import SensorReader
from bench.hardware.stage import Stage
from bench.hardware.stopping import Interrupted, StopRequest
from estimators.timing.device_clock import Mark
from fixtures import BenchFault, Operator, SensorSettings
from fixtures.interfaces import EMULATED
from reports.provenance import Instrument

PORT_APPEARS_S = 5.0  # a USB port can take this long to appear once its device has power

_HAZARDS = {
    Outcome.STILL_MOVING: "The {} keeps moving, though it was told to stop. Cut the motor's power.",
    Outcome.UNREACHABLE: "The stop command could not reach the {}. It may move on to the end of its move.",
}

T = TypeVar("T")


class Hardware:
    """The open devices of one run. `readers` are by role. `hazards` warn of any device that could not be made safe.

    `operator` does things at the bench, and may be simulated. `person` answers questions, if one is there.
    """

    def __init__(
        self, bench: BenchFile, axes: Sequence[str], ports: Ports, stop: StopRequest, person: Operator | None
    ) -> None:
        self.bench = bench
        self.ports = ports
        self.clock = ports.clock
        self.operator = ports.operator
        self.person = person
        self.stop = stop
        spare = {r: one for r, one in bench.axes.items() if axes and r not in axes and not one.settings.by_hand}
        self.stage = Stage({role: bench.axes[role] for role in axes}, spare, ports, stop)
        self.readers: dict[str, SensorReader] = {}
        self.hazards: list[str] = []
        self._connected: dict[str, Any] = {}
        self._identities: dict[str, str] = {}  # of every instrument that this run has reached
        self._safe = False

    def command(self, role: str, act: Callable[[Any], T]) -> T:
        """Do something with an instrument. One may sit idle for hours, so a dead connection gets one fresh try."""
        self._safe = False
        if role in self._connected:
            try:
                return self._command(role, act)
            except Interrupted:
                raise
            except BenchFault:
                pass
        return self._command(role, act)

    def power_up(self) -> bool:
        """Switch the units on, and say whether they were off."""
        was_on = self.command("supply", lambda supply: supply.is_on())
        self.command("supply", lambda supply: supply.switch(True))
        return not was_on

    def listen(self, sensors: Sequence[Device[SensorSettings]], marks: Mapping[str, Mark | None] = {}) -> None:
        steered = any(device.kind.family is Family.AID for device in sensors)
        for device in sensors:
            self.readers[device.role] = SensorReader(device, self.ports, steered, marks.get(device.role))

    def wait_for_samples(self) -> None:
        """Until every sensor streams, or has had its time to start."""
        start = self.clock.awake()

        def starting(reader: SensorReader) -> bool:
            allowed_s = PORT_APPEARS_S if reader.listener.problem else BOOT_S + 2
            return not reader.streaming and self.clock.awake() < start + allowed_s

        while any(map(starting, self.readers.values())):
            self.stop.check()
            for reader in self.readers.values():
                reader.skim()
            time.sleep(0.01)

    def in_use(self) -> list[tuple[Device[Any], str]]:
        """The devices of bench.toml that this run uses, each with the identity that it gave."""
        found: list[tuple[Device[Any], str]] = [(one, self.stage.identity(r)) for r, one in self.stage.devices.items()]
        found += [(one, self._identities[r]) for r, one in self.bench.instruments.items() if r in self._identities]
        return found + [(reader.device, reader.listener.identity) for reader in self.readers.values()]

    def instruments(self) -> list[Instrument]:
        return [Instrument(d.role, d.settings.driver, name, d.settings.calibration_due) for d, name in self.in_use()]

    @property
    def simulated(self) -> bool:
        return self.bench.simulation is not None or any(EMULATED in identity for _, identity in self.in_use())

    def make_safe(self) -> None:
        """Put every device into its role's safe state. One that fails does not hold up the next."""
        if self._safe:
            return
        self.stage.send_stops()
        self.hazards = []
        for role in list(self._identities):
            device = self.bench.instrument(role)
            try:
                if device.kind.make_safe:
                    self.command(role, device.kind.make_safe)
            except Exception as error:
                reason = error.without_device() if isinstance(error, BenchFault) else repr(error)
                self.hazards.append(f"The {device.label} could not be made safe ({reason}). Switch it off by hand.")
        unstopped = self.stage.halt()
        if Outcome.UNREACHABLE in unstopped.values():
            with suppress(Exception):
                self.stage.connect()
            unstopped = self.stage.halt()
        self.hazards += [_HAZARDS[outcome].format(label) for label, outcome in sorted(unstopped.items())]
        self.hazards += [f"The {label} stopped answering, and was not watched." for label in self.stage.unwatched()]
        self._safe = True

    def close(self) -> None:
        try:
            self.make_safe()
        finally:
            self.stage.close()
            for reader in self.readers.values():
                reader.listener.stop()
            for reader in self.readers.values():
                reader.listener.join()
            self.ports.close()

    def _command(self, role: str, act: Callable[[Any], T]) -> T:
        device = self.bench.instrument(role)
        try:
            if role not in self._connected:
                self._connected[role] = self.ports.connect(device)
                self._identities[role] = self._connected[role].identity
            with blamed(device):
                return act(self._connected[role])
        except BenchFault:
            self._connected.pop(role, None)
            self.ports.drop(device.port)
            raise


@contextmanager
def held(bench: BenchFile, axes: Sequence[str], person: Operator | None, stop: StopRequest) -> Iterator[Hardware]:
    """Reserve the bench, and leave it safe on every way out. `axes` are those to move. Nothing is connected yet."""
    with ExitStack() as stack:
        stack.enter_context(reserved(device.port for device in bench.devices if device.port))
        stack.enter_context(stop.heeded())
        # Threads take turns every 5 ms by default, which a query to the stage would wait for a dozen times.
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(0.0005)
        operator = stack.enter_context(operator_of(bench.simulation, person))
        clock = Clock(bench.simulation.speed if bench.simulation else 1.0)
        hardware = Hardware(bench, axes, Ports(clock, operator), stop, person)
        stack.callback(hardware.close)
        yield hardware
