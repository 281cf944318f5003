"""Noise terms where quantisation or vibration leads. The records are built from the terms' definitions."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.coverage_noise import in_increments, record, study, tone
from estimators.calibration.noise_terms import noise_terms


def agrees(term, true):
    return abs(term.value - true) < 3 * term.sigma < 0.5 * true


@pytest.mark.parametrize("rate_arcsec_s", [10.3, 0.0])
def test_a_ring_laser_in_increments_gets_its_density_or_a_close_bound(rate_arcsec_s):
    """0.003 °/√h is 0.18 ″/√s."""
    samples = record(np.random.default_rng(0), 72000, 20, 0.18) + rate_arcsec_s
    found = noise_terms(in_increments(samples, 20, 3), 20)
    assert agrees(found.density, 0.18) if rate_arcsec_s else found.buried and 0.18 < found.at_most.density < 0.4
    assert found.instability is None and found.walk is None and found.at_most.instability < 0.05


def test_white_quantisation_is_a_term_of_its_own_and_invents_no_floor():
    rng = np.random.default_rng(1)
    found = noise_terms(record(rng, 50000, 50, 0.01) + 50 * np.diff(rng.normal(0, 2, 50001)), 50)
    assert agrees(found.quantisation, 2) and found.buried
    assert not (found.density or found.instability or found.walk or found.ramp) and found.at_most.density > 0.01


@pytest.mark.parametrize(("hz", "wander"), [(25, 0), (17.3, 0.003), (49.5, 0), (0.4, 0)])
def test_a_tone_is_named_and_invents_no_floor(hz, wander):
    rng = np.random.default_rng(2)
    found = noise_terms(record(rng, 60000, 100, 100) + tone(rng, 60000, 100, hz, 5000, wander), 100)
    assert agrees(found.density, 100) and found.instability is None and found.at_most.instability < 60
    loudest = found.spectrum.tones[0]
    assert (loudest.frequency, loudest.amplitude) == pytest.approx((hz, 5000), rel=0.02)
    assert np.median(found.spectrum.density) == pytest.approx(100, rel=0.1)


def test_noise_alone_has_no_tone():
    records = (record(rng, 20000, 50, 1, 0.5, 0.1) for rng in np.random.default_rng(3).spawn(10))
    assert not any(noise_terms(samples, 50).spectrum.tones for samples in records)


def test_a_level_floor_is_read_though_the_curve_then_defies_the_laws():
    rng, t = np.random.default_rng(4), np.arange(100000) / 10
    found = noise_terms(record(rng, len(t), 10, 1, 0.8) + 3 * np.sin(math.tau * t / 1500), 10)
    assert found.instability.value == pytest.approx(found.deviation[found.tau < 1000].min() / 0.664, rel=0.1)
    assert found.instability.value == pytest.approx(0.8, rel=0.2)


def test_a_hump_that_the_curve_falls_from_is_no_floor():
    rng, keep = np.random.default_rng(5), math.exp(-1 / 10 / 10)
    hump = lfilter([math.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=200000))
    found = noise_terms(record(rng, 200000, 10, 1) + hump, 10)
    assert agrees(found.density, 1) and found.instability is None and found.walk is None


def test_mixtures_of_all_five_terms():
    reported, bounded = study(6)
    rows = np.array([row for rows in reported.values() for row in rows])
    assert len(rows) >= 8 and rows[:, 1].mean() >= 0.8 and 0.7 < rows[:, 2].min() < rows[:, 2].max() < 1.4
    assert np.mean([held for one in bounded.values() for held in one]) >= 0.85
