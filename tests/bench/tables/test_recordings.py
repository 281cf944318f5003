"""Every table in shared/data, given only what it does not say, beside pandas told everything."""

import math

import numpy as np
import pandas as pd
import pytest

from bench.tables import ReadOptions, read_table

G, DEG = 9.80665, math.pi / 180
SIX = ("ax", "ay", "az", "gx", "gy", "gz")
ENDINGS = {"_m_s2": 1, "_rad_s": 1, "_deg_s": DEG, "_m_s": 1, "_counts": 1, "_deg": DEG, "_g": G, "_s": 1, "_m": 1}
KINDS = {"gnss": "gnss", "compass": "compass", "truth": "reference", "geometry": "geometry"}


def triads(accel, accel_size, gyro, gyro_size):
    """For each channel: its column, and the size of its unit."""
    return dict(zip(SIX, [(at, accel_size) for at in accel] + [(at, gyro_size) for at in gyro], strict=False))


MPU6050 = ({}, {"skiprows": 5}, triads([0, 1, 2], 1, [3, 4, 5], 1), 100)
MPU9150 = ({"columns": SIX, "gyro_unit": "rad/s"}, {"sep": " "}, triads([0, 1, 2], 1, [3, 4, 5], 1), None)
FOREIGN = {
    "mpu6050-few-poses.csv": MPU6050,
    "mpu6050-449s.csv.gz": MPU6050,
    **{f"mpu9150-{n}.log.gz": MPU9150 for n in range(3)},
    "AccelerometerUncalibrated.csv": ({}, {"skiprows": 1}, {"t": (1, 1), **triads([4, 3, 2], G, [], 1)}, None),
    "adi-no-header.txt": (
        {"columns": ("t", *SIX[3:], *SIX[:3]), "gyro_unit": "deg/s"},
        {"sep": r"\s+"},
        {"t": (0, 1), **triads([4, 5, 6], 1, [1, 2, 3], DEG)},
        None,
    ),
    "x-imu.csv": ({"rate_hz": 256}, {"skiprows": 1}, triads([4, 5, 6], G, [1, 2, 3], DEG), 256),
    "x-imu3.csv": ({}, {"skiprows": 1}, {"t": (0, 1e-6), **triads([4, 5, 6], G, [1, 2, 3], DEG)}, None),
    "xsens-mt-manager.txt": ({}, {"skiprows": 5, "sep": "\t"}, triads([1, 2, 3], 1, [4, 5, 6], 1), 50),
    "yei-3space.txt": ({}, {"skiprows": 1}, {"t": (0, 1e-6), **triads([7, 8, 9], G, [1, 2, 3], 1)}, None),
    "annotated_session.csv": ({"rate_hz": 204.8}, {"skiprows": 1}, triads([2, 3, 4], 1, [5, 6, 7], 1), 204.8),
    "example_ferraris_session.csv": (
        {"rate_hz": 102.4, "gyro_unit": "deg/s"},
        {"skiprows": 1},
        triads([4, 5, 6], 1, [1, 2, 3], DEG),
        102.4,
    ),
}
WARNED = {"x-imu.csv": "does not count in ones", "annotated_session.csv": "jumps back"}
WITH_FIELD = {"x-imu.csv", "yei-3space.txt"}
IN_COUNTS = {"mpu6050-few-poses.csv", "mpu6050-449s.csv.gz", "annotated_session.csv", "xsens.csv.gz"}


def assert_read_as(read, expected):
    recording = read.recording
    assert ("mx" in recording.channels) == (recording.name in WITH_FIELD)
    assert set(recording.channels) - {"t", "mx", "my", "mz"} == set(expected) - {"t"}
    for name, values in expected.items():
        np.testing.assert_allclose(recording.t if name == "t" else recording.channels[name], values, rtol=1e-12)
    assert recording.raw_units == (dict.fromkeys(SIX, "counts") if recording.name in IN_COUNTS else {})
    assert [WARNED.get(recording.name, "none") in warning for warning in read.warnings] == [True] * (
        recording.name in WARNED
    )


@pytest.mark.parametrize("name", FOREIGN)
def test_logs_as_their_programs_saved_them(shared, name):
    options, told, columns, rate_hz = FOREIGN[name]
    [path] = (shared / "data").rglob(name)
    table = pd.read_csv(path, header=None, **told)
    expected = {channel: table[at] * size for channel, (at, size) in columns.items()}
    if rate_hz:
        expected["t"] = np.arange(len(table)) / rate_hz
    assert_read_as(read_table(path, ReadOptions(**options)), expected)


def test_every_other_table_with_no_options(shared):
    paths = [p for p in (shared / "data").rglob("*") if p.suffix in (".csv", ".gz", ".txt") and p.name not in FOREIGN]
    assert len(paths) >= 17
    for path in paths:
        expected = {}
        for heading, values in pd.read_csv(path).items():
            ending = next((ending for ending in ENDINGS if heading.endswith(ending)), "")
            if heading not in ("saturated", "mx_uT", "my_uT", "mz_uT"):
                expected[heading.removesuffix(ending)] = values * ENDINGS.get(ending, 1)
        assert_read_as(read_table(path, kind=KINDS.get(path.stem, "unit")), expected)
