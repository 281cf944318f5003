"""A run's clock, and the real time by which its time-outs go."""

import sys
import threading
import time
from datetime import UTC, datetime

STALL_S = 1.0  # if no thread looks at the clock for this long, the process stood still


def uptime() -> float:
    """Real seconds that go on while the computer sleeps, as the devices' own clocks do. `time.monotonic` may not."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.perf_counter()


class Clock:
    """Seconds since the run started, breaks included. On a simulated bench they pass `speed` times as fast.

    What the physics needs (settling, dwell) is counted by `now`. Time-outs are counted by `awake`.
    """

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self.started = datetime.now(UTC)
        self._zero = self._looked = uptime()
        self._stalled_s = 0.0
        self._lock = threading.Lock()

    def continue_from(self, started: datetime, at_least: float) -> None:
        """`at_least` keeps time going forward when the computer's clock was set back during a break."""
        self.started = started
        elapsed = max((datetime.now(UTC) - started).total_seconds(), at_least / self.speed)
        self._zero = uptime() - elapsed

    def now(self) -> float:
        return (uptime() - self._zero) * self.speed

    def awake(self) -> float:
        """Real seconds, less those for which the process stood still: no device is to blame for them."""
        with self._lock:
            now = uptime()
            self._stalled_s += max(0.0, now - self._looked - STALL_S)
            self._looked = now
            return now - self._stalled_s

    def stalled_s(self) -> float:
        """The real seconds that `awake` has left out so far."""
        self.awake()
        return self._stalled_s
