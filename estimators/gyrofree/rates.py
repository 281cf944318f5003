"""An array's outputs in, its motion out: in one piece, or in blocks as they arrive."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from estimators import DataError, FloatArray
from estimators.gyrofree.attitude import integrate_attitude, level
from estimators.gyrofree.closed_loop import ClosedLoop
from estimators.gyrofree.faint import find_moves
from estimators.gyrofree.geometry import Geometry
from estimators.gyrofree.rests import RestDetector
from estimators.gyrofree.smoother import LEAST_REST, Smoother

Method = Literal["best", "exact", "gm11", "last", "none"]
Flags = NDArray[np.bool_]

_ZERO_S = 3.0  # zeros come from at most this much of a rest, next to the move


@dataclass(frozen=True)
class Motion:
    """One row per sample. Vectors (n, 3) are in the array's frame, in SI units."""

    t: FloatArray
    moving: Flags
    rate: FloatArray
    angular_acceleration: FloatArray
    specific_force: FloatArray
    attitude: FloatArray
    """(n, 3, 3), from the array's frame to a level one with z up. Yaw starts at zero."""
    rate_sigma: FloatArray
    """One standard deviation. NaN unless the method is `best`."""
    attitude_sigma: FloatArray
    """The same about the level frame's axes, as it stands at the end of the present move."""

    @staticmethod
    def join(parts: Sequence["Motion"]) -> "Motion":
        return Motion(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Motion)))


def estimate_motion(
    t: FloatArray,
    outputs: FloatArray,
    geometry: Geometry,
    *,
    moving: Flags | None = None,
    method: Method = "best",
    layout: Geometry | None = None,
    lowpass_hz: float | None = None,
) -> Motion:
    """The motion through a whole recording. See `RateEstimator`."""
    period = float(np.median(np.diff(t)))
    estimator = RateEstimator(geometry, period, method=method, layout=layout, lowpass_hz=lowpass_hz)
    return estimator.whole(t, outputs, estimator.find_moves(outputs) if moving is None else moving)


