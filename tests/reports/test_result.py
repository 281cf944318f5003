import json
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import DataError
from reports import Measurement, Plot, Series, Table
from reports.files import write_files
from reports.result import Outcome, Result, no_verdict
from tests.reports.samples import PROVENANCE, analysis, judged


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_a_result_and_its_outcome_come_back_unchanged():
    for result in (judged(), no_verdict(PROVENANCE, "socket 2: no samples")):
        assert Result.loads(result.dumps()) == result
        assert Outcome.loads(result.outcome().dumps()) == result.outcome()


def test_nan_and_infinity_survive_in_strict_json():
    odd = [math.nan, math.inf, -math.inf]
    found = analysis(
        measurements=[Measurement(f"m{i}", value, "", math.inf) for i, value in enumerate(odd)],
        tables=[Table("", list("abcde"), [[*odd, "nan", np.int64(3)]])],
        plots=[Plot("", "", "", [Series("", np.arange(3), np.array(odd))])],
    )
    text = judged(found, defaults={}).dumps()
    strict(text)
    result = Result.loads(text)
    np.testing.assert_array_equal([m.value for m in result.measurements], odd)
    np.testing.assert_array_equal(result.plots[0].series[0].y, odd)
    assert repr(result.tables[0].rows) == "[[nan, inf, -inf, 'nan', 3]]"
    assert strict(json.dumps(result.summary({})))["measurements"]["m1"]["value"] is None


def test_the_summary_has_the_promised_keys(tmp_path):
    summary = judged().summary({"report": tmp_path})
    promised = {"format": 1, "run": "run-1", "procedure": "dividing-head", "unit": "SN-0042", "simulated": False}
    assert (
        summary.items() >= {**promised, "verdict": "pass", "warnings": [], "files": {"report": str(tmp_path)}}.items()
    )
    bias = {"value": 1.27, "unit": "mg", "uncertainty": 0.205, "dof": 57, "low": -250, "high": 250, "verdict": "pass"}
    assert summary["measurements"]["bias.x"].items() >= bias.items()


def test_each_analysis_has_its_own_identifier():
    assert judged().id != judged().id


def test_a_file_name_in_another_encoding_does_not_lose_the_result():
    assert judged(sources=("\udcb9\udcdf.csv",)).provenance.sources == ("\\udcb9\\udcdf.csv",)


def test_a_long_trace_is_thinned_but_keeps_its_spikes_gaps_and_ends():
    x = 1.7e9 + np.arange(500_000) / 100
    y = np.random.default_rng(0).normal(size=len(x))
    y[[123_457, 400_001, 250_000]] = 50, -40, math.nan
    (kept,) = judged(analysis(plots=[Plot("", "", "", [Series("", x, y)])])).plots[0].series
    assert len(kept.x) < 1500
    assert (np.nanmax(kept.y), np.nanmin(kept.y), np.isnan(kept.y).sum()) == (50, -40, 1)
    assert [kept.x[0], kept.x[np.nanargmax(kept.y)], kept.x[-1]] == pytest.approx(x[[0, 123_457, -1]], rel=0, abs=2e-3)


def test_a_band_that_is_not_symmetric_keeps_both_sides():
    x = np.arange(5000.0)
    band = Series("", x, 0 * x, spread=np.array([1 + 6 * (x == 777), 2 + 7 * (x == 3333)]))
    (kept,) = judged(analysis(plots=[Plot("", "", "", [band])])).plots[0].series
    assert kept.reach().max(axis=1).tolist() == [7, 9]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not JSON"),
        (b"\xff\xfe\xfd", "not JSON"),
        ("[" * 100_000, "not JSON"),
        ('{"format": 1, "id": NaN}', "not JSON"),
        ("[]", "no format"),
        ('{"format": 2}', "newer imubench"),
        ('{"format": 1}', "damaged at id"),
    ],
    ids=range(7),
)
def test_what_is_not_a_result_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        Result.loads(text)


@pytest.mark.parametrize("count", [1, -1])
def test_a_fail_relabelled_as_a_pass_is_refused(count):
    text = judged(toml={"limits": {"bias.x": {"high": 0}}}).dumps()
    with pytest.raises(DataError, match="verdict"):
        Result.loads(text.replace('"verdict":"fail"', '"verdict":"pass"', count))


def places(node):
    for key in node if isinstance(node, dict) else range(min(len(node), 2)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


WRONG = [None, "", "x", -1, 0, 1e308, 10**400, [], [[1]], {}, True, {"$float": "nan"}, "0001-01-01T00:00:00+05:00"]


@settings(max_examples=100)
@given(st.randoms(use_true_random=True))
def test_a_damaged_result_is_refused_or_still_gives_its_files(tmp_path, random):
    fields = json.loads(judged().dumps())
    node, key = random.choice(list(places(fields)))
    node[key] = random.choice(WRONG)
    try:
        result = Result.loads(json.dumps(fields))
    except DataError as error:
        assert "result" in str(error)
    else:
        assert strict(write_files(result, tmp_path)["result"].read_text("utf-8"))["id"] == result.id


def test_importing_reports_loads_nothing_slow():
    code = "import sys, reports.files, reports.lot; print({'scipy', 'jinja2', 'pyarrow'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
