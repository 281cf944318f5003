"""A bag's sensor messages, gathered by topic and decoded many at a time. rosbags knows their definitions."""

import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import numpy as np

from bench.tables.binary.packing import ZSTD_START, unpacked
from bench.tables.binary.streams import ACCEL, FIX, GYRO, MAG, TEMPERATURE, TIME
from bench.tables.table import Request
from estimators import FloatArray

IMU, FIELD, THERMOMETER, NAV_FIX = (
    f"sensor_msgs/msg/{name}" for name in ("Imu", "MagneticField", "Temperature", "NavSatFix")
)
TWISTS = {"geometry_msgs/msg/TwistStamped": "twist", "geometry_msgs/msg/TwistWithCovarianceStamped": "twist.twist"}


def _vector(headings: tuple[str, ...], field: str) -> dict[str, str]:
    return {heading: f"{field}.{axis}" for heading, axis in zip(headings, "xyz", strict=True)}


# For each type that is read: the field behind each heading.
_FIELDS = {
    IMU: _vector(ACCEL, "linear_acceleration") | _vector(GYRO, "angular_velocity"),
    FIELD: _vector(MAG, "magnetic_field"),
    THERMOMETER: {TEMPERATURE: "temperature"},
    NAV_FIX: dict(zip((*FIX, "status"), ("latitude", "longitude", "altitude", "status.status"), strict=True)),
    **{name: _vector(("ve_m_s", "vn_m_s", "vu_m_s"), f"{twist}.linear") for name, twist in TWISTS.items()},
}
_BATCH_BYTES = 4 * 2**20
_LONGEST_MESSAGE = 4096  # none of these types needs a tenth of that


class Topic:
    """One topic's messages. `absent` are the headings that its first message marks as not measured."""

    def __init__(self, name: str, message_type: str, is_ros1: bool) -> None:
        self.name, self.message_type, self._is_ros1 = name, message_type, is_ros1
        self.messages: list[bytes] = []
        self.arrivals: list[int] = []
        self.rows = self.undecoded = 0
        self.absent: list[str] = []
        self._columns: defaultdict[str, bytearray] = defaultdict(bytearray)
        self._unstamped = bytearray()
        self._advances = False

    def decode(self) -> None:
        """Turn the `messages` so far into rows. The `arrivals` are their times in the bag, in ns."""
        messages, count = self.messages, len(self.messages)
        if not count:
            return
        if messages[0].startswith(ZSTD_START):
            messages = [unpacked(message, "zstd")[0][:_LONGEST_MESSAGE] for message in messages]
        fields = _FIELDS[self.message_type]
        values, decoded = np.empty((1 + len(fields), count)), np.zeros(count, bool)
        for rows, records in _by_layout(messages, self.message_type, self._is_ros1):
            values[0, rows], decoded[rows] = records["sec"] + records["nanosec"] / 1e9, True
            for at, field in enumerate(fields.values(), 1):
                values[at, rows] = records[field]
            if self.message_type == IMU and not self.rows:
                triads = ((ACCEL, "linear_acceleration_covariance"), (GYRO, "angular_velocity_covariance"))
                self.absent = [name for triad, field in triads if records[field][0, 0] == -1 for name in triad]
        values = values[:, decoded]
        for heading, column in zip((TIME, *fields), values, strict=True):
            self._columns[heading] += np.ascontiguousarray(column).data.cast("B")
        # The times of arrival are kept only for as long as the stamps are not seen to advance.
        self._advances = self._advances or bool((values[0] != self._column(TIME)[:1]).any())
        if not self._advances:
            self._unstamped += (np.array(self.arrivals, np.float64)[decoded] / 1e9).tobytes()
        self.rows += values.shape[1]
        self.undecoded += count - values.shape[1]
        self.messages.clear()
        self.arrivals.clear()

    def _column(self, heading: str) -> FloatArray:
        return np.frombuffer(self._columns[heading])

    @property
    def unstamped(self) -> bool:
        return self.rows > 1 and not self._advances

    def columns(self) -> dict[str, FloatArray]:
        """Call this once, after the last `decode`."""
        columns = {heading: self._column(heading) for heading in self._columns}
        # Some drivers use that mark for a variance that they do not know, and send readings all the same.
        for triad in (ACCEL, GYRO):
            if triad[0] in self.absent and not any(np.nan_to_num(columns[heading]).any() for heading in triad):
                columns = {heading: values for heading, values in columns.items() if heading not in triad}
        if self.unstamped:
            columns[TIME] = np.frombuffer(self._unstamped)
        elif columns[TIME].max() > 1e6:  # on a wall clock, 0 is a stamp that was not yet set
            columns[TIME][columns[TIME] == 0] = np.nan
        return columns


