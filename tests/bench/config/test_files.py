import sys
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.config.bench_file import load_bench
from bench.config.catalogue import find_driver, find_procedure, procedure_names
from bench.config.job import make_job, parse_assignments
from bench.config.site import Site
from estimators import DataError
from procedures import Recording
from reports.calibration import Calibration, Correction

TEMPLATE = (files("bench.config") / "bench.toml").read_text("utf-8")


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "bench.toml").write_bytes(text.encode(encoding))
    return load_bench(tmp_path / "bench.toml")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_bench_toml_as_notepad_saves_it(tmp_path, encoding, line_end):
    bench = load(tmp_path, TEMPLATE.replace("lab-1", "惯导 é").replace("\n", line_end), encoding)
    assert (bench.station.name, bench.sockets[0].settings.rate_hz) == ("惯导 é", 125)
    assert bench.store == tmp_path / "bench.db"


def test_no_break_spaces_pasted_from_a_page_are_spaces(tmp_path):
    assert load(tmp_path, TEMPLATE.replace(" = ", "\xa0=\xa0")).station.name == "lab-1"


def test_a_legacy_code_page_is_no_matter_in_comments_and_is_named_in_values(tmp_path):
    assert load(tmp_path, f"# 45° Nord\n{TEMPLATE}", "cp1252").station.name == "lab-1"
    with pytest.raises(DataError, match="UTF-8"):
        load(tmp_path, TEMPLATE.replace("lab-1", "Prüfstand"), "cp1252")


def test_every_commented_line_of_the_template_is_a_good_setting(tmp_path):
    lines = [
        line[2:] if line[:3] == "# [" or (" = " in line[:20] and line[0] == "#") else line
        for line in TEMPLATE.split("\n")
    ]
    bench = load(tmp_path, "\n".join(lines))
    assert (bench.station.latitude_deg, bench.axes["spindle"].settings.max_deg) == (45.75, 360)
    assert bench.instruments["supply"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("rate_hz = 125", "rate = 125", 'Did you mean "rate_hz"'),
        ("accel_unit =", "acel_unit =", 'Did you mean "accel_unit"'),
        ('"newport-esp"', '"newport"', 'Did you mean "newport-esp"'),
        ("[spindle]", "[spindel]", 'Did you mean "spindle"'),
        ("[[socket]]", "[socket]", "double brackets"),
        ("[station]", "", r"\[station\] above"),
        ('"bench.db"', '"C:\\Users\\lab\\bench.db"', "single quotes"),
        ('"lab-1"', "“lab-1”", "straight quotes"),
        ("# latitude_deg = 45.75", "latitude_deg = 45,75", "decimal point"),
        ("# latitude_deg = 45.75", "latitude_deg = 145", "latitude_deg = 145"),
        ("rate_hz = 125", "rate_hz = nan", "rate_hz"),
        ('"/dev/ttyUSB1"', '"/dev/ttyUSB0"', "both on /dev/ttyUSB0"),
        ('driver = "manual"', 'driver = "newport-esp"\nport = "/dev/ttyUSB0"', "same axis"),
        ('# axes = "y,x,-z"', 'axes = "x,x,z"', "once each"),
        ('accel_unit = "g"', "", "accel_unit is missing"),
    ],
)
def test_a_mistake_in_bench_toml_is_named_with_its_cure(tmp_path, old, new, words):
    with pytest.raises(DataError, match=words):
        load(tmp_path, TEMPLATE.replace(old, new, 1))


def test_a_password_is_not_echoed(tmp_path):
    with pytest.raises(DataError) as error:
        load(tmp_path, "[mqtt]\npassword = hunter2\n")
    assert "hunter2" not in str(error.value)


@given(st.integers(0, len(TEMPLATE)), st.integers(0, 30), st.binary(max_size=12) | st.text(max_size=8).map(str.encode))
def test_any_damage_to_bench_toml_gives_a_bench_or_a_clear_error(tmp_path, start, length, damage):
    data = TEMPLATE.encode()
    (tmp_path / "bench.toml").write_bytes(data[:start] + damage + data[start + length :])
    try:
        assert load_bench(tmp_path / "bench.toml").station.store
    except DataError as error:
        assert "bench.toml" in str(error)


