"""Gyros on a rate table: steady rates averaged over whole turns, and the fit to a ladder of them.

Over whole turns, all that is fixed in the room and lies across the spindle averages out: the level part of
Earth rate, gravity on a spindle that is not vertical, and the table's ripple. Angles are in rad, rates in rad/s.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators import DataError, FloatArray
from estimators.calibration.budget import Budget
from estimators.calibration.drift import Dwell
from estimators.calibration.gyro import Response
from estimators.calibration.repeats import Estimate, Fit
from estimators.calibration.still import runs

FEWEST_RATES = 3
"""In each direction, to show a curve. One alone gives the straight line."""

_SECTOR = math.tau / 8
_CLOCK = 0.04  # how far a unit's own clock and nonlinearity may make a move seem longer or shorter
_STEADY = 0.04  # the most by which the time through a sector may differ from the last one's


@dataclass(frozen=True)
class Rung:
    """The table's mean `rate` over `turns` whole turns, in these `rows`, and what the gyros read meanwhile.

    `rate_error` (1σ) comes from the scatter of the angles that were read.
    """

    rate: float
    turns: int
    rows: slice
    dwell: Dwell
    rate_error: float = 0.0


def steady_rows(t: FloatArray, angle: FloatArray) -> list[slice]:
    """The stretches of half a turn or more in which the table keeps one rate. `angle` must not wrap."""
    sector = np.floor(angle / _SECTOR)
    rows = np.flatnonzero(np.diff(sector))
    edges = np.maximum(sector[rows], sector[rows + 1]) * _SECTOR
    onward = np.diff(edges, prepend=np.inf) != 0  # an encoder at rest may flicker across one edge
    rows, edges = rows[onward], edges[onward]
    times = t[rows] + (t[rows + 1] - t[rows]) * (edges - angle[rows]) / (angle[rows + 1] - angle[rows])
    pace = np.diff(times) / np.diff(edges)
    if len(pace) < 4:
        return []
    change = np.abs(np.diff(pace)) / np.maximum(np.abs(pace[1:]), 1e-12)
    # Angles that were polled jitter, most of all at high rates. A quarter turn's ramp is far larger.
    allowed = np.minimum(
        _STEADY + 6 * np.median(np.abs(np.diff(np.abs(pace)))) / np.maximum(np.abs(pace[1:]), 1e-12), 0.3
    )
    found: list[slice] = []
    for run in runs(change <= allowed):
        core = slice(rows[run.start + 1], rows[run.stop] + 2)
        if run.stop - run.start >= 3 and not (found and core.stop <= found[-1].stop):
            found.append(_on_the_line(t, angle, core))
    return found


def _on_the_line(t: FloatArray, angle: FloatArray, core: slice) -> slice:
    """The rows around `core` for which the angle keeps to the straight line that fits it there."""
    slope, offset = np.polyfit(t[core] - t[core.start], angle[core], 1)
    reach = core.stop - core.start
    near = slice(max(0, core.start - reach), core.stop + reach)
    off = np.abs(angle[near] - offset - slope * (t[near] - t[core.start]))
    first, last = core.start - near.start, core.stop - near.start
    astray = np.flatnonzero(off > max(2 * off[first:last].max(), 1e-3))
    start, stop = astray[astray < first].max(initial=-1) + 1, astray[astray >= last].min(initial=len(off))
    return slice(near.start + int(start), near.start + int(stop))


def commanded_rows(t: FloatArray, angle: FloatArray, gyro: FloatArray, rate: float) -> slice | None:
    """The steady rows of one move from rest to rest, or None if the table did not keep the commanded `rate`.

    A controller times its rate by a crystal, far better than a computer can time the angles that it polls. So
    the gyros (n, 3) only show when the rate was steady, and the angles only have to confirm it.
    """
    swing = gyro - np.median(gyro[-5:], axis=0)
    reading = swing[:, np.abs(swing.sum(axis=0)).argmax()]
    level = float(np.median(reading[np.abs(reading) >= np.quantile(np.abs(reading), 0.95) / 2]))
    noise = float(np.median(np.abs(np.diff(reading))))
    if abs(level) <= 10 * noise:  # a dead gyro, or a rate lost in its noise: go by the angles
        clear = np.flatnonzero(np.abs(np.abs(angle - angle[0]) / max(np.ptp(angle), 1e-9) - 0.5) < 0.45)
        return slice(clear[0], clear[-1] + 1) if len(clear) else None
    steady = np.flatnonzero(np.abs(reading - level) <= max(0.02 * abs(level), 2 * noise))
    travel = rate * float(np.trapezoid(reading, t)) / level
    if len(steady) < 12 or abs(travel - angle[-1] + angle[0]) > _CLOCK * abs(travel):
        return None
    rows = slice(steady[0], steady[-1] + 1)
    inner = slice(*np.quantile(steady, [0.1, 0.9]).astype(int))
    off, since = angle[inner] - rate * t[inner], t[inner] - t[0]
    trend = np.polyval(np.polyfit(since, off, 1), since)
    # Between polls the angle is a straight line, and a few polls can line up by chance.
    polled_often = np.count_nonzero(np.abs(np.diff(off, 2)) > 1e-7) > 60
    return None if polled_often and np.ptp(trend) > 5 * np.std(off - trend) + 1e-4 else rows


def plateaus(reading: FloatArray) -> list[tuple[int, slice]]:
    """Where one gyro's `reading` (n,) keeps to its high level (+1) or its low one (−1), in a log of one rate each way.

    Rests and ramps between them are left out. Empty if there are no two such levels.
    """
    width = max(1, len(reading) // 200)
    blocks = reading[: len(reading) // width * width].reshape(-1, width).mean(axis=1)
    bottom, top = np.quantile(blocks, [0.02, 0.98])
    noise, near = float(np.median(np.abs(np.diff(blocks)))), (top - bottom) / 8
    if len(blocks) < 8 or near <= 3 * noise:
        return []
    found = []
    for sign, extreme in ((1, top), (-1, bottom)):
        level = np.median(blocks[np.abs(blocks - extreme) < near])
        for run in runs(np.abs(blocks - level) <= max(_STEADY * near, 5 * noise)):
            if run.stop - run.start >= max(3, len(blocks) // 50):  # its first and last blocks may hold some ramp
                found.append((sign, slice((run.start + 1) * width, (run.stop - 1) * width)))
    return sorted(found, key=lambda one: one[1].start)


def whole_turns(t: FloatArray, angle: FloatArray, gyro: FloatArray, rows: slice) -> Rung | None:
    """Average a steady stretch of `gyro` (n, 3) over whole turns, or None if it has none.

    Where there is travel to spare, the average fades in and out over equal angles a whole number of turns
    apart. That cancels just as well, and spreads the timing of each end over many readings of the angle.
    """
    t, angle, gyro = t[rows], angle[rows], gyro[rows]
    travel = np.abs(angle - angle[0])
    if travel[-1] < 0.99 * math.tau or len(t) < 12:
        return None
    turns = max(1, math.floor(travel[-1] / math.tau - 0.45))  # leave room to keep clear of the ramps
    spare = max(float(travel[-1]) - turns * math.tau, 0.0)
    fade = max(spare / 2, float(travel[-1]) / len(t))
    along = (travel[1:] + travel[:-1]) / 2 - (spare - fade) / 2
    weights = np.clip(along / fade, 0, 1) - np.clip((along - turns * math.tau) / fade, 0, 1)
    seconds = weights * np.diff(t)
    readings = (gyro[1:] + gyro[:-1]) / 2
    mean = seconds @ readings / seconds.sum()
    # For the noise model, keep the samples without what repeats with each turn. A table still rings while the
    # average fades in, which hardly reaches the mean, so they begin after that.
    kept = np.flatnonzero((along >= fade) & (weights > 0))
    waves = np.column_stack([np.ones(len(kept)), np.sin(angle[kept]), np.cos(angle[kept])])
    noise = gyro[kept] - waves @ np.linalg.lstsq(waves, gyro[kept])[0]
    dwell = Dwell.of(mean + noise, t[kept[0]], t[kept[-1] + 1])
    error = _angle_scatter(t, angle, round(fade / travel[-1] * len(t))) * math.sqrt(2) / seconds.sum()
    return Rung(float(weights @ np.diff(angle) / seconds.sum()), turns, rows, dwell, float(error))


def _angle_scatter(t: FloatArray, angle: FloatArray, width: int) -> float:
    """The standard deviation of the angle's mean over `width` rows, about steady turning with a ripple."""
    steady = np.column_stack([np.ones_like(t), t - t[0], np.sin(angle), np.cos(angle)])
    off = angle - steady @ np.linalg.lstsq(steady, angle)[0]
    blocks = len(t) // width
    means = off[: blocks * width].reshape(blocks, width).mean(axis=1)
    return math.sqrt(means @ means / max(1, blocks - 4))


