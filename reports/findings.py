"""What an analysis returns: plain values, in the units that a person reads. `reports` draws any of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from estimators import DataError, FloatArray
from reports.calibration import Calibration

# Series checks its own arrays, also when a stored result is loaded.
_Trace = Annotated[FloatArray, PlainValidator(lambda values: values)]


@dataclass(frozen=True)
class Measurement:
    """One value to be judged. `uncertainty` is one standard deviation, on `dof` degrees of freedom.

    A value that was looked for and not found is NaN, with a `note` such as "not resolved".
    """

    name: str
    value: float
    unit: str
    uncertainty: float | None = None
    dof: float = math.inf
    note: str = ""


@dataclass(frozen=True)
class Limit:
    """Bounds on a measurement, in its own unit. A `note` is printed beside it, to say where it comes from."""

    low: float | None = None
    high: float | None = None
    note: str = ""

    def __post_init__(self) -> None:
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if not low <= high or low == math.inf or high == -math.inf:
            raise DataError(f"no value can lie between low = {low:g} and high = {high:g}")


@dataclass(frozen=True)
class Defect:
    """A fault of the unit that fails it whatever the limits are. `bin` names the cause, such as "dead-axis"."""

    bin: str
    reason: str


@dataclass(frozen=True)
class Table:
    """Rows of text or numbers. Headings carry the units. Numbers are shown with `decimals` places."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str | int | float]]
    decimals: int = 3
    note: str = ""


@dataclass(frozen=True)
class Series:
    """One trace. `spread` is the half-width of a band about a line, or of the error bars on points.

    Where those are not symmetric, it has shape (2, n): the distances below and above y.
    A line whose y is all zero shows its band alone.
    """

    label: str
    x: _Trace
    y: _Trace
    style: Literal["line", "points", "bars"] = "line"
    spread: _Trace | None = None

    def __post_init__(self) -> None:
        for name in ("x", "y") if self.spread is None else ("x", "y", "spread"):
            values = np.asarray(getattr(self, name), dtype=float)
            count = np.size(self.x)
            if values.shape not in ((count,), (2, count) if name == "spread" else None):
                raise DataError(f'the series "{self.label}" needs one {name} for each x, in a flat array')
            object.__setattr__(self, name, values)

    def reach(self) -> FloatArray:
        """The distances below and above y, shape (2, n); zero where there is no spread."""
        return np.broadcast_to(0.0 if self.spread is None else self.spread, (2, len(self.x)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and self._content() == other._content()

    def _content(self) -> tuple[object, ...]:
        arrays = (self.x, self.y, self.spread)
        return self.label, self.style, *(None if values is None else values.tobytes() for values in arrays)


@dataclass(frozen=True)
class Plot:
    """Traces on one pair of axes, whose labels carry the units. Long traces are thinned when stored.

    `limit_of` names a measurement whose limits in force are drawn across the plot; with `mirror_limit`, on
    both sides of zero. `spans` are shaded stretches of x. `x_ticks` name the positions 0, 1, 2 … of x.
    """

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    axes: Literal["linear", "log-y", "log-log", "equal"] = "linear"
    limit_of: str | None = None
    mirror_limit: bool = False
    spans: Sequence[tuple[float, float]] = ()
    x_ticks: Sequence[str] = ()
    note: str = ""


@dataclass(frozen=True)
class Analysis:
    """Everything that a procedure found.

    `unavailable` maps a name or pattern to the reason why these data cannot give it (repeatability, from one
    repeat). A default limit on it is dropped with that warning, even if a value is given (a bias in counts).
    An empty reason gives no warning. A user's own limit stays, and with no value makes the verdict inconclusive.
    `doubts` are reasons why the result must not pass, whatever its values. `files` are tables to write as
    NAME.csv, each a mapping from heading to column. `defects` fail the unit, and the first gives it its bin.
    """

    measurements: Sequence[Measurement]
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()
    warnings: Sequence[str] = ()
    doubts: Sequence[str] = ()
    unavailable: Mapping[str, str] = field(default_factory=dict)
    calibration: Calibration | None = None
    files: Mapping[str, Mapping[str, FloatArray]] = field(default_factory=dict)
    defects: Sequence[Defect] = ()