@pytest.mark.parametrize(
    ("procedure", "assignment", "words"),
    [
        ("dividinghead", "repeats=1", 'Did you mean "dividing-head"'),
        ("dividing-head", "dwell=5", 'Did you mean "dwell_s"'),
        ("dividing-head", "dwell_s=-1", "dwell_s = '-1'"),
        ("dividing-head", "dwell_s=inf", "finite"),
        ("dividing-head", "dwell_s", "KEY=VALUE"),
        ("missing.py", "repeats=1", "does not exist"),
    ],
)
def test_a_mistyped_procedure_or_setting_gets_the_nearest_name(procedure, assignment, words):
    with pytest.raises(DataError, match=words):
        make_job(procedure, parse_assignments([assignment]))


@pytest.mark.parametrize("name", procedure_names())
def test_each_procedure_takes_its_settings_back_as_shown_and_as_stored(name):
    job = make_job(name)
    assert job.procedure.name == name
    assert make_job(name, job.shown_settings()).settings == job.settings
    assert make_job(name, job.settings.model_dump(mode="json")).settings == job.settings


def test_other_packages_add_drivers_and_procedures_through_entry_points(tmp_path, monkeypatch):
    (tmp_path / "acme_bench.py").write_text(
        "from dataclasses import replace\n"
        "from fixtures import Driver, AxisSettings\n"
        "from procedures.calibration.tumble import PROCEDURE\n"
        "TABLE = Driver(AxisSettings, print)\n"
        "SOAK = replace(PROCEDURE, name='acme-soak')\n",
        "utf-8",
    )
    (info := tmp_path / "acme-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1.0\n", "utf-8")
    points = "[imubench.axes]\nacme-table = acme_bench:TABLE\n[imubench.procedures]\nacme-soak = acme_bench:SOAK\n"
    (info / "entry_points.txt").write_text(points, "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    assert find_driver("axes", "acme-table") is sys.modules["acme_bench"].TABLE
    assert "acme-soak" in procedure_names()
    assert find_procedure("acme-soak").name == "acme-soak"


@pytest.mark.parametrize(("latitude", "published"), [(0, 9.7803253359), (45, 9.8061977), (90, 9.8321849378)])
def test_gravity_from_latitude_is_that_of_wgs_84(latitude, published):
    assert Site(latitude_deg=latitude).gravity == pytest.approx(published, abs=2e-7)
    assert Site(None, latitude, 1000).gravity == pytest.approx(published - 3.086e-3, abs=5e-6)


def test_a_calibration_turned_into_other_axes_corrects_the_same_way():
    rng = np.random.default_rng(0)
    correction = Correction(raw_unit="m/s2", unit="m/s2", matrix=rng.normal(size=(3, 3)).tolist(), bias=(1, 2, 3))
    calibration = Calibration(axes="y,-z,x", accelerometer=correction)
    raw = Recording("raw", dict(zip(("ax", "ay", "az"), rng.normal(size=(3, 5)), strict=True)))
    y, minus_z, x = correction.apply(raw.with_axes("y,-z,x").accel).T
    assert calibration.in_axes("x,y,z").accelerometer.apply(raw.accel) == pytest.approx(
        np.column_stack([x, y, -minus_z])
    )


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a.b"', " 'a' ", '"\\""'])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(tmp_path, monkeypatch, form, part):
    monkeypatch.setattr("tomllib.loads", None)
    with pytest.raises(DataError, match="line 2 has a name of over 16 dotted parts"):
        load(tmp_path, "[station]\n" + form.format(".".join([part] * 30_000)))


def test_a_number_of_very_many_digits_is_refused_plainly(tmp_path):
    with pytest.raises(DataError, match=r"bench\.toml"):
        load(tmp_path, f"[station]\nheight_m = {'9' * 5000}")
