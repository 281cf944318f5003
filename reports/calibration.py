"""A unit's calibration, and its file. The fixture's mounting error is no part of it."""

import json
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from estimators import DataError, FloatArray
from estimators.axes import axes_matrix

FORMAT = 1

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Correction(_Part):
    """How to correct one triad. `raw_unit` is what the readings must be in; `unit` is what comes out."""

    equation: str = "corrected = matrix @ (raw - bias - g_sensitivity @ corrected_acceleration)"
    raw_unit: Literal["m/s2", "rad/s", "counts", "V"]
    unit: Literal["m/s2", "rad/s"]
    matrix: Matrix
    bias: Vector
    g_sensitivity: Matrix = ((0, 0, 0), (0, 0, 0), (0, 0, 0))

    def apply(self, raw: FloatArray, acceleration: FloatArray | None = None) -> FloatArray:
        """Correct readings (n, 3). A gyro also takes the corrected `acceleration` (n, 3), in m/s²."""
        centred = raw - np.array(self.bias)
        if acceleration is not None:
            centred = centred - acceleration @ np.array(self.g_sensitivity).T
        return np.asarray(centred @ np.array(self.matrix).T)


def _turned(correction: Correction, turn: FloatArray) -> Correction:
    matrices = {name: (turn @ getattr(correction, name) @ turn.T).tolist() for name in ("matrix", "g_sensitivity")}
    return Correction(**{**correction.model_dump(), **matrices, "bias": (turn @ correction.bias).tolist()})


class Noise(_Part):
    """A triad's worst-axis noise: `density` in unit/√Hz, `random_walk` in unit/√s. None is "not resolved".

    Where the random walk is not resolved, `random_walk_at_most` is the bound that the record puts on it.
    """

    unit: Literal["m/s2", "rad/s", "counts", "V"]
    rate_hz: float
    density: float | None
    bias_instability: float | None
    random_walk: float | None
    random_walk_at_most: float | None = None


class ArraySensor(_Part):
    """One accelerometer of a gyro-free array. `gain` is in `raw_unit` per m/s².

    `delay_s` is how much later than the row's time the channel is sampled, as behind a multiplexer.
    """

    equation: str = "acceleration along direction, in m/s2 = (raw - zero) / gain"
    raw_unit: Literal["m/s2", "counts", "V"]
    gain: float
    zero: float
    position_m: Vector
    direction: Vector
    delay_s: float = 0.0


class Calibration(_Part):
    """An analysis fills in the parts that it found. Whose they are, and the verdict, are added on judging.

    `axes` is the setting under which the readings were taken: raw readings go through it first.
    `on_top_of` names the autopilot whose own calibration those readings already carried, if any.
    """

    format: int = FORMAT
    unit: str = ""
    run: str = ""
    verdict: str = "unjudged"
    simulated: bool = False
    axes: str = "x,y,z"
    accelerometer: Correction | None = None
    gyro: Correction | None = None
    accelerometer_noise: Noise | None = None
    gyro_noise: Noise | None = None
    array: tuple[ArraySensor, ...] | None = None
    on_top_of: str = ""

    def in_axes(self, axes: str) -> Self:
        """The same calibration, for readings that went through another `axes` setting."""
        turn = axes_matrix(axes) @ axes_matrix(self.axes).T
        parts = {"accelerometer": self.accelerometer, "gyro": self.gyro}
        return self.model_copy(update={"axes": axes} | {name: _turned(c, turn) for name, c in parts.items() if c})

    def to_json(self) -> str:
        return self.model_dump_json(indent=2, exclude=None if self.on_top_of else {"on_top_of"}) + "\n"

    @classmethod
    def from_json(cls, text: str) -> Self:
        cure = "Give the calibration.json that a run or an analysis wrote."
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise DataError(f"this is not a calibration file ({error}). {cure}") from None
        if not isinstance(fields, dict) or not isinstance(fields.get("format"), int) or "measurements" in fields:
            raise DataError(f"this is not a calibration file. {cure}")
        if fields["format"] > FORMAT:
            raise DataError(f"this calibration has format {fields['format']}, from a newer imubench. Upgrade.")
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"]))
            raise DataError(f"the calibration is damaged at {where}: {first['msg']}. {cure}") from None
