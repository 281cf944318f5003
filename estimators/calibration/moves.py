"""Gyros against gravity: the rates of a move must carry one pose's "up" into the next one's.

The fit follows Tedaldi, Pretto and Menegatti's idea of calibrating without equipment, but starts from a linear
solution, so it needs no first guess. `matrix` (3, 3) takes readings to rad/s in the accelerometers' frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimators import STANDARD_GRAVITY, DataError, FloatArray
from estimators.calibration.gyro import Response, Rest
from estimators.calibration.still import runs
from estimators.calibration.timing import sample_slots

FEWEST_MOVES = 7

_MARGIN_S = 1.0  # of rest on either side, which holds the move's slow beginning and end
_SKEW = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)  # from a vector to its cross-product matrix
_BRIDGED_S = 0.045  # the longest gap that is interpolated while the unit turns


@dataclass(frozen=True)
class Move:
    """The samples from one rest to the next. `before` and `after` count the rows of rest at its ends.

    Either is 0 where the log begins, ends or is cut. `rate` (n, 3) is the readings less those at rest, `force`
    (n, 3) is in m/s², and `steps` (n − 1,) are in s. `start` is the first row's number in the log.
    """

    start: int
    rate: FloatArray
    force: FloatArray
    steps: FloatArray
    before: int
    after: int
    clipped: bool

    @property
    def whole(self) -> bool:
        return self.before > 0 and self.after > 0 and not self.clipped

    @property
    def increments(self) -> FloatArray:
        return np.asarray((self.rate[1:] + self.rate[:-1]) / 2 * self.steps[:, None])

    def mismatch(self, matrix: FloatArray) -> FloatArray:
        """Up at the end, taken back through the gyros' rotation, less up at the start: (3,), about rad."""
        up = np.einsum("nij,nj->ni", _attitudes(self.increments @ matrix.T), self.force)
        return _unit(up[-self.after :].mean(axis=0)) - _unit(up[: self.before].mean(axis=0))


