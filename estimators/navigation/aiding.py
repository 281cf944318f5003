"""Makes observations of the aids' readings, and decides who is wrong when they and the filter disagree."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.compiled import inlined
from estimators.navigation.alignment import Bank, best_of, heading_variance
from estimators.navigation.errors import metres_per_radian, offset
from estimators.navigation.layout import (
    ATTITUDE,
    FIX_POSITION_SIGMA,
    FIX_VELOCITY,
    FIX_VELOCITY_SIGMA,
    FORCE,
    GYRO_BIAS,
    POSITION,
    SEES_POSITION,
    SEES_VELOCITY,
    VELOCITY,
)
from estimators.navigation.model import Model, Triple
from estimators.navigation.receiver import NoiseGuess
from estimators.navigation.records import Record
from estimators.navigation.rotation import add, attitude_of, dot, or_zero, put, rotate, to_euler, vector_at
from estimators.navigation.solution import Observation
from estimators.navigation.timeline import Epoch
from estimators.navigation.watch import Watch, is_proven, new_watch, note, outlasts, start_afresh

_RECENT_S = 4.0
_TRACK_S = 2.0  # over which positions are smoothed into a velocity
_VELOCITY_GAP_S = 6.0  # fixes that have had no velocity for this long are taken to give positions only
_WELL_KNOWN = math.radians(2)
_STEEPEST_COMPASS = math.radians(75)
_JITTER = 0.4  # of a fix's stamp, in terms of the doubt in its latency
_MOST_UNDERSTATED = 10.0  # times, by a receiver's own σ. Learning starts from there, and finds what is really so
_STRAY = 0.5  # m/√s: how fast a position that is contradicted comes to be doubted
_LOST_LEVEL, _LOST_HEADING = math.radians(3), math.radians(15)  # the σ added when the filter gives way


class Aiding(Record):
    """`watches` are those of position, velocity and compass. `recent` is the velocity over the last few seconds.

    `tracked` is the velocity that the positions show, which tells of manoeuvres and never corrects the filter.
    `lost` is set once the filter has had to give way three times in a minute; `gave_way` holds the last two times.
    A `patient` filter is there to ride out a sensor's faults. The others rather suspect themselves.
    """

    watches: Annotated[Sequence[Watch], 3]
    recent: Annotated[FloatArray, 2]
    tracked: Annotated[FloatArray, 2]
    last_place: Annotated[FloatArray, 3]
    gave_way: Annotated[FloatArray, 2]
    wander: Annotated[FloatArray, 3]
    jitter: float
    gyro_bias: float
    last_fix_time: float
    last_velocity_time: float
    uses_position: bool
    patient: bool
    blind: bool
    lost: bool


def new_aiding(model: Model, guess: NoiseGuess, epoch: Epoch, velocity: FloatArray) -> Aiding:
    """For a filter that starts at this epoch's fix with this velocity."""

    def watch(setting: float | None, first: float, least: float, shape: Triple, stated: FloatArray | None) -> Watch:
        axes = np.array(shape, dtype=np.float64)
        if setting is not None:
            return new_watch(setting * axes)
        if stated is None:
            return new_watch(first * axes, least * axes)
        return new_watch(np.fmin(first * axes, _MOST_UNDERSTATED * stated), np.fmin(least * axes, stated), white=True)

    aiding = Aiding.new(
        recent=velocity[:2],
        tracked=velocity[:2],
        gave_way=-np.inf,
        wander=model.gnss_wander * np.array([1, 1, 2]),
        jitter=_JITTER * model.gnss_latency,
        gyro_bias=model.gyro_bias,
        last_fix_time=epoch.time,
        last_velocity_time=epoch.time if has_velocity(epoch) else -np.inf,
        last_place=epoch.fix[:3],
        uses_position=model.estimates_position,
        patient=model.method in ("federated", "central"),
    )
    stated, watches = epoch.fix[FIX_POSITION_SIGMA:], np.asarray(aiding.watches)
    watches[0] = watch(model.gnss_position, guess.position, 0.1, (1, 1, 2), stated[:3])
    watches[1] = watch(model.gnss_velocity, guess.velocity, 0.05, (1, 1, 1), stated[3:])
    watches[2] = watch(model.compass_noise, math.radians(3), math.radians(0.5), (0.4, 0.4, 1), None)
    return aiding


