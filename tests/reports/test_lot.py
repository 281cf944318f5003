import json
import math
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from estimators import DataError
from reports.lot import write_lot_report
from reports.lot.report import gather
from reports.result import Outcome, Reading
from reports.verdicts import Verdict
from tests.reports.samples import AWKWARD, START, Page, read_sheet


def outcome(unit, minute, verdict="pass", value=0.0, low=-5, high=5, **changes):
    at = START + timedelta(minutes=minute)
    readings = () if verdict == "error" else (Reading("bias.x", value, "mg", low, high, Verdict(verdict)),)
    fields = {"run": f"run-{minute}", "procedure": "dividing-head", "station": "A", "socket": 1, "issued": at}
    fields |= {"readings": readings} | changes
    return Outcome(id=f"id{minute}", unit=unit, verdict=Verdict(verdict), started=at, finished=at, **fields)


def lot(outcomes):
    return gather("L7", outcomes, Path())


def measuring(values, **limits):
    return [outcome(f"U{i}", i, value=value, **limits) for i, value in enumerate(values)]


MIXED = [
    outcome("good", 0),
    *(outcome("mended", 1, "fail", 6), outcome("mended", 10)),
    *(outcome("bad", 2, "fail", 7), outcome("bad", 11, "fail", 8)),
    outcome("unsure", 3, "inconclusive", 5),
    *(outcome("unlucky", 4, "error"), outcome("unlucky", 12, attempt=2)),
    *(outcome("worn", 5), outcome("worn", 13, "fail", 9), outcome("worn", 14, "error")),
    outcome("untested", 6, "error"),
]


def test_yields_count_units_and_no_bench_error_is_a_failure():
    report = lot(reversed(MIXED))
    assert (report.units, report.counts.retested, report.errors) == (6, 3, 3)
    assert report.first_pass_yield == 3 / 6  # good, unlucky, worn
    assert report.final_yield == 3 / 6  # good, unlucky, mended
    assert report.counts.final == {"pass": 3, "fail": 1, "inconclusive": 1, "error": 1}
    assert report.warnings == [
        "Still to be tested, after a bench error: worn (dividing-head), untested (dividing-head)."
    ]
    assert list(report.sections[0].measured[0].values) == [0, 6, 7, 5, 0, 0]


def test_analysing_again_changes_only_the_final_yield_and_is_no_retest():
    first = outcome("U", 0, "fail")
    again = outcome("U", 0, "pass", issued=START + timedelta(days=1))
    for given in ([first, again], [again, first, again]):
        report = lot(given)
        assert (report.first_pass_yield, report.final_yield, report.counts.retested) == (0, 1, 0)


def test_a_run_that_was_resumed_is_no_bench_error():
    assert lot([outcome("U", 0, "error"), outcome("U", 0, issued=START + timedelta(hours=1))]).errors == 0


def test_simulated_results_never_mix_with_real_ones():
    simulated = [outcome("U", 1, simulated=True), outcome("V", 2, simulated=True)]
    mixed = lot([outcome("U", 0, "fail"), *simulated])
    assert (mixed.simulated, mixed.units, mixed.final_yield) == (False, 1, 0)
    assert mixed.warnings == ["Simulated results left out: 2."]
    assert (lot(simulated).simulated, lot(simulated).units) == (True, 2)


def test_passing_another_procedure_or_having_no_limits_does_not_mend_a_failure():
    report = lot([outcome("U", 0, "fail"), outcome("U", 1, procedure="noise"), outcome("U", 2, "unjudged")])
    assert (report.units, report.final_yield, report.counts.retested) == (1, 0, 0)
    assert [section.counts.final_yield for section in report.sections] == [0, 1]


def test_the_pareto_chart_ranks_the_causes_of_first_failures():
    both = (Reading("scale.x", 2, "", 0, 1, Verdict.FAIL), Reading("bias.x", 9, "mg", -5, 5, Verdict.FAIL))
    report = lot([outcome("Y", -1, "fail", readings=both), outcome("Z", 20, "inconclusive", readings=()), *MIXED])
    bars = [(cause.name, cause.failed, cause.inconclusive) for cause in report.pareto]
    assert bars == [("bias.x", 3, 1), ("scale.x", 1, 0), ("doubtful data", 0, 1)]


def test_capability_agrees_with_the_nist_handbooks_flow_rates():
    """Section 6.3.2.2 gives a mean of 50.81 and control limits of 45.8159 and 55.8041, with d2 rounded to 1.128."""
    flows = [49.6, 47.6, 49.9, 51.3, 47.8, 51.2, 52.6, 52.4, 53.6, 52.1]
    (c,) = lot(measuring(flows, low=40, high=58)).sections[0].measured
    assert c.mean + 3 * c.short_term == pytest.approx(55.8041, abs=0.003)
    assert (c.cp, c.cpk) == pytest.approx((18 / (55.8041 - 45.8159), (58 - 50.81) / (55.8041 - 50.81)), rel=1e-3)
    assert (c.pp, c.ppk) == pytest.approx(np.array([18 / 6, (58 - 50.81) / 3]) / np.std(flows, ddof=1))


