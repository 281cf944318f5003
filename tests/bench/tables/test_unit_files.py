"""One file for each triad, and a receiver's fixes inside the unit's log."""

import numpy as np
import pytest

import bench
from bench.tables import ReadOptions
from bench.tables.pairing import paired
from bench.tables.unit_files import read_files
from estimators import DataError
from tests.bench.tables.binary_logs import ardupilot, at_rest
from tests.bench.tables.logs import table

T, READINGS = at_rest(400)
ACC, GYR = "Time (s),X (m/s^2),Y (m/s^2),Z (m/s^2)", "Time (s),X (rad/s),Y (rad/s),Z (rad/s)"
SIX = ("ax", "ay", "az", "gx", "gy", "gz")


@pytest.fixture
def saved(tmp_path):
    def save(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text, "utf-8")
        return [tmp_path / f"{name}.csv" for name in texts]

    return save


def files_of(paths, aids=(), **options):
    return read_files(paths, ReadOptions(**options), aids, "usage")


@pytest.mark.parametrize("offset", [0, 0.0025, 0.005, -0.004])
def test_files_at_one_rate_keep_every_sample_as_it_is(saved, offset):
    jitter = np.random.default_rng(5).normal(0, 2e-4, len(T))
    paths = saved(
        Gyroscope=table(GYR, T + offset + jitter, READINGS[:, 3:]), Accelerometer=table(ACC, T, READINGS[:, :3])
    )
    [found] = files_of(paths).recordings
    np.testing.assert_allclose(found.accel, READINGS[:, :3])
    rows = np.abs(found.gyro[:, None] - READINGS[:, 3:]).sum(axis=2).argmin(axis=1)
    np.testing.assert_allclose(found.gyro, READINGS[rows, 3:])
    assert set(np.diff(rows[1:])) == {1} and np.abs(T[rows] + offset - T).max() < 0.0051


@pytest.mark.parametrize("ratio", [1.005, 1.03, 1.5, 4, 0.4])
def test_at_other_rates_the_noise_density_and_the_integral_are_kept(ratio):
    rng = np.random.default_rng(6)
    t, own = np.arange(100_000) / 100, 0.003 + np.arange(round(100_000 * ratio)) / (100 * ratio)
    sides = {"ax": (t, rng.normal(size=len(t))), "gx": (own, rng.normal(size=len(own)))}
    found, _ = paired(*({"t": times, name: values} for name, (times, values) in sides.items()))
    for name, (times, values) in sides.items():
        before, after = (
            np.bincount((at // 2).astype(int), of) / np.bincount((at // 2).astype(int))
            for at, of in ((times, values), (found["t"], found[name]))
        )
        assert np.std(after[:499]) == pytest.approx(np.std(before[:499]), rel=0.015)
        assert np.corrcoef(after[:499], before[:499])[0, 1] > 0.98


def test_rows_in_the_other_files_gap_are_left_out_and_counted(saved):
    kept = np.r_[:100, 200:400]
    files = files_of(saved(a=table(ACC, T, READINGS[:, :3]), g=table(GYR, T[kept], READINGS[kept, 3:])))
    assert len(files.recordings[0]) == 302 and "without the 98 of 400 rows" in files.notes[0]


def test_files_with_no_header_are_told_apart_by_their_names_or_by_columns_for_each(saved, imubench):
    texts = table("", T, READINGS[:, :3]), table("", T, READINGS[:, 3:])
    [found] = files_of(
        saved(imu_acc=texts[0], imu_gyro=texts[1]), columns=("t", *SIX[:3]), gyro_unit="rad/s"
    ).recordings
    np.testing.assert_allclose(found.columns(*SIX), READINGS)
    columns = ["--columns", "t,ax,ay,az", "--columns", "t,gx,gy,gz", "--gyro-unit", "rad/s"]
    [result] = imubench("analyse", "noise", *saved(one=texts[0], two=texts[1]), *columns, "--json").json
    assert result["measurements"]["gyro_noise_density.x"]["value"] == pytest.approx(np.degrees(0.001) / 10, rel=0.15)


def test_several_pairs_and_a_magnetometer(saved):
    field = table("Time (s),X (µT),Y (µT),Z (µT)", T[::4], np.tile([20.5, 1, 40], (100, 1)))
    texts = {"a": table(ACC, T, READINGS[:, :3]), "g": table(GYR, T, READINGS[:, 3:]), "m": field}
    found = files_of(saved(**{f"{kind}{n}": text for kind, text in texts.items() for n in (1, 2)})).recordings
    assert [one.name for one in found] == [f"a{n}.csv and g{n}.csv and m{n}.csv" for n in (1, 2)]
    assert found[1].channels["mx"][4] == pytest.approx(20.5e-6)


def test_what_cannot_be_paired_is_refused_or_doubted(saved):
    accel, gyro = table(ACC, T, READINGS[:, :3]), table(GYR, T + 100, READINGS[:, 3:])
    with pytest.raises(DataError, match="times do not overlap"):
        files_of(saved(a=accel, g=gyro))
    with pytest.raises(DataError, match="2 of accelerometers and 1 of gyros"):
        files_of(saved(a=accel, b=accel, g=gyro))
    both = table("t_s,ax,ay,az,gx_rad_s,gy_rad_s,gz_rad_s", T + 4, READINGS)
    result = bench.analyse("noise", saved(a=accel, both=both)).result
    assert result.verdict == "inconclusive" and "a.csv has no gyros" in result.reasons[0]


def test_the_aids_follow_a_pair_or_are_inside_the_log(saved, tmp_path):
    gnss = "t_s,lat_deg,lon_deg\n5,45,7\n6,45,7\n"
    paths = saved(a=table(ACC, T, READINGS[:, :3]), g=table(GYR, T, READINGS[:, 3:]), fixes=gnss)
    files = files_of(paths, ("gnss", "compass?"))
    assert (files.recordings[0].has(*SIX), list(files.aids)) == (True, ["gnss"])
    compass = saved(compass="t_s,heading_deg\n5,90\n6,91\n")
    assert list(files_of([paths[0], paths[2], *compass], ("gnss", "compass?")).aids) == ["gnss", "compass"]
    with pytest.raises(DataError, match="give the files to analyse: usage"):
        files_of(paths[:1], ("gnss",))
    (log := tmp_path / "log.bin").write_bytes(ardupilot("4.6", T, READINGS))
    assert len(files_of([log], ("gnss", "compass?")).aids["gnss"]) == 19
