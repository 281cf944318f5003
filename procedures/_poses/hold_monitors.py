"""Monitors for procedures that hold known poses: the early mounting check, and a dwell that ends by itself."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from estimators import STANDARD_GRAVITY, DataError, FloatArray
from estimators.calibration.triad import Pose
from procedures import Advice, Hold, HoldSettings, Inputs, KnockMonitor, Monitor, Recording, Step
from procedures._poses.diagnosis import check_readings
from procedures._poses.positions import Position
from procedures.recordings import joined


class DwellSettings(HoldSettings):
    target_mg: float | None = Field(
        None,
        gt=0,
        description="end a dwell early, once its mean is this good or averaging has stopped helping",
    )


def head_pose(step: Hold) -> Pose:
    return Pose(step.tilt or 0.0, step.spindle or 0.0, step.tags.get("mounting", 0.0))


def hold_monitors(
    inputs: Inputs, settings: DwellSettings, pose_of: Callable[[Hold], Pose | None] = head_pose
) -> Sequence[Monitor]:
    monitors = [KnockMonitor(), MountingCheck(inputs.gravity, settings.axes, pose_of)]
    return monitors if settings.target_mg is None else [*monitors, AdaptiveDwell(settings.target_mg)]


class MountingCheck(Monitor):
    """Looks at the first samples of each position, so a wrong mounting shows at the start of the third."""

    SAMPLES = 200

    def __init__(self, gravity: float, axes: str, pose_of: Callable[[Hold], Pose | None] = head_pose) -> None:
        self._gravity, self._axes, self._pose_of = gravity, axes, pose_of
        self._seen: dict[str, Position] = {}
        self._step: Hold | None = None
        self._blocks: list[Recording] = []

    def begin(self, step: Step) -> None:
        self._step, self._blocks = step if isinstance(step, Hold) else None, []

    def feed(self, block: Recording) -> Advice:
        if self._step is not None:
            self._blocks.append(block)
        return self.end() if sum(map(len, self._blocks)) >= self.SAMPLES else Advice()

    def end(self) -> Advice:
        if self._step is None or not self._blocks:
            return Advice()
        key, pose, samples = self._step.key, self._pose_of(self._step), joined(self._blocks)
        self.begin(Step(""))
        if pose is None:
            return Advice()
        self._seen[key] = replace(Position.of(samples, pose), where=key)
        try:
            check_readings(list(self._seen.values()), self._gravity, self._axes)
        except DataError as error:
            return Advice.of_error(error)
        return Advice()


class AdaptiveDwell(Monitor):
    """Ends a hold by its Allan variance at a sixteenth and at a quarter of the time so far.

    Under white noise the first is four times the second, and either gives the error of the mean. Once the
    second is the larger, drift has taken over, and more averaging will not help.
    """

    BLOCKS = 64  # at most; neighbours merge when there are more, so memory stays the same
    SHORTEST_S = 2.0
    DRIFT_AFTER_S = 8.0  # before this, a unit's own low-pass filter can look like drift

    def __init__(self, target_mg: float) -> None:
        self._target_mg = target_mg
        self.begin(Step(""))

    def begin(self, step: Step) -> None:
        self._holding = isinstance(step, Hold)
        self._size, self._start = 1, np.nan
        self._means = self._rest = np.empty((0, 3))

    def feed(self, block: Recording) -> Advice:
        if not self._holding:
            return Advice()
        self._start = float(np.fmin(self._start, block.t[0]))
        self._take(block.accel)
        elapsed = block.t[-1] - self._start
        if elapsed < self.SHORTEST_S or len(self._means) < self.BLOCKS // 2:
            return Advice()
        (short, short_error), (long, long_error) = self._allan(16), self._allan(4)
        if elapsed >= self.DRIFT_AFTER_S and long.sum() > short.sum():
            return Advice("done", "more averaging has stopped helping")
        if "ax" in block.raw_units:  # the size of a count is not known yet
            return Advice()
        excess = max(1.0, long_error.sum() / max(short_error.sum(), 1e-300))  # over white noise
        error_mg = 1e3 / STANDARD_GRAVITY * np.sqrt(short_error.max() * excess)
        shown = {"error of the mean": f"{error_mg:.3f} mg, wanted {self._target_mg:g}"}
        if error_mg <= self._target_mg:
            return Advice("done", "the mean is as good as asked", shown)
        return Advice(shown=shown)

    def _take(self, samples: FloatArray) -> None:
        self._rest = np.vstack([self._rest, samples])
        while len(self._rest) >= self._size:
            self._means = np.vstack([self._means, self._rest[: self._size].mean(0)])
            self._rest = self._rest[self._size :]
            if len(self._means) == self.BLOCKS:
                self._means, self._size = self._means.reshape(-1, 2, 3).mean(1), 2 * self._size

    def _allan(self, parts: int) -> tuple[FloatArray, FloatArray]:
        """The overlapping Allan variance at this part of the record, and the variance of the mean it implies."""
        width = len(self._means) // parts
        sums = np.cumsum(np.vstack([np.zeros(3), self._means - self._means[0]]), axis=0)
        steps = (sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width
        variance = (steps**2).mean(0) / 2
        return variance, variance * width / len(self._means)
