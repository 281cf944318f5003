"""MAT and HDF5 files, in the layouts that people give them."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from bench.tables import ReadOptions, read_table
from estimators import DataError
from tests.bench.tables.binary_logs import at_rest

T, READINGS = at_rest(80)
ACC, GYR = READINGS[:, :3], READINGS[:, 3:]
SEVEN = ("t", "ax", "ay", "az", "gx", "gy", "gz")


def save_hdf5(path, items, **options):
    with h5py.File(path, "w", **options) as file:
        for name, value in items.items():
            item, _, attribute = name.partition("@")
            if attribute:
                file[item or "/"].attrs[attribute] = value
            else:
                file[item] = value
    return path


def assert_read(path, t=T, **options):
    read = read_table(path, ReadOptions(**options))
    np.testing.assert_allclose(
        np.c_[read.recording.t, read.recording.columns(*SEVEN[1:])], np.c_[t, READINGS], rtol=1e-12
    )
    assert not read.warnings


LAYOUTS = {
    "units as attributes": {"imu/time": T, "imu/acc": ACC, "imu/gyro": np.degrees(GYR), "imu/gyro@units": "deg/s"},
    "units in names": {"t_ms": T * 1e3, "acc_g": ACC.T / 9.80665, "gyr_rad_s": GYR.T},
    "an array for each axis": {
        **{f"accel/{axis}": ACC[:, at] for at, axis in enumerate("xyz")},
        **{f"gyro/{axis}": GYR[:, at] for at, axis in enumerate("xyz")},
        "gyro@unit": "rad/s",
        "time": T,
    },
    "a clock for each triad": {
        "acc/t": T,
        "acc/data": ACC,
        "gyro/t": T + 0.002,
        "gyro/data": GYR,
        "gyro@unit": "rad/s",
    },
    "names with padding": {"Time": T, "accData": ACC, "gyro_data": GYR, "gyro_data@units": "rad/s"},
    "records": {"log": np.rec.fromarrays([T, *READINGS.T], names=[*SEVEN[:4], "gx_rad_s", "gy_rad_s", "gz_rad_s"])},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_hdf5(tmp_path, layout):
    assert_read(save_hdf5(tmp_path / "log.h5", LAYOUTS[layout]))


def test_a_mat_structure_with_two_units_and_a_rate(tmp_path):
    units = {"left": {"acc": ACC, "gyr": GYR}, "right": {"acc": ACC + 1, "gyr": GYR}, "fs": 100}
    savemat(path := tmp_path / "log.mat", {"data": units, "note": "gyr in rad/s"}, do_compression=True)
    assert_read(path, T - 5)
    assert read_table(path, ReadOptions(stream="right")).recording.accel[0, 0] == ACC[0, 0] + 1


def test_mat_7_3_is_hdf5_behind_a_header(tmp_path):
    path = save_hdf5(tmp_path / "log.mat", {"acc": ACC.T, "gyr": GYR.T, "Fs": [[100.0]]}, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_read(path, T - 5, gyro_unit="rad/s")


def test_a_bare_matrix_needs_its_columns_named(tmp_path):
    savemat(path := tmp_path / "log.mat", {"run3": np.c_[T, READINGS]})
    with pytest.raises(DataError, match=f"--columns {','.join(SEVEN)}"):
        read_table(path)
    assert_read(path, columns=SEVEN, gyro_unit="rad/s")


def test_a_triad_whose_name_is_not_known_is_missed(tmp_path):
    savemat(path := tmp_path / "log.mat", {"t": T, "acc": ACC, "myGyrMatrix": GYR})
    assert "seem to be gyros" in read_table(path).doubts[0]
    assert_read(path, columns=SEVEN, gyro_unit="rad/s")


def test_a_cut_mat_file_gives_its_whole_variables_and_cannot_pass(tmp_path):
    savemat(path := tmp_path / "log.mat", {"t": T, "acc": ACC, "gyr": GYR})
    path.write_bytes(path.read_bytes()[:-100])
    read = read_table(path)
    np.testing.assert_array_equal(read.recording.accel, ACC)
    assert "cut short" in read.doubts[0]


def test_claimed_sizes_and_other_files_are_not_believed(tmp_path):
    (other := tmp_path / "other").write_bytes(GYR.tobytes())
    with h5py.File(path := tmp_path / "log.h5", "w") as file:
        file.create_dataset("acc", (10**11, 3), float, chunks=True)
        file.create_dataset("gyr", GYR.shape, float, external=[(str(other), 0, GYR.nbytes)])
    with pytest.raises(DataError, match=r"no IMU\. It holds 'acc', 'gyr'"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(DataError, match="damaged or cut short"):
        read_table(path)
