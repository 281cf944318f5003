"""Files that state something wrong. Each is named in any procedure, and the option that the message gives mends it."""

import re

import numpy as np
import pytest

import bench
from bench.tables import ReadOptions
from estimators import DataError
from tests.bench.tables.binary_logs import at_rest
from tests.bench.tables.logs import G, by_hand, table

SI = "t_s,ax_m_s2,ay_m_s2,az_m_s2,gx_rad_s,gy_rad_s,gz_rad_s"
SEVEN = ("t", "ax", "ay", "az", "gx", "gy", "gz")
STATED = {"columns": SEVEN, "accel_unit": "m/s2", "gyro_unit": "rad/s"}
T, READINGS = by_hand()
REST_T, REST = at_rest(800)


@pytest.fixture
def analyse(tmp_path):
    def run(procedure, text, limits=None, **options):
        (path := tmp_path / "log.csv").write_text(text, "utf-8")
        return bench.analyse(procedure, path, options=ReadOptions(**options), limits=limits).result

    return run


def suggested(message):
    """The first value of each option in a message, as ReadOptions takes them."""
    options = {}
    for name, value in reversed(re.findall(r"--([a-z-]+) ([\w/,.]*\w)", str(message))):
        parse = {"columns": lambda text: tuple(text.split(",")), "rate": float}.get(name, str)
        options["rate_hz" if name == "rate" else name.replace("-", "_")] = parse(value)
    return options


SWAPPED = READINGS[:, [3, 4, 5, 0, 1, 2]]
MISREAD = {
    "g as m/s2": (table(SI, T, READINGS / [G, G, G, 1, 1, 1]), {}, "in g, not m/s2"),
    "m/s2 as g": (table(SI.replace("m_s2", "g"), T, READINGS), {}, "in m/s2, not g"),
    "mg as g": (table(SI.replace("m_s2", "g"), T, READINGS * ([1000 / G] * 3 + [1] * 3)), {}, "in mg, not g"),
    "deg/s as rad/s": (table(SI, T, READINGS[:, :3], np.degrees(READINGS[:, 3:])), {}, "in deg/s, not rad/s"),
    "rad/s as deg/s": (table(SI.replace("rad", "deg"), T, READINGS), {}, "in rad/s, not deg/s"),
    "swapped": (table("", T, SWAPPED), STATED, "swapped"),
    "swapped, in no unit": (table("", T, SWAPPED), {"columns": SEVEN, "gyro_unit": "rad/s"}, "swapped"),
    "increments": (table("", T, READINGS / 25), STATED, "increments"),
    "increments, in no unit": (table("", T, READINGS / 25), {"columns": SEVEN}, "increments"),
}


@pytest.mark.parametrize("fault", MISREAD)
def test_a_misread_file_is_refused_by_every_procedure_and_the_option_mends_it(analyse, tmp_path, fault):
    text, options, cause = MISREAD[fault]
    for procedure in ("noise", "free-pose", "six-position", "static-align", "rate-table"):
        with pytest.raises(DataError, match=cause) as refusal:
            analyse(procedure, text, **options)
    read = bench.read_table(tmp_path / "log.csv", ReadOptions(**options | suggested(refusal.value)))
    np.testing.assert_allclose(read.recording.columns(*SEVEN[1:]), READINGS, rtol=1e-9)
    assert not read.doubts


def test_read_table_gives_the_numbers_with_a_doubt(read):
    assert "Give --accel-unit g" in read(MISREAD["g as m/s2"][0]).doubts[0]


@pytest.mark.parametrize("rate_hz", [12.5, 20, 32, 50])
def test_a_rate_that_the_turns_contradict_never_passes(analyse, rate_hz):
    text = table(SI[4:], READINGS)
    result = analyse("six-position", text, rate_hz=rate_hz)
    assert result.verdict == "inconclusive"
    assert suggested(result.reasons[0]) == {"rate_hz": pytest.approx(25, rel=0.02)}
    cured = analyse("six-position", text, **suggested(result.reasons[0]))
    assert cured.verdict == "pass", cured.reasons


def test_with_a_time_column_no_rate_is_suggested(analyse):
    result = analyse("six-position", table(SI, T / 2, READINGS))
    assert (result.verdict, suggested(result.reasons[0])) == ("inconclusive", {})


@pytest.mark.parametrize("motion", [0.005, 0.5, 2.0])
def test_a_file_without_gravity_is_called_that(analyse, motion):
    header = "Time (s)," + ",".join(f"Linear Acceleration {axis} (m/s^2)" for axis in "xyz")
    text = table(header, REST_T, np.random.default_rng(3).normal(0.01, motion, (800, 3)))
    with pytest.raises(DataError, match="gravity has been removed") as refusal:
        analyse("free-pose", text)
    assert "poses" not in str(refusal.value)
    result = analyse("noise", text)
    assert result.verdict != "pass" and any("gravity has been removed" in reason for reason in result.reasons)


