"""Health from files, where no neighbour and no stage can help."""

import numpy as np
import pytest

import bench
from estimators import DataError
from procedures import Recording
from procedures.health import assess_health

G, RATE_HZ = 9.80665, 100
HEADINGS = "t_s,ax_g,ay_g,az_g,gx_deg_s,gy_deg_s,gz_deg_s"


def at_rest(seconds=60, noise_mg=1.0, seed=0):
    """Rows in the units of HEADINGS. 1 mg at 100 Hz is a density of 100 µg/√Hz."""
    rng, count = np.random.default_rng(seed), seconds * RATE_HZ
    accel, gyro = rng.normal([0, 0, 1], noise_mg / 1e3, (count, 3)), rng.normal([0.5, -0.2, 0], 0.05, (count, 3))
    return np.column_stack([np.arange(count) / RATE_HZ, accel, gyro])


def analysed(folder, rows, procedure="noise", limits=None, headings=HEADINGS):
    np.savetxt(folder / "log.csv", rows, "%.7f", ",", header=headings, comments="")
    if limits:
        (folder / "limits.toml").write_text(f"[limits]\n{limits}", "utf-8")
    return bench.analyse(procedure, folder / "log.csv", limits=limits and folder / "limits.toml").result


def values(result):
    return {m.name: m.value for m in result.measurements}


def test_a_healthy_log_gives_the_values_that_it_was_made_with(tmp_path):
    result = analysed(tmp_path, np.delete(at_rest(), np.s_[100::50], axis=0))
    made = {"output_rate": 100, "lost_samples": 2, "noise.z": 1, "gyro_noise.y": 0.05, "gyro_bias.x": 0.5}
    assert {name: values(result)[name] for name in made} == pytest.approx(made, rel=0.04)
    assert (result.bin, values(result)["spikes"], values(result)["frozen_samples"]) == ("pass", 0, 0)


def test_an_output_that_is_frozen_for_half_the_record_fails(tmp_path):
    rows = at_rest()
    rows[3000:, 1:] = rows[3000, 1:]
    result = analysed(tmp_path, rows, limits='"noise_density.*" = { high = 80 }')
    assert (result.bin, values(result)["frozen_samples"]) == ("unstable", 50)


@pytest.mark.parametrize("offset", [0, 0.25, 0.5])
def test_noise_under_steps_of_six_sigma_is_not_resolved(tmp_path, offset):
    rows = at_rest()
    rows[:, 1:4] = np.round((rows[:, 1:4] - [0, 0, 1]) / 6e-3 + offset) * 6e-3 + [0, 0, 1]
    result = analysed(tmp_path, rows, limits='"noise_density.*" = { high = 80 }')
    assert result.verdict == "inconclusive" and "not resolved" in result.reasons[0]


def test_steps_as_large_as_the_noise_still_resolve_it(tmp_path):
    rows = at_rest()
    rows[:, 1:4] = np.round(rows[:, 1:4], 3)
    result = analysed(tmp_path, rows)  # rounding adds a twelfth of a step squared
    assert values(result)["noise_density.x"] == pytest.approx(100 * (1 + 1 / 12) ** 0.5, rel=0.05)


@pytest.mark.parametrize("columns", [[2], [4], [4, 5, 6], [1, 2, 3, 4, 5, 6]])
def test_a_channel_that_never_changes_fails_the_unit(tmp_path, columns):
    rows = at_rest(10)
    rows[:, columns] = rows[0, columns]
    assert analysed(tmp_path, rows).bin == "dead-axis"


def test_a_users_own_procedure_gets_health_too(tmp_path):
    (tmp_path / "own.py").write_text(
        "from procedures import *\n"
        "PROCEDURE = Procedure(name='own', summary='', settings=Settings, steps=None, measurements=['rows'],\n"
        "    analyse=lambda inputs, settings: Analysis([Measurement('rows', len(inputs.recordings[0]), '')]))",
        "utf-8",
    )
    own, rows = str(tmp_path / "own.py"), at_rest(10)
    assert analysed(tmp_path, rows, own).verdict == "unjudged"  # good health alone passes nobody
    assert analysed(tmp_path, rows, own, '"noise.*" = { high = 2 }').verdict == "pass"
    assert analysed(tmp_path, rows, own, '"noise.*" = { high = 0.5 }').bin == "noise"
    rows[500, 1] += 0.5
    assert analysed(tmp_path, rows, own).verdict == "unjudged"
    rows[[200, 800], 1] += 0.5
    assert analysed(tmp_path, rows, own).bin == "unstable"


