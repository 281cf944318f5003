"""Gyro scale from one full turn about each axis (Ferraris, Grimaldi and Parvis's in-field method).

A turn about the vertical does not show its own direction, so a reversed gyro and a turn the other way look
alike. The moves between faces tell them apart: only the right signs carry gravity from one face to the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from estimators import FloatArray
from estimators.calibration.budget import Budget
from estimators.calibration.gyro import Response
from estimators.calibration.moves import Move

CLOSURE = math.radians(0.5)
"""How well a hand ends a turn where it began, against a straight edge (1σ). One turn cannot measure it."""

LEVEL = 5e-3
"""How far the axis of a turn is taken to lie from where gravity puts it (1σ, rad)."""

_TOLERANCE = 0.35  # of a turn; wide, so that a gyro with a gross scale error is measured, and fails
_IDLE = 5e-4  # of a turn; a move this small is a touch, and would add only noise
_SAME_FACE = math.cos(math.radians(15))
_TIPPED = math.cos(math.radians(45))


@dataclass(frozen=True)
class FullTurn:
    """`total` (3,) is the integral of the readings over `angle` (rad) about `axis` (3,), made in `moves`."""

    total: FloatArray
    axis: FloatArray
    angle: float
    moves: Sequence[Move]

    @property
    def duration_s(self) -> float:
        return float(sum(move.steps.sum() for move in self.moves))


@dataclass(frozen=True)
class SignCheck:
    """`signs` (3,) are those under which the gyros follow gravity best, and `checked` (3,) says which of them the
    moves decide. `miss` is the median angle in rad by which they then miss, or NaN with no moves."""

    signs: FloatArray
    checked: np.typing.NDArray[np.bool_]
    miss: float


def find_turns(moves: Sequence[Move], in_rad_s: bool) -> list[list[FullTurn]]:
    """For each axis, every way to read a full turn into the moves, the likeliest first.

    A turn may have pauses. Its direction is given as that for which the gyro's scale is positive. Readings that
    are not `in_rad_s` have no known size: there, the three axes' largest turns set the size of one.
    """
    spans: list[list[FullTurn]] = [[], [], []]
    chain: list[Move] = []
    for move in moves:
        if _ends(move)[0] @ _ends(move)[1] < _SAME_FACE or not move.before:
            chain = []
        if _ends(move)[0] @ _ends(move)[1] >= _SAME_FACE:
            chain = [*chain[-7:], move]
            for turn in (_as_turn(chain[first:]) for first in range(len(chain))):
                if _is_one_way(turn):
                    spans[int(np.abs(turn.axis).argmax())].append(turn)
    largest = sorted(max((float(np.linalg.norm(turn.total)) for turn in span), default=0.0) for span in spans)
    one = math.tau if in_rad_s else largest[1]
    return [_whole(span, one) if one else [] for span in spans]


def _ends(move: Move) -> tuple[FloatArray, FloatArray]:
    """Up at the start and at the end, as unit vectors."""
    edge = max(1, len(move.force) // 20)
    first, last = move.force[: move.before or edge].mean(axis=0), move.force[-(move.after or edge) :].mean(axis=0)
    return first / np.linalg.norm(first), last / np.linalg.norm(last)


def _as_turn(moves: Sequence[Move]) -> FullTurn:
    """`angle` is for now what the turn has beyond whole turns, as far as gravity shows it."""
    first, last = _ends(moves[0])[0], _ends(moves[-1])[1]
    force = np.concatenate([move.force for move in moves])
    axis = (first + last) / np.linalg.norm(first + last)
    if np.mean(force @ axis < -_TIPPED * np.linalg.norm(force, axis=1)) > 0.02:  # end over end
        axis = np.linalg.eigh(force.T @ force)[1][:, 0]
    axis = axis * np.sign(axis[np.abs(axis).argmax()])
    total = np.sum([move.increments.sum(axis=0) for move in moves], axis=0)
    return FullTurn(total, axis, math.asin(axis @ np.cross(last, first)), moves)


def _is_one_way(turn: FullTurn) -> bool:
    """Whether it is a turn at all, not noise or a wobble, and whether the log holds its start and its end."""
    travelled = sum(float(np.linalg.norm(move.increments, axis=1).sum()) for move in turn.moves)
    first, last = turn.moves[0], turn.moves[-1]
    peak = max(float(np.linalg.norm(move.rate, axis=1).max()) for move in turn.moves)
    cut = [rate for rate, rest in ((first.rate[0], first.before), (last.rate[-1], last.after)) if not rest]
    return bool(np.linalg.norm(turn.total) > 0.6 * travelled) and all(np.linalg.norm(r) < 0.1 * peak for r in cut)


def _whole(spans: Sequence[FullTurn], one: float) -> list[FullTurn]:
    ranked = []
    for turn in spans:
        turns = float(np.linalg.norm(turn.total)) / one
        idle = min(np.linalg.norm(turn.moves[end].increments.sum(axis=0)) for end in (0, -1)) < _IDLE * one
        if 1 <= round(turns) <= 5 and abs(turns - round(turns)) < _TOLERANCE and not idle:
            direction = math.copysign(1, turn.total[np.abs(turn.total).argmax()])
            rank = (int(abs(turns - round(turns)) / 0.1), -len(turn.moves), abs(turns - round(turns)))
            ranked.append((rank, replace(turn, angle=turn.angle + direction * math.tau * round(turns))))
    return [turn for _, turn in sorted(ranked, key=lambda pair: pair[0])]


def flips(moves: Sequence[Move]) -> list[Move]:
    """The moves in which gravity can check the gyros: those that tip the unit over."""
    return [
        move
        for move in moves
        if move.whole and np.min(_ends(move)[0] @ move.force.T) < 0.5 * np.linalg.norm(move.force[0])
    ]


def check_signs(matrix: FloatArray, tipping: Sequence[Move]) -> SignCheck:
    """Try the response `matrix` (3, 3) with each of its columns either way round."""
    if not tipping:
        return SignCheck(np.ones(3), np.zeros(3, dtype=bool), math.nan)
    choices = np.array(list(product((1.0, -1.0), repeat=3)))
    misses = np.array([_misses(matrix * signs, tipping) for signs in choices])
    costs = (misses**2).sum(axis=1)
    # A half turn fits either way round, and so does an axis that no move used.
    plausible = costs < 2 * costs.min() + 0.1
    best = int(plausible.argmax())
    checked = (choices[plausible] == choices[best]).all(axis=0)
    return SignCheck(choices[best], checked, float(np.median(misses[best])))


def choose_turns(candidates: Sequence[Sequence[FullTurn]], tipping: Sequence[Move]) -> tuple[list[FullTurn], SignCheck]:
    """One turn per axis, with its true direction. The likeliest stands, unless gravity clearly favours another."""
    check = check_signs(_matrix([options[0] for options in candidates]), tipping)
    signed = [
        [_directed(turn, sign) for turn in options] for options, sign in zip(candidates, check.signs, strict=True)
    ]
    turns = [options[0] for options in signed]
    for slack, axis in product((1.0, 1.0, 1.5), range(3) if tipping else ()):  # find the best, then what is as good
        trials = [[*turns[:axis], turn, *turns[axis + 1 :]] for turn in signed[axis]]
        if len(trials) > 1:
            costs = np.array([(_misses(_matrix(trial), tipping) ** 2).sum() for trial in trials])
            turns = trials[int(np.argmax(costs < slack * costs.min() + CLOSURE**2))]
    miss = float(np.median(_misses(_matrix(turns), tipping))) if tipping else math.nan
    return turns, replace(check, miss=miss)


def fit_turns(turns: Sequence[FullTurn], rate_error: FloatArray) -> Response:
    """The response from three turns. `rate_error` (3,) is how well each gyro's reading at rest is known."""
    matrix = _matrix(turns)
    inverse = np.linalg.inv(np.column_stack([turn.axis * turn.angle for turn in turns]))
    noise, placement = np.zeros((2, 9, 9))
    for turn, row in zip(turns, inverse, strict=True):
        along = np.outer(turn.axis, turn.axis)
        of_turn = CLOSURE**2 * along + (LEVEL * turn.angle) ** 2 * (np.eye(3) - along)
        placement += np.kron(matrix @ of_turn @ matrix.T, np.outer(row, row))
        noise += np.kron(np.diag(rate_error * turn.duration_s) ** 2, np.outer(row, row))
    return Response(matrix, noise, np.full(9, np.inf), Budget().plus("placement", placement))


def _directed(turn: FullTurn, sign: float) -> FullTurn:
    whole = math.tau * round(turn.angle / math.tau)
    return replace(turn, angle=turn.angle + (sign - 1) * whole)


def _matrix(turns: Sequence[FullTurn]) -> FloatArray:
    return np.asarray(np.linalg.solve([turn.axis * turn.angle for turn in turns], [turn.total for turn in turns]).T)


def _misses(matrix: FloatArray, tipping: Sequence[Move]) -> FloatArray:
    inverse = np.linalg.pinv(matrix).astype(float)
    return np.array([np.linalg.norm(move.mismatch(inverse)) for move in tipping])
