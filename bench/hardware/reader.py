"""One sensor's samples on the run's clock, with the stale ones told from the fresh."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from bench.config.bench_file import Device
from bench.hardware.backlog import GAP_S, Backlog
from bench.hardware.listener import Listener, Read
from bench.hardware.ports import Ports
from estimators.timing.device_clock import CLOCK_TOLERANCE, DeviceClock, Mark, Timing
from fixtures import SensorSettings
from procedures import Recording
from procedures.recordings import joined

RECENT_SAMPLES = 250
LONGEST_LAG_S = 3.0  # real time; a link that holds samples for longer counts as silent, and is opened again
LASTING_S = 1.0  # real time after which a lag is not just a busy computer's
LAGGING = (
    "its samples have come later than they did at first, by over half a second: its link lags, or it stood still. "
    "Their times, and the spindle's angles beside them, may be off by that much"
)


@dataclass
class Delivery:
    """What a sensor has sent since the engine last looked. Samples taken before `mark_stale` are `stale`.

    `lost` samples went missing in the device or on its link. `unread` ones did so while the computer had
    `stalled`. After a `gap`, samples do not follow on in time from those before.
    """

    stale: Recording | None = None
    fresh: Recording | None = None
    lost: int = 0
    unread: int = 0
    skipped: int = 0
    clipped: int = 0
    restarted: bool = False
    reopened: bool = False
    stalled: bool = False
    gap: bool = False
    warnings: list[str] = field(default_factory=list)

    def add_losses(self, count: int, *, by_computer: bool) -> None:
        if by_computer:
            self.unread += count
        else:
            self.lost += count


class SensorReader:
    """The engine's end of one sensor. `recent` holds its latest samples, and `listener` is the thread behind it."""

    def __init__(self, device: Device[SensorSettings], ports: Ports, steered: bool, mark: Mark | None = None) -> None:
        self.device = device
        self.recent: Recording | None = None
        self.listener = Listener(device, ports)
        self._run_clock, self._steered, self._mark = ports.clock, steered, mark
        self._clock: DeviceClock | None = None
        self._unreported = Delivery()
        self._arrivals: deque[tuple[float, int]] = deque(maxlen=400)
        self._connection = 0
        self._stale_until = -math.inf
        self._flushing = False
        self._on_time = math.inf  # when a sample last came without a lag

    @property
    def streaming(self) -> bool:
        return self._clock is not None and self._clock.ready and self.listener.hears

    @property
    def silence(self) -> str:
        """The reason to give if it is not streaming."""
        return f"{self.device.label}: {self.listener.problem or 'no samples'}"

    @property
    def measured_rate(self) -> float | None:
        """Samples per second on the run's clock, over the latest reads."""
        if len(self._arrivals) < 3:
            return None
        times, counts = np.array(self._arrivals).T
        return float(np.polyfit(times - times[0], np.cumsum(counts), 1)[0])

    @property
    def sees_restarts(self) -> bool:
        return self._clock is not None and self._clock.sees_restarts

    @property
    def rescaled(self) -> bool:
        """Whether the sample rate was found to be another since `freeze`."""
        return self._clock is not None and self._clock.rescaled

    def mark(self) -> Mark | None:
        return self._clock.mark() if self._clock else None

    def freeze(self, frozen: bool) -> None:
        """While frozen, the samples' times keep the device's own spacing."""
        if self._clock:
            self._clock.frozen, self._clock.rescaled = frozen, False

    def mark_stale(self) -> None:
        """All that was taken up to now is stale, and so is the first read to begin after now."""
        self._stale_until, self._flushing = self._run_clock.now(), True

    def start_afresh(self) -> None:
        """After a planned power cycle: connect and set the device up again, and forget its count."""
        self._mark = self._clock = None
        self._connection = self.listener.connection + 1
        self.listener.reconnect()

    def collect(self) -> Delivery:
        delivery = Delivery(restarted=self._unreported.restarted, warnings=self._unreported.warnings)
        self._unreported = Delivery()
        reads = [read for read in self.listener.new_reads() if read.connection >= self._connection]
        stale: list[Recording] = []
        fresh: list[Recording] = []
        for (_, backlog), alike in groupby(reads, lambda read: (read.connection, read.backlog)):
            group = list(alike)
            buffered = self._buffered(group)
            if block := self._place(group, backlog, delivery):
                samples, taken = block
                old = max(buffered, int(np.searchsorted(taken, self._stale_until)))
                old = 0 if fresh else old
                stale += [samples.rows(slice(old))] if old else []
                fresh += [samples.rows(slice(old, None))] if old < len(samples) else []
        if fresh:
            self._stale_until = -math.inf
        delivery.stale, delivery.fresh = (joined(parts) if parts else None for parts in (stale, fresh))
        if stale or fresh:
            earlier = [self.recent] if self.recent else []
            self.recent = joined([*earlier, *stale, *fresh]).rows(slice(-RECENT_SAMPLES, None))
        if self._clock and self._clock.misstated:
            delivery.warnings.append(self._misstated(self._clock))
        return delivery

    def skim(self) -> None:
        """Let samples pass, but keep any news of a restart for the next `collect`."""
        self._unreported = self.collect()

    def _buffered(self, reads: Sequence[Read]) -> int:
        """How many of these samples may have lain in the computer's buffers at `mark_stale`."""
        count = 0
        for read in reads:
            if not self._flushing:
                break
            count += len(read.samples)
            self._flushing = read.began < self._stale_until
        return count

    def _place(
        self, reads: Sequence[Read], backlog: Backlog | None, delivery: Delivery
    ) -> tuple[Recording, np.ndarray] | None:
        """The samples of one connection's reads, and when each was taken. Their counts are added to `delivery`."""
        stalled = backlog is Backlog.COMPUTER
        delivery.stalled |= stalled
        for read in reads:
            delivery.skipped += 0 if stalled else read.samples.skipped  # a buffer that runs over cuts a line
            delivery.clipped += read.samples.clipped
            delivery.restarted |= read.samples.restarted
            delivery.warnings += read.samples.warnings
        if not (reads := [read for read in reads if len(read.samples)]):
            return None
        self._arrivals += [(read.ended, len(read.samples)) for read in reads]
        clock, arrival = self._clock_for(reads[0].connection, delivery), reads[-1].ended
        if backlog:
            clock.allow_for_gap(arrival)
            due, came = clock.due(arrival), sum(len(read.samples) for read in reads)
            if not clock.source and came < (1 - CLOCK_TOLERANCE) * due - 1:
                # Nothing says where in the backlog samples are missing, so none of it can be given a time.
                clock.skip_gap()
                delivery.add_losses(round(due), by_computer=stalled)
                delivery.gap = True
                return None
        names = [name for name in reads[-1].samples.channels if all(name in r.samples.channels for r in reads)]
        placed = clock.place({n: np.concatenate([read.samples.channels[n] for read in reads]) for n in names}, arrival)
        delivery.add_losses(placed.lost, by_computer=stalled)
        delivery.skipped += placed.skipped
        delivery.restarted |= placed.restarted
        if not placed.channels:
            return None
        speed = self._run_clock.speed
        if placed.lag_s < GAP_S * speed or backlog or not clock.source:
            self._on_time = arrival
        elif arrival > self._on_time + LASTING_S * speed:
            delivery.warnings.append(LAGGING)
        stream = self.listener.stream
        block = Recording(self.device.role, placed.channels, stream.raw_units, stream.rate_hz)
        last_taken = arrival - min(placed.lag_s, LONGEST_LAG_S * speed)
        return block, block.t - block.t[-1] + last_taken

    def _clock_for(self, connection: int, delivery: Delivery) -> DeviceClock:
        if self._clock is None:
            stream = self.listener.stream
            timing = Timing(stream.rate_hz, stream.counter_wrap, stream.stamp_wrap_s, stream.unit_clock)
            self._clock = DeviceClock(timing, self._run_clock.speed, self._steered, self._mark)
        elif connection != self._connection:
            self._clock.reconnected()
            delivery.reopened = True
        self._connection = connection
        return self._clock

    def _misstated(self, clock: DeviceClock) -> str:
        if clock.source == "t":
            return "its time stamps disagree with the computer's clock, which was used. Check time_unit"
        return f"it does not send the {self.listener.stream.rate_hz:g} samples/s of rate_hz, so its rate was measured"
