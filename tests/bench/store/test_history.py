from dataclasses import replace
from datetime import timedelta

import pytest

from bench.store.database import Store
from bench.store.history import Selection, history
from bench.store.results import add_result, latest_results, lot_outcomes
from estimators import DataError
from reports import Limit
from reports.lot.yields import Trial, trials
from reports.result import no_verdict
from tests.reports.samples import PROVENANCE, START, judged

TIGHT = {"bias.*": Limit(-0.1, 0.1)}


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "bench.db") as opened:
        yield opened


def add(store, *results):
    for result in results:
        add_result(store, result)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1)])
def test_the_newest_verdict_counts_in_whatever_order_results_arrive(store, order):
    results = [no_verdict(PROVENANCE, "Cable."), judged(), judged(defaults=TIGHT), no_verdict(PROVENANCE, "Disk.")]
    results = [replace(result, issued=START + timedelta(hours=n)) for n, result in enumerate(results)]
    add(store, *(results[n] for n in order))
    assert [(entry.id, entry.verdict) for entry in history(store, Selection())] == [(results[2].id, "fail")]
    assert history(store, Selection(verdict="pass")) == []
    assert latest_results(store, "run-1") == [results[2]]
    assert trials(lot_outcomes(store, "L7")) == [Trial(first=results[1].outcome(), standing=results[2].outcome())]
    assert latest_results(store, results[1].id) == [results[1]]


def test_a_second_test_on_another_station_is_a_retest_but_one_after_an_error_or_a_simulation_is_not(store):
    later = [{"run": f"run-{n}", "started": START + timedelta(hours=n), "station": f"line-{n}"} for n in range(4)]
    error = no_verdict(replace(PROVENANCE, **later[0]), "Cable.")
    add(store, judged(**later[3]), judged(**later[2]), judged(**later[1], simulated=True), error)
    assert [entry.attempt for entry in history(store, Selection())] == [1, 1, 1, 2]
    assert [entry.run for entry in history(store, Selection(), 2)] == ["run-2", "run-3"]


def test_a_run_is_found_by_either_end_of_its_name_and_never_guessed(store):
    add(store, *(judged(run=run) for run in ("run-1", "run-12", "run-22")))
    found = [latest_results(store, name)[0].provenance.run for name in ("run-1", "12", "run-2")]
    assert found == ["run-1", "run-12", "run-22"]
    for name, words in (("2", "several runs"), ("%", "has no run"), ("", "has no run")):
        with pytest.raises(DataError, match=words):
            latest_results(store, name)
    with pytest.raises(DataError, match="It has SN-0042"):
        latest_results(store, "run-1", "SN-7")
