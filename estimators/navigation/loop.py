"""The compiled loop over a filter's steps. It stops for what is rare, which `navigator` deals with in Python."""

import math
from collections.abc import Sequence
from typing import Final

from estimators import FloatArray
from estimators.compiled import compiled, inlined
from estimators.navigation import aiding as aids
from estimators.navigation import alignment, car, federated, kalman
from estimators.navigation.aiding import Aiding
from estimators.navigation.alignment import Bank, best_of, is_decided
from estimators.navigation.car import Car
from estimators.navigation.federated import Federation
from estimators.navigation.kalman import UNKNOWN_HEADING, Kalman
from estimators.navigation.layout import (
    ATTITUDE,
    DURATION,
    POSITION,
    SEES_ANGLES,
    SEES_NO_TURN,
    SEES_POSITION,
    SEES_VELOCITY,
    SEES_WHEELS,
    VELOCITY,
)
from estimators.navigation.records import Record
from estimators.navigation.rotation import dot, put, vector_at
from estimators.navigation.solution import Observation
from estimators.navigation.timeline import LONGEST_GAP_S, Epoch
from estimators.navigation.watch import GATE, gate_of

# Why the loop stopped.
ENDED: Final = 0
GAP: Final = 1  # in the samples
OVERTURNED: Final = 2  # it coasted for so long that it is surer to level anew
LOST: Final = 3
CUED: Final = 4  # headings are to be tried
FUSED: Final = 5  # per-state shares are to be found

# What the heading can be taken from.
NO_CUE: Final = 0
COMPASS: Final = 1
COURSE: Final = 2
ANY_HEADING: Final = 3  # a manoeuvre will tell which
SILENCE: Final = 4  # no fixes: the headings' spread is then the position's uncertainty

_RUNAWAY = 2e4  # m/s, where the Earth model ends
_LONGEST_WAIT_S = 6.0
_OVERTURNED = math.radians(25)
_ALIGNED, _ALIGNING_S = math.radians(1), 120.0  # an uncorrected INS loses its aids at whichever comes first


class Attempt(Record):
    """All that is thrown away when the filter starts over.

    It has `arrived` if the next epoch's motion is already applied. It `coasts` if it is to be left `unaided` once it
    has aligned. If an earlier attempt `was_lost`, the compass is not trusted for a start.
    """

    bank: Bank
    federation: Federation
    aiding: Aiding
    car: Car
    began: float
    in_car: bool
    federated: bool
    per_state: bool
    coasts: bool
    unaided: bool
    was_lost: bool
    arrived: bool


@compiled
def run(
    attempt: Attempt, epochs: Sequence[Epoch], first: int, rows: FloatArray, log: Sequence[Observation], logged: int
) -> tuple[int, int, int]:
    """Filter from epoch `first` on, filling `rows` (epochs, 2, slots) by `kalman.report`, and `log` from `logged` on.

    Gives why it stopped, the first epoch that has no row yet, and how much of the log is now filled.
    """
    bank, federation = attempt.bank, attempt.federation
    for index in range(first, len(epochs)):
        epoch = epochs[index]
        fixed = epoch.has_fix and not epoch.withheld and not attempt.unaided
        shared = attempt.federated and is_decided(bank)
        if shared and federation.stale:
            federated.reset(federation, best_of(bank))
        federation.stale = not shared
        if not attempt.arrived:
            if epoch.motion[DURATION] > LONGEST_GAP_S:
                return GAP, index, logged
            if fixed and best_of(bank).covariance[0, 0] > _OVERTURNED**2:
                return OVERTURNED, index, logged
            for k in range(bank.count + 3 * shared):
                kalman.predict(_member(attempt, k), epoch.motion)
            if bank.waiting:
                alignment.drop_heading(best_of(bank))
                if heading_cue(attempt, epoch, 0.0) != NO_CUE:
                    attempt.arrived = True
                    return CUED, index, logged
        attempt.arrived = False

        for sees in (SEES_VELOCITY, SEES_POSITION, SEES_ANGLES, SEES_WHEELS, SEES_NO_TURN):
            if _take(attempt, epoch, fixed, sees, log[logged]):
                _offer(attempt, epoch, shared, log[logged])
                logged += 1
        fused = shared and federation.informed
        if fused:
            federated.fuse(federation, best_of(bank))
        elif bank.count > 1 and (fixed or epoch.has_compass or attempt.in_car):
            alignment.rank(bank)
        if fixed:
            alignment.forget_a_lost_heading(bank)
        if attempt.coasts and is_decided(bank) and not attempt.unaided:
            attempt.unaided = alignment.heading_variance(bank) < _ALIGNED**2 or epoch.time > attempt.began + _ALIGNING_S

        velocity = vector_at(best_of(bank).state, VELOCITY)
        if attempt.aiding.lost or not dot(velocity, velocity) < _RUNAWAY**2:
            return LOST, index, logged
        if bank.count > 1:
            alignment.mix(bank)
        kalman.report(best_of(bank), bank.mixed if bank.count > 1 else best_of(bank).covariance, rows[index])
        if bank.waiting:
            rows[index, 1, ATTITUDE + 2] = UNKNOWN_HEADING
        if fused and attempt.per_state:
            return FUSED, index + 1, logged
    return ENDED, len(epochs), logged


