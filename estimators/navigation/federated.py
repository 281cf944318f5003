"""The federated filter: a GNSS filter, a compass filter and a master that fuses what they share.

Chen, Yuan, Cheng and Cao, "Research on integrated calibration based on improved federated Kalman filter".

A global filter, which has every state, tests each observation. One that passes goes to its local filter alone.
The master takes a car's constraints.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from estimators import FloatArray
from estimators.compiled import inlined
from estimators.navigation import layout
from estimators.navigation.errors import difference, displace, metres_per_radian
from estimators.navigation.kalman import Kalman, covariance_of, new_filter
from estimators.navigation.matrices import (
    WIDTH,
    Matrix,
    Row,
    add_rows,
    clear,
    copy_rows,
    factor,
    multiply,
    solve,
    sum_rows,
)
from estimators.navigation.model import Process
from estimators.navigation.records import Indices, Record

_MASTER_SHARE = 1 / 3
_LEAST_SHARE = 0.01  # a share breeds a larger one, and a filter with none could not be inverted

_GNSS_SLOTS = [*range(layout.GNSS_POSITION, layout.COMPASS), *range(layout.LATENCY, layout.SIZE)]
_COMPASS_SLOTS = list(range(layout.COMPASS, layout.MOUNTING))
_MASTER_SLOTS = list(range(layout.MOUNTING, layout.LATENCY))
_LAST = WIDTH - 1  # a column that no state takes, in which an error rides along with a matrix


class Federation(Record):
    """The first `shared` rows are in every filter. `rows` gives the global row of each row of each local filter.

    It is `informed` once a local filter has taken a reading, and `stale` from a fusion until the locals are reset.
    """

    information: Matrix  # scratch space, as are the next three
    gain: Matrix
    work: Matrix
    row: Row
    locals: Annotated[Sequence[Kalman], 3]
    rows: Annotated[Indices, 3, WIDTH]
    shares: Annotated[FloatArray, 3, WIDTH]
    shared: int
    informed: bool
    stale: bool


def new_federation(process: Process) -> Federation:
    slots = process.slots
    federation = Federation.new(shared=np.sum(slots < layout.GNSS_POSITION), shares=1 / 3, stale=True)
    for index, own in enumerate((_GNSS_SLOTS, _COMPASS_SLOTS, _MASTER_SLOTS)):
        rows = np.flatnonzero((slots < layout.GNSS_POSITION) | np.isin(slots, own))
        federation.rows[index, : len(rows)] = rows
        local = new_filter(np.zeros(layout.SIZE), np.eye(len(rows)), slots[rows], process)
        np.asarray(federation.locals)[index] = local
    return federation


def per_state_shares(covariances: FloatArray, scale: FloatArray) -> FloatArray:
    """Each local filter's share (filters, n) of each state, in inverse proportion to an eigenvalue (equation 6).

    Eigenvalues depend on units, so the states are first divided by `scale`. They belong to no one state, so each
    state takes their geometric mean, weighted by its squared part in each eigenvector. The shares of a state sum,
    over the filters, to what the master leaves.
    """
    values, vectors = np.linalg.eigh(covariances / np.outer(scale, scale))
    weights = np.exp(-np.einsum("fjk,fk->fj", vectors**2, np.log(np.maximum(values, 1e-15))))
    weights = np.maximum(weights / weights.sum(axis=0), _LEAST_SHARE)
    return np.asarray((1 - _MASTER_SHARE) * weights / weights.sum(axis=0))


def share_per_state(federation: Federation, whole: Kalman) -> None:
    """Between a fusion and the reset that follows it."""
    n = federation.shared
    covariances = np.array([federation.locals[index].covariance[:n, :n] for index in range(2)])
    if np.isfinite(covariances).all() and np.isfinite(covariance_of(whole)).all():
        federation.shares[:2, :n] = per_state_shares(covariances, np.sqrt(whole.covariance.diagonal()[:n]))


@inlined
def owner_of(sees: int) -> int:
    return 0 if sees in (layout.SEES_POSITION, layout.SEES_VELOCITY) else 1 if sees == layout.SEES_ANGLES else 2


@inlined
def fuse(federation: Federation, whole: Kalman) -> None:
    """Fuse the shared states by information, and take each filter's own states as it believes them, given those."""
    n, information, gain, work = federation.shared, federation.information, federation.gain, federation.work
    metres = metres_per_radian(whole.state)
    clear(information, n)
    for index in range(3):
        local = federation.locals[index]
        difference(local.state, whole.state, metres, local.error)
        factor(local.covariance, local.root, local.count)
        _identity(work, n)
        for i in range(n):
            work[i, _LAST] = local.error[local.slots[i]]
        solve(local.root, work, n)
        for i in range(n):
            for j in range(WIDTH):
                information[i, j] += work[i, j]
    _identity(work, n)
    for i in range(n):
        work[i, _LAST], information[i, _LAST] = information[i, _LAST], 0.0
    factor(information, whole.root, n)
    solve(whole.root, work, n)  # now the fused covariance, and the fused error

    for slot in range(layout.SIZE):
        whole.error[slot] = 0.0
    for i in range(n):
        whole.error[whole.slots[i]], work[i, _LAST] = work[i, _LAST], 0.0
    _identity(gain, n)
    clear(whole.covariance, whole.count)
    for index in range(3):
        _join(federation, index, whole)
    multiply(work, gain, information, n, n)
    for i in range(whole.count):
        add_rows(whole.covariance[i], 1.0, whole.covariance[i], 1.0, gain[:, i], information, 0, n)
    displace(whole.state, whole.error, 1.0, metres, whole.state)
    federation.informed, federation.stale = False, True


