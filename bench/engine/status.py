"""What the engine tells whoever watches a run: the display, or a broker."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from estimators import STANDARD_GRAVITY
from procedures import Recording
from procedures.recordings import ACCEL, GYRO


@dataclass(frozen=True)
class Glance:
    """A sensor's latest samples at a glance. `noise` is the standard deviation of its noisiest channel."""

    channels: tuple[str, ...]
    mean: tuple[float, ...]
    noise: float
    unit: str
    rate_hz: float


def glance(recent: Recording | None) -> Glance | None:
    """Of the accelerometers, or else of what else the sensor has."""
    if not recent:
        return None
    present = [name for name in recent.channels if name != "t"]
    kinds = ([n for n in present if n in ACCEL] + recent.array_channels, [n for n in present if n in GYRO])
    angles = [name for name in present if name in ("lat", "lon", "heading")]
    names = kinds[0] or kinds[1] or angles or present
    unit, size = ("g", STANDARD_GRAVITY) if kinds[0] else ("°/s" if kinds[1] else "°", math.pi / 180)
    if names[0] in recent.raw_units:
        unit, size = recent.raw_units[names[0]], 1.0
    values = np.column_stack([recent.channels[name] for name in names]) / size
    span = float(recent.t[-1] - recent.t[0])
    rate = (len(recent) - 1) / span if span > 0 else math.nan
    return Glance(tuple(names), tuple(values.mean(0).tolist()), float(values.std(0).max()), unit, rate)


@dataclass(frozen=True)
class UnitStatus:
    """One unit's part of a Status. `problem` is empty while all is well. `shown` is what its monitors have to say."""

    socket: int
    serial: str
    glance: Glance | None
    problem: str = ""
    shown: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Status:
    """A run as it stands now. `step` counts from 1, `left_s` is in real seconds, and `angles` are in degrees."""

    run: str
    procedure: str
    simulated: bool
    step: int
    steps: int
    title: str
    activity: str
    fraction: float
    left_s: float
    angles: Mapping[str, float]
    units: tuple[UnitStatus, ...]


class Watcher(Protocol):
    """A display of a run, or anything else that follows one. The engine waits for each call, so return at once."""

    def status(self, status: Status) -> None:
        """Several times a second, and at the start of each step."""

    def event(self, text: str) -> None: ...

    def ended(self) -> None:
        """The run is over, however it ended."""