def test_one_limit_gives_cpk_alone_and_a_changed_limit_is_noted():
    report = lot([outcome("old", -1, value=1, high=9), *measuring([3, 1, 3], low=None, high=8)])
    (c,) = report.sections[0].measured
    assert (c.cp, c.cpk) == (None, pytest.approx(6 / (3 * 2 / 1.128), rel=1e-3))
    assert "limits on bias.x changed" in report.warnings[0]


def line(seed, offset=lambda station, socket, share: 0, count=480):
    """Three stations of four sockets, testing units whose values are skewed."""
    rng = np.random.default_rng(seed)
    for i in range(count):
        station, socket = "ABC"[i // 4 % 3], i % 4 + 1
        value = rng.gamma(4, 0.5) + offset(station, socket, i / count)
        yield outcome(f"U{i}", i, "pass" if value < 5 else "fail", value, station=station, socket=socket)


@pytest.mark.parametrize(
    ("offset", "place", "words"),
    [
        (lambda station, socket, share: 2.5 * ((station, socket) == ("B", 3)), ("B", 3), "first time, against"),
        (lambda station, socket, share: -1.2 * ((station, socket) == ("B", 3)), ("B", 3), "mg below"),
        (lambda station, socket, share: -1.0 * (station == "C"), ("C", None), "below the other stations"),
        (lambda station, socket, share: (station == "A") * (2 * share - 1), ("A", None), "drifts: bias.x"),
        (lambda station, socket, share: -2 * (station == "A" and share > 0.9), ("A", None), "lower in its last 16"),
    ],
)
def test_the_faulty_bench_is_named_and_no_other(offset, place, words):
    findings = lot(line(1, offset)).sections[0].findings
    assert {(finding.station, finding.socket) for finding in findings} == {place}
    assert any(words in finding.text for finding in findings)


def test_sound_benches_are_seldom_accused():
    assert sum(bool(lot(line(seed, count=120)).findings) for seed in range(100)) <= 3


def test_the_files_show_yield_causes_capability_charts_and_sockets(tmp_path):
    report = write_lot_report(
        "L7", line(1, lambda station, socket, share: 3 * (socket == 2 and station == "B")), tmp_path
    )
    text = Page(report.files["report"].read_text("utf-8")).text
    cpk = report.sections[0].measured[0].cpk
    for part in (f"{report.first_pass_yield:.1%}", "Pareto", f"Cpk {cpk:.2f}", "limit 5", "UCL", "Station B, socket 2"):
        assert part in text
    summary = json.loads(report.files["result"].read_text("utf-8"))
    rows = read_sheet(report.files["csv"])
    assert summary["final_yield"] == sum(row["verdict"] == "pass" for row in rows) / 480
    assert summary["procedures"]["dividing-head"]["measurements"][0]["mean"] == pytest.approx(
        np.mean([float(row["bias.x (mg)"]) for row in rows])
    )


@pytest.mark.parametrize(
    "outcomes",
    [
        measuring([1.0]),
        measuring([0.1] * 30),
        measuring([1, 1 + 2e-16] * 3),
        measuring([math.nan, math.inf, 1e300]),
        measuring([*np.linspace(0, 1, 20), 1e12]),
        [outcome("U", 0, "error")],
        [outcome("U", 0, "unjudged", low=None, high=None, station="", socket=None)],
    ],
)
def test_a_degenerate_lot_still_gets_a_report(tmp_path, outcomes):
    files = write_lot_report("L7", outcomes, tmp_path).files
    assert json.loads(files["result"].read_text("utf-8"), parse_constant=pytest.fail)["lot"] == "L7"
    assert not {"nan", "inf", "None", "cannot"} & set(Page(files["report"].read_text("utf-8")).text.split())


def test_a_lot_with_no_results_is_an_error(tmp_path):
    with pytest.raises(DataError, match='lot "L8" has no results'):
        write_lot_report("L8", [], tmp_path)


@pytest.mark.parametrize("text", AWKWARD)
def test_awkward_lots_serials_and_stations_stay_text(tmp_path, text):
    failed = replace(outcome(text, 0, "fail", readings=()), station=text)
    files = write_lot_report(text, [failed], tmp_path).files
    page = Page(files["report"].read_text("utf-8"))
    assert page.text.count(" ".join(text.split())) == 4
    assert not {"script", "img"} & set(page.tags)
    (row,) = read_sheet(files["csv"])
    assert row["serial"] == row["lot"] == row["station"] == ("'=1+1" if text == "=1+1" else text)
