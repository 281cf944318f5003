"""The bench's own uncertainty through the commands: gravity from a latitude, bench.toml, and the report."""

import json
import math
from pathlib import Path

import pytest

from bench.config.bench_file import load_bench
from bench.config.job import make_job
from bench.config.site import Site
from estimators import DataError
from tests.bench.benches import run, served, small_rig
from tests.command import ROOT
from tests.reports.samples import Page

TABLE = ROOT / "examples/gao-2016-table-1.csv"
BENCH = """
[station]
latitude_deg = 45
height_m = 0
[spindle]
driver = "manual"
angle_uncertainty_arcsec = 20
wobble_arcsec = 4
certificate = 4711
[tilt]
driver = "manual"
wobble_arcsec = 7
"""


def test_gravity_from_a_latitude_carries_the_anomaly_and_without_a_height_much_more():
    assert (
        Site(9.81).gravity_uncertainty is None and Site(9.81, gravity_uncertainty_m_s2=1e-5).gravity_uncertainty == 1e-5
    )
    at_sea, unknown, high = (Site().overridden(None, 45, height) for height in (0, None, 1100))
    assert 30e-5 <= at_sea.gravity_uncertainty == high.gravity_uncertainty < 60e-5 and not at_sea.lacks_height
    assert unknown.gravity - high.gravity == pytest.approx(3.086e-6 * 1100, rel=2e-3)  # the free-air gradient
    assert unknown.lacks_height and 1.96 * unknown.gravity_uncertainty > unknown.gravity - high.gravity
    assert 1.96 * Site().gravity_uncertainty > 9.80665 - 9.7803


@pytest.mark.parametrize(
    ("latitude", "height", "cause"), [(None, 100, "only with a latitude"), (45, math.nan, "metres")]
)
def test_a_height_that_will_not_do_is_refused(latitude, height, cause):
    with pytest.raises(DataError, match=cause):
        Site().overridden(None, latitude, height)


def test_the_result_and_the_report_show_the_budget(imubench, tmp_path):
    (result,) = imubench("analyse", "dividing-head", TABLE, "--latitude", 45, "--set", "wobble_arcsec=5", "--json").json
    scale = result["measurements"]["scale.z"]
    assert "--height" in result["warnings"][0] and scale["budget"]["gravity"] > 2e-4
    assert math.hypot(*scale["budget"].values()) == pytest.approx(scale["uncertainty"])
    assert "angle" in result["taken_as_exact"] and not {"wobble", "gravity"} & set(result["taken_as_exact"])
    text = Page((tmp_path / Path(result["files"]["report"])).read_text("utf-8")).text
    assert "Uncertainty budget" in text and "Gravity (%)" in text and "recorded: temperature, spindle angle" in text
    (result,) = imubench("analyse", "dividing-head", TABLE, "--latitude", 45, "--height", 150, "--json").json
    assert (
        "height" not in " ".join(result["warnings"]) and result["measurements"]["scale.z"]["budget"]["gravity"] < 5e-5
    )


def test_bench_toml_states_the_errors_and_a_setting_wins(imubench, tmp_path):
    (tmp_path / "bench.toml").write_text(BENCH, "utf-8")
    bench = load_bench(tmp_path / "bench.toml")
    settings = make_job("dividing-head", {"wobble_arcsec": "9"}).stating(bench.stated_errors).settings
    assert (settings.angle_uncertainty_arcsec, settings.wobble_arcsec, settings.tilt_wobble_arcsec) == (20, 9, 7)
    assert bench.axes["spindle"].settings.certificate == "4711" and not bench.site.lacks_height
    assert make_job("noise").stating(bench.stated_errors).settings == make_job("noise").settings
    budget = json.loads(imubench("plan", "tumble", "--json").stdout)["forecast"][1]
    assert budget["headings"][2:] == ["Noise and drift", "Gravity", "Spindle angle"]


def test_a_run_keeps_what_bench_toml_stated_and_a_later_analysis_can_change_it(imubench, tmp_path):
    def state(toml):
        toml["station"]["gravity_uncertainty_m_s2"] = 1e-3
        toml["spindle"] |= {"angle_uncertainty_arcsec": 20, "certificate": "K-<17>"}

    with served(small_rig()[0], tmp_path, state) as path:
        (result,) = run(path, ["SN-1"])
    live = {m.name: m.budget for m in result.measurements}
    assert result.verdict == "pass" and live["scale.z"]["gravity"] == pytest.approx(1e-4, rel=0.05)
    assert live["mounting.x"]["angle"] == pytest.approx(1e3 * math.radians(20 / 3600) / math.sqrt(3), rel=0.1)
    (again,) = imubench("analyse", "--run", result.provenance.run, "--set", "wobble_arcsec=3", "--json").json
    assert {"gravity", "angle", "wobble"} <= again["measurements"]["mounting.x"]["budget"].keys()
    assert "K-<17>" in Page(Path(again["files"]["report"]).read_text("utf-8")).text
