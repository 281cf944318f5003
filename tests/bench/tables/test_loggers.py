"""Known loggers and dialects, each in a few rows of its own form."""

import binascii
from functools import reduce
from operator import xor

import numpy as np
import pytest

from estimators import DataError
from tests.bench.tables.logs import G, table


def si(log):
    return np.c_[log.accel, log.gyro]


@pytest.mark.parametrize(
    ("above", "per_second", "gyro_size"),
    [
        ("", 1e6, np.pi / 180),
        ("DeviceTag:,DOT 1\nOutputRate:,100Hz\n\n", 1e6, np.pi / 180),
        ("// MT Manager version: 4\n", 1e4, 1),
    ],
)
def test_one_maker_counts_time_in_two_ways(log, above, per_second, gyro_size):
    header = "PacketCounter,SampleTimeFine,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z"
    text = table(header, np.arange(len(log.t)), np.round(log.t * per_second), log.accel, log.gyro / gyro_size)
    assert_close(log, log.read(above + text))


def test_that_maker_is_known_after_a_spreadsheet_has_grouped_the_digits(log):
    rows = table("", log.accel, np.degrees(log.gyro)).splitlines()
    text = "".join(f'"{round(t * 1e6):,}",{row}\n' for t, row in zip(log.t, rows, strict=True))
    assert_close(log, log.read(f"Sample Time Fine,Acc X,Acc Y,Acc Z,Gyr X,Gyr Y,Gyr Z\n{text}"))


def assert_close(log, read, t=None, warnings=0, without=()):
    expected = np.delete(np.c_[log.t if t is None else t, si(log)], list(without), axis=0)
    found = np.c_[read.recording.t, read.recording.accel, read.recording.gyro]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
    assert len(read.warnings) == warnings, read.warnings


def test_kalibr(log):
    text = table(
        "timestamp,omega_x,omega_y,omega_z,alpha_x,alpha_y,alpha_z", (1.5e9 + log.t) * 1e9, log.gyro, log.accel
    )
    assert_close(log, log.read(text), 1.5e9 + log.t)


def test_ulog2csv(log):
    names = [f"{name}[{n}]" for name in ("gyro_rad", "accelerometer_m_s2") for n in range(3)]
    header = ",".join(["timestamp", *names, "accelerometer_timestamp_relative"])
    read = log.read(table(header, log.t * 1e6, log.gyro, log.accel, 0 * log.t))
    assert_close(log, read, warnings=1)
    assert read.calibrated_by == "PX4"
    raw = table("timestamp,timestamp_sample,device_id,x,y,z", log.t * 1e6 + 400, log.t * 1e6, 0 * log.t + 7, log.gyro)
    found = log.read(raw, "log_sensor_gyro_0.csv").recording
    np.testing.assert_allclose(np.c_[found.t, found.gyro], np.c_[log.t, log.gyro])
    np.testing.assert_allclose(log.read(raw, "log_sensor_mag_0.csv").recording.channels["mx"], log.gyro[:, 0] / 1e4)
    fix = "timestamp,lat,lon,alt,vel_m_s,vel_n_m_s,fix_type\n1000000,455000000,-932500000,66692,9,1.5,3\n"
    found = log.read(fix, kind="gnss").recording.columns("t", "lat", "h", "vn")
    np.testing.assert_allclose(found, [[1, np.radians(45.5), 66.692, 1.5]])


def test_openlog_artemis(log):
    rows = table("", log.accel / G * 1000, np.degrees(log.gyro)).splitlines()
    text = "rtcDate,rtcTime,aX,aY,aZ,gX,gY,gZ,mX,mY,mZ,imu_degC,output_Hz,\n" + "".join(
        f"01/01/2000,00:00:{t:05.2f},{row},10.5,-20.1,30.4,25.31,100.0,\n" for t, row in zip(log.t, rows, strict=True)
    )
    assert_close(log, read := log.read(text))
    np.testing.assert_allclose(read.recording.columns("mx", "temperature")[0], [10.5e-6, 25.31])