class Bag:
    """What the files of one bag hold. A container adds each message to its `topic`, and calls `gathered` often."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self.topics: dict[tuple[str, str], Topic] = {}
        self.contents: dict[str, None] = {}
        self.cut_short = False
        self.damaged = 0
        self._pending = 0

    def topic(self, name: str, message_type: str, is_ros1: bool = False) -> Topic | None:
        """None for a topic that is not read."""
        package, _, short = message_type.rpartition("/")
        message_type = f"{package.removesuffix('/msg')}/msg/{short}"
        self.contents[f"{name} ({short})"] = None
        if message_type not in _FIELDS or (
            message_type in TWISTS and not name.endswith(("/vel", "velocity", "gps_vel"))
        ):
            return None
        return self.topics.setdefault((name, message_type), Topic(name, message_type, is_ros1))

    def gathered(self, size: int = _BATCH_BYTES) -> None:
        """`size` bytes more were gone through. With none given, all that waits is decoded."""
        self._pending += size
        if self._pending >= _BATCH_BYTES:
            self._pending = 0
            with np.errstate(all="ignore"):
                for topic in self.topics.values():
                    topic.decode()
            self._request.check_size(sum(64 * topic.rows for topic in self.topics.values()))


def _by_layout(messages: list[bytes], message_type: str, is_ros1: bool) -> Iterator[tuple[Any, Any]]:
    """The messages as records, in groups of one layout, each with its rows. Only the frame's name varies in length."""
    sizes = np.fromiter(map(len, messages), np.int64, len(messages))
    for size in np.unique(sizes[(sizes >= 16) & (sizes <= _LONGEST_MESSAGE)]).tolist():
        rows = np.flatnonzero(sizes == size)
        data = b"".join(messages if len(rows) == len(messages) else [messages[row] for row in rows])
        table = np.frombuffer(data, np.uint8).reshape(len(rows), size)
        # Both forms have the length of that name at byte 12. ROS 2 says its byte order in the first two.
        keys = table[:, 12:16].copy().view("<u4")[:, 0].astype(np.int64) << 16
        keys += 1 if is_ros1 else table[:, :2].copy().view(">u2")[:, 0]
        for key in np.unique(keys).tolist():
            order = {0: ">", 1: "<"}.get(key & 0xFFFF)
            if order and (length := struct.unpack(f"{order}I", struct.pack("<I", key >> 16))[0]) < size:
                with suppress(ValueError):
                    layout, same = _layout(message_type, is_ros1, order, length, size), keys == key
                    yield rows[same], (table if same.all() else table[same]).view(layout)[:, 0]


@lru_cache(maxsize=256)
def _layout(message_type: str, is_ros1: bool, order: str, name_length: int, size: int) -> np.dtype[Any]:
    """Raises ValueError if a message of this `size` is not of this type."""
    fields = {"sec": (f"{order}{'u' if is_ros1 else 'i'}4", 4), "nanosec": (f"{order}u4", 8)}
    end = 16 + name_length
    for name, base, count in _flat_fields(message_type):
        kind = np.dtype(base).newbyteorder("<" if order == "<" else ">")
        if not is_ros1:  # CDR aligns each number to its size, counted from the end of its own four bytes
            end += -(end - 4) % kind.itemsize
        fields[name] = (f"{count if count > 1 else ''}{kind.str}", end)
        end += count * kind.itemsize
    if not end <= size < end + (1 if is_ros1 else 8):
        raise ValueError
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": list(formats), "offsets": list(offsets), "itemsize": size})


@cache
def _flat_fields(message_type: str, prefix: str = "") -> list[tuple[str, str, int]]:
    """The name, type and count of each number after the header. ROS 1 and 2 define these messages alike."""
    from rosbags.interfaces import Nodetype
    from rosbags.typesys.stores.ros2_humble import FIELDDEFS

    found = []
    definitions: Any = FIELDDEFS
    for name, (node, detail) in definitions[message_type][1]:
        if node == Nodetype.NAME:
            found += [] if name == "header" else _flat_fields(detail, f"{prefix}{name}.")
        elif node == Nodetype.ARRAY:
            found.append((prefix + name, detail[0][1][0], detail[1]))
        else:
            found.append((prefix + name, detail[0], 1))
    return found
