"""The fixed-interval smoother: each moment's state, given the readings before it and after it.

It is the Rauch-Tung-Striebel smoother, linearised about a whole trajectory and repeated about its own result, which
is Gauss-Newton's method (Bell, "The iterated Kalman smoother as a Gauss-Newton method"). The filter gives the first
trajectory, which readings to believe, and their noise. Its estimates count for nothing else, so no reading is used
twice, and the wrong headings through which it aligned leave no trace.

Covariances are kept for one stretch of epochs at a time. The backward pass works each stretch out again from its
start, so memory grows with the rows alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimators import FloatArray
from estimators.compiled import compiled, inlined
from estimators.navigation.errors import difference, displace, metres_per_radian, transition
from estimators.navigation.inputs import Aid, Imu
from estimators.navigation.kalman import (
    UNKNOWN_HEADING,
    Kalman,
    carry_covariance,
    correct,
    covariance_of,
    expect_linearly,
    new_filter,
    report,
    spread_linearly,
    widen,
)
from estimators.navigation.layout import (
    ATTITUDE,
    DURATION,
    GYRO_BIAS,
    GYRO_DRIFT,
    GYRO_SCALE,
    LEVER_ARM,
    POSITION,
    SEES_POSITION,
    SEES_VELOCITY,
    SIZE,
    TURN_VARIANCE,
    VELOCITY,
)
from estimators.navigation.matrices import Matrix, Row, add_rows, copy_rows, factor, multiply, solve, sum_rows
from estimators.navigation.model import Model, Process
from estimators.navigation.navigator import Navigator, Steps
from estimators.navigation.records import Record, Rows
from estimators.navigation.rotation import (
    add,
    attitude_of,
    from_euler,
    from_rotation_vector,
    inverse,
    product,
    put,
    scale,
    vector_at,
)
from estimators.navigation.sensors import residual, scene_of, sensitivity
from estimators.navigation.solution import Observation, Solution
from estimators.navigation.strapdown import corrected, move, surroundings_of
from estimators.navigation.timeline import LONGEST_GAP_S, Epoch

_STRETCH = 128
_PASSES = 10
_SETTLED = 0.2  # of the attitude's σ: a pass that moves it by less is the last
_KNOWN_HEADING = math.radians(10)  # a filter's heading with this σ is near enough to linearise about
_ANY_LEVEL = 0.5  # σ at the start, in rad
_STEADY_GAP_S = 6.0  # between blind readings that are further apart, the vehicle may have done anything
_OVERTURNED = math.radians(25)  # the σ in level at which to give up coasting back before the first fix


@dataclass(frozen=True)
class Smoothed:
    """`solution` starts at the first sample, and its log holds the withheld fixes against it.

    Within the spans `unsmoothed`, the heading was never found or the passes did not settle, and it is the filter's.
    """

    filtered: Solution
    solution: Solution
    unsmoothed: tuple[tuple[float, float], ...]


class _Moment(Record):
    """The linear filter at one epoch: before its readings, after them, and its covariance with the epoch before."""

    predicted: Matrix
    covariance: Matrix
    linked: Matrix
    predicted_error: Row
    error: Row


def smooth(model: Model, imu: Imu, gnss: Aid, compass: Aid | None = None) -> Smoothed:
    navigator = Navigator.for_whole(model, gnss, compass)
    first = Epoch.zeros(1)
    first["time"], first["due"] = imu.time[0], True
    opening = Steps(first, np.zeros((1, 2, SIZE)), np.zeros(1, np.int64), Observation.zeros(0), ())
    steps = Steps.joined([opening, *navigator.steps_through(imu)])
    filtered, time, free, unsmoothed = steps.solution(), steps.epochs["time"], 0, []
    compared = steps.log[steps.log["withheld"]]
    for number, prior in enumerate(navigator.priors, 1):
        if not len(own := np.flatnonzero(steps.attempt == number)):
            continue
        start, stop = own[0], own[-1] + 1
        log = steps.log[(steps.log["time"] >= time[start]) & (steps.log["time"] <= time[stop - 1])]
        attempt = _Attempt(model, navigator.process, prior, steps.epochs[start:stop], log, given=number == 1)
        if attempt.smooth(steps.rows[start:stop]):
            attempt.compare(compared)
            reached = _coast_back(attempt.kalman, Epoch.each(steps.epochs[free : start + 1]), steps.rows[free:start])
            steps.attempt[start - reached : start] = number
        else:
            unsmoothed.append((float(time[start]), float(time[stop - 1])))
        free = stop
    solution = Steps(steps.epochs, steps.rows, steps.attempt, compared, steps.restarts).solution()
    return Smoothed(filtered, solution, tuple(unsmoothed))


class _Attempt:
    """The epochs from one start of the filter to its end. If the model has an attitude, it was `given` this one."""

    def __init__(self, model: Model, process: Process, prior: FloatArray, epochs: Rows, log: Rows, given: bool) -> None:
        self._model, self._process, self._epochs = model, process, epochs
        self._attitude = model.attitude if given else None
        self._prior = prior.copy()
        if not self._attitude:
            self._prior[ATTITUDE:VELOCITY] = _ANY_LEVEL, _ANY_LEVEL, UNKNOWN_HEADING
        time = np.ascontiguousarray(epochs["time"])
        self._log = log[log["used"]]
        self._ends = np.asarray(np.searchsorted(self._log["time"], np.r_[-np.inf, time], side="right"))
        self._doubts, self._steady = _doubts(time, log), _steady(time, self._log)
        self._states = np.zeros((len(epochs), SIZE))
        self._sigma = np.zeros((len(epochs), 3))
        self.kalman = new_filter(self._states[0], np.eye(len(process.slots)), process.slots, process)

    def smooth(self, rows: FloatArray) -> bool:
        """Replace the filter's `rows`, and leave `kalman` at the first. False if that cannot be done."""
        known = rows[:, 1, ATTITUDE + 2] < _KNOWN_HEADING
        if not known.any():
            return False
        sensors = np.r_[GYRO_BIAS:POSITION, GYRO_SCALE : LEVER_ARM + 3]
        self._states[:] = rows[:, 0]
        self._states[:, sensors], self._states[:, GYRO_DRIFT : GYRO_DRIFT + 3] = rows[-1, 0, sensors], 0.0
        _first_attitudes(self._states, Epoch.each(self._epochs), known)
        found = np.zeros_like(rows)
        for _ in range(_PASSES):
            moved = self._pass(found)
            if not moved > _SETTLED:
                break
        if not (moved < 1 and np.isfinite(found).all()):
            return False
        rows[:], self._sigma = found, found[:, 1, POSITION : POSITION + 3]
        return True

    def compare(self, withheld: Rows) -> None:
        """Set those of these fixes that fall within the attempt against the smoothed states."""
        time = self._epochs["time"]
        for seen in Observation.each(withheld):
            if time[0] <= seen.time <= time[-1]:
                index = int(np.searchsorted(time, seen.time))
                state, epoch = self._states[index], Epoch.each(self._epochs)[index]
                scene = scene_of(seen.sees, state, epoch.motion, vector_at(seen.wander, 0))
                reading = vector_at(seen.reading, 0)
                seen.residual[:] = residual(SEES_POSITION, reading, state, scene, metres_per_radian(state))
                seen.variance[:] = self._sigma[index] ** 2

    def _pass(self, rows: FloatArray) -> float:
        """One step of Gauss-Newton. Gives the largest change of attitude, in terms of its σ."""
        moments, later = _Moment.zeros(_STRETCH + 1), _Moment.new()
        stretches = list(pairwise([*range(0, max(len(rows) - 1, 1), _STRETCH), len(rows) - 1]))
        self._begin(_Moment.each(moments)[0])
        starts = []
        for first, last in stretches:
            starts.append((moments["covariance"][0].copy(), moments["error"][0].copy()))
            self._forward(moments, first, last)
            moments[0] = moments[last - first]
        later.covariance[:], later.error[:] = moments["covariance"][0], moments["error"][0]
        improved, moved = np.empty_like(self._states), 0.0
        for first, last in reversed(stretches):
            moments["covariance"][0], moments["error"][0] = starts.pop()
            self._forward(moments, first, last)
            part = slice(first, last + 1)
            change = _backward(
                self.kalman, _Moment.each(moments), later, self._states[part], improved[part], rows[part]
            )
            moved = max(change, moved)
        self._states = improved
        covariance_of(self.kalman)[:] = later.covariance[: self.kalman.count, : self.kalman.count]
        return moved

    def _begin(self, moment: _Moment) -> None:
        """What is known before any reading, as an error of the first state."""
        slots, state, expected = self._process.slots, self._states[0], np.zeros(SIZE)
        expected[:GYRO_BIAS], expected[POSITION:GYRO_DRIFT] = state[:GYRO_BIAS], state[POSITION:GYRO_DRIFT]
        expected[LEVER_ARM : LEVER_ARM + 3] = self._model.lever_arm
        if self._attitude:
            expected[:4] = from_euler(self._attitude)
        error = np.zeros(SIZE)
        difference(expected, state, metres_per_radian(state), error)
        moment.error[: len(slots)] = error[slots]
        moment.covariance[: len(slots), : len(slots)] = np.diag(self._prior[slots] ** 2)

    def _forward(self, moments: Rows, first: int, last: int) -> None:
        given = Epoch.each(self._epochs), self._states, self._doubts, self._steady, Observation.each(self._log)
        _forward(self.kalman, _Moment.each(moments), *given, self._ends, first, last)


