"""Each command in shared/cases/README.md, with the value that it gives as right."""

import pytest

import bench
from bench.tables import ReadOptions
from estimators import DataError
from tests.bench.tables.test_physics import SEVEN, STATED, suggested

GYRO_FIRST = ("t", *SEVEN[4:], *SEVEN[1:4])
# The files and options; the verdict, or what the refusal says; then µg/√Hz and deg/s/√Hz, with what was suggested.
NOISE = [
    ("movella-dot.csv", {}, "pass", 192, 0.0104),
    ("hh-mm-ss-ms.csv", {}, "pass", 191, None),
    ("phone-two-accelerations.csv", {}, "pass", 191, None),
    ("g-headed-m-s2.csv", {}, "gravity reads 1 m/s²", 196, 0.0095),
    ("increments.txt", {"columns": GYRO_FIRST}, "g × the step", 196, 0.0095),
    ("increments.txt", STATED | {"columns": GYRO_FIRST}, "g × the step", 196, 0.0095),
    ("gyro-all-nan.csv", {}, "inconclusive", 196, None),
    ("gyro-in-file-units.csv", {}, "inconclusive", 196, 0.474),
    ("host-bursts.csv", {}, "pass", 196, 0.0095),
    ("host-bursts.csv", {"rate_hz": 100}, "pass", 196, 0.0095),
    ("Accelerometer.csv Gyroscope.csv", {}, "pass", 191, 0.0104),
    ("labview.lvm", {}, "pass", 191, None),
    ("ulog2csv.csv", {}, "pass", 191, 0.0104),
    ("kalibr-imu0.csv", {}, "pass", 191, 0.0104),
    ("openlog-artemis.txt", {}, "pass", 191, 0.0104),
    ("arduino-labels.txt", {}, "inconclusive", 191, 0.0104),
    ("vectornav.txt", {"columns": (*["skip"] * 7, *SEVEN[1:]), "rate_hz": 50}, "pass", 185, 0.0101),
    ("ns-headed-s.csv", {}, "fail", 196, 0.0095),
    ("gyro-first.csv", STATED, '"gyros" read a steady 9.81', 196, 0.0095),
]


@pytest.fixture
def analyse(shared):
    def run(procedure, names, **options):
        return bench.analyse(
            procedure, [shared / "cases" / name for name in names.split()], options=ReadOptions(**options)
        ).result

    return run


def values(result):
    return {measurement.name: measurement.value for measurement in result.measurements}


@pytest.mark.parametrize(("names", "options", "first", "accel", "gyro"), NOISE)
def test_noise(analyse, names, options, first, accel, gyro):
    try:
        result = analyse("noise", names, **options)
        said, cure = result.verdict, suggested(" ".join(result.reasons))
    except DataError as refusal:
        said, cure = str(refusal), suggested(refusal)
    assert first in said
    if cure:
        result = analyse("noise", names, **options | cure)
        assert result.verdict == ("fail" if gyro > 0.1 else "pass")
    assert values(result)["noise_density.x"] == pytest.approx(accel, rel=0.01)
    assert values(result).get("gyro_noise_density.x") == (gyro and pytest.approx(gyro, rel=0.01))
    assert not any("Gaps" in warning for warning in result.warnings)


def test_a_rate_that_the_turns_contradict(analyse):
    wrong = analyse("six-position", "six-position-20hz.csv", rate_hz=40)
    assert (wrong.verdict, suggested(wrong.reasons[0])) == ("inconclusive", {"rate_hz": 20})
    assert values(analyse("six-position", "six-position-20hz.csv", rate_hz=20))["gyro_scale.x"] == pytest.approx(
        1, abs=5e-4
    )


def test_a_pair_in_counts(analyse):
    found = values(analyse("free-pose", "pair-acc.txt pair-gyro.txt", columns=SEVEN[:4]))
    names = ("scale.x", "gyro_scale.x", "gyro_bias.x")
    assert [found[name] for name in names] == pytest.approx([4096 / 9.80665, 65, 32768], rel=1e-3)


def test_refusals(analyse):
    with pytest.raises(DataError, match="headings of line 1 are not known"):
        analyse("noise", "no-header-message.csv")
    with pytest.raises(DataError, match="Give --accel-unit g") as refusal:  # positions alone are no fault
        analyse("navigate", "g-headed-m-s2.csv gnss-positions-only.csv")
    assert "--columns" not in str(refusal.value)
