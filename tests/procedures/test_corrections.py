import numpy as np
import pytest

from procedures import DataError, Recording
from procedures.corrections import corrected, covered
from reports.calibration import Calibration, Correction

HALF = ((0.5, 0, 0), (0, 0.5, 0), (0, 0, 0.5))
ACCELEROMETER = Correction(raw_unit="counts", unit="m/s2", matrix=HALF, bias=(2, 2, 2))
GYRO = Correction(raw_unit="rad/s", unit="rad/s", matrix=HALF, bias=(1, 1, 1), g_sensitivity=HALF)


def recording(**raw_units):
    values = {"ax": 6, "ay": 10, "az": 14, "gx": 4, "gy": 5, "gz": 6, "temperature": 25}
    return Recording("log", {name: np.array([float(value)]) for name, value in values.items()}, raw_units)


def test_the_gyros_are_corrected_with_the_corrected_acceleration_and_the_rest_is_left():
    raw, calibration = (
        recording(ax="counts", ay="counts", az="counts"),
        Calibration(accelerometer=ACCELEROMETER, gyro=GYRO),
    )
    done = corrected(raw, calibration)
    assert done.accel.tolist() == [[2, 4, 6]]  # (raw - 2) / 2
    assert done.gyro.tolist() == [[1, 1, 1]]  # (raw - 1 - acceleration / 2) / 2
    assert (done.channels["temperature"].tolist(), done.raw_units) == ([25], {})
    assert covered(raw, calibration) == ["ax", "ay", "az", "gx", "gy", "gz"]


def test_counts_of_unknown_size_are_never_taken_for_an_acceleration():
    done = corrected(recording(ax="counts", ay="counts", az="counts"), Calibration(gyro=GYRO))
    assert done.gyro.tolist() == [[1.5, 2, 2.5]]


def test_readings_in_another_unit_are_refused():
    with pytest.raises(DataError, match="for readings in counts, but log has ax, ay, az in physical units"):
        corrected(recording(), Calibration(accelerometer=ACCELEROMETER))