@pytest.mark.parametrize(("x_columns", "decimal"), [("One", "."), ("One", ","), ("No", "."), ("Multi", ".")])
def test_labview(log, x_columns, decimal):
    def row(time, cells):
        return "\t".join([cell for one in cells for cell in (time, one)] if x_columns == "Multi" else [time, *cells])

    def setting(name, cells):
        return f"{name}\t" + "".join(cell + "\t" * (1 + (x_columns == "Multi")) for cell in cells)

    segment = [setting("Samples", ["20"] * 6), setting("Y_Unit_Label", ["g"] * 3 + ["deg/s"] * 3)]
    segment += [setting("X_Dimension", ["Time"] * 6), setting("Delta_X", ["0.010000"] * 6), "***End_of_Header***"]
    segment += [row("X_Value", [f"{name} {axis}" for name in ("Accel", "Gyro") for axis in "XYZ"]) + "\tComment"]
    rows = [row("" if x_columns == "No" else cells[0], cells[1:]) for cells in log.rows]
    lines = ["LabVIEW Measurement\t", f"X_Columns\t{x_columns}", "\t", *segment, *rows[:20], "", *segment, *rows[20:]]
    assert_close(log, log.read("\r\n".join([*lines, ""]).replace(".", decimal)), log.t - 5 * (x_columns == "No"))


@pytest.mark.parametrize(
    "form",
    [
        "t:{},ax:{},ay:{},az:{},gx_dps:{},gy_dps:{},gz_dps:{}",
        "t: {}\tAcX = {} | AcY = {} | AcZ = {} | GyX = {} dps | GyY = {} dps | GyZ = {} dps",
        "10:15:00.000 -> Time:{} s Accel X: {} Y: {} Z: {} g  Gyro X: {}, Y: {}, Z: {} deg/s",
        "{} a x:{} y:{} z:{} g x:{} y:{} z:{} dps",
        "t={} axl=1 acc:{},{},{} gyr:({}, {}, {}) dps",
        '{{"t":{},"acc":{{"x":{},"y":{},"z":{}}},"gyro_dps":{{"x":{},"y":{},"z":{}}}}}',
        '{{"t": {}, "ax": {}, "ay": {}, "az": {}, "gx (°/s)": {}, "gy (°/s)": {}, "gz (°/s)": {}}}',
    ],
)
def test_cells_that_name_their_column(log, form):
    lines = [form.format(*row) for row in log.rows]
    lines[9] = lines[9].replace("x", "y", 1).replace("X", "Y", 1)
    read = log.read("MPU6050 ready\n" + "".join(f"{line}\n" for line in lines))
    assert_close(log, read, warnings=1, without=[9])
    assert "line 11" in read.warnings[0]


def test_a_sample_on_several_lines(log):
    form = "Acceleration X: {}, Y: {}, Z: {} m/s^2\nRotation X: {}, Y: {}, Z: {} rad/s\nTemperature: 25.1 degC\n\n"
    read = log.read("MPU6050 Found!\n" + "".join(form.format(*row) for row in si(log)), rate_hz=100)
    assert_close(log, read, log.t - 5)
    assert read.recording.channels["temperature"][0] == 25.1


def sentence(body, crc=False):
    return f"${body}*{binascii.crc_hqx(body.encode(), 0):04X}" if crc else f"${body}*{reduce(xor, body.encode()):02X}"


def test_a_checksum_from_the_makers_manual(read):
    line = "$VNYMR,-165.970,-037.299,+001.252,+00.2894,+00.0706,+00.7482,-05.961,-00.184,-07.853,"
    found = read(f"{line}+00.000885,-00.000192,-00.000642*69\n")
    assert (found.warnings, *found.recording.columns("az", "gz", "mx")[0]) == ((), -7.853, -0.000642, 0.2894 / 1e4)


