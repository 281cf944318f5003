"""The turns of an angle test, each as the stage and as every method saw it. Angles here are in degrees."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from estimators import STANDARD_GRAVITY, DataError, FloatArray
from estimators.gyrofree.screening import screen
from procedures import Inputs, Recording
from procedures.gyrofree._array import KnownArray, MotionSettings, channels, moves, moving_flags
from procedures.gyrofree._trust import is_faint, misfit

if TYPE_CHECKING:
    from estimators.gyrofree.rates import Method, Motion

METHODS: Mapping["Method", str] = {"none": "Raw", "gm11": "GM(1,1)", "best": "Best"}
_LEAST_TURN_DEG = 0.05
_LEAD_S = 0.1


@dataclass(frozen=True)
class MeasuredTurn:
    about: str
    true: float
    angles: Mapping[str, float]
    sigma: float
    """Of the best angle."""
    off_axis: float
    """The part of the best turn that is not about the spindle."""
    zero_shift: float
    """In mg: the most by which a sensor disagreed with the others at the rests on either side."""
    t: FloatArray
    stage: FloatArray
    rates: Mapping[str, FloatArray]

    def error(self, method: str) -> float:
        return self.angles[method] - self.true


@dataclass(frozen=True)
class _Trace:
    """A turn before the spindle's direction in the array is known. `rates` are (n, 3)."""

    t: FloatArray
    stage: FloatArray
    rates: Mapping[str, FloatArray]
    attitude: FloatArray
    level_variances: FloatArray
    zero_shift: float

    def turned(self, method: str) -> FloatArray:
        return np.asarray(np.trapezoid(self.rates[method], self.t, axis=0))

    def about(self, axis: FloatArray) -> MeasuredTurn:
        level_axis = self.attitude @ axis
        return MeasuredTurn(
            "vertical" if abs(level_axis[2]) > np.sqrt(0.5) else "horizontal",
            float(self.stage[-1] - self.stage[0]),
            {method: float(self.turned(method) @ axis) for method in self.rates},
            float(np.sqrt(self.level_variances @ level_axis**2)),
            float(np.linalg.norm(np.cross(self.turned("best"), axis))),
            self.zero_shift,
            self.t - self.t[0],
            self.stage,
            {method: rates @ axis for method, rates in self.rates.items()},
        )


def measure_turns(
    inputs: Inputs, settings: MotionSettings, settle_s: float
) -> tuple[list[MeasuredTurn], list[str], list[str]]:
    """The turns, the warnings and the doubts."""
    array = None
    traces: list[_Trace] = []
    warnings, doubts = [], []
    for recording in inputs.recordings:
        array = array or KnownArray.of(inputs, settings, channels(recording)[0].shape[1])
        try:
            warnings += screen(recording.t, array.outputs(recording), array.measured)
        except DataError as error:
            raise DataError(f"{recording.name}: {error}") from None
        if "spindle" not in recording.channels or not np.isfinite(recording.channels["spindle"]).all():
            raise DataError(f"{recording.name} needs the true angle in every row, as a column spindle_deg.")
        tightened = _tightened(array, recording, settle_s)
        motions = {str(method): array.motion(tightened, method) for method in METHODS}
        traces += _traces(array, recording, motions)
        doubts += misfit(array, recording, motions["best"])
    if array is None or not traces:
        raise DataError("There is no turn of the spindle with a rest before and after it. Check the moving column.")
    return list(_about_the_spindle(traces)), [*array.remarks(), *warnings], doubts[:1]


def _tightened(array: KnownArray, recording: Recording, settle_s: float) -> Recording:
    """Take off each move the waiting at its ends, where the array clearly shows when it moved.

    The error grows as the time to the power 1.5, and should not depend on how quick the computer or operator is.
    """
    if (given := moving_flags(recording)) is None:
        return recording
    felt = array.detected_motion(recording, "best")
    moving = given.astype(float)
    for _, move, _ in moves(given):
        rows = move.start + np.flatnonzero(felt.moving[move])
        if len(rows) and not is_faint(felt, move):
            # The stage rings on below what can be detected, so half the settling time stays.
            first, last = np.searchsorted(felt.t, [felt.t[rows[0]] - _LEAD_S, felt.t[rows[-1]] + settle_s / 2])
            moving[move.start : first] = moving[last + 1 : move.stop] = 0
    return replace(recording, channels={**recording.channels, "moving": moving})


def _traces(array: KnownArray, recording: Recording, motions: Mapping[str, "Motion"]) -> Iterator[_Trace]:
    best, stage = motions["best"], np.degrees(recording.channels["spindle"])
    moving, outputs = moving_flags(recording), array.outputs(recording)
    # With no moving column the stage marks the turns, so that one which the array missed still counts against it.
    for before, _, after in moves(np.diff(stage, prepend=stage[0]) != 0 if moving is None else moving):
        rows = slice((before.start + before.stop) // 2, (after.start + after.stop) // 2 + 1)
        if abs(stage[rows][-1] - stage[rows][0]) >= _LEAST_TURN_DEG:
            resting = np.flatnonzero(~best.moving[: rows.start + 1])[-1]
            first, last = np.degrees(best.attitude_sigma[[resting, rows.stop - 1]]) ** 2
            rates = {method: np.degrees(motion.rate[rows]) for method, motion in motions.items()}
            zeros = array.measured.zeros(np.array([outputs[rest].mean(axis=0) for rest in (before, after)]))
            shift = 1000 * float(abs(zeros).max()) / STANDARD_GRAVITY
            yield _Trace(best.t[rows], stage[rows], rates, best.attitude[rows.start], abs(last - first), shift)


def _about_the_spindle(traces: Sequence[_Trace]) -> Iterator[MeasuredTurn]:
    """Finds which of x, y and z lay along the spindle, for the vertical turns and for the horizontal ones."""
    evidence = np.array([trace.turned("best") * (trace.stage[-1] - trace.stage[0]) for trace in traces])
    ups = np.array([trace.attitude[2] for trace in traces])
    upright = (ups * evidence).sum(axis=1) ** 2 > (evidence**2).sum(axis=1) / 2
    for trace, vertical in zip(traces, upright, strict=True):
        yield trace.about(np.eye(3)[abs(evidence[upright == vertical].sum(axis=0)).argmax()])
