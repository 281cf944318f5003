"""Cuts samples that arrive in blocks into the steps between the moments at which something happens."""

from typing import Annotated

import numpy as np

from estimators import FloatArray
from estimators.navigation import layout
from estimators.navigation.inputs import Aid, Imu
from estimators.navigation.model import Model
from estimators.navigation.records import Record, Rows
from estimators.navigation.strapdown import gather
from estimators.navigation.vibration import Vibration

LONGEST_GAP_S = 3.0
_FRESH_COMPASS_S = 0.25


class Epoch(Record):
    """A moment, the motion that led to it, and the readings taken at it, with NaN for none.

    `due` asks for a row of the solution. A `withheld` fix is only to be compared. `bearing` is the compass's last
    heading while that is fresh.
    """

    time: float
    motion: Annotated[FloatArray, layout.MOTION_SIZE]
    fix: Annotated[FloatArray, layout.FIX_SIZE]
    compass: Annotated[FloatArray, 3]
    bearing: float
    has_fix: bool
    has_compass: bool
    withheld: bool
    due: bool


class Timeline:
    """The epochs are the aids' times and the multiples of the model's step, however the samples were cut up."""

    def __init__(self, model: Model) -> None:
        self._step, self._outages = model.step, model.outages
        self._bearing = Aid(np.array([-np.inf]), np.array([np.nan]))
        self._vibration = Vibration(model)
        self._imu = Imu(np.empty(0), np.empty((0, 3)), np.empty((0, 3)))
        self._felt = np.empty((0, 15))
        self._aids = [Aid(), Aid()]
        self._now = -np.inf

    def add_aids(self, gnss: Aid, compass: Aid) -> None:
        # Times are rounded so that two that differ by rounding alone make one epoch.
        more = (Aid(np.round(aid.time, 6), aid.values) for aid in (gnss, compass))
        self._aids = [held.then(new) for held, new in zip(self._aids, more, strict=True)]

    def add_samples(self, imu: Imu) -> None:
        self._imu = self._imu.then(imu)
        self._felt = np.vstack([self._felt, self._vibration.feed(imu)])

    def take(self, hold_s: float) -> Rows:
        """The epochs up to `hold_s` before the last sample. Readings older than those already taken are dropped."""
        time = self._imu.time
        if len(time) < 2:
            return Epoch.zeros(0)
        self._now = max(self._now, time[0])
        due = self._grid(time[-1] - hold_s)
        if not len(due):
            return Epoch.zeros(0)
        gnss, compass = (self._pop(index, due[-1]) for index in range(2))
        times = np.unique(np.concatenate([[self._now], due, gnss.time, compass.time]))
        epochs = Epoch.zeros(len(times) - 1)
        epochs["motion"], times = self._motions(times), times[1:]
        epochs["time"], epochs["bearing"] = times, self._bearings(times, compass)
        epochs["due"][np.searchsorted(times, due)] = True
        for name, aid in (("fix", gnss), ("compass", compass)):
            rows = np.searchsorted(times, aid.time)
            epochs[name] = np.nan
            epochs[name][rows, : aid.values.shape[1]] = aid.values
            epochs[f"has_{name}"][rows] = True
        for start, end in self._outages:
            epochs["withheld"][slice(*np.searchsorted(times, [start, end]))] = True
        self._now = times[-1]
        keep = slice(max(int(np.searchsorted(time, self._now)) - 2, 0), None)
        self._imu, self._felt = self._imu.rows(keep), self._felt[keep]
        return epochs

    def _bearings(self, times: FloatArray, compass: Aid) -> FloatArray:
        headings = compass.values[:, 2] if len(compass.time) else np.empty(0)
        known = ~np.isnan(headings)
        at, headings = np.r_[self._bearing.time, compass.time[known]], np.r_[self._bearing.values, headings[known]]
        self._bearing = Aid(at[-1:], headings[-1:])
        last = np.searchsorted(at, times, side="right") - 1
        return np.where(times - at[last] < _FRESH_COMPASS_S, headings[last], np.nan)

    def _grid(self, until: float) -> FloatArray:
        """The multiples of the step that are still to come, but for those inside a gap too long to bridge."""
        time = self._imu.time
        gaps = np.flatnonzero(np.diff(time) > LONGEST_GAP_S)
        starts, ends = np.maximum(time[np.r_[0, gaps + 1]], self._now), np.minimum(time[np.r_[gaps, -1]], until)
        counts = [np.arange(a // self._step, b // self._step + 2) for a, b in zip(starts, ends, strict=True)]
        grids = (np.round(count * self._step, 6) for count in counts)
        return np.concatenate([g[(g > a) & (g <= b)] for g, a, b in zip(grids, starts, ends, strict=True)])

    def _pop(self, index: int, until: float) -> Aid:
        aid, time = self._aids[index], self._imu.time
        first, last = np.searchsorted(aid.time, [self._now, until], side="right")
        self._aids[index], taken = aid.rows(slice(last, None)), aid.rows(slice(first, last))
        after = np.searchsorted(time, taken.time)
        return taken.rows(time[after] - time[after - 1] <= LONGEST_GAP_S)

    def _motions(self, epochs: FloatArray) -> FloatArray:
        imu, motions = self._imu, np.zeros((len(epochs) - 1, layout.MOTION_SIZE))
        gather(imu.time, imu.gyro, imu.accel, imu.averaged, self._felt, epochs, motions)
        return motions
