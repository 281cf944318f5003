"""Alignment in motion, from any heading. Fang, Gao and Xue, "Study on the initial alignment algorithm of SINS
based on multiplicative extended Kalman filter".

Between two fixes the unit integrates its specific force to α, and the receiver, gravity and the Earth's rate give
the same vector in the navigation frame, β. The mechanisation's velocity equation is C α = β, so a filter's velocity
innovation is β − C α. Keeping the velocity as a state spares the filter from counting a fix's noise twice.

The first pair leaves open only the turn about β. While the velocity holds steady nothing reveals that turn, so one
filter keeps level and the heading is reported as unknown. Once it changes, a filter starts from each of several
headings, and they are ranked by likelihood until one is left.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from estimators import FloatArray
from estimators.compiled import inlined
from estimators.navigation.errors import difference, metres_per_radian
from estimators.navigation.kalman import HEADING_ROW, Kalman, covariance_of
from estimators.navigation.layout import ATTITUDE, LEVER_ARM, POSITION, VELOCITY
from estimators.navigation.matrices import WIDTH, Matrix, add_rows, clear, copy_rows
from estimators.navigation.records import Indices, Record
from estimators.navigation.rotation import (
    Quaternion,
    attitude_of,
    from_rotation_vector,
    product,
    rotate,
    to_euler,
    unit,
    vector_at,
    wrap,
)

HEADINGS = 8

_WIDEST = math.radians(45)  # beyond this σ, one Gaussian cannot stand for a heading
_BEATEN = 16.0  # log likelihood
_TEMPER = 0.5  # real innovations are correlated, and so say less than their number suggests


class Bank(Record):
    """The first `count` of `order` are the filters that are still in the running, the likeliest first.

    While it is `waiting`, one filter keeps level with no heading. The sigma points' spread is `alpha` until one
    heading is left, and `last_alpha` from then on.
    """

    mixed: Matrix
    filters: Annotated[Sequence[Kalman], HEADINGS]
    order: Annotated[Indices, HEADINGS]
    count: int
    waiting: bool
    alpha: float
    last_alpha: float


def start_bank(bank: Bank, first: Kalman, last_alpha: float) -> None:
    np.asarray(bank.filters)[0] = first
    bank.order[:] = range(HEADINGS)
    bank.count, bank.waiting, bank.alpha, bank.last_alpha = 1, True, first.alpha, last_alpha


@inlined
def best_of(bank: Bank) -> Kalman:
    first: int = bank.order[0]
    return bank.filters[first]


@inlined
def is_decided(bank: Bank) -> bool:
    return not bank.waiting and bank.count == 1


@inlined
def heading_variance(bank: Bank) -> float:
    return float(best_of(bank).covariance[HEADING_ROW, HEADING_ROW])


@inlined
def drop_heading(kalman: Kalman) -> None:
    """With no variance in the heading, noise cannot pass for knowledge of it."""
    for i in range(kalman.count):
        kalman.covariance[HEADING_ROW, i] = kalman.covariance[i, HEADING_ROW] = 0.0
    kalman.covariance[HEADING_ROW, HEADING_ROW] = 1e-8


@inlined
def score(kalman: Kalman, chi_square: float, log_determinant: float) -> None:
    kalman.score -= _TEMPER * (chi_square + log_determinant) / 2


@inlined
def rank(bank: Bank) -> None:
    """Rank the filters, drop those that are beaten, and merge those that have come to agree with the best."""
    order, filters = bank.order, bank.filters
    for last in range(1, bank.count):
        k = last
        while k > 0 and filters[order[k]].score > filters[order[k - 1]].score:
            order[k], order[k - 1] = order[k - 1], order[k]
            k -= 1
    best, left = best_of(bank), 1
    top, best.score = best.score, 0.0
    for k in range(1, bank.count):
        rival = filters[order[k]]
        rival.score -= top
        difference(rival.state, best.state, metres_per_radian(best.state), rival.error)
        alike = True
        for i in range(9):
            alike = alike and rival.error[best.slots[i]] ** 2 < 0.25 * best.covariance[i, i]
        if alike:
            best.score = math.log(math.exp(best.score) + math.exp(rival.score))
        elif rival.score > -_BEATEN:
            order[left] = order[k]
            left += 1
    bank.count = left
    if left == 1:
        best.alpha = bank.last_alpha


@inlined
def mix(bank: Bank) -> None:
    """Set `mixed` to the mean square error of the best filter's state, if any of the filters may be the right one."""
    best, total = best_of(bank), 0.0
    for k in range(bank.count):
        total += math.exp(bank.filters[bank.order[k]].score)
    clear(bank.mixed, best.count)
    for k in range(bank.count):
        each = bank.filters[bank.order[k]]
        weight = math.exp(each.score) / total
        difference(each.state, best.state, metres_per_radian(best.state), each.error)
        apart = each.root[0]
        for i in range(WIDTH):
            apart[i] = each.error[best.slots[i]] if i < best.count else 0.0
        for i in range(best.count):
            add_rows(each.root[1], weight, each.covariance[i], weight, each.root[:, i], each.root, 0, 1)
            for j in range(best.count):
                bank.mixed[i, j] += each.root[1, j]


