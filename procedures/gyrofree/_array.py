"""What is known of an array from the settings, and its channels in a recording."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from estimators import DataError, FloatArray
from estimators.gyrofree.geometry import Geometry, paper_layout
from procedures import CalibrationFile, Inputs, Recording, Settings, TableFile
from reports.calibration import ArraySensor

if TYPE_CHECKING:
    from estimators.gyrofree.rates import Method, Motion, RateEstimator

NEEDS = tuple(f"a{number}" for number in range(1, 7))
PAPER = "Ding, Wang and Du 2006"


class LayoutSettings(Settings):
    layout: TableFile = Field(None, description="the array as drawn; for nine sensors, the paper's 0.1 m cube")


class MotionSettings(LayoutSettings):
    geometry: TableFile = Field(None, description="the array as measured: positions and directions")
    calibration: CalibrationFile = Field(None, description="from ngimu-geometry: the geometry, with gains and zeros")
    lowpass_hz: float | None = Field(None, gt=0, description="corner of a low-pass filter on the inputs")
    detect_rests: bool = Field(False, description="find the rests in the outputs, even if a moving column gives them")


def channels(recording: Recording) -> tuple[FloatArray, str]:
    """The outputs (n, N) as recorded, and their unit: m/s2, V or counts."""
    names = recording.array_channels
    if len(names) < len(NEEDS) or names != [f"a{number}" for number in range(1, len(names) + 1)]:
        raise DataError(
            f"{recording.name} has {len(names)} accelerometer channels ({', '.join(names) or 'none of a1, a2 …'}). "
            "An array needs six or more, numbered from a1 with none left out. Name them with --columns."
        )
    outputs = recording.columns(*names)
    units = {recording.raw_units.get(name, "m/s2") for name in names}
    if len(units) > 1:
        raise DataError(f"{recording.name} mixes channels in {' and '.join(sorted(units))}. Give them all one unit.")
    return outputs, units.pop()


def read_geometry(inputs: Inputs, setting: str, count: int) -> Geometry | None:
    """The table that `setting` names, in the order of its sensors' numbers."""
    if (table := inputs.tables.get(setting)) is None:
        return None
    if missing := [name for name in ("x", "y", "z", "dx", "dy", "dz") if name not in table.channels]:
        raise DataError(f"{table.name} has no {', '.join(missing)}. Its columns must be sensor,x_m,y_m,z_m,dx,dy,dz.")
    numbers = table.channels.get("sensor", np.arange(1, len(table) + 1))
    if sorted(numbers) != list(range(1, len(table) + 1)):
        raise DataError(f"{table.name} must number its sensors from 1 to {len(table)}, each once.")
    table = table.rows(np.argsort(numbers))
    try:
        geometry = Geometry(table.columns("x", "y", "z"), table.columns("dx", "dy", "dz"))
    except DataError as error:
        raise DataError(f"{table.name}: {error}") from None
    _require_count(count, len(geometry), table.name)
    return Geometry(geometry.positions, geometry.directions / np.linalg.norm(geometry.directions, axis=1)[:, None])


def default_layout(count: int) -> Geometry:
    if count != len(paper_layout()):
        raise DataError(
            f"The recording has {count} accelerometer channels, and the default layout has 9. If none is missing, "
            "describe the array with --set layout=FILE, a table of sensor,x_m,y_m,z_m,dx,dy,dz."
        )
    return paper_layout()


def _require_count(count: int, sensors: int, source: str) -> None:
    if count != sensors:
        raise DataError(
            f"The recording has {count} accelerometer channels, but {source} has {sensors} sensors. "
            "Check that no column is missing, and that it describes this array."
        )


