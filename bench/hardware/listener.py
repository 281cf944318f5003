"""One sensor's thread, which keeps its port open and its buffer empty."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from bench.config.bench_file import Device
from bench.config.catalogue import describe_crash
from bench.hardware.backlog import Backlog, BacklogDetector
from bench.hardware.ports import Ports, blamed
from fixtures import BenchFault, Samples, Sensor, SensorSettings, Stream

IDLE_S = 0.005
RETRY_S = 0.2
SILENCE_S = 3.0
BOOT_S = 8.0  # the wait for a first sample: opening the port restarts some boards
MOST_UNREADABLE = 3  # lines or frames since the last sample; a device that is met in mid-frame gives one or two


@dataclass(frozen=True)
class Read:
    """What one call of the driver gave. Its times are on the run's clock, and `connection` counts from 1."""

    samples: Samples
    began: float
    ended: float
    connection: int
    backlog: Backlog | None


class Listener:
    """The thread that reads one sensor, and connects it afresh after a fault or a silence.

    `problem` says why no samples are coming, and `heard` when the last came, in the time of `Clock.awake`.
    `identity` and `stream` are those of the device last connected.
    """

    def __init__(self, device: Device[SensorSettings], ports: Ports) -> None:
        self.identity = ""
        self.problem = ""
        self.stream = Stream()
        self.heard = -math.inf
        self.connection = 0
        self._device, self._ports, self._clock = device, ports, ports.clock
        self._period_s = 1 / (device.settings.rate_hz or math.inf) / self._clock.speed
        self._silence_s = max(SILENCE_S, 3 * self._period_s)
        self._sensor: Sensor | None = None
        self._reads: deque[Read] = deque()
        self._unreadable = 0
        self._connected_at = 0.0
        self._backlogs = BacklogDetector(self._period_s, 0.0)
        self._reconnect, self._closing, self._borrowed = threading.Event(), threading.Event(), threading.Event()
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._listen, name=device.role, daemon=True)
        self._thread.start()

    @property
    def hears(self) -> bool:
        return self._clock.awake() - self.heard < self._silence_s

    def new_reads(self) -> list[Read]:
        """A backlog is kept until it is whole, since only its end shows how late the rest was."""
        count = len(self._reads)
        while count and self._reads[count - 1].backlog:
            count -= 1
        return [self._reads.popleft() for _ in range(count)]

    def reconnect(self) -> None:
        self._reconnect.set()

    @contextmanager
    def borrowed(self) -> Iterator[Sensor]:
        """The sensor itself, with the thread held off."""
        self._borrowed.set()
        try:
            with self._lock, blamed(self._device):
                if self._sensor is None:
                    raise BenchFault(self.problem or "it is not connected")
                yield self._sensor
        finally:
            self._borrowed.clear()

    def stop(self) -> None:
        self._closing.set()

    def join(self) -> None:
        self._thread.join(timeout=10)

    def _listen(self) -> None:
        while not self._closing.is_set():
            try:
                with self._lock:
                    if self._sensor is None or self._reconnect.is_set():
                        self._connect()
                    samples = self._read()
            except (Exception, SystemExit) as error:
                if isinstance(error, BenchFault):
                    self.problem = error.without_device()
                else:
                    self.problem = f"its driver failed: {describe_crash(error)}"
                self._sensor = None
                self._closing.wait(RETRY_S)
                continue
            # A device that is asked for one scan at a time sets its own pace.
            if len(samples) != 1 or self._borrowed.is_set():
                time.sleep(IDLE_S)

    def _connect(self) -> None:
        self._ports.drop(self._device.port)
        self._reconnect.clear()
        self.connection += 1
        self._unreadable = 0
        sensor: Sensor = self._ports.connect(self._device)
        self._sensor, self.stream, self.identity = sensor, sensor.stream, sensor.identity
        self._connected_at = self._clock.awake()
        self._backlogs = BacklogDetector(self._period_s, self._clock.stalled_s())

    def _read(self) -> Samples:
        assert self._sensor
        clock = self._clock
        silent_s, began = clock.awake() - max(self.heard, self._connected_at), clock.now()
        samples = self._sensor.read()
        ended = clock.now()
        backlog = self._backlogs.judge(ended / clock.speed, clock.stalled_s(), len(samples) > 0)
        self._reads.append(Read(samples, began, ended, self.connection, backlog))
        self._unreadable += samples.skipped
        if len(samples):
            self.heard, self.problem, self._unreadable = clock.awake(), "", 0
            return samples
        if samples.clipped:
            self.problem = "every sample is out of range. Check the wiring, and the range that is set"
        elif self._unreadable > MOST_UNREADABLE:
            self.problem = "it sends data, but no sample can be read in them. Check the driver, baud and columns"
        allowed_s = self._silence_s if self.heard > self._connected_at else max(self._silence_s, BOOT_S)
        if silent_s > allowed_s:
            raise BenchFault(self.problem or f"no samples for {allowed_s:.0f} s. Check its cable and power")
        return samples
