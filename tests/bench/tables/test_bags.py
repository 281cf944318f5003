"""ROS bags that rosbags wrote."""

import shutil
import sqlite3
import struct

import numpy as np
import pytest

from bench.tables import ReadOptions, read_table
from estimators import DataError
from tests.bench.tables.binary_logs import BAG_FORMS, START_S, at_rest, imu_messages, message, write_bag

T, READINGS = at_rest(60)


def assert_read(read, readings=READINGS, warnings=0):
    np.testing.assert_array_equal(read.recording.columns("ax", "ay", "az", "gx", "gy", "gz"), readings)
    assert len(read.warnings) == warnings, read.warnings


@pytest.mark.parametrize("form", BAG_FORMS)
def test_every_container_gives_the_imu_with_its_stamps_and_its_companions(tmp_path, form):
    slow = START_S + T[::10] + 0.002
    path = write_bag(
        tmp_path,
        form,
        {
            "/motor/temperature": [message(form, "Temperature", t, [80]) for t in slow],
            "/imu/data": imu_messages(form, T, READINGS),
            "/imu/mag": [message(form, "MagneticField", t, [2e-5, 0, -4e-5]) for t in slow],
            "/imu/temperature": [message(form, "Temperature", t, [31.5]) for t in slow],
            "/gps/fix": [message(form, "NavSatFix", t, [45.5, -93.25, 100, n - 1]) for n, t in enumerate(slow)],
            "/gps/vel": [message(form, "TwistStamped", t, [1, 2, 3]) for t in slow],
        },
    )
    assert_read(read := read_table(path))
    np.testing.assert_allclose(read.recording.t, START_S + T, rtol=0, atol=1e-6)
    slow_rows = read.recording.columns("mx", "mz", "temperature")
    np.testing.assert_array_equal(slow_rows[::10], [[2e-5, -4e-5, 31.5]] * 6)
    assert np.isfinite(slow_rows).sum() == 18
    fixes = read_table(path, kind="gnss").recording.columns("lat", "h", "ve", "vn", "vu")
    np.testing.assert_allclose(fixes, [[np.radians(45.5), 100, 1, 2, 3]] * 5)


@pytest.mark.parametrize(("form", "little_endian"), [("ros1", True), ("mcap", True), ("db3", False)])
def test_frames_of_any_length_and_either_byte_order(tmp_path, form, little_endian):
    messages = [
        message(form, "Imu", t, row, frame="f" * (n % 11)) for n, (t, row) in enumerate(zip(T, READINGS, strict=True))
    ]
    assert_read(read_table(write_bag(tmp_path, form, {"/imu": messages}, little_endian)))


@pytest.mark.parametrize(
    ("others", "main"),
    [
        (["/imu/data"], "/imu/data_raw"),
        (["/imu1/data", "/imu2/data"], "/imu0/data"),
        (["/imu/data_raw_throttled"], "/imu/data"),
    ],
)
def test_the_main_imu_is_the_first_sensor_raw_and_at_its_full_rate(tmp_path, others, main):
    topics = {name: imu_messages("mcap", T, READINGS + 1)[:: 5 if "throttled" in name else 1] for name in others}
    path = write_bag(tmp_path, "mcap", topics | {main: imu_messages("mcap", T, READINGS)})
    assert_read(read := read_table(path))
    assert repr(main) in read.notes[0]
    assert any(all(repr(name) in note for name in others) and "--stream" in note for note in read.notes)
    assert read_table(path, ReadOptions(stream=others[0])).recording.accel[0, 0] == READINGS[0, 0] + 1
    with pytest.raises(DataError, match=f"no stream '/imu9'. --stream takes '{main}'"):
        read_table(path, ReadOptions(stream="/imu9"))


@pytest.mark.parametrize("marked", [True, False])
def test_triads_on_two_topics_are_joined(tmp_path, marked):
    topics = {
        "/camera/gyro/sample": imu_messages("db3", T + 0.003, READINGS * [0, 0, 0, 1, 1, 1], absent="accel" * marked),
        "/camera/accel/sample": imu_messages("db3", T, READINGS * [1, 1, 1, 0, 0, 0], absent="gyro" * marked),
    }
    assert_read(read_table(write_bag(tmp_path, "db3", topics)))