def find_moves(t: FloatArray, force: FloatArray, gyro: FloatArray, rest: Rest, stills: Sequence[slice]) -> list[Move]:
    """Every move of a log. Splices, and gaps in which the unit was turning, cut a move in two."""
    slots, period = sample_slots(t)
    steps, rate = np.diff(slots) * period, rest.removed(gyro, force)
    margin = max(1, round(_MARGIN_S / period))
    noisy = np.median(np.abs(np.diff(np.concatenate([gyro[still] for still in stills]), axis=0)), axis=0) > 0
    at_limit = ((gyro == gyro.max(axis=0)) | (gyro == gyro.min(axis=0))) & noisy
    clipping = (at_limit[2:] & at_limit[1:-1] & at_limit[:-2]).any(axis=1)
    moves = []
    for left, right in pairwise([slice(0, 0), *stills, slice(len(t), len(t))]):
        first = max(left.stop - margin, (left.start + left.stop) // 2)
        last = min(right.start + margin, (right.start + right.stop) // 2 + 1, len(t))
        speed = np.linalg.norm(rate[first:last], axis=1)
        gaps = steps[first : last - 1] > max(_BRIDGED_S, 1.5 * period)
        turning = np.maximum(speed[1:], speed[:-1]) > 0.03 * speed.max()
        steps[first : last - 1][gaps] = period
        cuts = first + 1 + np.union1d(np.flatnonzero(gaps & turning), _splices(force[first:last], margin // 4 + 1))
        for a, b in pairwise([first, *cuts.astype(int).tolist(), last]):
            if b - a > 2 and a < right.start and b > left.stop and not _is_bare_step(force[a:b]):
                rests = max(0, left.stop - a), max(0, b - right.start)
                moves.append(Move(a, rate[a:b], force[a:b], steps[a : b - 1], *rests, bool(clipping[a:b].any())))
    return moves


def _is_bare_step(force: FloatArray) -> bool:
    """Whether two rests, however alike, were spliced with no sample in between."""
    from_first, from_last = (np.linalg.norm(force - force[end], axis=1) for end in (0, -1))
    return bool(
        from_first[-1] > 0.02 * STANDARD_GRAVITY and np.minimum(from_first, from_last).max() < from_first[-1] / 4
    )


def _splices(force: FloatArray, reach: int) -> list[int]:
    """Where gravity jumps to another direction from one sample to the next, and stays there."""
    jumps, found = np.diff(force, axis=0), []
    for run in runs(np.linalg.norm(jumps, axis=1) > STANDARD_GRAVITY):
        for k in range(run.start, run.stop):
            after, before = force[k + 1 : k + 1 + reach], force[max(0, k + 1 - reach) : k + 1]
            shift = np.median(after, axis=0) - np.median(before, axis=0)
            if np.linalg.norm(jumps[k] - shift) < np.linalg.norm(shift) / 4:
                found.append(k)
    return found


@dataclass(frozen=True)
class MovesFit:
    """`errors` (moves,) is the angle in rad by which each move misses. `used` (moves,) leaves out outliers."""

    response: Response
    errors: FloatArray
    used: np.typing.NDArray[np.bool_]


def fit_moves(moves: Sequence[Move], rest: Rest, force_error: FloatArray) -> MovesFit:
    """The response that fits whole moves best.

    `force_error` (k, 3, 4) are k independent errors of the accelerometers' calibration, each of one standard
    deviation, as maps from (force, 1) to the error of the force.
    """
    if len(moves) < FEWEST_MOVES:
        raise DataError(f"the log holds {len(moves)} unbroken moves between poses, and {FEWEST_MOVES} are needed")
    matrix, weights = _linear_start(moves), np.ones(len(moves))
    for _ in range(60):
        residuals, jacobian, nuisance = _linearised(moves, matrix, rest, force_error)
        errors = np.linalg.norm(residuals, axis=1)
        # A move that misses by far more than is usual has a cause outside the model, such as a jolt.
        weights = 1 / (1 + (errors / max(5 * float(np.median(errors)), 1e-3)) ** 8)
        design = jacobian * weights[:, None, None]
        gain = np.linalg.pinv(design.reshape(-1, 9), rcond=1e-6).reshape(9, -1, 3) * weights[:, None]
        step = -np.tensordot(gain, residuals).reshape(3, 3)
        matrix = matrix + step * min(1.0, 0.3 / max(float(np.abs(step).max()), 1e-300)) @ matrix
        if np.abs(step).max() < 1e-7:
            break
    used = weights > 0.5
    strength = np.linalg.svd(design.reshape(-1, 9), compute_uv=False)
    if np.median(errors) > np.radians(10) or np.linalg.cond(matrix) > 10:
        raise DataError("their readings do not follow the moves that the accelerometers show")
    if strength[-1] < 0.01 * strength[0] or used.sum() < FEWEST_MOVES:
        raise DataError("the moves do not tip the unit about each of its three axes")
    # Each move's pull on the result, from its residual as if it had been left out, gives the covariance
    # without taking long and short moves to be equally good.
    leverage = np.einsum("mai,imb->mab", jacobian, gain)
    freed = np.einsum("mab,mb->ma", _inverse_root(np.eye(3) - leverage), residuals)
    pulls = np.column_stack([np.einsum("ima,ma->im", gain, freed), np.tensordot(gain, nuisance)])
    response = np.linalg.inv(matrix).astype(float)
    pulls = np.kron(response, np.eye(3)) @ pulls  # the step is relative: it changes the response by −response @ step
    dof = np.full(9, max(2.0, min(used.sum() / 3, 2.0 * used.sum() - 9)))
    return MovesFit(Response(response, pulls @ pulls.T, dof), errors, used)


def _linear_start(moves: Sequence[Move]) -> FloatArray:
    """Solve d(up)/dt = up × (matrix @ rate), with the accelerometers taken for "up" even in mid-move."""
    rows, changes = [], []
    for move in moves:
        up = _unit(move.force[1:] + move.force[:-1])
        rows.append(np.einsum("nij,nk->ijk", _skew(up), move.increments).reshape(3, 9))
        changes.append(_unit(move.force[-move.after :].mean(axis=0)) - _unit(move.force[: move.before].mean(axis=0)))
    return np.asarray(np.linalg.lstsq(np.concatenate(rows), np.concatenate(changes))[0].reshape(3, 3), dtype=float)


def _linearised(
    moves: Sequence[Move], matrix: FloatArray, rest: Rest, force_error: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The mismatches (m, 3); their change (m, 3, 9) with E, when the matrix becomes (I + E) @ matrix; and their
    change (m, 3, k) with one standard deviation of each error that all moves share."""
    bias_error = matrix * np.sqrt(np.nan_to_num(np.diag(rest.estimate.covariance)[:3]))
    residuals, jacobians, nuisances = [], [], []
    for move in moves:
        turns = move.increments @ matrix.T
        attitudes = _attitudes(turns)
        midway = (attitudes[1:] + attitudes[:-1]) / 2
        # The rests count with opposite signs, so a step counts by the share of the two that follows it.
        share = np.zeros(len(attitudes))
        share[: move.before] -= 1 / move.before
        share[-move.after :] += 1 / move.after
        follows = -np.cumsum(share)[:-1]
        up = np.einsum("nij,nj->ni", attitudes, move.force)
        first, last = up[: move.before].mean(axis=0), up[-move.after :].mean(axis=0)
        tipping = -_skew(_unit(last))
        residuals.append(_unit(last) - _unit(first))
        jacobians.append(tipping @ np.tensordot(midway, turns * follows[:, None], (0, 0)).reshape(3, 9))
        felt = np.tensordot(attitudes, np.column_stack([move.force * share[:, None], share]), (0, 0))
        by_force = -tipping @ tipping @ np.einsum("ijl,kjl->ik", felt, force_error) / np.linalg.norm(last)
        by_bias = tipping @ np.tensordot(follows * move.steps, midway, 1) @ bias_error
        nuisances.append(np.hstack([by_force, by_bias]))
    return np.array(residuals), np.array(jacobians), np.array(nuisances)


def _attitudes(turns: FloatArray) -> FloatArray:
    """The rotations (n + 1, 3, 3) from the unit's frame after each small turn (n, 3) to its frame at the start."""
    cross = _skew(turns)
    angle = np.linalg.norm(turns, axis=1)[:, None, None] / np.pi
    steps = np.eye(3) + np.sinc(angle) * cross + np.sinc(angle / 2) ** 2 / 2 * cross @ cross
    product, reach = np.concatenate([np.eye(3)[None], steps]), 1
    while reach < len(product):  # a running product in log n passes
        product[reach:] = product[:-reach] @ product[reach:]
        reach *= 2
    return product


def _skew(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors @ _SKEW).reshape(*vectors.shape, 3)


def _unit(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def _inverse_root(matrices: FloatArray) -> FloatArray:
    strength, modes = np.linalg.eigh((matrices + matrices.mT) / 2)
    return np.asarray(modes / np.sqrt(np.maximum(strength, 0.01))[:, None] @ modes.mT)
