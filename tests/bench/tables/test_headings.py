"""Headings as loggers write them, and units that a file leaves unsaid."""

import math

import numpy as np
import pytest

from estimators import DataError
from tests.bench.tables.logs import HEADER, G

DEG = math.pi / 180
BARE = ("t", "ax", "ay", "az", "gx", "gy", "gz")


def in_units(log, accel_size, gyro_size, t=None):
    columns = np.column_stack([log.t if t is None else t, log.accel / accel_size, log.gyro / gyro_size])
    return [[repr(float(value)) for value in row] for row in columns]


@pytest.mark.parametrize(
    ("accel", "accel_size", "gyro", "gyro_size"),
    [
        ("Accelerometer {X} (g)", G, "Gyroscope {X} (deg/s)", DEG),
        ("Acc_{X}", 1, "Gyr_{X} [rad/s]", 1),
        ("Acc{X}(g)", G, "As{X}(°/s)", DEG),
        ("a{x} [m/s²]", 1, "w{x} [°/s]", DEG),
        ("a{x}_m_s2", 1, "g{x}_rad_s", 1),
        ("Acceleration {x} (m/s^2)", 1, "Gyroscope {x} (rad/s)", 1),
        ("accel_{x}_mg", G / 1000, "gyro_{x}_mdps", DEG / 1000),
        ("{X}_ACCL_OUT (m/s/s)", 1, "{X}-Gyro (deg/h)", DEG / 3600),
        ("A{x} / g", G, "omega_{x} in dps", DEG),
        ("a_RS_S_{x} [m s^-2]", 1, "w_RS_S_{x} [rad s^-1]", 1),
        ("field.linear_acceleration.{x}", 1, "field.angular_velocity.{x}", 1),
        ("/imu/data/linear_acceleration/{x}", 1, "/imu/data/angular_velocity/{x}", 1),
        ("accelerometerAcceleration{X}(G)", G, "gyroRotation{X}(rad/s)", 1),
        ("{X} (ft/s2)", 0.3048, "Gyro {X} (rpm)", 6 * DEG),
    ],
)
def test_loggers_headings_give_the_clean_values(log, accel, accel_size, gyro, gyro_size):
    header = ["Time (s)", *(form.format(x=x, X=x.upper()) for form in (accel, gyro) for x in "xyz")]
    log.assert_same(log.read(log.text(header, in_units(log, accel_size, gyro_size))))


def test_euroc(log):
    header = ["#timestamp [ns]", *(f"w_RS_S_{x} [rad s^-1]" for x in "xyz"), *(f"a_RS_S_{x} [m s^-2]" for x in "xyz")]
    rows = [[str(1403636579 * 10**9 + n * 10**7), *r[4:], *r[1:4]] for n, r in enumerate(in_units(log, 1, 1))]
    log.assert_same(log.read(log.text(header, rows)), t=1403636574 + log.t)


@pytest.mark.parametrize(
    ("times", "cells"),
    [
        (["%time", "field.header.seq", "field.header.stamp"], lambda ns: [ns + 3_000_000, 1, ns]),
        (["%time", "field.header.seq", "field.header.stamp"], lambda ns: [ns, 1, 0]),
        (["Time", "header.stamp.secs", "header.stamp.nsecs"], lambda ns: [ns / 1e9 + 0.003, *divmod(ns, 10**9)]),
        (["header.stamp.sec", "header.stamp.nanosec"], lambda ns: divmod(ns, 10**9)),
    ],
)
def test_ros_takes_the_sensors_stamp_where_there_is_one(log, times, cells):
    names = [f"{name}.{x}" for name in ("linear_acceleration", "angular_velocity") for x in "xyz"]
    header = [*times, "header.frame_id", "orientation.x", *names, "linear_acceleration_covariance0"]
    rows = [
        [*map(str, cells(1700000005 * 10**9 + n * 10**7)), "imu_link", "0.5", *row[1:], "0.1"]
        for n, row in enumerate(in_units(log, 1, 1))
    ]
    log.assert_same(
        log.read(log.text(header, rows)), t=1700000000 + log.t, warnings=int(rows[0][2] == "0" and "%time" in times)
    )