@pytest.mark.parametrize("crc", [False, True])
@pytest.mark.parametrize("stamped", [False, True])
def test_sentences_of_one_kind_are_read_and_a_wrong_checksum_costs_its_row(log, crc, stamped):
    bodies = [f"VNIMU,+0.2,+0.0,+0.4,{row},+21.5,+101.3" for row in table("", si(log)).splitlines()]
    lines = [f"{t:.2f} " * stamped + sentence(body, crc) for t, body in zip(log.t, bodies, strict=True)]
    lines[9] = lines[9].replace("+0.2", "+0.3")
    lines.insert(20, sentence(bodies[0].replace("VNIMU", "VNXYZ")))
    read = log.read("\r\n".join(lines)[:-12], rate_hz=100)
    assert len(read.recording) == len(log.t) - 2
    np.testing.assert_allclose(read.recording.accel, np.delete(log.accel, [9, -1], axis=0))
    np.testing.assert_allclose(read.recording.t[:9], log.t[:9] - 5 * (not stamped), atol=1e-9)
    assert "2 rows skipped (line 10: 'wrong checksum'" in read.warnings[0]


def test_unknown_sentences_take_columns_and_made_up_checksums_a_warning(log):
    text = "".join(f"$PXIMU,{','.join(row)}*6A\n" for row in log.rows)
    with pytest.raises(DataError, match="Name the 8 columns"):
        log.read(text)
    read = log.read(text, columns=("skip", "t_s", "ax_g", "ay_g", "az_g", "gx_deg_s", "gy_deg_s", "gz_deg_s"))
    log.assert_same(read, warnings=1)
    assert "checksums do not match" in read.warnings[0]


@pytest.mark.parametrize(
    ("first", "second"),
    [("linear_Acceleration.", "accelerometer_chip1."), ("acc_", "raw_acc_"), ("a", "K6DS3 Acceleration Sensor.")],
)
def test_of_two_triads_the_one_with_gravity_is_taken(log, first, second):
    header = ",".join(["t_s", *(name + axis for name in (first, second) for axis in "xyz")])
    read = log.read(table(header, log.t, log.accel - log.accel.mean(0), log.accel))
    np.testing.assert_allclose(read.recording.accel, log.accel)


def test_of_two_triads_with_gravity_the_user_must_choose(log):
    text = table(
        "t_s," + ",".join(f"imu{n}_a{axis}" for n in "12" for axis in "xyz"), log.t, log.accel, log.accel + 0.1
    )
    with pytest.raises(DataError, match="--columns t,ax,ay,az,skip,skip,skip takes the first"):
        log.read(text)
    np.testing.assert_allclose(
        log.read(text, columns=("t", "ax", "ay", "az", *["skip"] * 3)).recording.accel, log.accel
    )


def test_headings_that_are_not_known_are_named_with_their_line(read):
    with pytest.raises(DataError, match=r"headings of line 1 are not known \('ID', 'ACS1'"):
        read("%ID;ACS1;ACS2;ACS3\n\n0;501;503;496\n1;495;498;502\n")


@pytest.mark.parametrize(
    ("heading", "option", "size"),
    [("m{}_uT", None, 1e-6), ("Magnetometer {} (G)", None, 1e-4), ("mag_{} [nT]", None, 1e-9), ("m{}", "gauss", 1e-4)],
)
def test_the_magnetometer_comes_along_in_tesla(log, heading, option, size):
    header = ",".join(["ax,ay,az", *map(heading.format, "xyz")])
    text = table(header, log.accel, np.tile([20.5e-6, 1e-6, -40e-6], (len(log.t), 1)) / size)
    np.testing.assert_allclose(log.read(text, mag_unit=option).recording.columns("mx", "mz")[0], [20.5e-6, -40e-6])
    assert ("mx" in log.read(text).recording.channels) == (option is None)


@pytest.mark.parametrize("names", ["h_acc,v_acc,s_acc", "gyro_bias_x,gyro_bias_y,gyro_bias_z"])
def test_what_is_derived_from_a_sensor_is_neither_read_nor_missed(log, names):
    has = "gx_rad_s,gy_rad_s,gz_rad_s" if "acc" in names else "ax,ay,az"
    read = log.read(table(f"{has},{names}", log.accel, log.gyro))
    assert (len(read.recording.channels), read.warnings) == (3, ())


def test_stream_does_not_apply_to_text(log):
    with pytest.raises(DataError, match="--stream picks a sensor in a binary log"):
        log.read(log.text(), stream="imu")