def test_gravity_of_another_range_never_passes(analyse):
    result = analyse("noise", text := table(SI[:27], REST_T, REST[:, :3] / 4))
    assert result.verdict == "inconclusive" and "0.25 times" in result.reasons[0]
    assert analyse("noise", text, **suggested(result.reasons[0])).verdict == "unjudged"


@pytest.mark.parametrize("size", [0.7, 1.4])
def test_a_merely_bad_unit_reaches_its_limits(analyse, size):
    assert analyse("six-position", table(SI, T, READINGS * ([size] * 3 + [1] * 3))).verdict == "fail"


def test_a_flight_between_rests_is_not_doubted(read):
    flight = np.random.default_rng(4).normal([0, 0, 50, 0, 0, 0], [8] * 3 + [1] * 3, (3000, 6))
    assert not read(table(SI, np.arange(3800) / 100, np.vstack([REST, flight]))).warnings


UNJUDGED = {
    "empty": (table(SI, REST_T, REST * [1, 1, 1, np.nan, 1, 1]), "has no usable values"),
    "all empty": (table(SI, REST_T, REST * [1, 1, 1, np.nan, np.nan, np.nan]), "has no usable values"),
    "in no unit": (table(SI.replace("_rad_s", ""), REST_T, REST), "--gyro-unit"),
    "both in no unit": (table(",".join(SEVEN), REST_T, REST * 10), "--accel-unit"),
    "in counts": (table(SI.replace("rad_s", "counts"), REST_T, REST[:, :3], np.round(REST[:, 3:] * 1e4)), "--limits"),
    "not known": (table(SI[:28] + "GYRO1,GYRO2,GYRO3", REST_T, REST), "seem to be gyros"),
}


@pytest.mark.parametrize("fault", UNJUDGED)
def test_a_triad_that_cannot_be_judged_gives_no_pass(analyse, fault):
    text, cause = UNJUDGED[fault]
    result = analyse("noise", text)
    assert result.verdict == "inconclusive" and cause in result.reasons[0]


def test_the_cures_for_such_a_triad_work(analyse, tmp_path):
    assert analyse("noise", UNJUDGED["empty"][0], columns=(*SEVEN[:4], *["skip"] * 3)).verdict == "pass"
    assert analyse("noise", UNJUDGED["in no unit"][0], gyro_unit="rad/s").verdict == "pass"
    assert analyse("noise", UNJUDGED["not known"][0], columns=SEVEN, gyro_unit="rad/s").verdict == "pass"
    (limits := tmp_path / "limits.toml").write_text('[limits]\n"gyro_noise_density.*" = { high = 5.0 }\n', "utf-8")
    assert analyse("noise", UNJUDGED["in counts"][0], limits).verdict == "pass"


@pytest.mark.parametrize(
    ("gnss", "cause"),
    [
        ("t_s,lat_deg,lon_deg\n5,45,7\n6,45,7\n", "three with a position alone"),
        ("lat_deg,lon_deg,ve,vn\n45,7,0,0\n45,7,0,0\n", "no time column"),
        ("t_s,lon_deg,ve,vn\n5,7,0,0\n6,7,0,0\n", "has no lat"),
    ],
)
def test_no_option_is_suggested_for_a_file_that_it_does_not_reach(tmp_path, gnss, cause):
    (tmp_path / "imu.csv").write_text(table(SI, REST_T, -REST), "utf-8")
    (tmp_path / "gnss.csv").write_text(gnss, "utf-8")
    with pytest.raises(DataError, match=cause) as refusal:
        bench.analyse("navigate", [tmp_path / "imu.csv", tmp_path / "gnss.csv"])
    assert not suggested(refusal.value) and "--columns" not in str(refusal.value)


@pytest.mark.parametrize("rates_deg_s", [(0, 10, 30, 60, 100, 0), (0, 20, 20, 20, 60, 60)])
@pytest.mark.parametrize("scale", [1, 2])
def test_a_table_that_turns_one_way_is_doubted_only_for_a_wrong_scale(tmp_path, rates_deg_s, scale):
    rate = np.radians(np.repeat(rates_deg_s, 1000))
    t, angle, zero = np.arange(len(rate)) / 100, np.cumsum(rate) / 100, 0 * rate
    text = table(SI, t, zero, G * np.sin(angle), G * np.cos(angle), scale * rate + 0.01, zero, zero)
    (path := tmp_path / "log.csv").write_text(text, "utf-8")
    assert bool(bench.read_table(path).doubts) == (scale != 1)
