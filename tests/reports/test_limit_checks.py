"""Limits that name their unit, and limits that do not do what was meant."""

import math
import tomllib
from pathlib import Path

import pytest

from bench.config.job import make_job
from estimators import DataError
from reports import Analysis, Limit, Measurement
from reports.limits import LimitsFile
from reports.result import judge
from reports.units import factor
from tests.reports.samples import PROVENANCE

FOUND = Analysis(
    [
        Measurement("scale.x", 1.05, ""),
        Measurement("bias.x", -30, "mg"),
        Measurement("mounting.x", -4, "mrad"),
        Measurement("residual.max", 0.3, "mg"),
    ]
)
KNOWN = {"head": [m.name for m in FOUND.measurements], "noise": ["bias_instability.x"]}
DEFAULTS = {"scale.*": Limit(0.9, 1.1, "gross"), "bias.*": Limit(-250, 250, "gross"), "residual.max": Limit(high=0.7)}


def limits(text):
    file = LimitsFile.parse(tomllib.loads(f"[limits]\n{text}"), lambda: KNOWN)
    return LimitsFile.model_validate_json(file.model_dump_json()).with_defaults("head", KNOWN["head"], DEFAULTS)


def under(text, found=FOUND):
    return judge(found, limits(text), PROVENANCE)


@pytest.mark.parametrize(
    ("given", "wanted", "expected"),
    [
        ("ug", "mg", 1e-3),
        ("µg", "mg", 1e-3),
        ("μg", "mg RMS", 1e-3),
        ("m/s²", "mg", 101.97162),
        ("m/s^2", "g", 0.10197162),
        ("deg/h", "°/s", 1 / 3600),
        ("rad/s", "deg/s", 57.29578),
        ("arcsec", "mrad", 4.848137e-3),
        ("%", "", 0.01),
        ("%", "ppm", 1e4),
        ("deg/sqrt(h)", "°/s/√Hz", 1 / 60),
        ("m/s/√h", "µg/√Hz", 1699.527),
        ("ug/°C", "mg/K", 1e-3),
        ("ug/g2", "mg/g²", 1e-3),
        ("gauss", "µT", 100),
        ("K", "°C", None),
        ("mrad", "", None),
        ("deg", "deg/s", None),
        ("mg", "counts", None),
    ],
)
def test_factors_agree_with_the_conversion_tables(given, wanted, expected):
    assert factor(given, wanted) == (expected and pytest.approx(expected, rel=1e-6))


def test_a_limit_may_name_its_unit():
    result = under('"bias.*" = {low = -500, high = 500, unit = "ug"}\n"scale.x" = {low = 90, high = 106, unit = "%"}')
    assert [(m.low, m.high, m.verdict) for m in result.measurements[:2]] == [(0.9, 1.06, "pass"), (-0.5, 0.5, "fail")]
    assert result.warnings == ()
    assert limits('"bias.*" = {low = -500, high = 500, unit = "ug"}').on("bias.x") == Limit(-500, 500, unit="ug")


def test_the_tighter_of_two_limits_is_chosen_after_conversion():
    result = under('"bi*.x" = {low = -900, high = 900, unit = "ug"}\n"b*s.x" = {low = -40, high = 40}')
    assert (result.measurements[1].low, result.measurements[1].high) == (-0.9, 0.9)


@pytest.mark.parametrize("unit", ['"mgg"', '"Mg"', '"mg/"', "3", '"g3/g3/g3/g3/g3/g3/g3/g3/g3/g3/g3/g3/g3/g3"'])
def test_an_unknown_unit_is_refused_before_the_run(unit):
    with pytest.raises(DataError, match="is not known"):
        limits(f'"bias.x" = {{high = 1, unit = {unit}}}')


def test_a_unit_of_another_quantity_passes_nothing():
    result = under('"bias.*" = {low = -50, high = 50, unit = "deg/s"}')
    assert result.verdict == "inconclusive" and "is in deg/s, but bias.x is in mg" in result.reasons[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('"scale.*" = {low = -1, high = 2}', "plain ratio, not a percentage"),
        ('"bias.*" = {low = -500, high = 500}', "It is in mg, unless it names its unit"),
        ('"bias.*" = {low = -1, high = 1, unit = "g"}', "looser than the default"),
        ('"residual.max" = {high = 700}', "looser than the default"),
        ('"bias.*" = {high = 5}', "has no low"),
        ('"scale.x" = {low = 0.99}', "has no high"),
        ('"mounting.*" = {high = 2}', "nothing bounds that side"),
        ('"bias_*" = {low = -5, high = 5}', 'Nothing in this run is judged by "bias_*"'),
    ],
)
def test_a_limit_that_lets_this_bad_unit_pass_gets_one_warning(text, words):
    result = under(text)
    [warning] = result.warnings
    assert result.verdict == "pass" and words in warning


@pytest.mark.parametrize(
    "text",
    [
        '"bias.*" = {low = -50, high = 50}\n"bias.x" = {high = 5}',
        '"bias.*" = {low = -inf, high = 5}',
        '"bias.*" = {low = -inf, high = inf}',
        '"bias.*" = {low = -500, high = 500}\n"bias.x" = {low = -50, high = 50}',
        '"residual.max" = {high = 2}',
        '[noise.limits]\n"bias_*" = {high = 1}',
    ],
)
def test_a_limit_that_is_meant_gets_none(text):
    assert under(text).warnings == ()


def test_a_limit_on_counts_is_not_compared_with_a_default_in_mg():
    in_counts = Analysis([Measurement("bias.x", 300, "counts")], unavailable={"*": ""})
    assert under('"bias.*" = {low = -900, high = 900}', in_counts).warnings == ()


def test_the_digest_follows_the_limits_and_not_their_layout():
    same = [
        '"bias.x" = {low = -5, high = 5}\n"scale.x" = {low = 0}',
        'scale.x.low = 0\nbias.x = {high = 5.0, low = -5, note = "?"}',
    ]
    others = ['"bias.x" = {low = -5, high = 6}\n"scale.x" = {low = 0}', same[0].replace("5}", '5, unit = "ug"}'), ""]
    assert len({under(text).limits_digest for text in same}) == 1
    assert len({under(text).summary({})["limits_digest"] for text in [*same, *others]}) == 4


def warnings_with(chosen):
    job = make_job("verify", {}, chosen)
    return judge(Analysis([Measurement("error_after.max", math.pi, "mg")]), job.limits, PROVENANCE).warnings


def test_an_empty_file_and_one_that_is_not_in_use_are_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    here, other = Path("limits.toml"), Path("other.toml")
    other.write_text('# "bias.*" = { high = 1 }\n', "utf-8")
    assert not any("toml" in warning for warning in warnings_with(None))
    assert f"{tmp_path / other} sets no limit, so only the default limits apply." in warnings_with(other)
    here.write_text('[limits]\n"error_after.max" = { high = 1 }\n', "utf-8")
    for chosen, overlooked in (
        (None, True),
        (other, True),
        (LimitsFile(), True),
        (here, False),
        (tmp_path / here, False),
    ):
        assert any(f"{tmp_path / here} were not used" in warning for warning in warnings_with(chosen)) == overlooked
