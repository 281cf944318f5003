"""The binary logs in shared/raw, against the figures that came with them, and against other readers."""

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from bench.tables import ReadOptions, read_table
from bench.tables.binary.dataflash import read_log
from tests.bench.tables.binary_logs import ardupilot, at_rest

HUSKY_2 = (900, 29.955, [0.0005, -0.0033, -0.0005, -0.0001, 9.7949, 0.0241], 4)
BROAD = (5000, 4999 / 285.714, [0.00355, 0.00206, -0.00393, 0.06078, 0.03024, 9.82333], 5)
FIGURES = {  # rows, seconds, the means of the gyros and the accelerometers, and their decimals
    "px4-cube-orange.ulg": (1298, 1297 / 199.66, [0.00446, 0.00031, 0.00101, -0.01712, -0.16693, -9.62149], 5),
    "ardupilot-4.6.bin": (4415, 15.035, [0.0047, 0.0089, 0.0014, -0.3561, 0.1749, -9.7075], 4),
    "ros1-husky.bag": (11865, 395.292, [0.0001, -0.0091, -0.0003, -0.2153, 9.7906, 0.0785], 4),
    "ros2-husky-mcap": HUSKY_2,
    "ros2-husky-mcap/ros2-husky-mcap.mcap": HUSKY_2,
    "ros2-husky-sqlite": HUSKY_2,
    "ros2-husky-sqlite/ros2-husky-sqlite.db3": HUSKY_2,
    "broad.hdf5": BROAD,
    "broad.mat": BROAD,
}


@pytest.fixture
def logs(shared):
    return shared / "raw" / "binary-logs"


def stream(path, name):
    return read_table(path, ReadOptions(stream=name)).recording


@pytest.mark.parametrize("name", FIGURES)
def test_with_no_option_the_main_imu_is_read(logs, name):
    rows, seconds, means, decimals = FIGURES[name]
    read = read_table(logs / name)
    found = read.recording
    assert (len(found), np.ptp(found.t)) == (rows, pytest.approx(seconds, abs=6e-4))
    np.testing.assert_allclose([*found.gyro.mean(0), *found.accel.mean(0)], means, atol=0.51 * 10**-decimals)
    assert not found.raw_units and not read.doubts
    assert read.calibrated_by == {"px4": "PX4", "ard": "ArduPilot"}.get(name[:3], "")
    assert [f"already carry {read.calibrated_by}" in text for text in read.warnings] == [True] * bool(
        read.calibrated_by
    )
    if name.startswith("broad"):
        np.testing.assert_allclose(found.columns("mx", "my", "mz").mean(0) * 1e6, [-0.374, 15.457, -40.948], atol=5e-4)


def test_the_other_sensors_of_a_ulog(logs):
    path = logs / "px4-cube-orange.ulg"
    assert any("'sensor_accel_2'" in note and "--stream" in note for note in read_table(path).notes)
    for instance, celsius in enumerate([40.19, 28.34, 29.63]):
        found = stream(path, f"sensor_accel_{instance}")
        assert (len(found.gyro), found.channels["temperature"].mean()) == (6, pytest.approx(celsius, abs=0.005))
    assert set(stream(path, "sensor_mag").channels) == {"t", "mx", "my", "mz"}
    fixes = read_table(path, kind="gnss").recording
    assert (len(fixes), np.degrees(fixes.channels["lat"][1]), fixes.channels["h"][1]) == pytest.approx(
        (32, 63.4170612, 106.643)
    )


def test_the_other_sensors_of_a_dataflash_log(logs):
    path = logs / "ardupilot-4.6.bin"
    assert [len(stream(path, f"IMU[{n}]")) for n in range(3)] == [4415, 4414, 4413]
    found = stream(path, None)
    field = found.columns("mx", "my", "mz")
    assert (np.isfinite(field[:, 0]).sum(), found.channels["temperature"].mean()) == (
        146,
        pytest.approx(44.99, abs=0.005),
    )
    np.testing.assert_allclose(np.nanmean(field, axis=0) * 1e7, [-84.74, 397.64, -35.98], atol=0.005)


def assert_same_as_pymavlink(path):
    from pymavlink import DFReader

    reader, theirs = DFReader.DFReader_binary(str(path)), {}
    while record := reader.recv_msg():
        theirs.setdefault(record.get_type(), []).append(record.to_dict())
    reader.close()
    ours = read_log(path).sensors()
    assert set(ours) == {name for name in theirs if name[:3] in ("IMU", "MAG", "GPS")}
    for name, fields in ours.items():
        assert set(fields) == set(theirs[name][0]) - {"mavpackettype"}
        for field, values in fields.items():
            np.testing.assert_allclose(values, [record[field] for record in theirs[name]], rtol=1e-15)


def test_the_dataflash_reader_agrees_with_pymavlink(logs):
    assert_same_as_pymavlink(logs / "ardupilot-4.6.bin")


@pytest.mark.parametrize("version", ["3.2", "3.8", "4.6"])
def test_it_agrees_on_the_forms_of_other_versions(tmp_path, version):
    (path := tmp_path / "log.bin").write_bytes(ardupilot(version, *at_rest(100)))
    assert_same_as_pymavlink(path)


def test_a_real_bag_gives_what_rosbags_gives_message_by_message(logs):
    path, imu, fixes, delays = logs / "ros1-husky.bag", [], [], []
    with AnyReader([path]) as bag:
        for connection, arrival, data in bag.messages([c for c in bag.connections if "odom" not in c.topic]):
            one = bag.deserialize(data, connection.msgtype)
            t = one.header.stamp.sec + one.header.stamp.nanosec / 1e9
            if connection.topic == "/fix":
                fixes.append([t, *np.radians([one.latitude, one.longitude]), one.altitude])
            else:
                imu.append(
                    [t, *(getattr(v, axis) for v in (one.linear_acceleration, one.angular_velocity) for axis in "xyz")]
                )
                delays.append(arrival / 1e9)
    found = read_table(path).recording
    np.testing.assert_array_equal(found.columns("t", "ax", "ay", "az", "gx", "gy", "gz"), imu)
    np.testing.assert_allclose(
        read_table(path, kind="gnss").recording.columns("t", "lat", "lon", "h"), fixes, rtol=1e-15
    )
    assert np.median(delays - found.t) == pytest.approx(0.025, abs=5e-4)


@pytest.mark.parametrize("name", [name for name in FIGURES if "." in name and "broad" not in name])
@pytest.mark.parametrize("padding", [0, 5000])
def test_a_log_that_lost_power_gives_its_start(logs, tmp_path, name, padding):
    whole, data = read_table(logs / name).recording, (logs / name).read_bytes()
    (path := tmp_path / "cut").write_bytes(data[: len(data) * 7 // 10] + bytes(padding))
    read = read_table(path)
    rows = len(read.recording)
    assert len(whole) / 2 < rows < len(whole)
    np.testing.assert_array_equal(read.recording.accel, whole.accel[:rows])
    assert any("cut short" in warning or "damaged" in warning for warning in read.warnings)