def _doubts(time: FloatArray, log: Rows) -> FloatArray:
    """The σ to add to each slot at each epoch. Where the filter gave way, it had gone wrong at some time before."""
    variances = np.zeros((len(time), log.dtype["doubt"].shape[0]))
    for seen in Observation.each(log[log["doubt_s"] > 0]):
        first, stop = np.searchsorted(time, [seen.time - 1.5 * seen.doubt_s, seen.time], side="right")
        variances[first:stop] += seen.doubt**2 / (stop - first)
    return np.sqrt(variances)


def _steady(time: FloatArray, log: Rows) -> np.typing.NDArray[np.bool_]:
    """Whether each epoch leads up to a fix that says nothing of the heading."""
    fixes = log[np.isin(log["sees"], (SEES_POSITION, SEES_VELOCITY))]
    blind = fixes["blind"] & (np.diff(fixes["time"], prepend=time[0]) < _STEADY_GAP_S)
    return np.asarray(np.r_[blind, False][np.searchsorted(fixes["time"], time)])


@compiled
def _first_attitudes(states: FloatArray, epochs: Sequence[Epoch], known: np.typing.NDArray[np.bool_]) -> None:
    """Turn the filter's angles into quaternions. Where it had no heading, follow the gyros from where it had one."""
    last = 0
    for k in range(len(states)):
        states[k, 0], states[k, 1], states[k, 2], states[k, 3] = from_euler(vector_at(states[k], ATTITUDE))
        last = k if known[k] else last
    for k in range(last + 1, len(states)):
        _follow_heading(states[k], states[k - 1], epochs[k].motion, 1.0)
    for k in range(last - 1, -1, -1):
        if not known[k]:
            _follow_heading(states[k], states[k + 1], epochs[k + 1].motion, -1.0)


