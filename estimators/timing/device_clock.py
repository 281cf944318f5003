"""An estimate of when each of a sensor's samples was taken, on the clock that timed their arrival.

The spacing comes from the device: its time stamps, or else its counter, or else the order of its samples. The
offset is the least delay seen lately, since a sample can arrive late but never early.
"""

import math
from collections import deque
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np

from estimators import FloatArray
from estimators.timing.ticks import Ticks

MEASURE_S = 1.0  # real time over which an unknown rate is first measured
GLANCE_S = 0.25  # real time enough to tell stamps in ms from those in s, or a restart from one late read
JITTER_S = 1.0  # real time by which a busy computer may be late in reading
CLOCK_TOLERANCE = 0.02  # an uncalibrated oscillator
LAG_S = 0.1  # real time; a delay that grows by more at once is the link's, since no oscillator jumps
LAG_FADING = 1e-3  # s/s at which such a delay is taken for the new least, in case it was a drift after all


@dataclass(frozen=True)
class Timing:
    """What a device says of its own timing. The wraps are the values at which a count starts again from zero.

    `unit_clock` is false where the stamps are a converter's, and say nothing about a restart of the unit.
    """

    rate_hz: float | None = None
    counter_wrap: float | None = None
    stamp_wrap_s: float | None = None
    unit_clock: bool = True


@dataclass(frozen=True)
class Mark:
    """The last sample seen, which is all that is needed to spot a restart after a break."""

    tick: float
    t: float
    tick_s: float
    wrap: float | None


@dataclass(frozen=True)
class Placed:
    """Samples with their times `t`. `lag_s` is how much longer than usual the last of them took to arrive."""

    channels: Mapping[str, FloatArray]
    lost: int = 0
    skipped: int = 0
    restarted: bool = False
    lag_s: float = 0.0


