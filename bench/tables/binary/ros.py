"""ROS 1 and ROS 2 bags: which topics are the sensors, and which belong together."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from bench.tables.binary.ros_containers import read_container
from bench.tables.binary.ros_messages import FIELD, IMU, NAV_FIX, THERMOMETER, TWISTS, Bag, Topic
from bench.tables.binary.streams import ACCEL, CUT_SHORT, GYRO, TIME, Stream, shared_words, table_of
from bench.tables.formats import files_of
from bench.tables.options import counted, shown
from bench.tables.pairing import placed
from bench.tables.table import Request, Table
from estimators import DataError

_VARIANT = re.compile(r"[/_](data|raw|filtered|throttled?|calibrated|corrected|sample)(?![a-z])")
_FULL_RATE = 0.9  # of the messages of the fastest topic from the same sensor


@contextmanager
def open_table(request: Request) -> Iterator[Table]:
    bag, path = Bag(request), request.path
    parts = files_of(path)
    if len({re.sub(r"(_\d+)?\.\w+(\.zstd)?$", "", part.name) for part in parts}) > 1:
        raise DataError(f"this folder holds several bags, such as {parts[0].name} and {parts[-1].name}. Give one.")
    for part in parts:
        read_container(part, bag)
    if bag.cut_short or (path.is_dir() and not (path / "metadata.yaml").exists()):
        request.remarks.warnings.append(CUT_SHORT)
    if bag.damaged:
        request.remarks.warnings.append(f"messages were lost in {counted(bag.damaged, 'damaged chunk')}")
    yield table_of(_streams([topic for topic in bag.topics.values() if topic.rows]), list(bag.contents), request)


def _streams(topics: Sequence[Topic]) -> list[Stream]:
    def of_type(*types: str) -> list[Stream]:
        return [_stream(topic) for topic in topics if topic.message_type in types]

    imus = _main_first([stream for stream in of_type(IMU) if stream.inertial])
    fields, thermometers, twists = of_type(FIELD), of_type(THERMOMETER), of_type(*TWISTS)
    streams = []
    for imu in imus:
        halves = [other for other in imus if not _has_both(other)]
        # Elsewhere in a robot, a temperature may be the motors' or the air's.
        beside = [one for one in thermometers if _shared(one, imu) or one.name.count("/") == imu.name.count("/") == 1]
        along = [one for one in (*halves, *fields, *beside) if one in halves or _is_nearest(imu, one, imus)]
        streams.append(replace(imu, along=[one.name for one in sorted(along, key=lambda one: -_shared(one, imu))]))
    fixes = [_with_velocity(fix, twists) for fix in of_type(NAV_FIX)]
    return [*streams, *fields, *thermometers, *sorted(fixes, key=lambda fix: -len(fix.columns))]


def _stream(topic: Topic) -> Stream:
    columns, warnings = topic.columns(), []
    if topic.message_type == IMU:
        # A camera that sends its triads on two topics leaves the other triad at zero in each.
        for triad, other in ((ACCEL, "gyro"), (GYRO, "accel")):
            if other in topic.name.lower() and not any(columns[name].any() for name in triad if name in columns):
                columns = {name: values for name, values in columns.items() if name not in triad}
    if topic.unstamped:
        warnings.append(f"{shown(topic.name)} has no stamps of its own, so the times of arrival in the bag were used")
    if topic.undecoded:
        warnings.append(f"{counted(topic.undecoded, 'damaged message')} of {shown(topic.name)} skipped")
    autopilot = "the autopilot" if topic.message_type == IMU and "mavros" in topic.name else ""
    return Stream(topic.name, columns, calibrated_by=autopilot, warnings=warnings)


def _has_both(imu: Stream) -> bool:
    return ACCEL[0] in imu.columns and GYRO[0] in imu.columns


def _main_first(imus: list[Stream]) -> list[Stream]:
    """The first sensor in the bag, or the lowest number of its kind; of its topics a fast one, and of those the raw."""
    sensors = [_VARIANT.sub("", imu.name) for imu in imus]
    kinds = [re.sub(r"_?\d+", "", sensor) for sensor in sensors]

    def order(at: int) -> tuple[object, ...]:
        imu = imus[at]
        fastest = max(len(other) for other, sensor in zip(imus, sensors, strict=True) if sensor == sensors[at])
        numbers = [int(number) for number in re.findall(r"[0-9]+", sensors[at])]
        slow = len(imu) < _FULL_RATE * fastest
        return not _has_both(imu), kinds.index(kinds[at]), numbers, slow, "raw" not in imu.name

    return [imus[at] for at in sorted(range(len(imus)), key=order)]


def _shared(one: Stream, other: Stream) -> int:
    return shared_words(one.name, other.name)


def _is_nearest(imu: Stream, other: Stream, imus: Sequence[Stream]) -> bool:
    return _shared(imu, other) == max(_shared(one, other) for one in imus)


def _with_velocity(fix: Stream, twists: Sequence[Stream]) -> Stream:
    """Receivers' drivers send the velocity, east, north and up, on a topic beside that of the fix."""
    valid = fix.columns["status"] >= 0
    columns = {name: values[valid] for name, values in fix.columns.items() if name != "status"}
    folder = fix.name.rpartition("/")[0]
    twist = next((one for one in twists if one.name.rpartition("/")[0] == folder), None)
    if twist and valid.any():
        columns |= placed(
            {"t" if name == TIME else name: values for name, values in twist.columns.items()}, columns[TIME]
        )
    return replace(fix, columns=columns)