@dataclass(frozen=True)
class KnownArray:
    """`measured` falls back on `drawn`, and the other way round. Both are the same object then."""

    measured: Geometry
    drawn: Geometry
    sensors: tuple[ArraySensor, ...] | None
    settings: MotionSettings

    @classmethod
    def of(cls, inputs: Inputs, settings: MotionSettings, count: int) -> "KnownArray":
        measured, drawn = read_geometry(inputs, "geometry", count), read_geometry(inputs, "layout", count)
        sensors = None
        if inputs.calibration:
            if not (sensors := inputs.calibration.array):
                raise DataError("The calibration is not of an accelerometer array. Give one from ngimu-geometry.")
            _require_count(count, len(sensors), "the calibration")
            measured = measured or Geometry(
                np.array([one.position_m for one in sensors]), np.array([one.direction for one in sensors])
            )
        if drawn is None:
            drawn = measured if measured and not _resembles(measured, paper_layout()) else default_layout(count)
        return cls(measured or drawn, drawn, sensors, settings)

    def outputs(self, recording: Recording) -> FloatArray:
        """(n, N) in m/s², corrected for gain, zero and delay where there is a calibration."""
        outputs, unit = channels(recording)
        _require_count(outputs.shape[1], len(self.measured), "the geometry")
        if self.sensors is None:
            if unit != "m/s2":
                raise DataError(
                    f"{recording.name} is in {unit}. Give --set calibration=FILE from ngimu-geometry, "
                    "or the socket's sensitivity_v_g and zero_v."
                )
            return outputs
        if unit != self.sensors[0].raw_unit:
            raise DataError(
                f"{recording.name} is in {unit}, but the calibration is for {self.sensors[0].raw_unit}. "
                "Record in the unit in which the array was calibrated."
            )
        zeros, gains, delays = np.array([(one.zero, one.gain, one.delay_s) for one in self.sensors]).T
        if len(outputs) > 1:
            outputs = outputs - delays * np.gradient(outputs, axis=0) / np.median(np.diff(recording.t))
        return np.asarray((outputs - zeros) / gains)

    def moving(self, recording: Recording) -> NDArray[np.bool_] | None:
        return None if self.settings.detect_rests else moving_flags(recording)

    def estimator(self, t: FloatArray, method: "Method") -> "RateEstimator":
        """For samples that are spaced like `t`."""
        from estimators.gyrofree.rates import RateEstimator

        period, lowpass_hz = float(np.median(np.diff(t))), self.settings.lowpass_hz
        return RateEstimator(self.measured, period, method=method, layout=self.drawn, lowpass_hz=lowpass_hz)

    def motion(self, recording: Recording, method: "Method") -> "Motion":
        if (moving := self.moving(recording)) is None:
            return self.detected_motion(recording, method)
        return self.estimator(recording.t, method).whole(recording.t, self.outputs(recording), moving)

    def detected_motion(self, recording: Recording, method: "Method") -> "Motion":
        """With the rests found in the whole recording, whatever its `moving` column says."""
        estimator, outputs = self.estimator(recording.t, method), self.outputs(recording)
        return estimator.whole(recording.t, outputs, estimator.find_moves(outputs))

    def remarks(self) -> list[str]:
        if self.sensors or self.settings.geometry:
            return []
        return [
            "The array is taken to be exactly as drawn. Half a degree of error in its sensors' directions can cost "
            "several degrees in a turn. Measure it with ngimu-geometry, and give --set calibration=FILE."
        ]


def _resembles(one: Geometry, other: Geometry) -> bool:
    if len(one) != len(other) or (one.directions * other.directions).sum(axis=1).min() < 0.9:
        return False
    return bool((one.positions - other.positions).std(axis=0).max() < 0.2 * other.arm)


def moving_flags(recording: Recording) -> NDArray[np.bool_] | None:
    flags = recording.channels.get("moving")
    if flags is not None and not np.isin(flags, (0, 1)).all():
        raise DataError(f"The moving column of {recording.name} must be 0 or 1 in every row.")
    return None if flags is None else flags == 1


def moves(moving: NDArray[np.bool_]) -> Iterator[tuple[slice, slice, slice]]:
    """Each move that has a rest on both sides, as the rows of (the rest before, the move, the rest after)."""
    edges = [0, *(np.flatnonzero(np.diff(moving)) + 1).tolist(), len(moving)]
    runs = [slice(*pair) for pair in pairwise(edges)]
    for before, move, after in zip(runs, runs[1:], runs[2:], strict=False):
        if moving[move.start]:
            yield before, move, after
