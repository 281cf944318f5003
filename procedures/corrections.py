"""The one way in which a calibration is applied to a recording."""

from collections.abc import Sequence
from dataclasses import replace

from estimators import DataError, FloatArray
from fixtures.channels import ACCELEROMETERS, TRIADS, TriadKind
from procedures.recordings import ACCEL, Recording
from reports.calibration import ArraySensor, Calibration, Correction


def corrected(recording: Recording, calibration: Calibration) -> Recording:
    """The recording with its `covered` channels corrected and in SI. Both must be in the same axes.

    Raises DataError if the readings are in another unit than the calibration is for.
    """
    for triad in TRIADS:  # the accelerometers come first, since the gyros' correction needs theirs
        correction: Correction | None = getattr(calibration, triad.name)
        if correction and _has_any(recording, triad):
            raw = _readings(recording, triad.channels, triad, correction.raw_unit)
            felt = recording.accel if triad is not ACCELEROMETERS and has_acceleration(recording) else None
            recording = _with(recording, triad.channels, correction.apply(raw, felt))
    if calibration.array and recording.array_channels:
        recording = _corrected_array(recording, calibration.array)
    return recording


def covered(recording: Recording, calibration: Calibration) -> list[str]:
    """The channels of the recording that the calibration corrects."""
    triads = [triad for triad in TRIADS if getattr(calibration, triad.name) and _has_any(recording, triad)]
    array = recording.array_channels if calibration.array else []
    return [name for triad in triads for name in triad.channels] + array


def has_acceleration(recording: Recording) -> bool:
    """Whether it has the accelerometer triad in m/s²."""
    return recording.has(*ACCEL) and ACCEL[0] not in recording.raw_units


def _has_any(recording: Recording, triad: TriadKind) -> bool:
    return any(name in recording.channels for name in triad.channels)


def _corrected_array(recording: Recording, sensors: Sequence[ArraySensor]) -> Recording:
    names = recording.array_channels
    if len(names) != len(sensors):
        raise DataError(f"{recording.name} has {len(names)} accelerometers, but the calibration is for {len(sensors)}.")
    for name, sensor in zip(names, sensors, strict=True):
        if not sensor.gain:
            raise DataError(f"the calibration gives {name} a gain of 0, so it corrects nothing. Calibrate again.")
        raw = _readings(recording, [name], ACCELEROMETERS, sensor.raw_unit)
        recording = _with(recording, [name], (raw - sensor.zero) / sensor.gain)
    return recording


def _readings(recording: Recording, names: Sequence[str], kind: TriadKind, raw_unit: str) -> FloatArray:
    readings = recording.columns(*names)
    found = recording.raw_units.get(names[0], kind.si)
    if found != raw_unit:
        physical = f"physical units (such as {kind.usual})"
        wanted, found = (physical if unit == kind.si else unit for unit in (raw_unit, found))
        raise DataError(
            f"the calibration is for readings in {wanted}, but {recording.name} has {', '.join(names)} in {found}. "
            f"Record as for the calibration, or give --{kind.quantity}-unit if the file's unit is another."
        )
    return readings


def _with(recording: Recording, names: Sequence[str], values: FloatArray) -> Recording:
    channels = {**recording.channels, **dict(zip(names, values.T, strict=True))}
    raw_units = {name: unit for name, unit in recording.raw_units.items() if name not in names}
    return replace(recording, channels=channels, raw_units=raw_units)
