"""History stands: later analyses, what-ifs and voids, on a station and at a collector."""

import itertools
import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bench.cli import app
from bench.config.bench_file import load_bench
from bench.store.database import Store
from bench.store.history import Selection, history
from bench.store.results import add_result, lot_outcomes, merge_result, next_attempt
from estimators import DataError
from reports import Limit
from reports.findings import Defect
from reports.lot import write_lot_report
from reports.lot.report import gather
from reports.result import Result, no_verdict
from tests.bench.benches import query
from tests.bench.mqtt.brokers import Server, until
from tests.bench.mqtt.offices import collector_of, ids
from tests.bench.test_released import RUN
from tests.reports.samples import PROVENANCE, START, Page, analysis, judged, read_sheet

RELEASED = Path(__file__).parents[1] / "released" / "1"


def invoke(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return done.exit_code, [json.loads(line) for line in done.stdout.splitlines()]


def lot_of(path, lot="L1"):
    with Store(path) as store:
        return gather(lot, lot_outcomes(store, lot), Path())


def yields(path="bench.db"):
    report = lot_of(Path(path))
    return report.first_pass_yield, report.final_yield


def bodies(folder):
    return [body for (body,) in query(folder, "SELECT body FROM result_bodies ORDER BY rowid")]


@pytest.fixture
def failed(tmp_path, monkeypatch):
    """The released store, still in its own format, but with SN-1 failed: its limit on bias.x was ±10 mg."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True))
    monkeypatch.setattr("reports.pages.certificate._drawn", lambda *_: "")  # the plots take most of the time
    Path("limits.toml").rename("loose.toml")
    with closing(sqlite3.connect("bench.db")) as store, store:
        sql = "SELECT id, outcome, body FROM results JOIN result_bodies USING (id) WHERE unit = 'SN-1'"
        [(identifier, outcome, body)] = store.execute(sql)
        outcome, body = json.loads(outcome) | {"verdict": "fail"}, json.loads(body) | {"verdict": "fail"}
        next(row for row in outcome["readings"] if row[0] == "bias.x")[3:] = [-10, 10, "fail"]
        next(m for m in body["measurements"] if m["name"] == "bias.x").update(low=-10, high=10, verdict="fail")
        store.execute("UPDATE results SET verdict = 'fail' WHERE id = ?", [identifier])
        sql = "UPDATE result_bodies SET outcome = ?, body = ? WHERE id = ?"
        store.execute(sql, [json.dumps(outcome), json.dumps(body), identifier])
    return identifier


def test_the_migration_gives_released_results_their_bins_and_alters_none(failed, tmp_path):
    before = bodies(tmp_path)
    assert [(entry["unit"], entry["bin"]) for entry in invoke("runs")[1]] == [("SN-1", "bias"), ("SN-2", None)]
    assert [entry["id"] for entry in invoke("runs", "--bin", "bias")[1]] == [failed]
    assert lot_of(tmp_path / "bench.db").bins == {"bias": 1}
    [result] = invoke("report", RUN)[1]
    assert (result["bin"], result["limits_digest"], result["what_if"]) == ("bias", None, False)
    assert bodies(tmp_path) == before


def test_a_damaged_result_does_not_stop_the_migration(failed, tmp_path):
    with closing(sqlite3.connect("bench.db")) as store, store:
        store.execute("UPDATE result_bodies SET outcome = 'x'")
    assert [entry["verdict"] for entry in invoke("runs")[1]] == ["fail", "error"]


def test_loose_limits_give_a_what_if_and_with_a_reason_change_only_the_final_yield(failed, tmp_path):
    status, [what_if] = invoke("analyse", "--run", RUN, "--limits", "loose.toml")
    assert (status, what_if["verdict"], what_if["what_if"]) == (0, "pass", True)
    assert "--reason" in what_if["warnings"][0]
    assert "PASS (what-if)" in Page(Path(what_if["files"]["report"]).read_text("utf-8")).text
    assert read_sheet(Path(what_if["files"]["csv"]))[0]["what_if"] == "true"
    assert json.loads(Path(what_if["files"]["calibration"]).read_text("utf-8"))["verdict"] == "what-if"
    assert yields() == (0, 0)
    assert invoke("runs", "--unit", "SN-1")[1][0]["id"] == failed

    _, [waived] = invoke("analyse", "--run", RUN, "--limits", "loose.toml", "--reason", "<b>concession</b>\n114")
    assert (waived["replaces"], waived["what_if"]) == ({"id": failed, "verdict": "fail"}, False)
    assert f"replaces result {failed}" in Page(Path(waived["files"]["report"]).read_text("utf-8")).text
    assert yields() == (0, 1)
    assert [(entry["id"], entry["revised"]) for entry in invoke("runs", "--unit", "SN-1")[1]] == [(waived["id"], True)]
    _, [lot] = invoke("report", "--lot", "L1")
    assert [(one["first_verdict"], one["reason"]) for one in lot["revised"]] == [("fail", "<b>concession</b> 114")]
    assert "fail pass <b>concession</b> 114" in Page(Path(lot["files"]["report"]).read_text("utf-8")).text

    # The collector comes to the same figures in any order, from the very bytes that the station sends.
    sent = [body for body in bodies(tmp_path) if json.loads(body)["provenance"]["unit"] == "SN-1"]
    assert [json.loads(body)["format"] for body in sent] == [1, 2, 1]
    for number, order in enumerate([*itertools.permutations(sent), sent[:2], sent[1::-1]]):
        with Store(tmp_path / f"{number}.db") as office:
            for body in order:
                merge_result(office, Result.loads(body))
            assert [entry.id for entry in history(office, Selection())] == [waived["id"] if order[2:] else failed]
        assert yields(f"{number}.db") == (0, len(order) == 3)


def test_a_what_if_and_a_void_reach_the_collector_and_count_as_no_test(failed, tmp_path):
    with Store(tmp_path / "bench.db") as store:
        store.insert("outbox", id=failed)
    office = tmp_path / "office"
    with Server("amqtt", tmp_path) as server, collector_of(load_bench(server.bench_file(office))) as collector:
        server.bench_file(tmp_path, "line-1")
        invoke("analyse", "--run", RUN, "--limits", "loose.toml")
        until(lambda: len(ids(office / "bench.db")) == 2)
        assert yields(office / "bench.db") == (0, 0)
        invoke("void", RUN, "--reason", "wrong label")
        until(lambda: len(ids(office / "bench.db")) == 3)
        assert yields(office / "bench.db") == (None, None)
        assert collector.stations["line-1"].verdicts == {"fail": 1}


def test_lifting_every_limit_is_a_what_if_and_tightening_needs_no_reason(failed):
    Path("none.toml").write_text('[limits]\n"*" = { low = -inf, high = inf }\n', "utf-8")
    Path("tight.toml").write_text('[limits]\n"scale.x" = { low = 0.999, high = 1.001 }\n', "utf-8")
    _, [lifted] = invoke("analyse", "--run", RUN, "--limits", "none.toml")
    _, [tight] = invoke("analyse", "--run", RUN, "--limits", "tight.toml")
    assert (lifted["verdict"], lifted["what_if"]) == ("unjudged", True)
    assert (tight["bin"], tight["what_if"], tight["replaces"]["id"]) == ("scale", False, failed)
    assert lot_of(Path("bench.db")).bins == {"bias": 1}


def test_a_void_test_is_kept_and_counts_nowhere(failed, tmp_path):
    before = bodies(tmp_path)
    status, [void] = invoke("void", failed, "--reason", "wrong label")
    assert (status, void["void"], void["reason"], void["replaces"]["id"]) == (0, True, "wrong label", failed)
    assert bodies(tmp_path)[:-1] == before and invoke("report", failed)[1][0]["verdict"] == "fail"
    assert [(entry["state"], entry["verdict"]) for entry in invoke("runs", "--unit", "SN-1")[1]] == [("void", None)]
    assert invoke("analyse", "--run", RUN, "--limits", "loose.toml", "--reason", "no")[1][0]["what_if"]
    report = lot_of(tmp_path / "bench.db")
    assert (report.units, report.bins, [trial.first.id for trial in report.voided]) == (0, {}, [failed])
    with Store(tmp_path / "bench.db") as store:
        assert next_attempt(store, "dividing-head", "SN-1", True) == 1
    with Store(tmp_path / "office.db") as office:
        for body in reversed(bodies(tmp_path)):
            merge_result(office, Result.loads(body))
    assert lot_of(tmp_path / "office.db").units == 0
    with pytest.raises(DataError, match="void already"):
        invoke("void", RUN, "--reason", "again")


def test_a_killed_run_leaves_its_unit_untested_until_it_is_voided(failed, tmp_path):
    with closing(sqlite3.connect("bench.db")) as store, store:
        store.execute("DELETE FROM results WHERE unit = 'SN-2'")
        store.execute("UPDATE runs SET lot = 'L1', setup = json_set(setup, '$.lot', 'L1')")
    assert lot_of(tmp_path / "bench.db").untested == ["SN-2"]
    [(run,)] = query(tmp_path, "SELECT run FROM units WHERE serial = 'SN-2'")
    assert invoke("void", run, "--reason", "wrong label")[1][0]["replaces"] is None
    assert lot_of(tmp_path / "bench.db").untested == []
    with pytest.raises(DataError, match="nothing to resume"):
        invoke("resume")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["void", RUN, "--reason", " "], "Say why"),
        (["void", RUN, "--reason", "x", "--unit", "SN-9"], "has SN-1"),
        (["void", "nothing", "--reason", "x"], "has no run"),
        (["analyse", "--run", RUN, "--reason", ""], "Say why"),
        (["analyse", "noise", "log.csv", "--reason", "x"], "goes with --run"),
    ],
)
def test_a_mistake_changes_no_record(failed, tmp_path, arguments, words):
    before = bodies(tmp_path)
    with pytest.raises(DataError, match=words):
        invoke(*arguments)
    assert bodies(tmp_path) == before


def test_a_lot_shows_bins_and_no_unit_keeps_a_pass_that_its_retest_did_not_give(tmp_path):
    retest = {"run": "run-2", "started": START + timedelta(hours=1), "attempt": 2}
    plain, dead = analysis(plots=[]), analysis(plots=[], defects=[Defect("dead-axis", "y is dead.")])
    results = [
        *(judged(plain, unit=unit) for unit in ("good", "dies", "unplugged")),
        judged(dead, unit="dies", **retest),
        no_verdict(replace(PROVENANCE, unit="unplugged", **retest), "The port went away."),
        no_verdict(replace(PROVENANCE, unit="never"), "The port went away."),
        *(judged(dead, unit=unit) for unit in ("dead-1", "dead-2")),
        judged(plain, unit="biased", defaults={"bias.*": Limit(-0.1, 0.1)}),
    ]
    with Store(tmp_path / "bench.db") as store:
        for result in results:
            add_result(store, result)
        report = write_lot_report("L7", lot_outcomes(store, "L7"), tmp_path)
    summary = json.loads(report.files["result"].read_text("utf-8"))
    assert (summary["first_pass_yield"], summary["final_yield"]) == (3 / 6, 1 / 6)
    assert (summary["bins"], sorted(summary["untested"])) == ({"dead-axis": 2, "bias": 1}, ["never", "unplugged"])
    assert [cause["name"] for cause in summary["pareto"]] == ["dead-axis", "bias.x", "bias.y"]
    rows = {row["serial"]: (row["first_bin"], row["verdict"], row["bin"]) for row in read_sheet(report.files["csv"])}
    assert [rows[unit] for unit in ("good", "dies", "unplugged", "never")] == [
        ("pass", "pass", "pass"),
        ("pass", "fail", "dead-axis"),
        ("pass", "untested", ""),
        ("", "untested", ""),
    ]
    text = Page(report.files["report"].read_text("utf-8")).text
    assert all(words in text for words in ("dead-axis 2 66.7%", "unplugged untested", "dies fail dead-axis"))
