"""Writes small binary logs of a simulated unit: bags with rosbags, and the others from their formats' descriptions."""

import struct
from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

START_S = 1_700_000_000
BAG_FORMS = ("ros1", "ros1 bz2", "ros1 lz4", "db3", "db3 file", "db3 message", "mcap", "mcap storage", "mcap file")


def at_rest(count, rate_hz=100, seed=1):
    """Times, and readings (n, 6) that float32 holds exactly: accelerometers, then gyros."""
    readings = np.random.default_rng(seed).normal(
        [0.1, -0.2, 9.8, 0.01, -0.02, 0.03], [0.02] * 3 + [0.001] * 3, (count, 6)
    )
    return 5 + np.arange(count) / rate_hz, readings.astype(np.float32).astype(float)


@cache
def types(form):
    return get_typestore(Stores.ROS1_NOETIC if form.startswith("ros1") else Stores.ROS2_HUMBLE)


def message(form, kind, t, values, frame="imu_link", absent=""):
    known = types(form).types
    stamp = known["builtin_interfaces/msg/Time"](*divmod(round(t * 1e6) * 1000, 10**9))
    header = known["std_msgs/msg/Header"](*[0] * form.startswith("ros1"), stamp, frame)
    vector, zeros = known["geometry_msgs/msg/Vector3"], np.zeros(9)
    if kind == "Imu":
        accel, gyro = (np.r_[-1.0 * (absent == name), np.zeros(8)] for name in ("accel", "gyro"))
        level = known["geometry_msgs/msg/Quaternion"](0, 0, 0, 1)
        fields = (level, zeros, vector(*values[3:]), gyro, vector(*values[:3]), accel)
    elif kind == "NavSatFix":
        fields = (known["sensor_msgs/msg/NavSatStatus"](int(values[3]), 1), *values[:3], zeros, 0)
    elif kind == "TwistStamped":
        return known["geometry_msgs/msg/TwistStamped"](
            header, known["geometry_msgs/msg/Twist"](vector(*values), vector(0, 0, 0))
        )
    else:
        fields = (vector(*values), zeros) if kind == "MagneticField" else (values[0], 0)
    return known[f"sensor_msgs/msg/{kind}"](header, *fields)