@pytest.mark.parametrize(
    "text",
    [
        "Tilt (°),Spindle (°),ax [m/s²]\n0,90,0.1\n45,315,0.2\n",
        "tilt,spindle,ax_m_s2\n0,90,0.1\n45,315,0.2\n",
        "tilt,spindle,ax_m_s2\n0°,90°,0.1\n45°,315°,0.2\n",
        f"tilt_rad,spindle_rad,ax_m_s2\n0,{math.pi / 2},0.1\n{math.pi / 4},{1.75 * math.pi},0.2\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_poses(read, text, encoding):
    found = read(text.encode(encoding)).recording.columns("tilt", "spindle", "ax")
    np.testing.assert_allclose(found, [[0, math.pi / 2, 0.1], [math.pi / 4, 1.75 * math.pi, 0.2]])


def test_small_angles_with_no_unit_are_not_guessed(read):
    with pytest.raises(DataError, match=r"degrees or radians.*tilt_deg or tilt_rad"):
        read("tilt,spindle,ax_g\n0,0,0.1\n0.785,3.14,0.2\n")


@pytest.mark.parametrize(("size", "name"), [(G, "g"), (1, "m/s2")])
def test_gravity_tells_the_accelerometers_unit_and_nothing_tells_the_gyros(log, size, name):
    read = log.read(log.text(BARE, in_units(log, size, DEG)))
    np.testing.assert_allclose(read.recording.accel, log.accel)
    assert any(f"ax, ay, az taken as {name}, since gravity" in note for note in read.notes)
    with pytest.raises(DataError, match="--gyro-unit"):
        _ = read.recording.gyro


def test_readings_of_no_telling_size_ask_for_their_unit(log):
    text = log.text(BARE, in_units(log, G / 1000, DEG))
    with pytest.raises(DataError, match="--accel-unit"):
        _ = log.read(text).recording.accel
    log.assert_same(log.read(text, accel_unit="mg", gyro_unit="deg/s"))


@pytest.mark.parametrize("motion", [0.02, 0.6, 2.0])
def test_a_log_without_gravity_is_named_as_such(read, motion):
    rows = np.random.default_rng(1).normal(0, motion, (300, 3))
    with pytest.raises(DataError, match="gravity seems to have been removed"):
        read("x,y,z\n" + "".join(f"{x:.4f},{y:.4f},{z:.4f}\n" for x, y, z in rows))


def test_raw_acceleration_is_preferred_to_linear(read):
    found = read("FreeAcc_X,FreeAcc_Y,FreeAcc_Z,Acc_X,Acc_Y,Acc_Z\n0.01,0.02,0.03,0.1,0.2,9.8\n")
    np.testing.assert_array_equal(found.recording.accel, [[0.1, 0.2, 9.8]])


def test_bare_axes_follow_the_name_of_a_phones_file(read):
    text = "time,seconds_elapsed,z,y,x\n1699734109763076400,0.03,0.9,0.2,0.1\n1699734109773076400,0.04,0.9,0.2,0.1\n"
    np.testing.assert_array_equal(read(text, "Gyroscope.csv").recording.gyro[0], [0.1, 0.2, 0.9])
    with pytest.raises(DataError, match="not accelerometer readings"):
        read(text, "Magnetometer.csv")


def test_an_option_overrides_a_wrong_heading_with_a_warning(log):
    read = log.read(log.text(["t_s", "ax_m_s2", "ay_m_s2", "az_m_s2", *HEADER[4:]]), accel_unit="g")
    log.assert_same(read, warnings=1)
    assert "--accel-unit g was used, although the file says m/s2" in read.warnings[0]


def test_a_file_with_no_header_asks_for_columns(log):
    with pytest.raises(DataError, match=r"no header.*7 columns.*--columns t,ax"):
        log.read(log.text(None))
    log.assert_same(log.read(log.text(None), columns=BARE, accel_unit="g", gyro_unit="deg/s"))
    log.assert_same(log.read(log.text(None), columns=tuple(HEADER)))


def test_columns_rename_unknown_headings_and_keep_their_units(log):
    text = log.text(["tijd [s]", *(f"k{n} [g]" for n in range(3)), *(f"m{n} [°/s]" for n in range(3))])
    with pytest.raises(DataError, match=r"no column of readings is known.*--columns"):
        log.read(text)
    log.assert_same(log.read(text, columns=BARE))


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        (None, {"columns": BARE[1:]}, "names 6 columns, but the rows from line 1 on have 7"),
        (None, {"columns": (*BARE[:6], "gzz")}, "Did you mean gz"),
        (None, {"columns": (*BARE[:6], "gx")}, "names gx twice"),
        (HEADER[1:], {}, "the header has 6 columns, but the rows from line 2 on have 7"),
        (["t_s", *(f"imu{n}_a{x}" for n in "12" for x in "xyz")], {}, "can both be ax.*--columns"),
        (["t_s", "ax (0.01 g)", *HEADER[2:]], {}, r"unit of 'ax \(0.01 g\)' is not known.*--accel-unit"),
        (["t_s", "ax_g (m/s2)", *HEADER[2:]], {}, "is not known.*--accel-unit"),
        ([*HEADER[:4], "gx_deg", "gy_deg", "gz_deg"], {}, "unit of 'gx_deg' is not known.*--gyro-unit"),
        (["t_s", "ax_counts", *HEADER[2:]], {}, "do not agree"),
        (HEADER, {"accel_unit": "deg/s"}, "--accel-unit is 'deg/s', but must be one of m/s2, g"),
        (HEADER, {"rate_hz": 0}, "--rate"),
        (HEADER, {"encoding": "base64"}, "--encoding"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named_with_its_cure(log, header, options, message):
    with pytest.raises(DataError, match=message):
        log.read(log.text(header), **options)


def test_aids_take_their_own_names_and_no_options(read):
    text = "time,Latitude,Lon,Altitude (ft),VelN (km/h),VelE,VelD\n7,45.5,-93.25,100,36,1,2\n8,45.5,-93.25,9,3,1,\n"
    found = read(text, kind="gnss", columns=("ax",), time_unit="ms").recording
    expected = [7, math.radians(45.5), math.radians(-93.25), 30.48, 10, 1, -2]
    np.testing.assert_allclose(found.columns("t", "lat", "lon", "h", "vn", "ve", "vu")[0], expected)
    assert np.isnan(found.channels["vu"][1])


def test_a_latitude_in_nmea_form_is_refused(read):
    with pytest.raises(DataError, match=r"line 2: 4530\.5 is no latitude"):
        read("t_s,lat,lon\n0,4530.5,9315.0\n", kind="gnss")


def test_a_geometry_must_say_its_unit_and_lose_no_row(read):
    text = "sensor,x_mm,y_mm,z_mm,dx,dy,dz\nA1,100,0,-5,1,0,0\nA2,0,100,0,0,1,0\n"
    found = read(text, kind="geometry").recording
    np.testing.assert_array_equal(found.columns("sensor", "x", "z", "dy"), [[1, 0.1, -0.005, 0], [2, 0, 0, 1]])
    with pytest.raises(DataError, match="x_m"):
        read(text.replace("_mm", ""), kind="geometry")
    with pytest.raises(DataError, match="line 3: y is '1OO'"):
        read(text.replace("0,100", "0,1OO"), kind="geometry")


def test_a_row_of_units_may_have_dashes(read):
    found = read("sensor,x,y,z,dx,dy,dz\n-,mm,mm,cm,-,-,-\n1,100,0,5,1,0,0\n", kind="geometry").recording
    np.testing.assert_array_equal(found.columns("x", "z", "dx"), [[0.1, 0.05, 1]])


def test_further_channels_arrive_in_si(read):
    found = read("a1_v,a02_mV,T (°F),moving,table_rate_deg_s,oven_k\n1.5,250,212,TRUE,180,300.15\n").recording
    names = ("a1", "a2", "temperature", "moving", "spindle_rate", "oven")
    np.testing.assert_allclose(found.columns(*names), [[1.5, 0.25, 100, 1, math.pi, 27]])
    assert found.raw_units == {"a1": "V", "a2": "V"}


def test_a_bare_capital_t_is_time_only_if_it_rises(log):
    log.assert_same(log.read(log.text(["T", *HEADER[1:]])))
    read = log.read(log.text(["T", "t", *HEADER[1:]], [[f"21.{n % 2}", *row] for n, row in enumerate(log.rows)]))
    log.assert_same(read)
    assert list(read.recording.channels["temperature"][:2]) == [21, 21.1]


def test_sensors_that_share_their_columns_are_not_mixed(read):
    with pytest.raises(DataError, match="column 2 shows that the rows come from different sensors"):
        read("t_s,sensor,x,y,z\n" + "0,ACC,0.1,0.2,9.8\n0,GYRO,0.01,0.02,0.03\n" * 5, accel_unit="m/s2")
