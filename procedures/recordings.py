"""What an analysis is given. A live run, a stored run and a user's file all arrive in this form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from estimators import STANDARD_GRAVITY, DataError, FloatArray
from estimators.axes import parse_axes
from fixtures.channels import ACCELEROMETERS, CHANNELS, GYROS, TRIADS, array_channels
from reports import Calibration

ACCEL = ACCELEROMETERS.channels
GYRO = GYROS.channels
UNKNOWN = "unknown"


class BadRecording(DataError):
    """One of a run's recordings, at `index`, was made wrongly. The run can be resumed, to make it again."""

    def __init__(self, message: str, index: int) -> None:
        super().__init__(message)
        self.index = index


@dataclass(frozen=True)
class Recording:
    """Channels of equal length, in SI, from one step of a run or from one file.

    A channel is named like its column without the unit: `t`, `ax` … `gz`, `a1` … `aN`, `temperature` (°C),
    `mx` … `mz` (T), `tilt`, `spindle`, `mounting`, `repeat`, `moving`; `lat`, `lon`, `h`, `ve`, `vn`, `vu`; `roll`,
    `pitch`, `heading`; `sensor`, `x`, `y`, `z`, `dx`, `dy`, `dz`. Every angle is in rad, latitude too. Time and
    inertial channels are finite; elsewhere NaN means "not given". The `axes` settings have been applied.

    `raw_units` lists the channels that are not in SI: "counts", "V", or "unknown" where a file does not say.
    `rate_hz` is the stated sample rate, if there is one. `tags` hold for the whole recording.
    """

    name: str
    channels: Mapping[str, FloatArray]
    raw_units: Mapping[str, str] = field(default_factory=dict)
    rate_hz: float | None = None
    tags: Mapping[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.channels.values()), ()))

    def has(self, *names: str) -> bool:
        """Whether `columns` can give these: they are there, and their unit is known."""
        return all(name in self.channels and self.raw_units.get(name) != UNKNOWN for name in names)

    def columns(self, *names: str) -> FloatArray:
        """The named channels side by side, shape (n, len(names))."""
        if missing := [name for name in names if name not in self.channels]:
            raise DataError(
                f"{self.name} has no {', '.join(missing)} (it has {', '.join(self.channels)}). {_cure(missing[0])}"
            )
        if unknown := [name for name in names if not self.has(name)]:
            cure = "--gyro-unit deg/s, rad/s or counts" if unknown[0] in GYRO else "--accel-unit g, m/s2 or counts"
            raise DataError(f"{self.name} does not say the unit of {', '.join(unknown)}. Give {cure}.")
        return np.column_stack([self.channels[name] for name in names])

    @property
    def timed(self) -> bool:
        return "t" in self.channels or self.rate_hz is not None

    @property
    def t(self) -> FloatArray:
        """Time in s. All recordings of one live run share one time base."""
        if "t" in self.channels:
            return self.channels["t"]
        if self.rate_hz is None:
            raise DataError(f"{self.name} has no time column. Give its sample rate with --rate HZ.")
        return np.arange(len(self), dtype=np.float64) / self.rate_hz

    @property
    def accel(self) -> FloatArray:
        return self.columns(*ACCEL)

    @property
    def gyro(self) -> FloatArray:
        return self.columns(*GYRO)

    @property
    def array_channels(self) -> list[str]:
        """The names `a1` … `aN` that are present, in numerical order."""
        return array_channels(self.channels)

    def rows(self, which: slice | NDArray[Any]) -> Self:
        return replace(self, channels={name: values[which] for name, values in self.channels.items()})

    def with_axes(self, axes: str) -> Self:
        """Every triad turned into our axes. `axes` names the unit's axis that lies along each of ours."""
        order = parse_axes(axes)
        channels = dict(self.channels)
        for triad in (kind.channels for kind in TRIADS):
            if order != parse_axes("x,y,z") and all(name in channels for name in triad):
                for name, (index, sign) in zip(triad, order, strict=True):
                    channels[name] = sign * self.channels[triad[index]]
        return replace(self, channels=channels)


def _cure(missing: str) -> str:
    """--columns reaches only the unit's own files."""
    if missing in ("ve", "vn"):
        return "The receiver's velocity is needed: log it too, in columns headed ve_m_s and vn_m_s."
    if missing in ("sensor", "x", "y", "z", "dx", "dy", "dz") or (missing in CHANNELS and CHANNELS[missing].of_aid):
        return "Head its columns with their names and units, as in lat_deg or x_m."
    return "Name a file's columns in their order with --columns."


def joined(recordings: Sequence[Recording]) -> Recording:
    """One recording from several in a row, with the channels that they all have and the tags of the first."""
    parts = list(recordings)
    if len(parts) == 1:
        return parts[0]
    names = [name for name in parts[0].channels if all(name in part.channels for part in parts)]
    return replace(parts[0], channels={name: np.concatenate([p.channels[name] for p in parts]) for name in names})


@dataclass(frozen=True)
class Inputs:
    """One unit's recordings in the order of the plan, and what else is known, such as its `serial`, if given.

    A stored recording is loaded each time that it is taken from `recordings`: go through them once, and keep
    only what is needed. `tables` holds the aids (`gnss`, `compass`) and the files that settings name.
    `calibration` has been turned into the recordings' axes.
    `gravity` is local, in m/s², with `gravity_uncertainty` (1σ) unless it is taken as exact. It is
    `gravity_assumed` where nothing says where the bench is. `latitude` is in rad, where it is known.
    """

    recordings: Sequence[Recording]
    serial: str | None = field(default=None, kw_only=True)
    gravity: float = STANDARD_GRAVITY
    latitude: float | None = None
    tables: Mapping[str, Recording] = field(default_factory=dict)
    calibration: Calibration | None = None
    gravity_uncertainty: float | None = None
    gravity_assumed: bool = False