@inlined
def has_position(epoch: Epoch) -> bool:
    return math.isfinite(epoch.fix[0] + epoch.fix[1])


@inlined
def has_velocity(epoch: Epoch) -> bool:
    return math.isfinite(epoch.fix[FIX_VELOCITY] + epoch.fix[FIX_VELOCITY + 1])


@inlined
def by_position(aiding: Aiding, epoch: Epoch) -> bool:
    """Whether this fix is of a receiver that gives positions only."""
    silent = epoch.time - aiding.last_velocity_time > _VELOCITY_GAP_S
    return silent and aiding.uses_position and has_position(epoch) and not has_velocity(epoch)


@inlined
def ground_velocity(aiding: Aiding, epoch: Epoch) -> tuple[float, float, float]:
    """North and east, or NaN; and how large a velocity, or a change of it, must be to be no noise."""
    if by_position(aiding, epoch):
        noise, stated = aiding.watches[SEES_POSITION].noise, or_zero(vector_at(epoch.fix, FIX_POSITION_SIGMA))
        sigma = max(math.sqrt(max(noise[0], noise[1])), stated[0], stated[1]) / _TRACK_S
        return aiding.tracked[0], aiding.tracked[1], max(0.4, 4 * sigma)
    noise, stated = aiding.watches[SEES_VELOCITY].noise, or_zero(vector_at(epoch.fix, FIX_VELOCITY_SIGMA))
    sigma = max(math.sqrt(max(noise[0], noise[1])), stated[0], stated[1])
    return epoch.fix[FIX_VELOCITY], epoch.fix[FIX_VELOCITY + 1], max(0.4, 5 * sigma)


@inlined
def velocity_change(aiding: Aiding, north: float, east: float) -> float:
    """Against the last few seconds."""
    return math.hypot(north - aiding.recent[0], east - aiding.recent[1])


@inlined
def _follow_manoeuvres(aiding: Aiding, bank: Bank, epoch: Epoch) -> None:
    """On a steady course, the filter's own jitter would pass for a manoeuvre that reveals the heading."""
    since = epoch.time - aiding.last_fix_time
    if has_velocity(epoch):
        aiding.tracked[0], aiding.tracked[1] = epoch.fix[FIX_VELOCITY], epoch.fix[FIX_VELOCITY + 1]
    else:
        metres = metres_per_radian(best_of(bank).state)
        moved = or_zero(offset(vector_at(epoch.fix, 0), vector_at(aiding.last_place, 0), metres))
        for axis in range(2):
            aiding.tracked[axis] += (moved[axis] - aiding.tracked[axis] * since) / max(since, _TRACK_S)
    north, east, noticeable = ground_velocity(aiding, epoch)
    vague = bank.waiting or heading_variance(bank) > _WELL_KNOWN**2
    aiding.blind = vague and velocity_change(aiding, north, east) < noticeable
    weight = min(since / _RECENT_S, 1.0)
    aiding.recent[0] += (north - aiding.recent[0]) * weight
    aiding.recent[1] += (east - aiding.recent[1]) * weight
    aiding.last_fix_time = epoch.time
    put(aiding.last_place, 0, vector_at(epoch.fix, 0))


@inlined
def take_velocity(aiding: Aiding, bank: Bank, epoch: Epoch, seen: Observation) -> bool:
    """Fill in the fix's velocity, if it has one."""
    if not has_velocity(epoch):
        return False
    put(seen.reading, 0, vector_at(epoch.fix, FIX_VELOCITY))
    if not aiding.uses_position and math.isnan(seen.reading[2]):
        since = epoch.time - aiding.last_fix_time
        climb = (epoch.fix[2] - aiding.last_place[2]) / since if since else 0.0
        seen.reading[2] = -climb if math.isfinite(climb) else 0.0
    _follow_manoeuvres(aiding, bank, epoch)
    aiding.last_velocity_time, seen.blind = epoch.time, aiding.blind
    force = rotate(attitude_of(best_of(bank).state), vector_at(epoch.motion, FORCE))
    acceleration = add(force, (0.0, 0.0, STANDARD_GRAVITY), 1.0)
    stated = or_zero(vector_at(epoch.fix, FIX_VELOCITY_SIGMA))
    for axis in range(3):
        noise = max(aiding.watches[SEES_VELOCITY].noise[axis], stated[axis] ** 2)
        seen.noise[axis] = noise + (aiding.jitter * acceleration[axis]) ** 2
    return True


