"""PX4's ULog, by way of pyulog."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bench.tables.binary.packing import written_size
from bench.tables.binary.streams import ACCEL, CUT_SHORT, FIX, GYRO, MAG, TEMPERATURE, TIME, VELOCITY, Stream, table_of
from bench.tables.options import counted
from bench.tables.table import Request, Table
from estimators import DataError, FloatArray

_GAUSS = 1e-4
_RAW = {"sensor_accel": (ACCEL, 1.0), "sensor_gyro": (GYRO, 1.0), "sensor_mag": (MAG, _GAUSS)}
_CALIBRATED = {
    "accelerometer_m_s2": (ACCEL, 1.0),
    "gyro_rad": (GYRO, 1.0),
    "gyro_rad_s": (GYRO, 1.0),
    "magnetometer_ga": (MAG, _GAUSS),
}
_RECEIVERS = ("vehicle_gps_position", "sensor_gps")
_TOPICS = ["sensor_combined", "vehicle_magnetometer", "sensor_selection", *_RAW, *_RECEIVERS]
_FULL_RATE = 0.9  # of the rows of sensor_combined; ordinary logs have the raw sensors once a second
_MOST_FIELDS = 2**16  # a message has no more bytes
_3D_FIX = 3


class _Written(io.FileIO):
    """A file that ends where its padding starts."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = written_size(self)

    def readinto(self, buffer: Any, /) -> int:
        return super().readinto(memoryview(buffer)[: max(0, self.size - self.tell())])


class _Watched(io.BufferedReader):
    """A file that knows if it ended within a message, and stops a reader that goes round in circles."""

    def __init__(self, path: Path) -> None:
        super().__init__(written := _Written(path))
        self.cut_short = written.size < path.stat().st_size
        self._reads_left = 2 * written.size + 1000

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        self._reads_left -= 1
        if len(data) != size and (data or size != 3):
            self.cut_short = True
        if self._reads_left < 0:
            raise EOFError("it breaks off among its definitions")
        return data


@contextmanager
def open_table(request: Request) -> Iterator[Table]:
    _check_formats(_load(request.path, parse_header_only=True)[0].message_formats)
    log, cut_short = _load(request.path, message_name_filter_list=_TOPICS)
    warnings = request.remarks.warnings
    if log.file_corruption:
        warnings.append("parts of the log are damaged, and were skipped")
    elif cut_short:
        warnings.append(CUT_SHORT)
    if lost_ms := sum(dropout.duration for dropout in log.dropouts):
        request.remarks.notes.append(
            f"the logger reports {counted(len(log.dropouts), 'dropout')}, of {lost_ms} ms in all"
        )
    with np.errstate(all="ignore"):
        streams = _streams([topic for topic in log.data_list if "timestamp" in topic.data])
    contents = [stream.name for stream in streams]
    if not any(stream.inertial for stream in streams):
        contents = list(dict.fromkeys(topic.name for topic in _load(request.path)[0].data_list))
    yield table_of(streams, contents, request)


def _load(path: Path, **options: Any) -> tuple[Any, bool]:
    from pyulog import ULog

    with _Watched(path) as file:
        try:
            with redirect_stdout(io.StringIO()):  # it prints what it finds wrong
                return ULog(file, **options), file.cut_short
        except Exception as error:  # pyulog lets through whatever struct, numpy or a look-up raises
            raise DataError(f"the ULog is damaged ({str(error)[:100]!r}). Copy it from the vehicle again.") from None


def _check_formats(formats: Mapping[str, Any]) -> None:
    """pyulog lays out every field that a format claims, however many."""

    @cache
    def fields(name: str, depth: int) -> int:
        if name not in formats or depth > 20:
            return _MOST_FIELDS + 1 if name in formats else 1
        return max(1, sum(max(count, 1) * fields(kind, depth + 1) for kind, count, _ in formats[name].fields))

    if any(fields(name, 0) > _MOST_FIELDS for name in formats):
        raise DataError(
            "the ULog is damaged: it defines a message that no log can hold. Copy it from the vehicle again."
        )


