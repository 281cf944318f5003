"""Monitors watch a unit's samples as they arrive, and advise the engine. They do no I/O."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from estimators import DataError, FloatArray, UnitFault
from procedures.recordings import ACCEL, Recording
from procedures.steps import Hold, Step


@dataclass(frozen=True)
class Advice:
    """`done` ends a hold once every unit has had enough. `again` records the step again, a bounded number of
    times. `abort` takes the unit out of the run with no verdict, as does a DataError. Both need a `reason`.
    With a `fault`, or by raising a UnitFault, the unit fails instead.

    `shown` is text for the live display, by label. `files` are rows to add at once to the unit's NAME.csv.
    """

    action: Literal["go on", "done", "again", "abort"] = "go on"
    reason: str = ""
    shown: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, Mapping[str, FloatArray]] = field(default_factory=dict)
    fault: UnitFault | None = None

    @classmethod
    def of_error(cls, error: DataError) -> Self:
        return cls("abort", str(error), fault=error if isinstance(error, UnitFault) else None)


class Monitor:
    """Override what you need. A monitor serves one unit for a whole run, or from where a run is resumed."""

    def begin(self, step: Step) -> None:
        """A recording starts, perhaps of a step that was seen before."""

    def aid(self, name: str, block: Recording) -> None:
        """New samples of an aid such as `gnss`, given before the unit's samples of the same moment."""

    def feed(self, block: Recording) -> Advice:
        """The unit's next samples, at least one. Keep this quick: the engine waits for it."""
        return Advice()

    def end(self) -> Advice:
        """The recording is complete."""
        return Advice()


class KnockMonitor(Monitor):
    """Asks for a hold again when one of its samples, or a short stretch, stands far out of the noise.

    The yardstick is the spread within a typical stretch, so a knock cannot widen it. Memory does not grow with
    the samples: each stretch is kept as its lowest, highest and standard deviation.
    """

    STRETCH = 16
    SIGMAS = 9.0

    def __init__(self) -> None:
        self.begin(Step(""))

    def begin(self, step: Step) -> None:
        self._holding = isinstance(step, Hold)
        self._names: list[str] = []
        self._rest: FloatArray | None = None
        self._stretches: list[FloatArray] = []
        self._step: FloatArray | float = np.inf

    def feed(self, block: Recording) -> Advice:
        self._names = list(ACCEL) if block.has(*ACCEL) else block.array_channels
        if self._holding and self._names:
            values = block.columns(*self._names)
            values = values if self._rest is None else np.vstack([self._rest, values])
            whole = (
                len(values) - len(values) % self.STRETCH if self._stretches or len(values) >= 4 * self.STRETCH else 0
            )
            self._rest = values[whole:]
            self._summarise(values[:whole], self.STRETCH)
        return Advice()

    def _summarise(self, values: FloatArray, stretch: int) -> None:
        if len(values):
            parts = values.reshape(-1, stretch, len(self._names))
            self._stretches.append(np.stack([parts.min(1), parts.max(1), parts.mean(1), parts.std(1, ddof=1)], axis=1))
            jumps = np.abs(np.diff(values, axis=0))
            self._step = np.minimum(self._step, np.where(jumps > 0, jumps, np.inf).min(0))

    def end(self) -> Advice:
        if self._rest is None or (not self._stretches and len(self._rest) < 20):
            return Advice()
        if not self._stretches:  # a slow unit
            self._summarise(self._rest[: len(self._rest) // 5 * 5], 5)
        low, high, mean, spread = np.concatenate(self._stretches).transpose(1, 0, 2)
        centre = np.median(mean, axis=0)
        peak = np.abs(np.vstack([low, high, self._rest]) - centre).max(0)
        wander = 1.48 * np.median(np.abs(mean - centre), axis=0)
        # A quiet, coarse output flickers by a count: the smallest step that any channel takes is noise too.
        noise = np.maximum(np.hypot(np.median(spread, axis=0), wander), np.min(self._step) / 2)
        worst = int(np.argmax(peak / noise))
        if peak[worst] <= self.SIGMAS * noise[worst]:
            return Advice()
        times = peak[worst] / noise[worst]
        return Advice("again", f"a knock: {self._names[worst]} jumped by {times:.0f} times its noise")
