"""Samples that stand far out of a unit's noise, and whether its neighbours on the stage felt the same.

A `floor` is the least size that counts, in the channel's own unit. It is 0 where that unit is not known.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from estimators import FloatArray
from estimators.health.blocks import FEWEST_SAMPLES, SHORTEST_BLOCK, in_blocks, quantum

SPIKE_SIGMAS = 20.0
FELT_SIGMAS = 6.0
ONE_EVENT_S = 0.5
CLOCKS_APART = 0.07  # each unit's times go by its own oscillator, and two may be 3 % off in opposite ways

_AROUND = 8  # samples on each side of a lone spike, which must all be quiet
_WIDELY = 150  # samples on each side, of which most must be: a unit clicks on the table as it is set down
_ALONE = 10.0  # times their largest deviation
_MOST_TRIED = 2000
_GAP = 1.75  # times the usual step in time


def lone_spikes(values: FloatArray, floor: float, t: FloatArray | None) -> list[int]:
    """The indices of single samples that jump and come straight back, amid rest. A knocked table rings."""
    jump = np.abs(values[1:-1] - (values[:-2] + values[2:]) / 2)
    least = max(floor, SPIKE_SIGMAS * quantum(values))
    candidates = np.flatnonzero((jump > least) & (jump > _ALONE / 2 * np.abs(values[2:] - values[:-2])))
    found = []
    for index in (candidates[np.argsort(-jump[candidates])][:_MOST_TRIED] + 1).tolist():
        around = np.r_[values[max(index - _AROUND, 0) : index], values[index + 1 : index + 1 + _AROUND]]
        alone = len(around) > _AROUND and jump[index - 1] > _ALONE * np.abs(around - np.median(around)).max()
        widely = values[max(index - _WIDELY, 0) : index + _WIDELY]
        alone &= jump[index - 1] > _ALONE * np.quantile(np.abs(widely - np.median(widely)), 0.9)
        if alone and not (t is not None and beside_gap(t, index)):
            found.append(index)
    return found


def beside_gap(t: FloatArray, index: int) -> bool:
    """Two lines that were cut and ran together give one wrong sample, which is the link's doing."""
    steps = np.diff(t[max(index - _AROUND, 0) : index + _AROUND])
    return bool(np.diff(t[max(index - 1, 0) : index + 2]).max() > _GAP * np.median(steps) > 0)


def is_garbled(t: float, garbled: Sequence[tuple[float, float]]) -> bool:
    """Whether it falls in one of these stretches, in which the link mangled a line and so may have mangled a number."""
    return any(start <= t <= end for start, end in garbled)


class Witness:
    """One unit's recording of a step, as each channel's distance from its level at the time."""

    def __init__(self, t: FloatArray, channels: Mapping[str, FloatArray], floors: Mapping[str, float]) -> None:
        self._t, self._channels, self._floors = t, channels, floors
        self._away: dict[str, FloatArray] = {}
        self._noise: dict[str, float] = {}
        for name, values in channels.items():
            if len(values) >= FEWEST_SAMPLES and np.ptp(values) > 0:
                size = min(len(values), SHORTEST_BLOCK)
                levels = np.repeat(np.median(in_blocks(values, size), axis=1), size)
                away = self._away[name] = np.abs(values - np.pad(levels, (0, len(values) - len(levels)), "edge"))
                self._noise[name] = max(1.48 * float(np.median(away)), _flicker(values) / 2)

    def unshared(self, neighbours: Sequence["Witness"], slack_s: float) -> list[float]:
        """The times of its events that most neighbours did not feel, though they would have felt a knock of that size.

        An event that none could have felt counts if it is a lone spike. `slack_s` is how far
        the units' times may disagree at the start.
        """
        times, events = [], self._events()
        lone = {name: lone_spikes(self._channels[name], self._floors[name], self._t) for name in {n for _, n in events}}
        for index, name in events:
            t, size = float(self._t[index]), float(self._away[name][index])
            drift_s = CLOCKS_APART * (t - float(self._t[0]))
            felt = [other._felt(t, name, size, ONE_EVENT_S + slack_s + drift_s, drift_s) for other in neighbours]
            own = felt.count(False) > felt.count(True) or (True not in felt and index in lone[name])
            if own and not beside_gap(self._t, index):
                times.append(t)
        return times

    def _events(self) -> list[tuple[int, str]]:
        """Each event's largest sample, and its channel."""
        if not (names := list(self._away)):
            return []
        least = [max(SPIKE_SIGMAS * self._noise[name], self._floors[name]) for name in names]
        over = np.array([self._away[name] / size for name, size in zip(names, least, strict=True)])
        rows = np.flatnonzero(over.max(0) > 1)
        events = np.split(rows, np.flatnonzero(np.diff(self._t[rows]) > ONE_EVENT_S) + 1) if len(rows) else []
        peaks = [int(event[over[:, event].max(0).argmax()]) for event in events[:_MOST_TRIED]]
        return [(peak, names[int(over[:, peak].argmax())]) for peak in peaks]

    def _felt(self, t: float, name: str, size: float, within_s: float, drift_s: float) -> bool | None:
        """None if it cannot say: it was not recording throughout that time, or is too noisy."""
        first, stop = np.searchsorted(self._t, [t - within_s, t + within_s])
        if stop - first < 2 or name not in self._away:
            return None
        if any(away[first:stop].max() > FELT_SIGMAS * self._noise[one] for one, away in self._away.items()):
            return True
        seen = self._t[first:stop]
        throughout = seen[0] <= t <= seen[-1] - drift_s and np.diff(seen).max() < ONE_EVENT_S / 2
        return False if throughout and size > 2 * FELT_SIGMAS * self._noise[name] else None


def _flicker(values: FloatArray) -> float:
    """The step of a coarse output, which is noise too. One spike in a constant channel has no such step."""
    return quantum(values) if np.count_nonzero(np.diff(values)) > 2 else 0.0