@inlined
def _follow_heading(state: FloatArray, neighbour: FloatArray, motion: FloatArray, direction: float) -> None:
    followed = product(attitude_of(neighbour), from_rotation_vector(scale(corrected(state, motion)[0], direction)))
    w, _, _, z = product(followed, inverse(attitude_of(state)))
    size = math.hypot(w, z)
    state[0], state[1], state[2], state[3] = product((w / size, 0.0, 0.0, z / size), attitude_of(state))


@compiled
def _forward(
    kalman: Kalman,
    moments: Sequence[_Moment],
    epochs: Sequence[Epoch],
    states: FloatArray,
    doubts: FloatArray,
    steady: np.typing.NDArray[np.bool_],
    log: Sequence[Observation],
    ends: np.typing.NDArray[np.intp],
    first: int,
    last: int,
) -> None:
    """Fill the moments of the epochs up to `last`, from that of `first`. Epoch k has `log[ends[k]:ends[k + 1]]`."""
    count = kalman.count
    copy_rows(moments[0].covariance, kalman.covariance, count)
    for k in range(first + (first > 0), last + 1):
        now = moments[k - first]
        if k > 0:
            _predict(kalman, moments[k - first - 1], now, epochs[k].motion, states[k - 1], states[k], steady[k])
            widen(kalman, doubts[k])
            copy_rows(kalman.covariance, now.predicted, count)
        for index in range(ends[k], ends[k + 1]):
            _update(kalman, now, log[index], epochs[k].motion, states[k])
        copy_rows(kalman.covariance, now.covariance, count)


@inlined
def _predict(
    kalman: Kalman, before: _Moment, now: _Moment, motion: FloatArray, start: FloatArray, end: FloatArray, steady: bool
) -> None:
    """The trajectory need not obey the motion from `start` to `end`: what it misses by goes into the error."""
    for slot in range(SIZE):
        kalman.state[slot] = start[slot]
    _linearise(kalman, motion, steady)
    difference(kalman.state, end, metres_per_radian(end), kalman.point)
    for i in range(kalman.count):
        kept = 1 - kalman.decay[kalman.slots[i]] * motion[DURATION]
        now.error[i] = kept * before.error[i]
        add_rows(now.linked[i], kept, kalman.covariance[i], 0.0, now.error, now.linked, 0, 0)
    sum_rows(kalman.error, before.error, kalman.spread, 0, kalman.driving)
    for a in range(kalman.moving_count):
        now.error[kalman.moving[a]] = kalman.error[a]
        add_rows(now.linked[kalman.moving[a]], 1.0, kalman.linked[a], 0.0, now.error, now.linked, 0, 0)
    for i in range(kalman.count):
        now.error[i] += kalman.point[kalman.slots[i]]
        now.predicted_error[i] = now.error[i]
    carry_covariance(kalman, motion)


