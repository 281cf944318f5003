"""Holds what a file states against physics, in one way for every procedure, and names the option that mends it.

The thresholds are gross on purpose: a unit that is merely bad must reach its limits, and fail there.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.plausibility import Magnitude, magnitude, share_at_rest, spaced, turn_ratio
from procedures.recordings import ACCEL, GYRO, UNKNOWN, Recording

_GRAVITY_IN = {"m/s2": STANDARD_GRAVITY, "g": 1.0, "mg": 1000.0}
_PLAUSIBLE_G = (0.6, 1.6)
_SOME_REST = 0.05  # of the rows: a log that rests this much at 1 g may read anything while it moves
_NO_GRAVITY_G = 0.07  # less than any wrong range gives; the smallest, a sixteenth, is rare
_VIOLENT_G = 4.0
_SAME_UNIT = 1.2  # the most by which gravity may miss its size in a unit
_SAME_G = 1.06  # what an ordinary unit's bias and scale can make of it
_SAME_TURN = 1.18  # beyond the default limit on a gyro's scale, and what an accelerometer's bias can feign
_DEGREES = 180 / math.pi


class Kind(Enum):
    MISREAD = "an option mends it, so no result may be given without"
    NO_GRAVITY = "it explains why an analysis fails, and keeps any other from passing"
    DOUBT = "the file or the unit may be at fault, so nothing passes"


@dataclass(frozen=True)
class Finding:
    kind: Kind
    text: str


@dataclass(frozen=True)
class Stated:
    """How a recording was read: the SI value of one of the file's numbers by channel, and its `--columns`.

    With `by_option`, the user named those columns. With `by_rate`, the rows are timed by a sample rate.
    """

    sizes: Mapping[str, float]
    columns: Sequence[str] = ()
    by_option: bool = False
    by_rate: bool = False


def reads_gravity(triad: FloatArray) -> bool:
    """Whether numbers (n, 3) of an unknown unit can hold gravity. Without it, they are near 0 or of no one size."""
    if not len(triad):
        return False
    found = magnitude(triad)
    return found.steady and found.size > _PLAUSIBLE_G[0]


def check_physics(recording: Recording, stated: Stated) -> Finding | None:
    if not all(name in recording.channels for name in ACCEL):
        return None
    accel = _triad(recording, ACCEL)
    if not np.ptp(accel, axis=0).any() and len(accel) > 1:
        return None  # a stuck output is the unit's fault
    raw_unit = recording.raw_units.get("ax")
    if raw_unit is None:
        return _check_gravity(recording, accel, stated) or _check_turns(recording, stated)
    return _check_unstated(recording, accel, stated) if raw_unit == UNKNOWN else _check_counts(recording, accel, stated)


def _triad(recording: Recording, names: Sequence[str]) -> FloatArray:
    return np.column_stack([spaced(recording.channels[name]) for name in names])


def _gyro_numbers(recording: Recording, stated: Stated) -> Magnitude | None:
    if not all(name in recording.channels for name in GYRO):
        return None
    return magnitude(_triad(recording, GYRO) / stated.sizes.get("gx", 1.0))


def _near(value: float, wanted: float, factor: float = _SAME_UNIT) -> bool:
    return wanted / factor < value < wanted * factor


def _unit_of_gravity(number: float) -> str | None:
    return next((name for name, gravity in _GRAVITY_IN.items() if _near(number, gravity)), None)


def _step_s(recording: Recording) -> float | None:
    if "t" not in recording.channels:
        return 1 / recording.rate_hz if recording.rate_hz else None
    steps = np.diff(recording.t[:10_000])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else None


def _check_gravity(recording: Recording, accel: FloatArray, stated: Stated) -> Finding | None:
    found = magnitude(accel)
    size_g, number = found.size / STANDARD_GRAVITY, found.size / stated.sizes.get("ax", 1.0)
    if _PLAUSIBLE_G[0] < size_g < _PLAUSIBLE_G[1] or share_at_rest(accel, STANDARD_GRAVITY) > _SOME_REST:
        return None
    if finding := _swapped(recording, number, stated):
        return finding
    increments = _increments(recording, Magnitude(number, found.steady))
    if found.steady and (unit := _unit_of_gravity(number)):
        was = next(
            (f", not {name}" for name, g in _GRAVITY_IN.items() if _near(found.size / number, STANDARD_GRAVITY / g)), ""
        )
        text = f"gravity reads {found.size:.3g} m/s², so the numbers seem to be in {unit}{was}"
        or_else = f". Or else {increments.text}" if increments else ""  # at 10 Hz, either can be
        return Finding(Kind.MISREAD, f"{text}. Give --accel-unit {unit}{or_else}")
    if increments:
        return increments
    if size_g < _NO_GRAVITY_G or (size_g < 1 and not found.steady):
        return Finding(
            Kind.NO_GRAVITY,
            f"the accelerometers read about {size_g:.2g} g, so gravity has been removed from them, as in a phone's "
            "linear acceleration, or they do not work. Record the raw acceleration, with gravity left in",
        )
    if found.steady or size_g > _VIOLENT_G:
        return Finding(
            Kind.DOUBT,
            f"gravity reads {size_g:.3g} times what it should, so the accelerometers are scaled for another range, "
            "or are in other units than stated. For numbers of unknown size, give --accel-unit counts",
        )
    return None


def _check_unstated(recording: Recording, accel: FloatArray, stated: Stated) -> Finding | None:
    """Numbers in which gravity has shown no unit."""
    found = magnitude(accel)
    if finding := _swapped(recording, found.size, stated) or _increments(recording, found):
        return finding
    if found.size < _PLAUSIBLE_G[0] or (found.size < _PLAUSIBLE_G[0] * STANDARD_GRAVITY and not found.steady):
        return Finding(
            Kind.NO_GRAVITY,
            f"the accelerometer reads about {found.size:.2g}, so gravity seems to have been removed (as in a "
            "phone's linear acceleration), and its unit cannot be told. A calibration needs gravity: record the raw "
            "accelerometer. For any other use, give --accel-unit",
        )
    return None


def _check_counts(recording: Recording, accel: FloatArray, stated: Stated) -> Finding | None:
    """Counts have no known size, but gravity is steady, and far more than a gyro reads at rest."""
    gyros, found = _gyro_numbers(recording, stated), magnitude(accel)
    if gyros and gyros.steady and found.size < gyros.size / 20 and recording.raw_units.get("gx") == "counts":
        return Finding(Kind.DOUBT, _swap_text(gyros.size, found.size, stated))
    return None


def _swapped(recording: Recording, number: float, stated: Stated) -> Finding | None:
    gyros = _gyro_numbers(recording, stated)
    if not (gyros and gyros.steady and _unit_of_gravity(gyros.size)) or _unit_of_gravity(number):
        return None
    # A gyro's bias in deg/s is often near 1 as well, so it takes more to call that gravity in g.
    if _near(gyros.size, 1.0):
        as_increments = _increments(recording, Magnitude(number, True))
        if as_increments or not (stated.by_option and _near(gyros.size, 1.0, _SAME_G)):
            return None
    return Finding(Kind.MISREAD, _swap_text(gyros.size, number, stated))


def _swap_text(gyros: float, accelerometers: float, stated: Stated) -> str:
    other = dict(zip(ACCEL + GYRO, GYRO + ACCEL, strict=True))
    cure = "Check which columns are which"
    if set(other) <= set(stated.columns):
        cure = f"Give --columns {','.join(other.get(name, name) for name in stated.columns)}"
    return (
        f'the "gyros" read a steady {gyros:.3g}, and the "accelerometers" no gravity ({accelerometers:.2g}), so the '
        f"triads seem to be swapped. {cure}"
    )


def _increments(recording: Recording, found: Magnitude) -> Finding | None:
    step = _step_s(recording)
    if not (step and found.steady and step < 0.5 and _near(found.size, STANDARD_GRAVITY * step, 1.08)):
        return None
    gyros = " --gyro-unit rad (or deg)" if "gx" in recording.channels else ""
    return Finding(
        Kind.MISREAD,
        f"the accelerometers read {found.size:.3g}, which is g × the step of {step:.3g} s, so these are increments "
        f"of velocity and angle, not rates. Give --accel-unit m/s{gyros}",
    )


def _check_turns(recording: Recording, stated: Stated) -> Finding | None:
    if not (recording.timed and recording.has(*GYRO)) or "gx" in recording.raw_units:
        return None
    ratio = turn_ratio(recording.t, *([recording.channels[name] for name in triad] for triad in (ACCEL, GYRO)))
    if ratio is None or _near(ratio, 1.0, _SAME_TURN):
        return None
    symptom = f"the gyros turn {ratio:.3g} times as far as gravity does"
    true_size, step = stated.sizes.get("gx", 1.0) / ratio, _step_s(recording) or 1.0
    for unit, other, size in (("deg/s", "rad/s", 1 / _DEGREES), ("rad/s", "deg/s", 1.0)):
        if _near(true_size, size):
            return Finding(Kind.MISREAD, f"{symptom}, so they are in {unit}, not {other}. Give --gyro-unit {unit}")
    cure = f"The turns fit about {ratio / step:.3g} Hz, not {1 / step:.3g} Hz"
    cure += f": give the true rate, as in --rate {ratio / step:.3g}" if stated.by_rate else ": check the times"
    return Finding(Kind.DOUBT, f"{symptom}. {cure}. If the rate is right, the gyros' range or scale is wrong")