@inlined
def _join(federation: Federation, index: int, whole: Kalman) -> None:
    """Enter a local filter's own states: their regression on the shared ones, and what that leaves unexplained."""
    n, local, rows = federation.shared, federation.locals[index], federation.rows[index]
    regression = local.spread
    copy_rows(local.covariance, regression, n)
    solve(local.root, regression, n)
    for j in range(n, local.count):
        error = local.error[local.slots[j]]
        for i in range(n):
            federation.gain[i, rows[j]] = regression[i, j]
            error += regression[i, j] * (whole.error[local.slots[i]] - local.error[local.slots[i]])
        whole.error[local.slots[j]] = error
        sum_rows(federation.row, local.root[:, j], local.root, n, local.count)
        for k in range(n, local.count):
            whole.covariance[rows[j], rows[k]] = federation.row[k]


@inlined
def reset(federation: Federation, whole: Kalman) -> None:
    """Give each filter P = B^(−1/2) P_g B^(−1/2) and Q likewise (equations 8 and 9), and its own states."""
    n, gain, added, work = federation.shared, federation.gain, federation.information, federation.work
    factor(whole.covariance, whole.root, n)
    copy_rows(whole.covariance, gain, n)
    solve(whole.root, gain, n)
    for i in range(n):
        for j in range(n):
            gain[i, j] = 1.0 * (i == j)
    for index in range(3):
        local, rows = federation.locals[index], federation.rows[index]
        for slot in range(layout.SIZE):
            local.state[slot] = whole.state[slot]
        for i in range(n):
            local.boost[i] = federation.shares[index, i] ** -0.5
        for i in range(n):
            for j in range(n):
                added[i, j] = whole.covariance[i, j] * (local.boost[i] * local.boost[j] - 1)
        multiply(added, gain, work, n, n)
        for i in range(local.count):
            sum_rows(federation.row, gain[:, rows[i]], work, 0, n)
            for j in range(local.count):
                local.covariance[i, j] = whole.covariance[rows[i], rows[j]] + federation.row[rows[j]]
    federation.stale = False


@inlined
def _identity(matrix: FloatArray, count: int) -> None:
    clear(matrix, count)
    for i in range(count):
        matrix[i, i] = 1.0
