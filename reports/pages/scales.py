"""An axis of a plot: its range, its ticks, and where a value falls on it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from estimators import FloatArray

_LARGEST = 1e300  # beyond this a range overflows
_MINUS = "−"


@dataclass(frozen=True)
class Scale:
    """`low` and `high` are decimal logarithms if it is `log`. The ticks of a `whole` one fall on whole numbers."""

    low: float
    high: float
    log: bool = False
    whole: bool = False

    @classmethod
    def around(cls, values: FloatArray, margin: float, log: bool, whole: bool, from_zero: bool = False) -> "Scale":
        """Wider than the values by `margin` of their range at each end, but not past zero if bars rise `from_zero`."""
        values = cls(0, 1, log).linear(values)
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        if max(abs(low), abs(high)) > _LARGEST:
            raise OverflowError("they are too large")
        if high - low <= 1e-13 * max(abs(low), abs(high), 1e-280):
            half = 0.5 if log else 0.05 * (abs(low) if abs(low) > 1e-280 else 1)
            return cls(low - half, high + half, log, whole)
        below, above = (0.0 if from_zero and not log and end == 0 else margin * (high - low) for end in (low, high))
        return cls(low - below, high + above, log, whole)

    def widened(self, span: float) -> "Scale":
        middle = (self.low + self.high) / 2
        return replace(self, low=middle - span / 2, high=middle + span / 2)

    def linear(self, values: FloatArray) -> FloatArray:
        """Not finite where a value has no place."""
        with np.errstate(all="ignore"):
            return np.log10(values) if self.log else values

    def share(self, values: FloatArray) -> FloatArray:
        """0 at `low` and 1 at `high`. What is far outside is brought nearer, and what has no place is NaN."""
        values = self.linear(np.asarray(values, dtype=float))
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(values), np.clip((values - self.low) / (self.high - self.low), -99, 99), np.nan)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Values and their labels, in steps of 1, 2 or 5 times a power of ten."""
        if self.log:
            for multiples in ((1,), (1, 2, 5)):
                values = self._decades(multiples)
                if len(values) >= 3:
                    return [(value, f"{value:g}") for value in values[:: math.ceil(len(values) / max(most, 6))]]
            return Scale(10**self.low, 10**self.high).ticks(most)
        rough = (self.high - self.low) / max(most, 2)
        rough = max(rough, 1) if self.whole and math.floor(self.high) > math.ceil(self.low) else rough
        power = math.floor(math.log10(rough))
        size = next(size for size in (1, 2, 5, 10) if size * 10.0**power >= rough * (1 - 1e-9))
        step, power = size * 10.0**power, power + (size == 10)
        values = [k * step for k in range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)]
        top = math.floor(math.log10(max(abs(self.low), abs(self.high))))
        form = f"z.{max(-power, 0)}f" if -5 < top < 7 else f"z.{max(top - power, 0)}e"
        return [(value, format(value, form).replace("-", _MINUS) if value or "f" in form else "0") for value in values]

    def minor_ticks(self) -> list[float]:
        return self._decades(tuple(range(2, 10))) if self.log and self.high - self.low < 10 else []

    def _decades(self, multiples: tuple[int, ...]) -> list[float]:
        powers = range(max(math.floor(self.low), -300), min(math.ceil(self.high), 300) + 1)
        values = (multiple * 10.0**power for power in powers for multiple in multiples)
        return [value for value in values if self.low <= math.log10(value) <= self.high]
