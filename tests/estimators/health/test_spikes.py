import numpy as np
import pytest

from estimators.health.spikes import Witness


def witness(seed, clock, knock_at=None):
    """Two minutes at 50 Hz by the unit's own clock, which runs `clock` times as fast as true time."""
    t = np.arange(6000) / 50
    values = np.random.default_rng(seed).normal(0, 0.003, len(t))
    if knock_at:
        since = np.maximum(t / clock - knock_at, 0)
        values += 3 * np.exp(-since / 0.15) * np.sin(70 * since)
    return Witness(t, {"ax": values}, {"ax": 1.0})


@pytest.mark.parametrize("knock_at", [5, 60, 119])
@pytest.mark.parametrize("clock", [0.97, 1.03])
def test_a_knock_is_shared_although_the_clocks_have_drifted_apart(knock_at, clock):
    neighbours = [witness(seed, 2 - clock, knock_at) for seed in (1, 2)]
    assert witness(0, clock, knock_at).unshared(neighbours, 0.02) == []


def test_a_jump_that_no_neighbour_felt_is_the_units_own():
    assert witness(0, 1, 60).unshared([witness(1, 1.03), witness(2, 0.97)], 0.02) == [pytest.approx(60, abs=0.1)]
