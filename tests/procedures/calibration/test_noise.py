from dataclasses import replace

import allantools
import numpy as np
import pytest

from bench.tables.options import ReadOptions
from bench.tables.reader import read_table
from fixtures.simulation.imu import Triad
from fixtures.simulation.noise import NoiseLevels
from procedures import DataError, Inputs, Recording
from procedures.calibration.noise import PROCEDURE, NoiseSettings, analyse, steps
from tests.procedures.calibration.played import DEGREE, MG, as_file, play, values, verdicts

SETTINGS = NoiseSettings(dwell_s=1800)


@pytest.fixture(scope="module")
def run():
    accelerometer = Triad(noise=NoiseLevels(white=0.2 * MG * 10**0.5))
    gyro = Triad(noise=NoiseLevels(white=0.01 * DEGREE * 10**0.5, random_walk=0.002 * DEGREE))
    return play(steps(SETTINGS), accelerometer, gyro, rate_hz=10)


def test_the_static_recording_gives_allantools_deviation(shared):
    options = ReadOptions(accel_unit="counts", gyro_unit="counts")
    record = read_table(shared / "data/static/mpu6050-449s.csv.gz", options).recording
    analysis = analyse(Inputs([record]), SETTINGS)
    for name in ("ax", "ay", "az", "gx", "gy", "gz"):
        curve = analysis.files["allan" if name[0] == "a" else "gyro_allan"]
        theirs = allantools.oadev(record.channels[name], 100, "freq", curve["tau_s"])[1]
        np.testing.assert_allclose(curve[f"{name}_counts"], theirs, rtol=1e-9)
    assert values(analysis)["noise_density.x"] == pytest.approx(5.25, rel=0.03)
    assert {one.note for one in analysis.measurements if "random_walk" in one.name} == {"not resolved"}


def test_terms_come_in_their_stated_units_and_in_si_for_export(run):
    analysis = analyse(run, SETTINGS)
    found = {one.name: (one.value, one.unit) for one in analysis.measurements}
    assert found["noise_density.z"] == (pytest.approx(200, rel=0.04), "µg/√Hz")
    assert found["gyro_noise_density.x"] == (pytest.approx(0.01, rel=0.04), "deg/s/√Hz")
    assert found["gyro_random_walk.y"] == (pytest.approx(0.002, rel=0.3), "deg/s/√s")
    assert found["gyro_bias_instability.y"] == (pytest.approx(3600 * (4e-5 / 3**0.5) ** 0.5 / 0.664, rel=0.2), "deg/h")
    assert analysis.calibration.gyro_noise.density == pytest.approx(0.01 * DEGREE, rel=0.05)
    assert analysis.calibration.accelerometer_noise.random_walk is None
    assert 0 < analysis.calibration.accelerometer_noise.random_walk_at_most < 0.005 * MG
    assert not analysis.warnings and not verdicts(PROCEDURE, analysis)


def test_gaps_are_reported_and_change_little(run):
    log = as_file(run).recordings[0]
    kept = (np.random.default_rng(0).random(len(log)) > 0.05) & (np.abs(log.t - 900) > 100)
    analysis = analyse(Inputs([log.rows(kept)]), SETTINGS)
    assert values(analysis)["noise_density.x"] == pytest.approx(200, rel=0.04)
    assert "Gaps in the record" in analysis.warnings[0]


def test_no_average_spans_two_files(run):
    log = as_file(run, t=None).recordings[0]
    later = replace(log, channels={**log.channels, "ax": np.random.default_rng(0).permutation(log.channels["ax"]) + 1})
    analysis = analyse(Inputs([log, later]), SETTINGS)
    assert analysis.files["allan"]["ax_m_s2"][-1] < 0.03 * MG and "2 separate parts" in analysis.warnings[0]


def test_a_knock_is_pointed_out_and_can_be_skipped(run):
    knocked = as_file(run, az=lambda az: az + (np.arange(len(az)) == 105))
    assert "first at row 101" in analyse(knocked, SETTINGS).warnings[0]
    assert not analyse(knocked, NoiseSettings(skip_s=20)).warnings


def test_a_single_gyro_or_an_array_is_enough():
    noise = np.random.default_rng(0).normal(0, 1e-3, 3000)
    for channel, name in (("gz", "gyro_noise_density.z"), ("a7", "noise_density.a7")):
        analysis = analyse(Inputs([Recording("log", {channel: noise}, rate_hz=100)]), SETTINGS)
        assert values(analysis)[name] > 0 and not verdicts(PROCEDURE, analysis)


def test_a_noisy_unit_fails(run):
    assert verdicts(PROCEDURE, analyse(as_file(run, ay=lambda ay: 20 * ay), SETTINGS)) == {"noise_density.y": "fail"}


def test_bad_records_are_refused(run):
    with pytest.raises(DataError, match="gy is stuck"):
        analyse(as_file(run, gy=np.zeros_like), SETTINGS)
    with pytest.raises(DataError, match="50 samples are too few"):
        analyse(Inputs([run.recordings[0].rows(slice(50))]), SETTINGS)
    with pytest.raises(DataError, match="--rate"):
        analyse(Inputs([replace(as_file(run, t=None).recordings[0], rate_hz=None)]), SETTINGS)


def test_random_walks_come_per_root_hour_and_what_is_not_resolved_gets_a_bound(run):
    found = {one.name: one for one in analyse(run, SETTINGS).measurements}
    assert (found["gyro_arw.x"].value, found["gyro_arw.x"].unit) == (pytest.approx(0.6, rel=0.04), "deg/√h")
    assert (found["vrw.x"].value, found["vrw.x"].unit) == (pytest.approx(0.2 * MG * 60, rel=0.04), "m/s/√h")
    assert found["bias_instability.x"].note == "not resolved" and 0 < found["bias_instability.x"].at_most < 100


def test_a_tone_is_named_in_the_warning_the_table_and_the_spectrum(run):
    analysis = analyse(
        as_file(run, az=lambda az: az + 5 * MG * np.sin(0.2 * np.pi * 3.3 * np.arange(len(az)))), SETTINGS
    )
    assert values(analysis)["noise_density.z"] == pytest.approx(200, rel=0.04) and "az, 3.3 Hz" in analysis.warnings[0]
    assert analysis.tables[1].rows[0][0] == "az" and float(analysis.tables[1].rows[0][2]) == pytest.approx(5000, 0.02)
    allan, spectrum = ([series.label for series in plot.series] for plot in analysis.plots[:2])
    assert "noise density, −½" in allan and "3.3 Hz" in spectrum


@pytest.mark.parametrize(("quantum", "verdict"), [(1e-5, {}), (1, {"gyro_noise_density.z": "inconclusive"})])
def test_a_buried_density_passes_the_gross_limit_only_if_its_bound_does(quantum, verdict):
    counted = 100 * np.diff(np.random.default_rng(0).normal(0, quantum, 20001))
    analysis = analyse(Inputs([Recording("log", {"gz": counted}, rate_hz=100)]), SETTINGS)
    assert verdicts(PROCEDURE, analysis) == verdict and "buries the noise density of gz" in analysis.warnings[0]