def test_an_array_whose_channels_are_all_constant_never_passes(tmp_path, imubench):
    rows = np.column_stack([np.arange(500) / 100, np.tile([0, 0, G] * 3, (500, 1))])
    headings = ",".join(["t_s", *(f"a{n}_m_s2" for n in range(1, 10))])
    np.savetxt(tmp_path / "log.csv", rows, "%.5f", ",", header=headings, comments="")
    [result] = imubench("analyse", "ngimu-rate", "log.csv", "--json").json
    assert (result["verdict"], result["bin"]) == ("fail", "dead-axis")


def test_a_gyro_column_that_is_all_nan_never_passes(tmp_path):
    rows = at_rest(10)
    rows[:, 5] = np.nan
    try:
        assert analysed(tmp_path, rows).verdict not in ("pass", "unjudged")
    except DataError as error:
        assert "gy" in str(error)


def health_of(rows):
    channels = dict(
        zip(("t", "ax", "ay", "az", "gx", "gy", "gz"), (rows * [1, G, G, G, *[np.pi / 180] * 3]).T, strict=True)
    )
    findings = assess_health([Recording("log", channels)]).findings
    return {m.name: m.value for m in findings.measurements}, findings.defects


def test_a_knock_is_no_spike():
    rows = at_rest(10)
    since = np.maximum(rows[:, 0] - 5, 0)
    rows[:, 1] += 0.5 * np.exp(-since / 0.15) * np.sin(70 * since)
    assert health_of(rows)[0]["spikes"] == 0


@pytest.mark.parametrize("step_sigmas", [1, 2, 4, 8, 20])
@pytest.mark.parametrize("seed", range(3))
def test_a_coarse_output_is_neither_frozen_nor_dead(step_sigmas, seed):
    rows = at_rest(seed=seed)
    rows[:, 1:4] += np.random.default_rng(seed).uniform(0, 0.02, 3) + rows[:, :1] * 1e-4
    rows[:, 1:4] = np.round(rows[:, 1:4] * 1e3 / step_sigmas) * step_sigmas / 1e3
    found, defects = health_of(rows)
    assert (found["frozen_samples"], found["spikes"], list(defects)) == (0, 0, [])


def test_a_steady_turn_is_not_taken_for_bias():
    rows = at_rest()
    rows[1000:, 6] += 100
    assert health_of(rows)[0]["gyro_bias.z"] == pytest.approx(0, abs=0.01)


def test_a_gyro_that_goes_wild_for_part_of_the_record_shows():
    rows = at_rest()
    rows[3600:, 5] += np.random.default_rng(1).normal(40, 30, 2400)
    assert health_of(rows)[0]["gyro_noise.y"] == pytest.approx(30, rel=0.15)


def test_rows_that_only_repeat_the_last_are_no_output():
    rows = at_rest()
    rows[:, 1:] = np.repeat(rows[::5, 1:], 5, axis=0)
    assert health_of(rows)[0]["output_rate"] == pytest.approx(20, rel=0.01)


def test_gyros_of_all_zero_are_dead_beside_coarse_accelerometers_too():
    rows = at_rest(10)
    rows[:, 1:4], rows[:, 4:] = np.round(rows[:, 1:4] / 2e-3) * 2e-3, 0
    assert [defect.bin for defect in health_of(rows)[1]] == ["dead-axis"]


def test_a_channel_that_stays_at_its_end_of_range_is_frozen_and_one_that_touches_it_is_not():
    rows = at_rest()
    rows[1000:1050, 4] = 250
    assert health_of(rows)[0]["frozen_samples"] == 0
    rows[3600:, 4] = 250
    assert health_of(rows)[0]["frozen_samples"] == 40


def test_pauses_count_as_lost_unless_they_are_few_or_the_unit_was_moved():
    rows = at_rest()
    rows = rows[rows[:, 0] % 3 < 1.5]
    assert health_of(rows)[0]["lost_samples"] == pytest.approx(100 * 17 / 37, abs=1)
    rows[:, 1] += rows[:, 0] // 3 * 0.05
    assert health_of(rows)[0]["lost_samples"] == 0