def fit_ladder(axis: int, rates: FloatArray, dwells: Sequence[Dwell]) -> Fit:
    """One mounting, with `axis` along the spindle. `rates` (rungs,) are true ones, Earth's share included.

    The values are `response.ij`, the slope of gyro i against the rate about j; the three biases; and, as
    fractions, the driven gyro's asymmetry (its slope for positive rates less that for negative ones, over the
    whole slope) and nonlinearity (its largest distance from the straight line, over the highest rate).
    One rate in each direction gives neither of those two.
    Channels are reordered to put the driven gyro first, so that all mountings share one noise model.
    """
    order, name = np.roll(np.arange(3), -axis), "xyz"[axis]
    dwells = [Dwell(dwell.blocks[:, order], dwell.counts, dwell.start_s, dwell.end_s) for dwell in dwells]
    means = np.array([dwell.mean for dwell in dwells])
    top = float(np.abs(rates).max())
    x = rates / top
    levels = min(distinct(x[x > 0]), distinct(-x[x < 0]))
    line_only = distinct(x[x > 0]) == distinct(-x[x < 0]) == 1
    if levels < FEWEST_RATES and not line_only:
        raise DataError(
            f"about {name} there are {distinct(x[x > 0])} positive and {distinct(-x[x < 0])} negative rates "
            f"with a whole turn. Record {FEWEST_RATES} or more in each direction, or just one in each."
        )
    # The bias and the noise come from a smooth curve, so that the gyro's own bend is taken for neither.
    curve = np.column_stack([np.ones_like(x), x, np.abs(x), x**3, x**2][: min(5, levels + 1)])
    line = curve[:, :2]
    intercept, slope = np.linalg.pinv(curve)[0], np.linalg.pinv(line)[1] / top
    lopsided = np.zeros_like(x)
    for sign in (1, -1):
        lopsided[sign * x > 0] = sign * np.linalg.pinv(line[sign * x > 0])[1] / top
    off_line = np.eye(len(x)) - line @ np.linalg.pinv(line)
    scale, distances = float(slope @ means[:, 0]), off_line @ means[:, 0]
    if scale == 0:
        raise DataError(f"g{name} is stuck: it reads the same at every rate. Check its wiring, and the columns.")
    worst = int(np.abs(distances).argmax())
    rows = {f"response.{'xyz'[i]}{name}": (slope, channel) for channel, i in enumerate(order)}
    rows |= {f"gyro_bias.{'xyz'[i]}": (intercept, channel) for channel, i in enumerate(order)}
    if not line_only:
        rows[f"gyro_asymmetry.{name}"] = (lopsided / scale, 0)
        rows[f"gyro_nonlinearity.{name}"] = (off_line[worst] * np.sign(distances[worst]) / abs(scale) / top, 0)
    gain = np.array([np.outer(weights, np.eye(3)[channel]) for weights, channel in rows.values()])
    residuals = means - curve @ np.linalg.lstsq(curve, means)[0]
    jacobian = np.einsum("pk,ci->pcik", curve, np.eye(3)).reshape(len(x), 3, -1)
    return Fit(tuple(rows), np.tensordot(gain, means), dwells, residuals, jacobian, gain)