@inlined
def forget_a_lost_heading(bank: Bank) -> None:
    if not bank.waiting and heading_variance(bank) > _WIDEST**2:
        best = best_of(bank)
        mix(bank)
        copy_rows(bank.mixed, best.covariance, best.count)
        bank.count, bank.waiting, best.alpha = 1, True, bank.alpha


def try_all_headings(bank: Bank, axis: FloatArray) -> None:
    """`axis` is that of the turn left open."""
    _branch(bank, axis, [2 * math.pi * k / HEADINGS for k in range(HEADINGS)], math.pi / HEADINGS)


def try_headings(bank: Bank, axis: FloatArray, headings: Sequence[float], sigma: float) -> None:
    attitude, turns = attitude_of(best_of(bank).state), []
    for heading in headings:
        turn = 0.0
        for _ in range(4):  # the axis may lean, so a turn about it is not quite a change of heading
            turn += wrap(heading - to_euler(product(from_rotation_vector(vector_at(turn * axis, 0)), attitude))[2])
        turns.append(turn)
    _branch(bank, axis, turns, sigma)


def _branch(bank: Bank, axis: FloatArray, turns: Sequence[float], sigma: float) -> None:
    filters = np.asarray(bank.filters)
    filters[: len(turns)] = filters[[bank.order[0]]]
    bank.order[:] = range(HEADINGS)
    bank.count, bank.waiting = len(turns), False
    for index, angle in enumerate(turns):
        each = bank.filters[index]
        _turn(each, from_rotation_vector(vector_at(angle * axis, 0)))
        each.covariance[:3, :3] += sigma**2 * np.outer(axis, axis)
        each.score, each.alpha = 0.0, bank.last_alpha if len(turns) == 1 else bank.alpha


def _turn(kalman: Kalman, turn: Quaternion) -> None:
    """About the antenna, whose position the receiver gave."""
    state, rows = kalman.state, {slot: row for row, slot in enumerate(kalman.slots[: kalman.count].tolist())}
    mat_turn, mat_nb = _matrix(turn), _matrix(attitude_of(state))
    state[:4] = product(turn, attitude_of(state))
    mapping = np.eye(kalman.count)
    for row in (rows[ATTITUDE], rows[VELOCITY]):
        mapping[row : row + 3, row : row + 3] = mat_turn
    if POSITION in rows:
        swing = mat_nb - mat_turn @ mat_nb
        metres = (*metres_per_radian(state), -1.0)
        state[POSITION : POSITION + 3] += swing @ state[LEVER_ARM : LEVER_ARM + 3] / metres
        if LEVER_ARM in rows:
            mapping[rows[POSITION] : rows[POSITION] + 3, rows[LEVER_ARM] : rows[LEVER_ARM] + 3] = swing
    covariance_of(kalman)[:] = mapping @ covariance_of(kalman) @ mapping.T


def _matrix(turn: Quaternion) -> FloatArray:
    return np.transpose([rotate(turn, unit(axis)) for axis in range(3)])