@inlined
def take_position(aiding: Aiding, bank: Bank, epoch: Epoch, seen: Observation) -> bool:
    """Fill in the fix's position, if it has one. Its slow error is no larger than the σ that it states."""
    if not has_position(epoch):
        return False
    if by_position(aiding, epoch) and not seen.withheld:
        _follow_manoeuvres(aiding, bank, epoch)
    put(seen.reading, 0, vector_at(epoch.fix, 0))
    seen.blind = aiding.blind
    stated = or_zero(vector_at(epoch.fix, FIX_POSITION_SIGMA))
    for axis in range(3):
        jitter = 0.0 if seen.withheld else aiding.jitter * best_of(bank).state[VELOCITY + axis]
        seen.noise[axis] = max(aiding.watches[SEES_POSITION].noise[axis], stated[axis] ** 2) + jitter**2
        seen.wander[axis] = stated[axis] / aiding.wander[axis] if 0 < stated[axis] < aiding.wander[axis] else 1.0
    return True


@inlined
def take_compass(aiding: Aiding, bank: Bank, epoch: Epoch, seen: Observation) -> bool:
    put(seen.reading, 0, vector_at(epoch.compass, 0))
    put(seen.noise, 0, vector_at(aiding.watches[seen.sees].noise, 0))
    return abs(to_euler(attitude_of(best_of(bank).state))[1]) < _STEEPEST_COMPASS


@inlined
def judge(aiding: Aiding, epoch: Epoch, seen: Observation) -> None:
    """Take in how a reading fared. If the filter is to be doubted for it, set `seen.doubt`."""
    watch, position = aiding.watches[seen.sees], aiding.watches[SEES_POSITION]
    note(watch, seen)
    if seen.used:
        return
    residual = or_zero(vector_at(seen.residual, 0))
    miss, proven = math.sqrt(dot(residual, residual)), is_proven(watch)
    patience = 60.0 if proven and aiding.patient else 2.0
    if seen.sees == SEES_VELOCITY:
        position_too = position.last_failure >= epoch.time - watch.failing_s
        if outlasts(watch, patience) and (position_too or not aiding.uses_position or not proven):
            _give_way(aiding, seen, miss, watch.failing_s)
    elif seen.sees == SEES_POSITION:
        if by_position(aiding, epoch) and outlasts(watch, patience):
            _give_way(aiding, seen, miss / watch.failing_s, watch.failing_s)
        elif outlasts(watch, math.inf):
            put(seen.doubt, POSITION, residual)
            seen.doubt_s = watch.failing_s
            start_afresh(watch)
        else:
            stray = _STRAY * math.sqrt(watch.interval)
            put(seen.doubt, POSITION, (stray, stray, stray))
            seen.doubt_s = watch.interval


@inlined
def _give_way(aiding: Aiding, seen: Observation, speed_miss: float, failing_s: float) -> None:
    """Nothing that the receiver says fits any more, so doubt the filter."""
    put(seen.doubt, ATTITUDE, (_LOST_LEVEL, _LOST_LEVEL, _LOST_HEADING))
    for axis in range(3):
        seen.doubt[VELOCITY + axis] = speed_miss + 2
        seen.doubt[POSITION + axis] = (speed_miss + 2) * failing_s
        seen.doubt[GYRO_BIAS + axis] = aiding.gyro_bias / 3
    seen.doubt_s = failing_s
    start_afresh(aiding.watches[SEES_VELOCITY])
    start_afresh(aiding.watches[SEES_POSITION])
    aiding.lost = aiding.gave_way[0] > seen.time - 60
    aiding.gave_way[0], aiding.gave_way[1] = aiding.gave_way[1], seen.time