class DeviceClock:
    """The estimator of one device's clock. Its times pass `speed` times as fast as real ones.

    While `frozen`, the offset stands, so a recording has the device's own spacing. A `steered` clock instead
    follows the arrivals gently, which keeps several devices together over a long drive. `rescaled` is set when the
    spacing is found to be wrong while frozen, and `misstated` once the stated spacing has been given up.
    `source` is the channel that counts time: "t", "counter" or None.
    """

    def __init__(self, timing: Timing, speed: float, steered: bool, mark: Mark | None = None) -> None:
        self.frozen = False
        self.rescaled = False
        self.misstated = False
        self.source: str | None = None
        self._checked = mark is not None
        self._timing, self._speed, self._steered, self._mark = timing, speed, steered, mark
        self._ticks: Ticks | None = None
        self._tick_s = self._stated_tick_s = math.nan
        self._held: Mapping[str, FloatArray] = {}
        self._device_t = 0.0
        self._latest = -math.inf
        self._offset: float | None = None
        self._delays: deque[float] = deque(maxlen=100)
        self._least_delay = math.inf
        self._arrival: float | None = None
        self._timed_s = self._counted = self._longest_gap_s = 0.0
        self._suspected = math.inf

    @property
    def ready(self) -> bool:
        return self._offset is not None and (self._checked or self.source != "t")

    @property
    def sees_restarts(self) -> bool:
        return self.source is not None and self._timing.unit_clock

    def mark(self) -> Mark | None:
        return self._latest_mark() if self.sees_restarts else None

    def _latest_mark(self) -> Mark | None:
        if not (self.source and self._ticks and self._ticks.last is not None and self._delays):
            return None
        return Mark(self._ticks.last, self._device_t + min(self._delays), self._tick_s, self._ticks.known_wrap)

    def reconnected(self) -> None:
        """Without a count of its own, nothing says how long a device was away."""
        self._held = {}
        if not self.sees_restarts:
            self._ticks = None
            self._start_over()

    def due(self, arrival: float) -> float:
        """The ticks that should have passed between the last block and `arrival`. NaN until the rate is known."""
        return math.nan if self._arrival is None else (arrival - self._arrival) / self._tick_s

    def allow_for_gap(self, arrival: float) -> None:
        """Nothing came until `arrival`, so the link may now lag by that much. Gaps that add up are no lag."""
        if self._arrival is not None:
            self._longest_gap_s = max(self._longest_gap_s, arrival - self._arrival)

    def skip_gap(self) -> None:
        """A device that counts nothing has lost samples. It needs a new offset, and the gap is no part of its rate."""
        self._start_over()

    def place(self, channels: Mapping[str, FloatArray], arrival: float) -> Placed:
        """`arrival` is when the last of these samples came. Gives none until the rate is known."""
        ticks = self._ticks = self._ticks or self._first(channels)
        channels = {name: np.concatenate([self._held.get(name, []), values]) for name, values in channels.items()}
        self._held = {}
        if doubted := self.source and ticks.doubted(channels[self.source]):
            self._held = {name: values[-doubted:] for name, values in channels.items()}
            channels = {name: values[:-doubted] for name, values in channels.items()}
        if not (count := len(next(iter(channels.values())))):
            return Placed({})
        before = self._latest_mark() or self._mark
        in_order = np.arange(1, count + 1, dtype=np.float64) + np.float64(ticks.last or 0)
        unchanged = copy(ticks)
        advance = ticks.advance(channels[self.source] if self.source else in_order)
        steps = advance.steps
        restarted = not advance.regular and not self._explain(ticks, steps, before, arrival)
        self._suspected = min(self._suspected, arrival) if restarted else math.inf
        if restarted and arrival < self._suspected + GLANCE_S * self._speed:
            # One late read looks the same. Keep the samples back, and ask again when more have come.
            self._ticks = unchanged
            self._held = {name: np.concatenate([values, self._held.get(name, [])]) for name, values in channels.items()}
            return Placed({})
        if restarted:
            self._suspected = math.inf
            steps = np.where(steps <= 2 * ticks.usual, steps, 0)
            self._start_over()
        self._mark = None
        self._measure(float(steps.sum()), arrival)
        if math.isnan(self._tick_s):
            return Placed({}, restarted=restarted)
        placed = {name: values[advance.kept] for name, values in channels.items() if name not in ("t", "counter")}
        t = self._times(steps * self._tick_s, arrival)
        lag_s = self._lag(float(steps.sum()) * self._tick_s, arrival)
        restarted = restarted and self.sees_restarts
        return Placed({"t": t, **placed}, ticks.lost(steps), count - len(steps), restarted, lag_s)

    def _first(self, channels: Mapping[str, FloatArray]) -> Ticks:
        timing, mark = self._timing, self._mark
        self.source = next((name for name in ("t", "counter") if name in channels), None)
        self._stated_tick_s = 1.0 if self.source == "t" else 1 / (timing.rate_hz or math.nan)
        if math.isnan(self._tick_s):
            self._tick_s = mark.tick_s if mark else self._stated_tick_s
        wrap = timing.stamp_wrap_s if self.source == "t" else timing.counter_wrap
        ticks = Ticks(wrap or (mark.wrap if mark else None), self.source == "counter", mark.tick if mark else None)
        if mark:  # the step across the break must be looked at
            ticks.usual = 1 / (timing.rate_hz or 1) / mark.tick_s
        return ticks

    def _explain(self, ticks: Ticks, steps: FloatArray, before: Mark | None, arrival: float) -> bool:
        """Whether the count went on as the clock did. If so, whole wraps that passed unseen are added to it."""
        if before is None or np.isnan(steps).any():
            return not np.isnan(steps).any()
        elapsed = arrival - before.t
        slack = CLOCK_TOLERANCE * elapsed + 1.0
        # Lateness is given the benefit of the doubt only where the count is too high to have just begun.
        could_be_new = (ticks.last or 0) * before.tick_s <= elapsed + slack
        latest = slack + JITTER_S * self._speed / (10 if could_be_new else 1)
        late = elapsed - steps.sum() * before.tick_s
        if late > latest and (wrap := ticks.wrap(max(before.tick, ticks.last or 0))):
            wraps = math.floor((late + slack) / (wrap * before.tick_s))
            steps[np.argmax(steps)] += wraps * wrap
            late -= wraps * wrap * before.tick_s
        return bool(-slack - JITTER_S * self._speed / 10 <= late <= latest)

    def _start_over(self) -> None:
        self._offset = self._arrival = None
        self._forget_delays()

    def _forget_delays(self) -> None:
        self._delays.clear()
        self._least_delay = math.inf

    def _measure(self, ticks: float, arrival: float) -> None:
        """Hold the stated length of a tick against the clock, and use the measured one if it is plainly wrong."""
        before, self._arrival = self._arrival, arrival
        if before is None:
            return
        self._counted += ticks
        self._timed_s += arrival - before
        real_s = self._timed_s / self._speed
        stated = self._stated_tick_s
        if real_s < (MEASURE_S if math.isnan(stated) else GLANCE_S) or not self._counted:
            return
        self._checked = True
        behind_s = self._timed_s - self._counted * self._tick_s
        lag_s = 0.0 if math.isnan(behind_s) else float(np.clip(behind_s, -self._longest_gap_s, self._longest_gap_s))
        measured, tolerance = (self._timed_s - lag_s) / self._counted, CLOCK_TOLERANCE + JITTER_S / real_s
        if abs(math.log(measured / stated)) <= tolerance:
            measured = stated
        elif not math.isnan(stated):
            self.misstated = True
        change = abs(math.log(measured / self._tick_s))
        if not (self.frozen and change <= tolerance):
            self.rescaled |= self.frozen
            self._tick_s = measured
            if not change < CLOCK_TOLERANCE:
                self._forget_delays()

    def _lag(self, elapsed: float, arrival: float) -> float:
        """The present delay, less the least one. The least may rise only as fast as an oscillator can drift."""
        delay = arrival - self._device_t
        held_back = self.source is not None and delay - self._least_delay > LAG_S * self._speed
        self._least_delay = min(delay, self._least_delay + elapsed * (LAG_FADING if held_back else CLOCK_TOLERANCE))
        return delay - self._least_delay

    def _times(self, seconds: FloatArray, arrival: float) -> FloatArray:
        start, device_t = self._device_t, self._device_t + np.cumsum(seconds)
        self._device_t = float(device_t[-1])
        self._delays.append(arrival - self._device_t)
        best, offset = min(self._delays), self._offset
        if offset is None or not self.frozen:
            offset = self._offset = max(best, self._latest - float(device_t[0]) + 1e-6)
        elif self._steered and self._device_t > start:
            drift = float(
                np.clip((best - offset) / max(10.0, self._device_t - start), -CLOCK_TOLERANCE, CLOCK_TOLERANCE)
            )
            device_t = device_t + drift * (device_t - start)
            self._offset = offset + drift * (self._device_t - start)
        t = device_t + offset
        if self.frozen:
            self._latest = float(t[-1])
        return t
