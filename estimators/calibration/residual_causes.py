"""What shapes the residuals of a fit to poses: noise, drift, hysteresis, or something else such as curvature."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from estimators import FloatArray
from estimators.calibration.diagnosis import ideal_readings
from estimators.calibration.repeats import Fit
from estimators.calibration.triad import Pose

Cause = Literal["noise", "drift", "hysteresis"]

_LIKE_NOISE = 1.5  # times the RMS that the samples' own noise would leave
_EXPLAINED = 0.6  # of the squared residuals, beyond what as many columns would explain by chance
_WANDERS = 3.0  # times the variance that noise gives to the difference between the halves of a dwell
_MOVED = 0.02  # g, or rad: a smaller change leaves a sensor on its branch
_APPROACH = np.radians(20)  # the last part of a move of the spindle, which may have passed a peak on its way
_FEWEST_BLOCKS = 4


def residual_cause(fits: Sequence[Fit], poses: Sequence[Sequence[Pose]]) -> Cause | None:
    """For the channel with the largest residual. Each fit is one repeat, with its `poses` in the order of time."""
    channel = int(np.abs(np.concatenate([fit.residuals for fit in fits])).max(0).argmax())
    squares = sum(float((fit.residuals[:, channel] ** 2).sum()) for fit in fits)
    spare = sum(fit.spare for fit in fits) / fits[0].residuals.shape[1]
    if not (squares > 0 and spare > 4 * len(fits)):
        return None
    white, wander = _within_dwells(fits, channel)
    if squares / spare < _LIKE_NOISE**2 * white:
        return "noise"
    shares = {}
    for name, columns in (("hysteresis", _branch), ("curvature", _powers), ("drift", _trend)):
        each = [_left_over(fit, channel, columns(at, channel)) for fit, at in zip(fits, poses, strict=True)]
        left, used = np.sum(each, axis=0)
        shares[name] = 1 - left / max(spare - used, 1) / (squares / spare)
    best = max(shares, key=shares.__getitem__)
    if shares[best] > _EXPLAINED and best != "drift":
        return "hysteresis" if best == "hysteresis" else None
    return "drift" if shares[best] > _EXPLAINED or wander > _WANDERS * white else None


def _within_dwells(fits: Sequence[Fit], channel: int) -> tuple[float, float]:
    """The variance of a dwell's mean: as its neighbouring blocks imply it, and as its two halves do."""
    dwells = [dwell.blocks[:, channel] for fit in fits for dwell in fit.dwells if len(dwell.blocks) >= _FEWEST_BLOCKS]
    if not dwells:
        return np.nan, np.nan
    white = [np.mean(np.diff(blocks) ** 2) / 2 / len(blocks) for blocks in dwells]
    wander = [(blocks[: len(blocks) // 2].mean() - blocks[len(blocks) // 2 :].mean()) ** 2 / 4 for blocks in dwells]
    return float(np.mean(white)), float(np.mean(wander))


def _branch(poses: Sequence[Pose], channel: int) -> FloatArray:
    """The direction in which the input last moved before each pose, and a column for those where that is not known."""
    before = [poses[0]]
    for last, pose in pairwise(poses):
        turn = float(np.clip(pose.spindle - last.spindle, -_APPROACH, _APPROACH))
        before.append(replace(pose, spindle=pose.spindle - turn) if abs(turn) > _MOVED else last)
    steps = ideal_readings(poses)[:, channel] - ideal_readings(before)[:, channel]
    moved = np.maximum.accumulate(np.where(np.abs(steps) > _MOVED, np.arange(len(steps)), 0))
    return np.column_stack([np.sign(steps[moved]), moved == 0])


def _powers(poses: Sequence[Pose], channel: int) -> FloatArray:
    inputs = ideal_readings(poses)[:, channel]
    return np.column_stack([inputs**2, inputs**3, np.abs(inputs)])


def _trend(poses: Sequence[Pose], channel: int) -> FloatArray:
    time = np.linspace(0, 1, len(poses))
    return np.column_stack([time, time**2, np.exp(-5 * time)])


def _left_over(fit: Fit, channel: int, columns: FloatArray) -> tuple[float, int]:
    """The channel's squared residuals once these columns (poses, k) have been fitted too, and their rank."""
    unabsorbed = columns - fit.jacobian[:, channel] @ (fit.gain[:, :, channel] @ columns)
    residuals = fit.residuals[:, channel]
    weights, _, rank, _ = np.linalg.lstsq(unabsorbed, residuals, rcond=1e-3)
    return float(((residuals - unabsorbed @ weights) ** 2).sum()), int(rank)
