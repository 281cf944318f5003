"""Whether a sensor is to be believed, and how noisy it is."""

import math
from typing import Annotated

import numpy as np

from estimators import FloatArray
from estimators.compiled import inlined
from estimators.navigation.records import Record
from estimators.navigation.solution import Observation

GATE = 30.0  # χ² with 3 degrees of freedom passes this about once in a million times
_READMIT = 11.3  # and this once in a hundred
_STRIKES = 3
_PROVEN_S = 30.0
_GAP_S = 5.0


class Watch(Record):
    """A reading that fails the innovation test is left out. After three in a row, the next must pass a stricter one.

    If it `learns`, the variance `noise` follows a recursive EM step, down to no less than `least`. If `white`, it is
    learnt from the change between innovations, so that a lasting error, which is then the unit's, does not pass for
    the sensor's noise.
    """

    noise: Annotated[FloatArray, 3]
    least: Annotated[FloatArray, 3]
    before: Annotated[FloatArray, 3]
    learns: bool
    white: bool
    failures: int
    passes: int
    failing_s: float
    agreed_s: float
    interval: float
    last_time: float
    last_failure: float


def new_watch(first: FloatArray, least: FloatArray | None = None, white: bool = False) -> Watch:
    """Both are σ per axis. With no `least`, the noise stays as given."""
    watch = Watch.new(noise=np.square(first), white=white, before=np.nan, last_time=-np.inf, last_failure=-np.inf)
    if least is not None:
        watch.learns, watch.least[:] = True, np.square(least)
    return watch


@inlined
def gate_of(watch: Watch) -> float:
    return _READMIT if watch.failures >= _STRIKES else GATE


@inlined
def is_proven(watch: Watch) -> bool:
    """Whether it has agreed with the filter for long enough that a disagreement is more likely its own fault."""
    return watch.agreed_s >= _PROVEN_S


@inlined
def outlasts(watch: Watch, patience_s: float) -> bool:
    """Whether the filter, and not the sensor, should now be taken to be wrong.

    That is after `patience_s`. It is sooner if the two have disagreed for longer than they agreed, since the
    start or since a gap in the readings.
    """
    limit = patience_s if is_proven(watch) else min(watch.agreed_s, patience_s)
    return watch.failures >= _STRIKES and watch.failing_s > limit


@inlined
def start_afresh(watch: Watch) -> None:
    """The filter has given way, so the two must earn their trust anew."""
    watch.failures, watch.failing_s, watch.agreed_s = 0, 0.0, 0.0


@inlined
def note(watch: Watch, seen: Observation) -> None:
    """Take in the outcome of a test against `gate_of`."""
    watch.interval, watch.last_time = seen.time - watch.last_time, seen.time
    if watch.interval > _GAP_S:
        watch.interval = 0.0
        if watch.failures < _STRIKES:  # a sensor that was wrong before a gap gains nothing by it
            watch.agreed_s = 0.0
    if not seen.used:
        watch.failures, watch.last_failure = watch.failures + 1, seen.time
        watch.failing_s += watch.interval
        return
    watch.failures, watch.failing_s = 0, 0.0
    watch.agreed_s += watch.interval
    watch.passes += 1
    if not watch.learns:
        return
    gain = max(0.02, 0.25 / (1 + watch.passes / 15))
    for axis in range(3):
        noise, variance = watch.noise[axis], seen.variance[axis]
        scaled = seen.residual[axis] / math.sqrt(variance)
        square = (scaled - watch.before[axis]) ** 2 / 2 if watch.white else scaled**2
        watch.before[axis] = scaled
        if not math.isnan(square):
            watch.noise[axis] = max(noise * (1 + gain * noise / variance * (min(square, 12.0) - 1)), watch.least[axis])
