"""ULog and DataFlash logs, and calibrations from values that an autopilot has calibrated."""

import numpy as np
import pytest

import bench
from bench.tables import ReadOptions, apply_calibration
from estimators import DataError
from reports import Calibration
from reports.exports import export_calibration
from tests.bench.tables.binary_logs import ardupilot, at_rest, dataflash, microseconds, px4_combined, px4_sensor, ulog
from tests.bench.tables.logs import by_hand

T, READINGS = at_rest(200)
SIX = ("ax", "ay", "az", "gx", "gy", "gz")


@pytest.mark.parametrize(("version", "second"), [("3.2", "IMU2"), ("3.8", "imu2"), ("4.6", "IMU[1]")])
def test_dataflash_old_and_new(read, version, second):
    log = ardupilot(version, T, READINGS)
    found = read(log).recording
    np.testing.assert_allclose(found.columns("t", *SIX), np.c_[T, READINGS], rtol=1e-14)
    np.testing.assert_allclose(found.columns("mx", "mz", "temperature")[::10], [[20e-6, 40e-6, 40.5]] * 20)
    np.testing.assert_allclose(read(log, stream=second).recording.accel, READINGS[:, :3] + 1, rtol=1e-6)
    fixes = read(log, kind="gnss").recording.columns("t", "lon", "h", "vn", "ve", "vu")
    np.testing.assert_allclose(fixes, [[t, np.radians(-93.25), 123.45, 0, 10, -2] for t in T[20::20]], atol=1e-9)


def test_raw_logging_gives_the_full_rate(read):
    def rows(columns):
        return [(round(t * 1e6) + 300, 0, round(t * 1e6), *row) for t, row in zip(T, READINGS[:, columns], strict=True)]

    slow = [(round(t * 1e6), 0, 0, 0, 0, 0, 0, 9, 40) for t in T[::8]]
    log = {
        "IMU": ("QBfffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,T", slow),
        "ACC": ("QBQfff", "TimeUS,I,SampleUS,AccX,AccY,AccZ", rows(slice(3))),
        "GYR": ("QBQfff", "TimeUS,I,SampleUS,GyrX,GyrY,GyrZ", rows(slice(3, 6))),
    }
    found = read(dataflash(log)).recording
    np.testing.assert_allclose(found.columns("t", *SIX), np.c_[T, READINGS], rtol=1e-14)
    assert list(found.channels["temperature"][::8]) == [40] * 25


@pytest.mark.parametrize("piece", [300, 2**20])
def test_a_torn_record_is_left_out_and_the_rest_is_read(read, monkeypatch, piece):
    monkeypatch.setattr("bench.tables.binary.dataflash._PIECE_BYTES", piece)
    log = ardupilot("4.6", T, READINGS)
    at = log.index(READINGS[50, :3].astype("<f4").tobytes())
    found = read(log[:at] + log[at + 5 :])
    np.testing.assert_array_equal(found.recording.columns(*SIX), np.delete(READINGS, 50, axis=0))
    assert "35 damaged bytes" in found.warnings[0]


def test_a_log_with_no_imu_lists_what_it_has(read):
    with pytest.raises(DataError, match=r"no IMU\. It holds 'BARO'"):
        read(dataflash({"BARO": ("Qf", "TimeUS,Alt", [(1, 2)]), "IMU": ("Qfff", "TimeUS,AccX,AccY,AccZ", [])}))
    with pytest.raises(DataError, match=r"no IMU\. It holds 'battery_status'"):
        read(ulog({("battery_status", 0): {"timestamp": microseconds(T)}}))


@pytest.mark.parametrize(("every", "calibrated_by"), [(1, ""), (20, "PX4")])
def test_a_ulog_gives_its_raw_sensors_if_they_are_at_the_full_rate(read, every, calibrated_by):
    t, raw = T[::every], READINGS[::every] + 0.5
    log = ulog(
        {
            ("sensor_combined", 0): px4_combined(T, READINGS),
            ("sensor_accel", 0): px4_sensor(t, raw[:, :3], 41),
            ("sensor_gyro", 0): px4_sensor(t, raw[:, 3:] + 1, 42),
            ("sensor_gyro", 1): px4_sensor(t, raw[:, 3:], 41),
        }
    )
    found = read(log)
    assert (found.calibrated_by, found.recording.channels["temperature"][0]) == (calibrated_by, 41)
    np.testing.assert_allclose(
        found.recording.columns("t", *SIX), np.c_[T, READINGS if calibrated_by else raw], rtol=1e-6
    )


def test_old_px4_firmware_has_calibrated_its_sensor_topics(read):
    counts = {"x_raw": np.zeros(len(T), np.int32)}
    triads = (("sensor_accel", READINGS[:, :3]), ("sensor_gyro", READINGS[:, 3:]))
    assert read(ulog({(name, 0): px4_sensor(T, triad, 1) | counts for name, triad in triads})).calibrated_by == "PX4"


def test_a_ulog_cannot_claim_a_billion_fields(read):
    log = ulog({("sensor_combined", 0): px4_combined(T, READINGS)})
    nested = b"a:float[60000] b;", b"c:a[60000] d;"
    with pytest.raises(DataError, match="no log can hold"):
        read(log[:59] + b"".join(bytes([len(text), 0]) + b"F" + text for text in nested) + log[59:])


def test_what_pyulog_prints_stays_out_of_our_output(read, capsys):
    found = read(ulog({("sensor_combined", 0): px4_combined(T, READINGS)}) + b"\x04\x00D\x63\x00ab")
    assert "damaged" in found.warnings[0]
    assert capsys.readouterr().out == ""


def test_a_correction_on_top_of_an_autopilots_is_not_exported_and_is_applied_only_with_its_like(tmp_path):
    t, readings = by_hand()
    (flown := tmp_path / "log.bin").write_bytes(ardupilot("4.6", t, readings))
    raw = {
        (name, 0): px4_sensor(t, readings[:, at : at + 3], 1) for name, at in (("sensor_accel", 0), ("sensor_gyro", 3))
    }
    (bare := tmp_path / "log.ulg").write_bytes(ulog(raw))
    on_top, own = (
        Calibration.from_json(bench.analyse("six-position", path).result.calibration.to_json())
        for path in (flown, bare)
    )
    for form in ("c", "imucal", "imu_tk"):
        assert export_calibration(own, form).files
        with pytest.raises(DataError, match="already carried ArduPilot's own"):
            export_calibration(on_top, form)

    def warnings(calibration, path):
        return " ".join(apply_calibration(calibration, path, tmp_path / "out.csv", ReadOptions()).warnings)

    assert "corrected twice" in warnings(own, flown)
    assert "holds only for" in warnings(on_top, bare)
    assert "twice" not in warnings(on_top, flown) + warnings(own, bare)
    np.testing.assert_allclose(bench.read_table(tmp_path / "out.csv").recording.accel, readings[:, :3], atol=0.02)
