"""Runs a filter over a unit's samples and its aids, whole or block by block."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators import FloatArray
from estimators.navigation import layout, loop
from estimators.navigation.aiding import ground_velocity, new_aiding, velocity_change
from estimators.navigation.alignment import best_of, start_bank, try_all_headings, try_headings
from estimators.navigation.federated import new_federation, share_per_state
from estimators.navigation.inputs import Aid, Imu
from estimators.navigation.kalman import new_filter, widen
from estimators.navigation.layout import ATTITUDE, GYRO_BIAS, LEVER_ARM, POSITION, VELOCITY
from estimators.navigation.loop import Attempt
from estimators.navigation.model import Model, process_of
from estimators.navigation.receiver import NoiseGuess, guess_noise
from estimators.navigation.records import Indices, Rows
from estimators.navigation.rotation import from_euler
from estimators.navigation.solution import Observation, Solution, joined
from estimators.navigation.start import FirstPair, Start
from estimators.navigation.timeline import LONGEST_GAP_S, Epoch, Timeline

_BLOCK = 8192  # samples at a time, few enough to stay in the processor's cache
_NO_AID, _USUAL_NOISE = Aid(), NoiseGuess()
_DOWN = np.array([0.0, 0.0, 1.0])
_ROUGH_HEADING = math.radians(15)  # wide enough for a declination that nobody gave, or a unit mounted askew
_FASTEST_REVERSE = 8.0  # m/s


@dataclass(frozen=True)
class Steps:
    """All that a filter did over some epochs. `rows` (epochs, 2, slots) are its state and σ after each.

    `attempt` numbers the filter's starts, and is 0 where none was running.
    """

    epochs: Rows
    rows: FloatArray
    attempt: Indices
    log: Rows
    restarts: tuple[float, ...]

    @staticmethod
    def joined(parts: Sequence["Steps"]) -> "Steps":
        arrays = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("epochs", "rows", "attempt", "log")
        )
        epochs, rows, attempt, log = arrays
        return Steps(epochs, rows, attempt, log, tuple(at for part in parts for at in part.restarts))

    def solution(self) -> Solution:
        shown = self.epochs["due"] & (self.attempt > 0)
        return Solution(self.epochs["time"][shown], self.rows[shown, 0], self.rows[shown, 1], self.log, self.restarts)


def navigate(model: Model, imu: Imu, gnss: Aid, compass: Aid | None = None) -> Solution:
    """The solution for whole recordings. Nothing is smoothed: no reading corrects a row before its time."""
    return joined([steps.solution() for steps in Navigator.for_whole(model, gnss, compass).steps_through(imu)])


class Navigator:
    """`priors` holds the σ of each slot with which each attempt started."""

    def __init__(self, model: Model, with_compass: bool, noise: NoiseGuess = _USUAL_NOISE) -> None:
        self._model, self._noise = model, noise
        self.process = process_of(model, with_compass)
        self.priors: list[FloatArray] = []
        self._timeline = Timeline(model)
        self._was_lost = False  # then neither the compass nor the stated size of the gyro bias is trusted
        self._attempt: Attempt | None = None
        self._pair = self._new_pair()

    @classmethod
    def for_whole(cls, model: Model, gnss: Aid, compass: Aid | None) -> "Navigator":
        navigator = cls(model, compass is not None, guess_noise(gnss))
        navigator.add_aids(gnss, compass or _NO_AID)
        return navigator

    def add_aids(self, gnss: Aid = _NO_AID, compass: Aid = _NO_AID) -> None:
        self._timeline.add_aids(gnss, compass)

    def feed(self, imu: Imu, hold_s: float = 0.0) -> Solution:
        """The rows that these samples complete. The last `hold_s` are kept back, for readings that come late."""
        return self._steps(imu, hold_s).solution()

    def steps_through(self, imu: Imu) -> Iterator[Steps]:
        for first in range(0, len(imu.time), _BLOCK):
            yield self._steps(imu.rows(slice(first, first + _BLOCK)), 0.0)

    def _steps(self, imu: Imu, hold_s: float) -> Steps:
        self._timeline.add_samples(imu)
        block = self._timeline.take(hold_s)
        most = 2 * block["has_fix"].sum() + block["has_compass"].sum() + 2 * len(block) * self._model.car
        rows, numbers = np.zeros((len(block), 2, layout.SIZE)), np.zeros(len(block), np.int64)
        epochs, log, restarts = Epoch.each(block), Observation.zeros(most + 1), []
        index = logged = 0
        while index < len(epochs):
            if (attempt := self._attempt) is None:
                self._attempt = self._try_to_start(epochs[index])
                index += self._attempt is None
                continue
            first = index
            stop, index, logged = loop.run(attempt, epochs, first, rows, Observation.each(log), logged)
            numbers[first:index] = len(self.priors)
            if stop == loop.CUED:
                self._take_heading(attempt, epochs[index], _DOWN, 0.0)
            elif stop == loop.FUSED:
                share_per_state(attempt.federation, best_of(attempt.bank))
            elif stop != loop.ENDED:
                restarts += [float(epochs[index].time)] * (stop != loop.OVERTURNED)
                self._was_lost |= stop == loop.LOST
                self._attempt, self._pair, index = None, self._new_pair(), index + 1
        return Steps(block, rows, numbers, log[:logged].copy(), tuple(restarts))

    def _new_pair(self) -> FirstPair:
        return FirstPair(self._model.gnss_position or self._noise.position)

    def _try_to_start(self, epoch: Epoch) -> Attempt | None:
        if epoch.motion[layout.DURATION] > LONGEST_GAP_S:
            self._pair = self._new_pair()
            return None
        self._pair.follow(epoch.motion)
        start = self._pair.close(epoch.fix) if epoch.has_fix and not epoch.withheld else None
        return self._begin(epoch, start) if start else None

    def _begin(self, epoch: Epoch, start: Start) -> Attempt:
        model, slots, prior = self._model, self.process.slots, self.process.prior.copy()
        given = None if self.priors else model.attitude
        self.priors.append(prior)
        prior[GYRO_BIAS : GYRO_BIAS + 3] *= 4 if self._was_lost else 1
        start.state[LEVER_ARM : LEVER_ARM + 3] = model.lever_arm
        if given:
            start.state[:4], prior[ATTITUDE : ATTITUDE + 3] = from_euler(given), model.attitude_error
        attempt = Attempt.new(
            aiding=new_aiding(model, self._noise, epoch, start.state[VELOCITY : VELOCITY + 3]),
            began=epoch.time,
            in_car=model.car,
            federated=model.method == "federated",
            per_state=model.sharing == "per-state",
            coasts=model.method == "ins",
            was_lost=self._was_lost,
            arrived=True,
        )
        if attempt.federated:
            attempt.federation = new_federation(self.process)
        bank, first_alpha = attempt.bank, model.alpha if model.method == "usque" else 0.0
        first = new_filter(start.state, np.diag(prior[slots] ** 2), slots, self.process, first_alpha)
        start_bank(bank, first, model.alpha if model.method == "ukf" else first_alpha)
        if given:
            try_headings(bank, start.axis, [given[2]], 0.0)
            return attempt
        self._take_heading(attempt, epoch, start.axis, start.speed_change)
        # The first pair leans with a manoeuvre. With no heading, which way is unknown; with one, it still lags.
        lean = math.hypot(start.axis[0], start.axis[1]) / (1 if bank.waiting else 3)
        for index in bank.order[: bank.count]:
            widen(bank.filters[index], np.r_[0.0, [math.hypot(lean, start.tilt_doubt)] * 3])
        return attempt

    def _take_heading(self, attempt: Attempt, epoch: Epoch, axis: FloatArray, change: float) -> None:
        """From a compass or a car's course, or try them all once the velocity changes."""
        bank, cue = attempt.bank, loop.heading_cue(attempt, epoch, change)
        north, east, _ = ground_velocity(attempt.aiding, epoch)
        if cue in (loop.COURSE, loop.ANY_HEADING):
            self._loosen(attempt, max(change, velocity_change(attempt.aiding, north, east)))
        if cue == loop.COMPASS:
            try_headings(bank, axis, [epoch.bearing], _ROUGH_HEADING)
        elif cue == loop.COURSE:
            course = math.atan2(east, north)
            forward = math.hypot(north, east) > _FASTEST_REVERSE
            try_headings(bank, axis, [course] if forward else [course, course + math.pi], _ROUGH_HEADING)
        elif cue != loop.NO_CUE:
            try_all_headings(bank, axis)

    def _loosen(self, attempt: Attempt, missed_speed: float) -> None:
        """Allow for the start of a manoeuvre, which the waiting filter followed with a wrong heading."""
        sigma = np.zeros(layout.SIZE)
        sigma[ATTITUDE : ATTITUDE + 2] = math.radians(1)
        sigma[GYRO_BIAS : GYRO_BIAS + 3] = min(math.radians(0.1), self._model.gyro_bias)
        sigma[[VELOCITY, VELOCITY + 1, POSITION, POSITION + 1]] = 2 * missed_speed
        widen(best_of(attempt.bank), sigma)