def write_bag(folder, form, topics, little_endian=True):
    """`topics` maps a name to its messages. Each arrives 25 ms after the one before, whatever its stamp."""
    store, (storage, _, packing) = types(form), form.partition(" ")
    if storage == "ros1":
        writer = rosbag1.Writer(path := folder / "log.bag")
        writer.chunk_threshold = 4000
        if packing:
            writer.set_compression(writer.CompressionFormat[packing.upper()])
    else:
        plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path := folder / "log", version=9, storage_plugin=plugin)
        if packing:
            writer.set_compression(rosbag2.CompressionMode[packing.upper()], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for name, messages in topics.items():
            kind = messages[0].__msgtype__
            connection = writer.add_connection(name, kind, typestore=store)
            for n, one in enumerate(messages):
                if storage == "ros1":
                    data = store.serialize_ros1(one, kind)
                else:
                    data = store.serialize_cdr(one, kind, little_endian=little_endian)
                writer.write(connection, START_S * 10**9 + n * 25 * 10**6, data)
    return path


def imu_messages(form, t, readings, **options):
    return [message(form, "Imu", START_S + time, row, **options) for time, row in zip(t, readings, strict=True)]


def ulog(topics):
    """`topics` maps (name, instance) to its fields, each an array of the type that it is logged as."""
    names = {"u8": "uint64_t", "u4": "uint32_t", "i4": "int32_t", "u1": "uint8_t", "f4": "float", "f8": "double"}

    def record(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    formats, added, rows = {}, [], []
    for number, ((name, instance), fields) in enumerate(topics.items()):
        kinds = (names[v.dtype.str[1:]] + (f"[{v.shape[1]}]" if v.ndim > 1 else "") for v in fields.values())
        text = "".join(f"{kind} {field};" for kind, field in zip(kinds, fields, strict=True))
        formats[name] = record("F", f"{name}:{text}".encode())
        added.append(record("A", struct.pack("<BH", instance, number) + name.encode()))
        for n, time in enumerate(fields["timestamp"]):
            rows.append(
                (time, record("D", struct.pack("<H", number) + b"".join(v[n].tobytes() for v in fields.values())))
            )
    start = b"ULog\x01\x12\x35\x01" + bytes(8) + record("B", bytes(40))
    return b"".join([start, *formats.values(), *added, *(row for _, row in sorted(rows))])


def microseconds(t):
    return np.round(t * 1e6).astype(np.uint64)


def px4_combined(t, readings):
    single = readings.astype(np.float32)
    return {"timestamp": microseconds(t), "gyro_rad": single[:, 3:], "accelerometer_m_s2": single[:, :3]}


def px4_sensor(t, triad, device):
    axes = dict(zip("xyz", triad.astype(np.float32).T, strict=True))
    times = {"timestamp": microseconds(t + 0.0004), "timestamp_sample": microseconds(t)}
    return {
        **times,
        "device_id": np.full(len(t), device, np.uint32),
        **axes,
        "temperature": np.full(len(t), device, np.float32),
    }


def dataflash(messages):
    """`messages` maps a name to its format letters, its columns and its rows, whose numbers are as they are stored."""
    stored = str.maketrans("cCeELM", "hHiIiB")
    definitions, records = [(128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")], []
    for number, (name, (letters, columns, rows)) in enumerate(messages.items(), 129):
        payload = struct.Struct("<" + letters.translate(stored))
        definitions.append((number, payload.size + 3, name, letters, columns))
        records += [(n / len(rows), bytes([0xA3, 0x95, number]) + payload.pack(*row)) for n, row in enumerate(rows)]
    start = (
        b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", *numbers, *map(str.encode, (name, letters, columns)))
        for *numbers, name, letters, columns in definitions
    )
    return b"".join([*start, *(record for _, record in sorted(records))])


def ardupilot(version, t, readings):
    """Two IMUs, of which the second reads 1 more, a compass and a receiver, as that version logs them."""
    axes, per_second = "GyrX,GyrY,GyrZ,AccX,AccY,AccZ", 1e3 if version == "3.2" else 1e6
    times = [round(time * per_second) for time in t]
    first, second = ([(*row[3:], *row[:3], 40.5) for row in readings + more] for more in (0, 1))
    fix = (455_000_000, -932_500_000)
    if version == "4.6":
        rows = [(time, n, *imu[at]) for at, time in enumerate(times) for n, imu in enumerate((first, second))]
        return dataflash(
            {
                "IMU": ("QBfffffff", f"TimeUS,I,{axes},T", rows),
                "MAG": (
                    "QBhhhB",
                    "TimeUS,I,MagX,MagY,MagZ,Health",
                    [(time, 0, 200, -50, 400, 1) for time in times[::10]],
                ),
                "GPS": (
                    "QBBIHLLefff",
                    "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt,Spd,GCrs,VZ",
                    [
                        (time, 0, 3 * bool(n), 1000 * n, 2000, *fix, 12345, 10, 90, 2)
                        for n, time in enumerate(times[::20])
                    ],
                ),
            }
        )
    letter, clock = ("I", "TimeMS") if version == "3.2" else ("Q", "TimeUS")
    imus = {
        name: (f"{letter}fffffff", f"{clock},{axes},Temp", [(time, *row) for time, row in zip(times, imu, strict=True)])
        for name, imu in (("IMU2", second), ("IMU", first))
    }
    fixes = [
        (3 * bool(n), 300_000_000 + n, 1800, *fix, 12345, 1000, 9000, 2, time) for n, time in enumerate(times[::20])
    ]
    return dataflash(
        {
            **imus,
            "MAG": (f"{letter}hhh", f"{clock},MagX,MagY,MagZ", [(time, 200, -50, 400) for time in times[::10]]),
            "GPS": (
                "BIHLLeEef" + letter,
                "Status,TimeMS,Week,Lat,Lng,Alt,Spd,GCrs,VZ," + ("T" if letter == "I" else clock),
                fixes,
            ),
        }
    )