@inlined
def heading_cue(attempt: Attempt, epoch: Epoch, change: float) -> int:
    """What the heading can be taken from at this epoch. `change` is one of velocity that is already known."""
    aiding = attempt.aiding
    if not math.isnan(epoch.bearing) and not attempt.was_lost:
        return COMPASS
    north, east, noticeable = aids.ground_velocity(aiding, epoch)
    if epoch.withheld or not math.isfinite(north + east):
        return SILENCE if epoch.time - aiding.last_fix_time > _LONGEST_WAIT_S else NO_CUE
    changing = max(change, aids.velocity_change(aiding, north, east)) > noticeable
    rolling = attempt.in_car and math.hypot(north, east) > max(1.0, noticeable)
    if aids.by_position(aiding, epoch):  # positions show a manoeuvre late, so every heading must be ready for it
        return COURSE if rolling and not changing else ANY_HEADING
    return COURSE if rolling else ANY_HEADING if changing else NO_CUE


@inlined
def _member(attempt: Attempt, k: int) -> Kalman:
    """The filters that are in the running, and after them the federation's."""
    bank = attempt.bank
    return bank.filters[bank.order[k]] if k < bank.count else attempt.federation.locals[k - bank.count]


@inlined
def _take(attempt: Attempt, epoch: Epoch, fixed: bool, sees: int, seen: Observation) -> bool:
    """Fill in what this sensor says at this epoch, if anything."""
    bank, aiding = attempt.bank, attempt.aiding
    seen.time, seen.sees, seen.blind, seen.withheld = epoch.time, sees, False, sees == SEES_POSITION and not fixed
    if sees == SEES_VELOCITY:
        return fixed and aids.take_velocity(aiding, bank, epoch, seen)
    if sees == SEES_POSITION:
        if fixed and not aiding.uses_position:  # it serves the Earth model alone
            for k in range(bank.count):
                for axis in range(3):
                    if math.isfinite(epoch.fix[axis]):
                        bank.filters[bank.order[k]].state[POSITION + axis] = epoch.fix[axis]
            return False
        return aids.take_position(aiding, bank, epoch, seen)
    if attempt.unaided:
        return False
    if sees == SEES_ANGLES:
        wanted = epoch.has_compass and not bank.waiting and (bank.count == 1 or not attempt.was_lost)
        return wanted and aids.take_compass(aiding, bank, epoch, seen)
    if not attempt.in_car:
        return False
    if sees == SEES_WHEELS:
        car.follow(attempt.car, epoch.motion, best_of(bank))
        return car.wheels(attempt.car, not bank.waiting, seen)
    return car.no_turn(attempt.car, seen)


@inlined
def _offer(attempt: Attempt, epoch: Epoch, shared: bool, seen: Observation) -> None:
    """Give an observation to every filter in the running, and note how it fared with the likeliest."""
    bank, watched = attempt.bank, seen.sees <= SEES_ANGLES
    gate = 0.0 if seen.withheld else gate_of(attempt.aiding.watches[seen.sees]) if watched else GATE
    top = -math.inf
    for k in range(bank.count):
        each = _member(attempt, k)
        innovation = kalman.observe(each, seen, epoch.motion, 0.0 if shared else gate)
        if bank.count > 1 and gate > 0 and not seen.blind:
            alignment.score(each, min(innovation.chi_square, gate), innovation.log_determinant)
        if k == 0 or each.score > top:
            top, seen.chi_square, seen.used = each.score, innovation.chi_square, innovation.chi_square < gate
            put(seen.residual, 0, innovation.residual)
            put(seen.variance, 0, innovation.variance)
    if shared and seen.used:
        kalman.observe(attempt.federation.locals[federated.owner_of(seen.sees)], seen, epoch.motion, math.inf)
        attempt.federation.informed = True
    if watched and not seen.withheld:
        aids.judge(attempt.aiding, epoch, seen)
        if not seen.used:
            for k in range(bank.count + 3 * shared):
                kalman.widen(_member(attempt, k), seen.doubt)
