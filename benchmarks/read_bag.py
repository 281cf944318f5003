"""`imubench analyse noise` on a long ROS 2 bag, beside reading it message by message with rosbags.

The bag is simulated, and written by rosbags. Each side runs in a fresh process, and its whole processor time and
peak memory count. Usage: python -m benchmarks.read_bag [HOURS]
"""

import json
import os
import struct
import subprocess
import sys
import tempfile
from array import array
from pathlib import Path

RATE_HZ = 400
BLOCK = 100_000


def write_bag(path: Path, storage: str, count: int) -> None:
    """A unit at rest, with white noise of 100 µg/√Hz and 0.005 deg/s/√Hz."""
    import numpy as np
    from rosbags.rosbag2 import StoragePlugin, Writer

    from tests.bench.tables.binary_logs import START_S, message, types

    marks = [101.5, 102.5, 103.5, 104.5, 105.5, 106.5]
    template = bytearray(types("mcap").serialize_cdr(message("mcap", "Imu", 0, marks), "sensor_msgs/msg/Imu"))
    accel, gyro = (template.index(struct.pack("<3d", *marks[at : at + 3])) for at in (0, 3))
    sigma = np.repeat([100e-6 * 9.80665, np.radians(0.005)], 3) * RATE_HZ**0.5
    rng = np.random.default_rng(1)
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage]) as writer:
        topic = writer.add_connection("/imu/data_raw", "sensor_msgs/msg/Imu", typestore=types("mcap"))
        for start in range(0, count, BLOCK):
            rows = rng.normal([0, 0, 9.81, 0, 0, 0], sigma, (min(BLOCK, count - start), 6)).tolist()
            for n, row in enumerate(rows, start):
                stamp = START_S * 10**9 + n * 10**9 // RATE_HZ
                struct.pack_into("<iI", template, 4, *divmod(stamp, 10**9))
                struct.pack_into("<3d", template, accel, *row[:3])
                struct.pack_into("<3d", template, gyro, *row[3:])
                writer.write(topic, stamp, bytes(template))


def read_with_rosbags(path: Path) -> None:
    from rosbags.highlevel import AnyReader

    values = array("d")
    with AnyReader([path]) as bag:
        for connection, _, data in bag.messages():
            imu = bag.deserialize(data, connection.msgtype)
            stamp, a, w = imu.header.stamp, imu.linear_acceleration, imu.angular_velocity
            values.extend((stamp.sec + stamp.nanosec / 1e9, a.x, a.y, a.z, w.x, w.y, w.z))


def measured(*arguments: object) -> tuple[float, float, bytes]:
    """Processor time in s, peak memory in MB, and what was printed."""
    with tempfile.TemporaryFile() as out:
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=out)
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0, arguments
        out.seek(0)
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), out.read()


def main(hours: float) -> None:
    count, this = round(hours * 3600 * RATE_HZ), ("-m", "benchmarks.read_bag")
    for storage in ("MCAP", "SQLITE3"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "bag")
            command = ("-c", "from bench.cli import main; main()", "analyse", "noise", "--json", "--out", folder)
            measured(*this, "write", short := Path(folder, "short"), storage, 10_000)
            measured(*command, short)  # the first use in a checkout compiles the Allan variance
            measured(*this, "write", path, storage, count)
            ours, megabytes, printed = measured(*command, path)
            theirs, _, _ = measured(*this, "rosbags", path)
            density = json.loads(printed)["measurements"]["noise_density.x"]["value"]
            size = sum(file.stat().st_size for file in path.iterdir())
        print(
            f"{storage}, {count:,} messages, {size / 1e9:.2f} GB: noise and its report in {ours:.1f} s and "
            f"{megabytes:.0f} MB ({density:.2f} µg/√Hz); rosbags reads it in {theirs:.1f} s. "
            f"Ratio {theirs / ours:.1f} (target: 3, in under 1,000 MB)",
            flush=True,
        )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", path, storage, count]:
            write_bag(Path(path), storage, int(count))
        case ["rosbags", path]:
            read_with_rosbags(Path(path))
        case hours:
            main(float(hours[0]) if hours else 3)