@inlined
def _linearise(kalman: Kalman, motion: FloatArray, steady: bool) -> None:
    """On a `steady` course the force has no horizontal part but noise, which must not pass for a manoeuvre."""
    here = surroundings_of(kalman.state)
    transition(kalman.state, here, motion, kalman.effects)
    if steady:
        put(kalman.effects[ATTITUDE + 2], VELOCITY, (0.0, 0.0, 0.0))
        put(kalman.effects[ATTITUDE + 2], POSITION, (0.0, 0.0, 0.0))
    move(kalman.state, here, motion, kalman.decay)
    spread_linearly(kalman)


@inlined
def _update(kalman: Kalman, now: _Moment, seen: Observation, motion: FloatArray, state: FloatArray) -> None:
    scene = scene_of(seen.sees, state, motion, vector_at(seen.wander, 0))
    surprise = residual(seen.sees, vector_at(seen.reading, 0), state, scene, metres_per_radian(state))
    sensitivity(seen.sees, state, scene, kalman.slopes)
    if seen.blind and seen.sees == SEES_VELOCITY:
        put(kalman.slopes[ATTITUDE + 2], 0, (0.0, 0.0, 0.0))
    for i in range(kalman.count):
        surprise = add(surprise, vector_at(kalman.slopes[kalman.slots[i]], 0), -now.error[i])
    factor(kalman.covariance, kalman.root, kalman.count)
    expect_linearly(kalman)
    correct(kalman, surprise, vector_at(seen.noise, 0), math.inf, False, True)
    for i in range(kalman.count):
        now.error[i] += kalman.error[kalman.slots[i]]


@compiled
def _backward(
    kalman: Kalman,
    moments: Sequence[_Moment],
    later: _Moment,
    states: FloatArray,
    improved: FloatArray,
    rows: FloatArray,
) -> float:
    """Take `later` from the smoothed moment of a stretch's last epoch to that of its first, filling in each epoch.

    Gives the largest change of attitude, in terms of its σ.
    """
    count, moved = kalman.count, 0.0
    for k in range(len(states) - 1, -1, -1):
        if k < len(states) - 1:
            now, after = moments[k], moments[k + 1]
            gain = after.linked
            factor(after.predicted, kalman.root, count)
            solve(kalman.root, gain, count)
            for i in range(count):
                later.predicted_error[i] = later.error[i] - after.predicted_error[i]
                for j in range(count):
                    later.covariance[i, j] -= after.predicted[i, j]
            add_rows(later.error, 1.0, now.error, 1.0, later.predicted_error, gain, 0, count)
            multiply(later.covariance, gain, later.linked, count, count)
            for i in range(count):
                add_rows(later.covariance[i], 1.0, now.covariance[i], 1.0, gain[:, i], later.linked, 0, count)
        for slot in range(SIZE):
            kalman.error[slot] = 0.0
        for i in range(count):
            kalman.error[kalman.slots[i]] = later.error[i]
        displace(states[k], kalman.error, 1.0, metres_per_radian(states[k]), kalman.state)
        for slot in range(SIZE):
            improved[k, slot] = kalman.state[slot]
        report(kalman, later.covariance, rows[k])
        for i in range(3):
            moved = max(moved, abs(later.error[i]) / math.sqrt(later.covariance[i, i]))
    return moved


@compiled
def _coast_back(kalman: Kalman, epochs: Sequence[Epoch], rows: FloatArray) -> int:
    """Fill the rows before the last epoch, at which `kalman` stands, from the motions alone. Gives how many."""
    for k in range(len(rows) - 1, -1, -1):
        motion = epochs[k + 1].motion
        if motion[DURATION] > LONGEST_GAP_S or kalman.covariance[0, 0] > _OVERTURNED**2:
            return len(rows) - 1 - k
        _reverse(motion)
        _linearise(kalman, motion, False)
        carry_covariance(kalman, motion)
        _reverse(motion)
        report(kalman, kalman.covariance, rows[k])
    return len(rows)


@inlined
def _reverse(motion: FloatArray) -> None:
    for i in range(TURN_VARIANCE):
        motion[i] = -motion[i]
