"""Finding the rests in a whole recording, in which a turn that is faint at every moment can be clear as a whole.

Only a turn about the vertical can be that faint, since any other swings gravity across the sensors. From rest to
rest, its angular acceleration is one lobe and then the opposite lobe. Matched filters of every length look for that.
The turns that they find are cut out of the record, and `RestDetector` labels what is left, with no faint turn to
cut short or to take its zeros from.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from estimators import FloatArray
from estimators.gyrofree.geometry import Geometry
from estimators.gyrofree.noise import LEAST_VARIANCE
from estimators.gyrofree.rests import RestDetector

_BLOCK_S = 0.05
_SHORTEST_S, _LONGEST_S, _LENGTH_STEP = 0.6, 16.0, 1.06
_LEAST_FLANK_S = 0.4  # of quiet on either side, and at least a fifth of the turn
_FOUND = 5.5  # σ. White noise gets there about once in some hundred hours
_FAINT = 6.0  # RMS, in terms of a block's noise. `RestDetector` is sure of any turn that is stronger
_MISFIT = 0.25  # the share of a turn's energy by which its shape may differ from the filter's
_QUIET = 4.0  # σ
_MAD = 0.6745  # the median size of a normal error, in σ


class _Turn(NamedTuple):
    strength: float  # in σ
    start: int  # in blocks
    stop: int


def find_moves(geometry: Geometry, period: float, outputs: FloatArray) -> NDArray[np.bool_]:
    """Whether the array is moving at each of `outputs` (n, N). The first 0.3 s must be at rest."""
    size = max(round(_BLOCK_S / period), 1)
    blocks = outputs[: len(outputs) // size * size].reshape(-1, size, len(geometry)).mean(axis=1)
    moving = np.zeros(len(outputs), dtype=bool)
    for turn in _best_apart(_turns(geometry, size * period, blocks)):
        length = turn.stop - turn.start
        if turn.strength < _FAINT * math.sqrt(length):
            margin = length * max(1 / turn.strength, _LENGTH_STEP / 2 - 0.5)  # the fainter, the less known its ends
            moving[max(round((turn.start - margin) * size), 1) : round((turn.stop + margin) * size)] = True
    detector = RestDetector(geometry, period)
    left = np.ascontiguousarray(outputs[~moving], dtype=float)
    moving[~moving] = np.concatenate([detector.feed(left), detector.finish()])
    return moving


def _best_apart(turns: list[_Turn]) -> list[_Turn]:
    """Those that explain the most without overlapping, by dynamic programming.

    The end of one turn, a rest and the start of the next look like a turn as well. Only the whole record tells.
    """
    turns = sorted(turns, key=lambda turn: turn.stop)
    earlier = np.searchsorted([turn.stop for turn in turns], [turn.start for turn in turns], side="right").tolist()
    totals = [0.0]
    for turn, before in zip(turns, earlier, strict=True):
        totals.append(max(totals[-1], totals[before] + turn.strength**2 - _FOUND**2))
    chosen, count = [], len(turns)
    while count:
        if totals[count] > totals[count - 1]:
            chosen.append(turns[count - 1])
            count = earlier[count - 1]
        else:
            count -= 1
    return chosen


def _turns(geometry: Geometry, block_s: float, blocks: FloatArray) -> list[_Turn]:
    """Every stretch that could be a turn about the vertical."""
    if len(blocks) * block_s < _SHORTEST_S + 2 * _LEAST_FLANK_S or len(blocks) < 10:
        return []
    force = blocks @ geometry.solver[3:].T
    weights = force @ geometry.solver[:3]  # of the outputs, for the angular acceleration about the vertical
    weights /= np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-300)
    signal = np.einsum("ki,ki->k", weights, blocks - np.median(blocks, axis=0))
    noise = float(np.median(np.abs(np.diff(signal, 2)))) / (_MAD * math.sqrt(6))
    noise = max(noise, math.sqrt(LEAST_VARIANCE))
    spare = blocks @ np.linalg.svd(geometry.linear)[0][:, 6:9] / noise  # what a slow motion does not reach
    force /= noise * np.linalg.norm(geometry.solver[3:], axis=1)
    signal /= noise
    sums = np.cumsum(np.vstack([np.zeros(5), np.column_stack([signal, force, signal**2])]), axis=0)
    count = math.ceil(math.log(_LONGEST_S / _SHORTEST_S, _LENGTH_STEP))
    turns: list[_Turn] = []
    for length in np.unique(np.geomspace(_SHORTEST_S / block_s, _LONGEST_S / block_s, count).round().clip(4)):
        flank = max(round(_LEAST_FLANK_S / block_s), int(length) // 5, 1)
        if length + 2 * flank <= len(blocks):
            turns += _matches(signal, sums, spare, int(length), flank)
    return turns


def _matches(signal: FloatArray, sums: FloatArray, spare: FloatArray, length: int, flank: int) -> Iterator[_Turn]:
    """Where `signal` is a turn of this length between two quiet flanks. All are in terms of their white noise.

    `sums` (n + 1, 5) are the running sums of the signal, of the three forces and of the signal's square.
    """
    middle = (np.arange(length) + 0.5) / length - 0.5
    smooth, ramps = middle * (0.25 - middle**2), np.sign(middle) * (np.abs(middle) > 0.25)
    shapes = [shape / np.linalg.norm(shape) for shape in (smooth, ramps)]
    drift, whole = _drift(spare, shapes[0]), length + 2 * flank
    for shape in shapes:
        strength = np.abs(np.correlate(signal[flank:-flank], shape))
        peaks = (strength >= np.r_[0, strength[:-1]]) & (strength > np.r_[strength[1:], 0])
        starts = np.flatnonzero(peaks & (strength > _FOUND * drift))
        strength, edges = strength[starts], sums[starts + np.array([[0], [flank], [flank + length], [whole]])]
        before, inside, after = np.diff(edges, axis=0) / np.array([flank, length, flank])[:, None, None]
        total = edges[3] - edges[0]
        unexplained = total[:, 4] - total[:, 0] ** 2 / whole - strength**2
        fits = unexplained < whole + _QUIET * math.sqrt(2 * whole) + _MISFIT * strength**2
        # A step in the zeros, a tilt, or a turn that goes on would leave the flanks and the middle at different levels.
        fits &= np.abs(after - before)[:, :4].max(axis=1) < _QUIET * drift * math.sqrt(2 / flank)
        for side in (before, after):
            fits &= np.abs(side - inside)[:, 0] < _QUIET * drift * math.sqrt(1 / flank + 1 / length)
        for found, start in zip(strength[fits].tolist(), (starts[fits] + flank).tolist(), strict=True):
            yield _Turn(found / drift, start, start + length)


def _drift(spare: FloatArray, shape: FloatArray) -> float:
    """How many times more than white noise the zeros' wander puts through this filter, as far as the data prove it."""
    if not spare.size:
        return 1.0
    windows = sliding_window_view(spare, len(shape), axis=0)[:: max(len(shape) // 4, 1)]
    passed = np.abs(np.einsum("kcl,l->kc", windows, shape))
    independent = 2 * spare.size / len(shape)
    return max(float(np.median(passed)) / _MAD * (1 - 2 / math.sqrt(independent)), 1.0)
