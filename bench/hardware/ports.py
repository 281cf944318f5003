"""The open ports of a bench, and the locks that keep a second run off them."""

import hashlib
import tempfile
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from bench.config.bench_file import Device
from bench.config.catalogue import describe_crash
from bench.hardware.clock import Clock
from bench.hardware.stopping import Interrupted
from estimators import DataError
from fixtures import BenchFault, Link, PortSettings
from fixtures.interfaces import Operator
from fixtures.links import open_link


@contextmanager
def reserved(ports: Iterable[str]) -> Iterator[None]:
    """The system frees these locks when a process ends, however it ends."""
    with ExitStack() as locks:
        for port in sorted(set(ports)):
            name = hashlib.sha256(f"{Path.home()} {port}".encode()).hexdigest()[:16]
            try:
                locks.enter_context(FileLock(Path(tempfile.gettempdir()) / f"imubench-{name}.lock", timeout=0))
            except Timeout:
                raise DataError(f"this bench is in use: another imubench holds {port}. Wait, or stop it.") from None
        yield


@contextmanager
def blamed(device: Device[Any]) -> Iterator[None]:
    """Give the faults that are raised inside their device."""
    try:
        yield
    except BenchFault as fault:
        if not isinstance(fault, Interrupted):
            fault.device = device.name
        raise
    except SystemExit as end:  # a user's driver: it would end the stage's thread, or give the status of a pass
        with blamed(device):
            raise BenchFault(f"its driver failed: {describe_crash(end)}. Raise BenchFault there") from None


class Ports:
    """The open links by port, and the connecting of drivers to them."""

    def __init__(self, clock: Clock, operator: Operator) -> None:
        self.clock = clock
        self.operator = operator
        self._links: dict[str, Link] = {}
        self._closing = threading.Lock()

    def connect(self, device: Device[Any]) -> Any:
        with blamed(device):
            return device.driver.connect(device.settings, _Wiring(device.role, self))

    def link(self, settings: PortSettings) -> Link:
        if settings.port not in self._links:
            self._links[settings.port] = open_link(settings)
        return self._links[settings.port]

    def drop(self, port: str | None) -> None:
        """Close a port, so that the next connection opens it afresh."""
        with self._closing:
            link = self._links.pop(port or "", None)
        if link:
            link.close()

    def close(self) -> None:
        with ThreadPoolExecutor(32) as pool:  # pyserial sleeps for 0.3 s on closing a socket
            list(pool.map(self.drop, list(self._links)))


@dataclass(frozen=True)
class _Wiring:
    role: str
    _ports: Ports

    @property
    def operator(self) -> Operator:
        return self._ports.operator

    def link(self, settings: PortSettings) -> Link:
        return self._ports.link(settings)

    def now(self) -> float:
        return self._ports.clock.now()
