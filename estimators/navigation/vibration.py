"""The noise that a unit shows on its vehicle, which is often a hundred times its data sheet's.

White noise of a given density leaves the same scaled fourth difference in block means of any length. Motion adds to
that in long blocks, and an engine's hum, which integrates to nothing, in short ones. So each length gives an upper
bound on the density, and the least is taken.
"""

import numpy as np

from estimators import FloatArray
from estimators.compiled import compiled, inlined
from estimators.navigation.inputs import Imu
from estimators.navigation.layout import FORCE_LAG_S, LATE_RATE_LAG_S, RATE_LAG_S
from estimators.navigation.model import Model

_BLOCKS_S = (0.018, 0.036, 0.072)
_MEMORY_BLOCKS = 100
_UNMODELLED = 0.15  # the other errors of scale and alignment, as noise, in terms of the z gyro's
_SWING = (0.2, 2.0)  # how far a rate (rad/s) and a force (m/s²) may stray in each second of a gap


class Vibration:
    """Follows one unit's samples, however they are cut into blocks."""

    def __init__(self, model: Model) -> None:
        self._floor = np.repeat([model.gyro_noise, model.accel_noise], 3) ** 2
        self._scale_error = _UNMODELLED * model.scale_error
        self._clock = np.array([np.nan, np.inf])  # the last time, and the usual step
        self._counts = np.zeros((len(_BLOCKS_S), 2))  # the time in the open block, and the blocks closed
        self._levels = np.zeros((len(_BLOCKS_S), 6, 6))  # by channel: open sum, four differences, density²
        self._smooth = np.zeros(9)

    def feed(self, imu: Imu) -> FloatArray:
        """(n, 15): the variance that each sample adds to turn and push, then the smoothed rate, force and late rate."""
        felt = np.zeros((len(imu.time), 15))
        _follow(
            imu.time,
            imu.gyro,
            imu.accel,
            self._clock,
            self._counts,
            self._levels,
            self._smooth,
            self._floor,
            self._scale_error,
            felt,
        )
        return felt


@compiled
def _follow(
    time: FloatArray,
    gyro: FloatArray,
    accel: FloatArray,
    clock: FloatArray,
    counts: FloatArray,
    levels: FloatArray,
    smooth: FloatArray,
    floor: FloatArray,
    scale_error: float,
    felt: FloatArray,
) -> None:
    for k in range(len(time)):
        step, clock[0] = time[k] - clock[0], time[k]
        values = gyro[k, 0], gyro[k, 1], gyro[k, 2], accel[k, 0], accel[k, 1], accel[k, 2]
        if not step > 0:  # the very first sample
            for c in range(9):
                smooth[c] = felt[k, 6 + c] = values[c % 6]
            continue
        gap = step > max(4 * clock[1], 0.04)
        clock[1] = step if clock[1] == np.inf else clock[1] + 0.02 * (min(step, 4 * clock[1]) - clock[1])
        for level in range(0 if gap else len(counts)):
            counts[level, 0] += step
            for c in range(6):
                levels[level, c, 0] += values[c] * step
            if counts[level, 0] >= _BLOCKS_S[level]:
                _close(counts[level], levels[level])
        turning = smooth[0] ** 2 + smooth[1] ** 2 + smooth[2] ** 2
        weights = step / (step + RATE_LAG_S), step / (step + FORCE_LAG_S)
        for c in range(6):
            smooth[c] += (values[c] - smooth[c]) * weights[c // 3]
            density = np.inf
            for level in range(len(counts)):
                if counts[level, 1] > 12:
                    density = min(density, levels[level, c, 5])
            density = max(density, floor[c]) if density < np.inf else 100 * floor[c]
            if c < 3:  # each such error is taken to last a second
                density += scale_error**2 * turning
            if gap:
                density += (_SWING[c // 3] * min(step, 1.0)) ** 2 * step
            felt[k, c], felt[k, 6 + c] = density * step, smooth[c]
        weight = step / (step + LATE_RATE_LAG_S - RATE_LAG_S)
        for c in range(3):
            smooth[6 + c] += (smooth[c] - smooth[6 + c]) * weight
            felt[k, 12 + c] = smooth[6 + c]


@inlined
def _close(count: FloatArray, level: FloatArray) -> None:
    count[1] += 1
    per_second, weight = 1 / count[0], 1 / min(count[1] - 4, _MEMORY_BLOCKS)
    for c in range(6):
        difference, level[c, 0] = level[c, 0] * per_second, 0.0
        for order in range(1, 5):
            difference, level[c, order] = difference - level[c, order], difference
        if count[1] > 4:
            level[c, 5] += (difference**2 * (count[0] / 70) - level[c, 5]) * weight
    count[0] = 0.0
