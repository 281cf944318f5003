"""Correcting a recording gives back the motion that the unit felt."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from bench.tables import ReadOptions, apply_calibration, read_table
from estimators import DataError
from reports import Calibration
from tests.reports.calibrations import ARRAY, calibration, motion, readings

OURS = ["t_s", "ax_m_s2", "ay_m_s2", "az_m_s2", "gx_rad_s", "gy_rad_s", "gz_rad_s"]


def save(folder, header, *columns):
    np.savetxt(folder / "raw.csv", np.column_stack(columns), "%.17g", ",", header=header, comments="")
    return folder / "raw.csv"


def save_motion(folder, count=50, counts=False, axes="x,y,z"):
    accel, rate = readings(*motion(count), counts, axes)
    if counts:
        return save(folder, ",".join(f"{triad}{axis}_counts" for triad in "ga" for axis in "xyz"), rate, accel)
    return save(folder, "gx_deg_s,gy_deg_s,gz_deg_s,ax_g,ay_g,az_g", np.degrees(rate), accel / 9.80665)


@pytest.mark.parametrize(("counts", "axes", "name"), [(False, "x,y,z", "out.csv"), (True, "-y,z,-x", "out.csv.gz")])
def test_the_true_motion_comes_back_over_many_blocks(tmp_path, monkeypatch, counts, axes, name):
    monkeypatch.setattr("bench.tables.text.lines.CHUNK_BYTES", 9000)
    raw, out = save_motion(tmp_path, 500, counts, axes), tmp_path / "new" / name
    done = apply_calibration(calibration(counts, axes=axes), raw, out, ReadOptions(rate_hz=50))
    table = pd.read_csv(out)
    assert list(table) == OURS
    np.testing.assert_allclose(table, np.column_stack([np.arange(500) / 50, *motion(500)]), rtol=0, atol=1e-12)
    assert (done.rows, done.warnings, done.simulated) == (500, (), False)


def test_memory_does_not_grow_with_the_recording(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.tables.text.lines.CHUNK_BYTES", 50_000)
    header, *rows = save_motion(tmp_path, 1000).read_text(encoding="ascii").splitlines(keepends=True)
    peaks = []
    for copies in (1, 5, 100):
        (tmp_path / "raw.csv").write_text(header + "".join(rows) * copies, encoding="ascii")
        tracemalloc.start()
        apply_calibration(calibration(), tmp_path / "raw.csv", tmp_path / "out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 500_000  # its numbers alone take 4.8 MB


def test_other_known_columns_are_copied_in_a_form_that_reads_back(tmp_path):
    accel, rate = motion(3)
    header = "t_ms,Tilt (°),spindle_deg,repeat,Temp (°C),ax_m_s2,ay_m_s2,az_m_s2,gx_counts,gy_counts,gz_counts"
    raw = save(
        tmp_path, header, [10, 20, 30], [45] * 3, [0, 135, 315], [1] * 3, [21.5] * 3, readings(accel, rate)[0], rate
    )
    done = apply_calibration(calibration(gyro=None), raw, tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table)[4:] == [
        "gx_counts",
        "gy_counts",
        "gz_counts",
        "tilt_deg",
        "spindle_deg",
        "repeat",
        "temperature_c",
    ]
    assert list(table["spindle_deg"]) == [0, 135, 315]
    assert done.warnings == ("The calibration does not cover gx, gy, gz, so they were copied uncorrected.",)
    again, before = read_table(tmp_path / "out.csv").recording, read_table(raw).recording
    np.testing.assert_allclose(again.accel, accel)
    copied = ("t", "tilt", "spindle", "repeat", "temperature", "gx")
    np.testing.assert_allclose(again.columns(*copied), before.columns(*copied))


def test_an_array(tmp_path):
    volts = [[2.5 - n / 100 + 0.01 * n * n] for n in range(1, 10)]
    raw = save(tmp_path, ",".join(f"a{n}_v" for n in range(9, 0, -1)), *volts[::-1])
    apply_calibration(Calibration(array=ARRAY), raw, tmp_path / "out.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")[[f"a{n}_m_s2" for n in range(1, 10)]], [range(1, 10)])
    with pytest.raises(DataError, match="has 9 accelerometers, but the calibration is for 6"):
        apply_calibration(Calibration(array=ARRAY[:6]), raw, tmp_path / "out.csv")


@pytest.mark.parametrize(
    ("source", "counts", "message"),
    [
        (calibration(counts=True), False, "for readings in counts, but raw.csv has ax, ay, az in physical units"),
        (calibration(), True, "for readings in physical units .* has ax, ay, az in counts"),
        (Calibration(array=ARRAY), False, "corrects a1, a2 and so on, but raw.csv has only"),
        (Calibration(), False, "holds no correction"),
    ],
)
def test_data_that_the_calibration_is_not_for_are_refused_and_nothing_is_written(tmp_path, source, counts, message):
    with pytest.raises(DataError, match=message):
        apply_calibration(source, save_motion(tmp_path, counts=counts), tmp_path / "out.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["raw.csv"]


def test_the_recording_is_never_overwritten(tmp_path):
    raw = save_motion(tmp_path)
    before = raw.read_bytes()
    for out in (raw, tmp_path / "not yet" / ".." / "raw.csv"):
        with pytest.raises(DataError, match="never overwritten"):
            apply_calibration(calibration(), raw, out)
    assert raw.read_bytes() == before


def test_a_failed_or_simulated_calibration_is_warned_of_and_marks_the_file(tmp_path):
    done = apply_calibration(calibration(verdict="fail", simulated=True), save_motion(tmp_path), tmp_path / "out.csv")
    assert "did not pass" in done.warnings[0]
    assert "simulated" in done.warnings[1]
    assert read_table(tmp_path / "out.csv").simulated


def test_a_result_far_from_one_g_is_warned_of(tmp_path):
    raw = save(tmp_path, "ax_m_s2,ay_m_s2,az_m_s2", motion()[0] / 9.8)
    [warning] = apply_calibration(calibration(), raw, tmp_path / "out.csv").warnings
    assert "and not 1 g" in warning
