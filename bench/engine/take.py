"""One source's recording of one step: which samples count, and when there are enough."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bench.hardware.reader import Delivery
from bench.store.recordings import RecordingWriter
from procedures import Recording

LONGEST_STEP_S = 1.0  # a longer step between two samples is a gap, and adds nothing to the dwell
GARBLED_S = 0.1
MOST_GARBLED = 1000
UNSTEADY = "Look for vibration or a loose clamp. A stage that rings for long needs a new run with more settle_s"


@dataclass(frozen=True)
class Spoilt:
    """Why a take cannot be kept, and what to do if that happens again and again."""

    reason: str
    cure: str


class Take:
    """One attempt at recording a step from one source.

    Settling and dwell are counted on the samples' own times, so a busy computer cannot shorten them.
    `on_block` sees each block that is recorded. A take with a `spindle` angle adds the channels `spindle` and
    `moving`. One that is `holding` a pose can bridge a gap, and ends early once its monitors have had `enough`.
    """

    def __init__(self, writer: RecordingWriter, on_block: Callable[[Recording], None], spindle: float | None) -> None:
        self.writer = writer
        self.spoilt: Spoilt | None = None
        self.holding = False
        self.enough = False
        self._on_block = on_block
        self._spindle = spindle
        self._phase: Literal["moving", "settling", "resting", "over"] = "moving"
        self._started = self._skipped = False
        self._settle_s = self._left_s = 0.0
        self._final = False
        self._settled_at: float | None = None
        self._last_t: float | None = None
        self._waiting: list[Recording] = []
        self._trace = np.empty((0, 2))

    @property
    def settling(self) -> bool:
        return self._phase == "settling"

    @property
    def rested(self) -> bool:
        return self._phase == "over" or (self._phase == "resting" and self._left_s <= 0)

    def rest(self, settle_s: float, seconds: float, *, final: bool, spindle: float | None) -> None:
        """The stage has stopped. Let it settle, then record `seconds`, and go on recording unless `final`."""
        self._phase, self._settled_at = "settling", None
        self._settle_s, self._left_s, self._final = settle_s, seconds, final
        self._spindle = None if self._spindle is None else spindle
        self._release(math.inf)

    def move(self) -> None:
        self._phase, self._started = "moving", True

    def follow(self, trace: Iterable[tuple[float, float]]) -> None:
        """New readings of the spindle. Samples wait until the readings have caught up with them."""
        self._trace = np.vstack([self._trace[-5000:], *trace])
        if len(self._trace):
            self._release(self._trace[-1, 0])

    def spoil(self, reason: str, cure: str = UNSTEADY) -> None:
        """The first cause stands."""
        self.spoilt = self.spoilt or Spoilt(reason, cure)

    def end(self) -> None:
        self._phase = "over"

    def accept(self, delivery: Delivery) -> None:
        if self._phase == "over":
            return
        if delivery.gap or delivery.reopened:
            self._last_t = None
        if self._started:
            tally = self.writer.tally
            tally.lost, tally.skipped = tally.lost + delivery.lost, tally.skipped + delivery.skipped
            tally.clipped += delivery.clipped
            tally.longest_loss = max(tally.longest_loss, delivery.lost)
            self._add_moving(delivery.stale)
        self._note_garbling(delivery)
        if block := delivery.fresh:
            if self._phase == "settling":
                self._settled_at = block.t[0] + self._settle_s if self._settled_at is None else self._settled_at
                settled = int(np.searchsorted(block.t, self._settled_at))
                if self._started:
                    self._add_moving(block.rows(slice(settled)))
                if block := block.rows(slice(settled, None)):
                    self._phase, self._started = "resting", True
            if self._phase == "moving":
                self._add_moving(block)
            elif block:
                self._add_resting(block)

    def _note_garbling(self, delivery: Delivery) -> None:
        """A line that was cut leaves its wrong number in the same block as what was skipped, or in one beside it."""
        self._skipped |= delivery.skipped > 0
        if block := delivery.fresh:
            tally, end = self.writer.tally, float(block.t[-1])
            if self._skipped and len(tally.garbled) < MOST_GARBLED:
                tally.garbled = [*tally.garbled, (float(block.t[0]) - GARBLED_S, end + GARBLED_S)]
            self._skipped = False

    def _add_moving(self, block: Recording | None) -> None:
        if block:
            self._waiting.append(block)
            if self._spindle is None or self._phase != "moving":
                self._release(math.inf)

    def _release(self, until: float) -> None:
        while self._waiting and self._waiting[0].t[-1] <= until:
            self._record(self._waiting.pop(0), moving=True)

    def _add_resting(self, block: Recording) -> None:
        covered = np.cumsum(self._steps(block))
        if self._final and covered[-1] >= self._left_s - 1e-9:
            block = block.rows(slice(int(np.searchsorted(covered, self._left_s - 1e-9)) + 1))
            self._phase = "over"
        self._left_s -= covered[-1]
        self._record(block, moving=False)

    def _steps(self, block: Recording) -> np.ndarray:
        period = 1 / block.rate_hz if block.rate_hz else 0.0
        steps = np.diff(block.t, prepend=block.t[0] - period if self._last_t is None else self._last_t)
        longest = max(LONGEST_STEP_S, 2 * period)
        return np.where(steps > longest, min(float(np.median(steps)), longest), steps)

    def _record(self, block: Recording, *, moving: bool) -> None:
        self.writer.tally.seconds += float(self._steps(block).sum())
        self._last_t = float(block.t[-1])
        if self._spindle is not None:
            traced = moving and len(self._trace)
            spindle = np.interp(block.t, *self._trace.T) if traced else np.full(len(block), self._spindle)
            stage = {"spindle": spindle, "moving": np.full(len(block), float(moving))}
            block = replace(block, channels={**block.channels, **stage})
        self.writer.add(block)
        self._on_block(block)