def test_a_gyro_at_zero_is_kept_and_one_of_nan_is_doubted(tmp_path):
    dead, missing = READINGS * [1, 1, 1, 0, 0, 0], READINGS * [1, 1, 1, np.nan, 1, 1]
    path = write_bag(tmp_path, "db3", {"/a": imu_messages("db3", T, dead), "/b": imu_messages("db3", T, missing)})
    assert_read(read_table(path), dead)
    assert "gx" in read_table(path, ReadOptions(stream="/b")).doubts[0]


def test_readings_are_kept_although_they_are_marked_as_absent(tmp_path):
    assert_read(read_table(write_bag(tmp_path, "db3", {"/imu": imu_messages("db3", T, READINGS, absent="gyro")})))


def test_without_stamps_the_times_of_arrival_are_used(tmp_path):
    read = read_table(write_bag(tmp_path, "ros1", {"/imu": [message("ros1", "Imu", 0, row) for row in READINGS]}))
    assert_read(read, warnings=1)
    np.testing.assert_allclose(np.diff(read.recording.t), 0.025, atol=1e-6)


def test_a_bag_with_no_imu_lists_what_it_has(tmp_path):
    path = write_bag(tmp_path, "mcap", {"/cmd_vel": [message("mcap", "TwistStamped", 1, [1, 2, 3])]})
    with pytest.raises(DataError, match=r"no IMU. It holds '/cmd_vel \(TwistStamped\)'"):
        read_table(path)


def test_the_parts_of_a_bag_are_read_in_order_without_its_description(tmp_path):
    (bag := tmp_path / "bag #1?").mkdir()
    for part in range(12):
        (folder := tmp_path / str(part)).mkdir()
        rows = slice(5 * part, 5 * part + 5)
        written = write_bag(folder, "db3", {"/imu": imu_messages("db3", T[rows], READINGS[rows])})
        shutil.copy(written / "log.db3", bag / f"drive_{part}.db3")
    assert_read(read := read_table(bag), warnings=1)
    assert "cut short" in read.warnings[0]
    shutil.copy(written / "log.db3", bag / "other_0.db3")
    with pytest.raises(DataError, match="several bags"):
        read_table(bag)


def test_messages_that_are_still_in_the_journal_are_read_and_no_file_is_changed(tmp_path):
    path = write_bag(tmp_path, "db3", {"/imu": imu_messages("db3", T, READINGS)}) / "log.db3"
    database = sqlite3.connect(path, isolation_level=None)
    later = database.execute("SELECT * FROM messages WHERE id > 20").fetchall()
    database.executescript("DELETE FROM messages WHERE id > 20; PRAGMA journal_mode = WAL")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", later)
    copy = shutil.copytree(path.parent, tmp_path / "copy", ignore=shutil.ignore_patterns("*-shm"))
    database.close()
    before = {file: file.read_bytes() for file in copy.iterdir()}
    assert_read(read_table(copy), warnings=1)
    assert {file: file.read_bytes() for file in copy.iterdir()} == before


def test_a_ros_1_chunk_that_was_never_closed_is_read(tmp_path):
    path = write_bag(tmp_path, "ros1", {"/imu": imu_messages("ros1", T, READINGS)})
    data = bytearray(path.read_bytes())
    index = data.index(b"index_pos=") + 10
    size = data.rindex(b"size=") + 5
    end = size + 8 + struct.unpack_from("<I", data, size)[0]
    data[index : index + 8], data[size : size + 8] = bytes(8), bytes(8)
    path.write_bytes(data[:end])
    assert_read(read_table(path), warnings=1)


def test_a_chunk_that_fails_its_checksum_gives_no_readings(tmp_path):
    path = write_bag(tmp_path, "mcap", {"/imu": imu_messages("mcap", T, READINGS)}) / "log.mcap"
    data = bytearray(path.read_bytes())
    chunk = 8
    while data[chunk] != 6:
        chunk += 9 + struct.unpack_from("<Q", data, chunk + 1)[0]
    data[chunk + 33 : chunk + 37] = b"\1\2\3\4"
    path.write_bytes(data)
    with pytest.raises(DataError, match="1 damaged chunk"):
        read_table(path)


def test_a_chunk_cannot_unpack_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.tables.binary.packing.MAX_CHUNK_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to more than the limit"):
        read_table(write_bag(tmp_path, "mcap storage", {"/imu": imu_messages("mcap", T, READINGS)}))


def test_another_database_is_no_bag(tmp_path):
    sqlite3.connect(tmp_path / "x.db3").executescript("CREATE TABLE topics (id); CREATE VIEW messages AS SELECT 1")
    with pytest.raises(DataError, match="a database, but no ROS 2 bag"):
        read_table(tmp_path / "x.db3")