def distinct(speeds: FloatArray) -> int:
    """How many different rates there are, counting those within 3 % as one."""
    return int(np.count_nonzero(np.diff(np.log(np.sort(speeds)), prepend=-np.inf) > 0.03))


def response_of(estimate: Estimate, seating: float) -> Response:
    """The response from the averaged ladders. An axis that was never driven is filled in as a perfect one.

    `seating` (1σ, rad) is the tilt with which each mounting sits, which no fit can tell from a misalignment.
    """
    pick = np.array([[name == f"response.{i}{j}" for name in estimate.names] for i in "xyz" for j in "xyz"], float)
    matrix, driven = (pick @ estimate.values).reshape(3, 3), pick[:3].sum(axis=1) > 0
    matrix[:, ~driven] = np.abs(matrix[:, driven]).max() * np.eye(3)[:, ~driven]
    noise, *others = estimate.budget.through(pick).parts
    leaning = np.sum([np.kron(matrix @ np.diag(1 - axis) @ matrix.T, np.diag(axis)) for axis in np.eye(3)], axis=0)
    return Response(matrix, noise.covariance, noise.dof, Budget(tuple(others)).plus("seating", seating**2 * leaning))


def without_mounting(response: FloatArray) -> FloatArray:
    """The response in the triad's own frame: x along the x gyro, and y in the plane of the x and y gyros."""
    try:
        return np.asarray(np.linalg.cholesky(response @ response.T) * np.sign(np.diag(response)))
    except np.linalg.LinAlgError:
        raise DataError("the three gyros do not sense three directions. Check their wiring, and the columns.") from None
