import json
from datetime import timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bench.cli import app
from bench.store.database import Store
from bench.store.results import add_result
from estimators import DataError
from reports import Limit
from tests.reports.samples import START, analysis, judged

FAILING = {"bias.*": Limit(-0.1, 0.1)}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """As a collector has it: results, and no runs of its own."""
    path = tmp_path_factory.mktemp("office") / "office.db"
    plain, next_day = analysis(plots=[]), START + timedelta(days=1)
    results = [
        judged(plain, unit="A", socket=1),
        judged(plain, unit="B", socket=2, defaults=FAILING),
        judged(plain, unit="B", run="run-2", started=next_day, station="lab-2"),
        judged(plain, unit="C", run="run-3", started=next_day, simulated=True, defaults=FAILING),
        judged(plain, unit="../D", run="../../out", started=next_day + timedelta(days=1), lot="L8"),
    ]
    with Store(path) as opened:
        for result in results:
            add_result(opened, result)
    return path


def invoke(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return done.exit_code, [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(
    ("options", "units"),
    [
        ("", "A B B C ../D"),
        ("--unit B", "B B"),
        ("--unit %", ""),
        ("--lot L8", "../D"),
        ("--station lab-2", "B"),
        ("--verdict FAIL", "B C"),
        ("--verdict fail --until 2026-03-02T12:00Z", "B"),
        ("--since 2026-03-03T08:00Z", "B C ../D"),
        ("--since 2026-03-03T09:01+01:00", "../D"),
        (f"--date {START.astimezone().date()}", "A B"),
        (f"--until {START.astimezone().date()}", "A B"),
        ("--last 2", "C ../D"),
    ],
)
def test_runs_filters(store, options, units):
    status, entries = invoke("runs", "--store", store, *options.split())
    assert (status, [entry["unit"] for entry in entries]) == (0, units.split())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("runs --date 31.3.2026", "not a date"),
        ("runs --verdict good", "Choose from: pass"),
        ("report", "either a run"),
        ("report run-1 --lot L7", "either a run"),
        ("report --lot L9", "has no results"),
        ("report run-9", "has no run"),
    ],
)
def test_a_mistake_is_named(store, arguments, words):
    with pytest.raises(DataError, match=words):
        invoke(*arguments.split(), "--store", store)


def test_a_store_that_is_not_there_is_not_made(tmp_path):
    (tmp_path / "bench.toml").write_text('[spindle]\ndriver = "not installed here"\n', "utf-8")
    assert invoke("runs", "--bench", tmp_path / "bench.toml") == (0, [])
    with pytest.raises(DataError, match="no store"):
        invoke("runs", "--store", tmp_path / "typo.db")
    assert [path.name for path in tmp_path.iterdir()] == ["bench.toml"]


def test_the_list_marks_retests_and_simulations(store, imubench):
    lines = imubench("runs", "--store", store).stdout.splitlines()
    assert [line.split()[-3:] for line in lines[2:5]] == [
        ["L7", "FAIL", "bias"],
        ["L7", "PASS", "retest"],
        ["FAIL", "bias", "simulated"],
    ]


def test_a_report_exits_with_the_worst_verdict_and_gives_each_unit_its_folder(store, tmp_path):
    status, results = invoke("report", "run-1", "--store", store, "--out", tmp_path)
    assert (status, [(result["unit"], result["verdict"]) for result in results]) == (1, [("A", "pass"), ("B", "fail")])
    assert [json.loads((tmp_path / unit / "result.json").read_text("utf-8")) for unit in "AB"] == results
    assert invoke("report", "run-1", "--unit", "A", "--store", store, "--out", tmp_path / "one")[0] == 0
    assert (tmp_path / "one" / "report.html").exists()


def test_a_name_from_another_station_cannot_lead_out_of_the_results_folder(store):
    _, [result] = invoke("report", "../../out", "--store", store)
    assert Path(result["files"]["report"]).resolve().parents[3] == (store.parent / "results").resolve()


def test_a_lot_counts_retests_and_leaves_simulations_out(store, tmp_path):
    status, [lot] = invoke("report", "--lot", "L7", "--store", store, "--out", tmp_path)
    assert (status, lot["units"], lot["retested"], lot["first_pass_yield"], lot["final_yield"]) == (0, 2, 1, 0.5, 1.0)
    assert "Simulated results left out: 1." in lot["warnings"]