def _columns(topic: Any, fields: Sequence[str], headings: Sequence[str], size: float = 1.0) -> dict[str, FloatArray]:
    """Those fields under their headings, or nothing if the topic lacks one."""
    if not all(field in topic.data for field in fields):
        return {}
    return {heading: topic.data[f].astype(np.float64) * size for heading, f in zip(headings, fields, strict=True)}


def _time(topic: Any) -> dict[str, FloatArray]:
    stamps = topic.data.get("timestamp_sample")
    return {TIME: (stamps if stamps is not None and stamps.all() else topic.data["timestamp"]) / 1e6}


def _name(topic: Any) -> str:
    return str(topic.name) if topic.name == "sensor_combined" else f"{topic.name}_{topic.multi_id}"


def _device(topic: Any, field: str = "device_id") -> int | None:
    return topic.data[field][0].item() if field in topic.data else None


def _streams(topics: Sequence[Any]) -> list[Stream]:
    raw = [topic for name in _RAW for topic in topics if topic.name == name]
    selected = next((_device(topic, "accel_device_id") for topic in topics if topic.name == "sensor_selection"), None)
    in_use = sorted((topic for topic in raw if topic.name == "sensor_accel"), key=lambda one: _device(one) != selected)
    calibrated, sensors = [], []
    for topic in (
        topic for name in ("sensor_combined", "vehicle_magnetometer") for topic in topics if topic.name == name
    ):
        columns = _time(topic)
        for field, (headings, size) in _CALIBRATED.items():
            columns |= _columns(topic, [f"{field}[{axis}]" for axis in range(3)], headings, size)
        along = ["vehicle_magnetometer_0", *map(_name, in_use[:1])]
        calibrated.append(Stream(_name(topic), columns, along, calibrated_by="PX4"))
    for topic in raw:
        columns = _time(topic) | _columns(topic, "xyz", *_RAW[topic.name])
        if np.isfinite(topic.data.get("temperature", np.nan)).any():
            columns |= _columns(topic, ["temperature"], [TEMPERATURE])
        # Of the other triads, the one in the same chip, or else the one of the same number.
        partners = sorted(raw, key=lambda one: (_device(one) != _device(topic), one.multi_id != topic.multi_id))
        along = [_name(one) for one in partners if topic.name not in (one.name, "sensor_mag")]
        # Firmware that still logs the counts beside these values calibrates in its drivers.
        sensors.append(Stream(_name(topic), columns, along, calibrated_by="PX4" if "x_raw" in topic.data else ""))
    fixes = [_fixes(topic) for name in _RECEIVERS for topic in topics if topic.name == name]
    rows = max((len(stream) for stream in calibrated if stream.inertial), default=0)
    raw_first = len(sensors) > 1 and all(
        any(stream.name == name and len(stream) >= _FULL_RATE * rows for stream in sensors)
        for name in ("sensor_accel_0", "sensor_gyro_0")
    )
    return [*sensors, *calibrated, *fixes] if raw_first else [*calibrated, *sensors, *fixes]


def _fixes(topic: Any) -> Stream:
    columns = _time(topic) | _columns(topic, ("lat", "lon"), FIX[:2], 1e-7) | _columns(topic, ["alt"], FIX[2:], 1e-3)
    columns |= _columns(topic, ["alt_ellipsoid"], FIX[2:], 1e-3)
    columns |= _columns(topic, ("latitude_deg", "longitude_deg", "altitude_ellipsoid_m"), FIX)
    columns |= _columns(topic, [f"vel_{axis}_m_s" for axis in "ned"], VELOCITY)
    valid = topic.data.get("fix_type", np.full(len(columns[TIME]), _3D_FIX)) >= _3D_FIX
    return Stream(_name(topic), {name: values[valid] for name, values in columns.items()})
