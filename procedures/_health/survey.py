"""One pass over a unit's recordings, which keeps only what its health is judged by."""

import math
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from estimators import STANDARD_GRAVITY, DataError, FloatArray
from estimators.calibration.timing import sample_slots
from estimators.health.blocks import FEWEST_SAMPLES, Blocks, Mask, block_size, in_blocks, quantum
from estimators.health.freezes import SHORTEST, Freezes, find_freezes
from estimators.health.spikes import is_garbled, lone_spikes
from procedures.recordings import ACCEL, GYRO, Recording

LONGEST_LOSS_S = 1.0  # a longer gap in a file is a pause of its logger
PAUSES = 2
MOVED = 5.0  # times a large step between neighbouring samples
FRESH_CHANGES = 0.85  # of the channels, in the rows that are new; a coarse output changes far fewer
HELD_WITHIN = math.radians(0.05)
SPIKE_FORCE = 0.1 * STANDARD_GRAVITY
SPIKE_RATE = math.radians(5)


def inertial_channels(recording: Recording) -> list[str]:
    return [name for name in (*ACCEL, *GYRO) if name in recording.channels] + recording.array_channels


def spike_floor(recording: Recording, name: str) -> float:
    return 0.0 if name in recording.raw_units else SPIKE_RATE if name in GYRO else SPIKE_FORCE


@dataclass(frozen=True)
class Extreme:
    """The lowest or highest `value` of a channel while the stage held the unit, and the `share` of samples on it."""

    value: float
    share: float
    where: str


@dataclass
class Channel:
    """One inertial channel over all recordings. With each recording's `freezes` goes which of them were `held`."""

    raw_unit: str | None
    samples: int = 0
    low: float = math.inf
    high: float = -math.inf
    quantum: float = math.inf
    blocks: list[Blocks] = field(default_factory=list)
    freezes: list[tuple[Freezes, Mask]] = field(default_factory=list)
    extremes: list[Extreme] = field(default_factory=list)


@dataclass
class Survey:
    """What was found. `held` marks the blocks in which the stage is known to have held the unit still.

    `rates` has each recording's sample rate by its own times, and `lost` the samples that those show to be missing.
    """

    channels: dict[str, Channel] = field(default_factory=dict)
    held: list[Mask] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)
    samples: int = 0
    lost: int = 0
    spikes: int = 0
    temperatures: list[float] = field(default_factory=list)


def survey_of(
    recordings: Iterable[Recording], spikes_judged: Container[int] = (), garbled: Sequence[tuple[float, float]] = ()
) -> Survey:
    """`spikes_judged` has the indices of the recordings whose spikes are not to be counted here.

    Nor are those in the stretches of time that are `garbled`.
    """
    survey = Survey()
    for index, recording in enumerate(recordings):
        rate_hz = _time(survey, recording)
        held, size = _held(recording), block_size(len(recording), rate_hz)
        spikes: set[int] = set()
        for name in inertial_channels(recording) if len(recording) else ():
            values = np.ascontiguousarray(recording.channels[name])
            channel = survey.channels.setdefault(name, Channel(recording.raw_units.get(name)))
            _add(channel, values, held, size, recording.name)
            if size and index not in spikes_judged:
                spikes.update(lone_spikes(values, spike_floor(recording, name), recording.channels.get("t")))
        if size:
            survey.held.append(_held_blocks(recording, held, size))
        survey.samples += len(recording)
        survey.spikes += sum(not (garbled and is_garbled(recording.t[row], garbled)) for row in spikes)
        warmth = recording.channels.get("temperature", np.empty(0))
        if "temperature" not in recording.raw_units and len(warmth := warmth[np.isfinite(warmth)]):
            survey.temperatures += [float(warmth.min()), float(warmth.max())]
    return survey


def _time(survey: Survey, recording: Recording) -> float | None:
    if "t" in recording.channels and len(recording) >= FEWEST_SAMPLES:
        with suppress(DataError):  # stamps that do not advance are the procedure's to refuse, if it needs them
            slots, period = sample_slots(recording.t)
            survey.lost += _lost(recording, np.diff(slots) - 1, period)
            survey.rates.append((1 - _stale_share(recording)) / period)
            return 1 / period
    return recording.rate_hz


def _lost(recording: Recording, missing: NDArray[np.int64], period: float) -> int:
    """A logger may be paused while the unit is moved, and twice more."""
    paused = missing * period > LONGEST_LOSS_S
    rows, unmoved = np.flatnonzero(paused), np.ones(np.count_nonzero(paused), bool)
    for name in inertial_channels(recording) if len(rows) else ():
        steps = np.abs(np.diff(recording.channels[name]))
        unmoved &= steps[rows] <= MOVED * np.quantile(steps, 0.9)
    if any(name in recording.channels for name in ("tilt", "spindle", "repeat")):
        unmoved[:] = False
    return int(missing[~paused].sum() + np.sort(missing[rows[unmoved]])[:-PAUSES].sum())


def _stale_share(recording: Recording) -> float:
    """The share of rows that only repeat the last, where noise would otherwise change nearly every channel."""
    changed = np.array([np.diff(recording.channels[name]) != 0 for name in inertial_channels(recording)])
    fresh = np.atleast_1d(changed.any(0))
    if len(changed) < 3 or not fresh.any() or changed[:, fresh].mean() < FRESH_CHANGES:
        return 0.0
    repeats = np.diff(np.flatnonzero(fresh)) - 1
    return float(repeats[repeats < SHORTEST - 1].sum() / len(fresh))  # a longer run is a freeze


def _held(recording: Recording) -> Mask:
    """The samples for which the recording itself says that the stage stood still."""
    if "moving" in recording.channels:
        return np.asarray(recording.channels["moving"] == 0)
    return np.full(len(recording), "spindle" in recording.tags or "tilt" in recording.tags)


def _held_blocks(recording: Recording, held: Mask, size: int) -> Mask:
    angles = [recording.channels[name] for name in ("tilt", "spindle", "mounting") if name in recording.channels]
    said = in_blocks(held, size).all(1) | (bool(angles) and "moving" not in recording.channels)
    for angle in angles:
        said &= np.ptp(in_blocks(angle, size), axis=1) < HELD_WITHIN
    return np.asarray(said)


def _add(channel: Channel, values: FloatArray, held: Mask, size: int, where: str) -> None:
    channel.samples += len(values)
    channel.low, channel.high = min(channel.low, float(values.min())), max(channel.high, float(values.max()))
    if not size:
        return
    channel.quantum = min(channel.quantum, quantum(values))
    channel.blocks.append(Blocks.of(values, size))
    freezes = find_freezes(values)
    channel.freezes.append((freezes, held[freezes.start + freezes.length // 2]))
    if len(resting := values[held]) >= FEWEST_SAMPLES:
        for value in (resting.min(), resting.max()):
            channel.extremes.append(Extreme(float(value), float(np.mean(resting == value)), where))