class RateEstimator:
    """Follows an array that starts at rest. How its samples are split into blocks changes nothing.

    `geometry` is as measured, and `layout` as drawn (by default the same). `period` is the nominal time
    between samples. `lowpass_hz` puts a causal second-order Butterworth filter on the inputs.

    Rows come out once they are final: after the first rest has given the level, about a second late if rests
    have to be detected, and for `best` when the rest that follows a move has given its zeros.
    """

    def __init__(
        self,
        geometry: Geometry,
        period: float,
        *,
        method: Method = "best",
        layout: Geometry | None = None,
        lowpass_hz: float | None = None,
    ) -> None:
        drawn = layout if layout and method not in ("best", "exact") else geometry
        self._geometry = drawn if method == "none" else geometry
        self._loop = ClosedLoop(method, self._geometry, drawn, fastest=math.pi / period)
        self._smoother = Smoother(geometry, period) if method == "best" else None
        self._detector = RestDetector(geometry, period)
        self._measured, self._period = geometry, period
        self._lowpass = None if lowpass_hz is None else _LowPass(lowpass_hz, period)
        self._zero_samples = max(round(_ZERO_S / period), LEAST_REST)
        # Samples wait here for their labels, and then for whatever else their rows need.
        self._t: list[FloatArray] = []
        self._outputs: list[FloatArray] = []
        self._labels: list[Flags] = []
        self._rest = np.empty((0, len(geometry)))
        self._zeros = np.zeros(len(geometry))
        self._attitude: FloatArray | None = None
        self._attitude_covariance = np.full((3, 3), 0.0 if self._smoother else np.nan)
        self._last_t, self._last_rate, self._was_moving = 0.0, np.zeros(3), False

    def feed(self, t: FloatArray, outputs: FloatArray, moving: Flags | None = None) -> Motion:
        """Take `outputs` (n, N) in m/s² at times `t`. Give `moving` (n,) with every block or with none."""
        self._check_channels(outputs)
        outputs = np.array(outputs, dtype=float, order="C")
        labels = self._detector.feed(outputs) if moving is None else np.array(moving, dtype=bool)
        if self._lowpass:
            outputs, labels = self._lowpass.filter(outputs), self._lowpass.prolong(labels)
        self._t.append(np.array(t, dtype=float))
        self._outputs.append(outputs)
        self._labels.append(labels)
        if self._smoother and len(labels) and labels.all():  # nothing can be final before the move ends
            return self._nothing()
        return Motion.join([self._nothing(), *self._release(final=False)])

    def finish(self) -> Motion:
        """The rows that were still held back."""
        labels = self._detector.finish()
        self._labels.append(self._lowpass.prolong(labels) if self._lowpass else labels)
        return Motion.join([self._nothing(), *self._release(final=True)])

    def whole(self, t: FloatArray, outputs: FloatArray, moving: Flags | None = None) -> Motion:
        """`feed` and `finish` in one."""
        return Motion.join([self.feed(t, outputs, moving), self.finish()])

    def find_moves(self, outputs: FloatArray) -> Flags:
        """`moving` for a whole recording. It finds faint turns that the detection in `feed` cuts short or misses."""
        self._check_channels(outputs)
        return find_moves(self._measured, self._period, outputs)

    def _check_channels(self, outputs: FloatArray) -> None:
        if outputs.shape[1] != len(self._geometry):
            raise DataError(f"There are {outputs.shape[1]} channels, but {len(self._geometry)} sensors.")

    def _release(self, final: bool) -> Iterator[Motion]:
        if not self._t:
            return
        t, outputs, labels = np.concatenate(self._t), np.concatenate(self._outputs), np.concatenate(self._labels)
        if self._attitude is None:
            labels[:1] = False
        edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
        done = 0
        for (start, stop), after_stop in zip(pairwise(edges), [*edges[2:], len(labels)], strict=True):
            if start == stop:
                break
            if not labels[start]:
                if self._attitude is None:
                    if stop == len(labels) and stop < self._zero_samples // 3 and not final:
                        break
                    resting = outputs[: min(stop, self._zero_samples // 3)].mean(axis=0)
                    self._attitude, self._last_t = level(self._geometry.force_solver @ resting), t[0]
                yield self._stay(t[start:stop], outputs[start:stop])
            elif self._smoother is None:
                yield self._follow(t[start:stop], outputs[start:stop])
            elif final or after_stop < len(labels) or after_stop - stop >= self._zero_samples:
                after = outputs[stop : min(after_stop, stop + self._zero_samples)]
                yield self._smooth(self._smoother, t[start : stop + 1], outputs[start:stop], after)
            else:
                break
            done = stop
        self._t, self._outputs, self._labels = [t[done:]], [outputs[done:]], [labels[done:]]

    def _stay(self, t: FloatArray, outputs: FloatArray) -> Motion:
        if self._was_moving:
            self._rest = self._rest[:0]
        self._rest = np.concatenate([self._rest, outputs[-self._zero_samples :]])[-self._zero_samples :]
        motion = np.zeros((len(t), 9))
        motion[:, 6:] = np.einsum("ij,kj->ki", self._geometry.force_solver, outputs)
        return self._rows(t, False, motion, 0.0 if self._smoother else np.nan)

    def _follow(self, t: FloatArray, outputs: FloatArray) -> Motion:
        if not self._was_moving:
            resting = self._rest.mean(axis=0)
            if len(self._rest) >= LEAST_REST:
                self._zeros = self._geometry.zeros(resting)
            self._loop.start(self._geometry.force_solver @ resting)
        return self._rows(t, True, self._loop.follow(self._steps(t), outputs - self._zeros), np.nan)

    def _smooth(self, smoother: Smoother, t: FloatArray, outputs: FloatArray, after: FloatArray) -> Motion:
        """`t` runs on to the first sample of `after`, if there is one."""
        assert self._attitude is not None
        if len(self._rest) >= LEAST_REST:
            self._zeros = self._geometry.zeros(self._rest.mean(axis=0))
        move = smoother.smooth(self._steps(t), outputs, self._rest, after, self._zeros)
        self._attitude_covariance += self._attitude @ move.turn_covariance @ self._attitude.T
        rows = self._rows(t[: len(outputs)], True, move.motion, move.rate_sigma)
        if len(after) and not move.agrees_with_gravity:
            yaw = math.atan2(self._attitude[1, 0], self._attitude[0, 0])
            self._attitude = level(self._geometry.force_solver @ after.mean(axis=0), yaw)
            self._attitude_covariance[:2] = self._attitude_covariance[:, :2] = 0
        return rows

    def _steps(self, t: FloatArray) -> FloatArray:
        return np.asarray(t - np.concatenate([[self._last_t], t[:-1]]))

    def _rows(self, t: FloatArray, moving: bool, motion: FloatArray, rate_sigma: FloatArray | float) -> Motion:
        assert self._attitude is not None
        rates = np.concatenate([self._last_rate[None], motion[:, :3]])
        attitudes = integrate_attitude(self._attitude, self._steps(t), rates)[1:]
        self._attitude, self._last_t, self._last_rate, self._was_moving = attitudes[-1], t[-1], rates[-1], moving
        sigmas = np.empty((len(t), 6))
        sigmas[:, :3], sigmas[:, 3:] = rate_sigma, np.sqrt(abs(self._attitude_covariance.diagonal()))
        flags = np.full(len(t), moving)
        return Motion(t, flags, motion[:, :3], motion[:, 3:6], motion[:, 6:], attitudes, sigmas[:, :3], sigmas[:, 3:])

    @staticmethod
    def _nothing() -> Motion:
        none = np.empty((0, 3))
        return Motion(np.empty(0), np.empty(0, dtype=bool), none, none, none, np.empty((0, 3, 3)), none, none)


class _LowPass:
    def __init__(self, corner_hz: float, period: float) -> None:
        from scipy import signal

        if not 0 < corner_hz < 0.5 / period:
            raise DataError(f"lowpass_hz must be below half the sample rate, which is {0.5 / period:.4g} Hz.")
        self._sections = signal.butter(2, corner_hz, fs=1 / period, output="sos")
        self._state: FloatArray | None = None
        # The filter rings on after a move. Its envelope, exp(−√2·π·corner·t), is at 0.1 % after this long.
        self._recent = np.zeros(math.ceil(1.5 / (corner_hz * period)), dtype=bool)

    def filter(self, outputs: FloatArray) -> FloatArray:
        from scipy import signal

        if len(outputs) == 0:
            return outputs
        if self._state is None:
            self._state = signal.sosfilt_zi(self._sections)[:, :, None] * outputs[0]
        filtered, self._state = signal.sosfilt(self._sections, outputs, axis=0, zi=self._state)
        return np.ascontiguousarray(filtered)

    def prolong(self, moving: Flags) -> Flags:
        """`moving`, with each move lasting until the filter has settled."""
        hold = len(self._recent)
        flags = np.concatenate([self._recent, moving])
        self._recent = flags[-hold:]
        counts = np.concatenate([[0], np.cumsum(flags)])
        return np.asarray(counts[hold + 1 :] > counts[: len(moving)])
