"""Checks on an array's recording, which name the sensor at fault. Outputs are (n, N), in m/s²."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from estimators import STANDARD_GRAVITY, DataError, FloatArray, UnitFault
from estimators.gyrofree.geometry import Geometry, products

_LONGEST_GAP = 5.5  # sample periods
_FIRST_REST_S = 0.3
_BLOCK_S = 0.1
_ORDER = "Put the channels in the order of the geometry's sensors"


def screen(t: FloatArray, outputs: FloatArray, geometry: Geometry) -> list[str]:
    """Raise DataError for a recording that cannot give rates. Returns warnings about one that still can."""
    if outputs.shape[1] != len(geometry):
        raise DataError(
            f"The recording has {outputs.shape[1]} accelerometer channels, but the geometry has {len(geometry)} "
            "sensors. Give the geometry of this array, with one row for each channel."
        )
    warnings = check_time(t)
    period = float(np.median(np.diff(t)))
    warnings += check_sensors(t, outputs)
    check_rest(outputs[: max(round(_FIRST_REST_S / period), 1)].mean(axis=0), geometry)
    _check_motion(_block_means(outputs, round(_BLOCK_S / period)), geometry)
    return warnings


def check_time(t: FloatArray) -> list[str]:
    if len(t) < 20:
        raise DataError(f"The recording has {len(t)} samples, which is too few. Record a rest, and then the motion.")
    steps = np.diff(t)
    if steps.min() <= 0:
        raise DataError(f"Time does not advance after t = {t[(steps <= 0).argmax()]:.3f} s. Sort or split the file.")
    periods = steps / np.median(steps)
    if periods.max() > _LONGEST_GAP:
        raise DataError(
            f"There is a gap of {steps.max():.3f} s in time after t = {t[steps.argmax()]:.3f} s, and a rate cannot "
            "be integrated across it. Record again, or split the file into parts that each start at rest."
        )
    if gaps := np.count_nonzero(periods > 1.75):
        where = t[(periods > 1.75).argmax()]
        return [f"Short gaps in time were bridged by straight lines: {gaps}, the first after t = {where:.3f} s."]
    return []


def check_sensors(t: FloatArray, outputs: FloatArray) -> list[str]:
    """Find dead and saturated sensors, from how their values repeat. This needs no geometry."""
    repeats = outputs[1:] == outputs[:-1]
    # Noise keeps a working sensor's values from repeating, unless they are simulated or coarsely rounded.
    first_steps = np.diff(outputs[:50], axis=0)
    repeating = np.median(repeats[:50].mean(axis=0))
    noisy = repeating < 0.4 and np.mean(first_steps[1:] * first_steps[:-1] < 0) > 0.15
    warnings = []
    for index, values in enumerate(np.ascontiguousarray(outputs.T)):
        name = f"Sensor {index + 1} (a{index + 1})"
        changes = np.flatnonzero(np.concatenate([[True], ~repeats[:, index], [True]]))
        longest = int(np.diff(changes).argmax())
        first, length = changes[longest], changes[longest + 1] - changes[longest]
        rail = _rail(values, bool(noisy), least=4 if repeating < 0.02 else 12)
        if noisy and length >= min(100, len(t)) and (rail is None or length > 0.9 * len(t)):
            raise UnitFault(
                f"{name} is dead or saturated: it reads exactly {values[first]:.4g} for {length} samples from "
                f"t = {t[first]:.2f} s. Check its supply and wiring.",
                "dead-axis",
            )
        if rail is not None:
            clipped = values == rail
            text = (
                f"{name} is saturated or stuck at {rail:.4g} in {clipped.sum()} samples, "
                f"the first at t = {t[clipped.argmax()]:.2f} s."
            )
            if clipped.mean() > 0.005:
                raise DataError(f"{text} Move more gently, or use a wider range.")
            warnings.append(f"{text} The rates are wrong from there to the next rest.")
    return warnings


def _rail(values: FloatArray, noisy: bool, least: int) -> float | None:
    """The highest or lowest value, if at least `least` samples pile up on it."""
    for sign in (1, -1):
        signed = sign * values
        top = signed.max()
        count = np.count_nonzero(signed == top)
        if least <= count < len(values) and (noisy or top > 1.2 * STANDARD_GRAVITY):
            below = signed[signed < top]
            if count > 3 * np.count_nonzero(below == below.max()):
                return float(sign * top)
    return None


def check_rest(resting: FloatArray, geometry: Geometry) -> None:
    """At rest, one specific force must explain every output, but for the zeros."""
    misfit = abs(geometry.zeros(resting)).max()
    if misfit < 0.25 * STANDARD_GRAVITY:
        return
    leftover = geometry.zeros(np.eye(len(geometry)))
    if swap := _best_swap(np.outer(resting, resting), leftover):
        raise DataError(f"At rest {swap_advice(*swap)}")
    alone = abs(geometry.zeros(resting)) / np.sqrt(leftover.diagonal() + 1e-12)
    worst = int(alone.argmax())
    if alone[worst] ** 2 > 0.9 * resting @ leftover @ resting:
        raise DataError(
            f"Sensor {worst + 1} (a{worst + 1}) reads {resting[worst]:.3g} m/s² at rest, which the others "
            "contradict. It is dead, saturated or reversed, or out of order: check it and its row of the geometry."
        )
    raise DataError(
        f"At rest the channels disagree with the geometry by up to {misfit:.2g} m/s². {_ORDER}, "
        "check their unit, and start the recording at rest."
    )


def _check_motion(means: FloatArray, geometry: Geometry) -> None:
    """Find a sensor that ignores the motion, or two that have changed places."""
    if len(means) < 10:
        return
    changes = means - np.median(means, axis=0)
    leftover = np.eye(len(geometry)) - geometry.linear @ geometry.solver
    residuals = changes @ leftover
    total = (residuals**2).sum()
    spreads = changes.std(axis=0)
    forces = (changes - geometry.zeros(changes)).std(axis=0)
    frozen = np.ptp(means, axis=0) == 0
    for index in np.flatnonzero(leftover.diagonal() > 0.05):
        missed = residuals[:, index] / leftover[index, index]
        explains = (missed**2).sum() * leftover[index, index] > 0.8 * total
        # Another sensor's fault can leave the same residual, so this one must have had reason to change.
        should = forces[index] > 0.3 * missed.std() or frozen.sum() == frozen[index] == 1
        if explains and should and spreads[index] < 0.05 * missed.std() > 0.002:
            raise UnitFault(
                f"Sensor {index + 1} (a{index + 1}) is dead: it does not follow the motion that the others see. "
                "Check its supply and wiring.",
                "dead-axis",
            )
    moments = changes.T @ changes
    if total > max(0.02 * moments.trace(), 0.01 * len(means)) and (swap := _best_swap(moments, leftover)):
        raise DataError(f"In motion {swap_advice(*swap)}")


def swap_advice(first: int, second: int) -> str:
    return (
        f"the channels do not fit the geometry, but would if, for instance, a{first + 1} and a{second + 1} were "
        f"swapped. {_ORDER}."
    )


def _best_swap(moments: FloatArray, leftover: FloatArray) -> tuple[int, int] | None:
    """Two channels whose exchange removes nearly all of the residual, given the outputs' second moments."""

    def residual(pair: tuple[int, int]) -> float:
        order = np.arange(len(moments))
        order[list(pair)] = pair[::-1]
        return float(np.vdot(leftover, moments[np.ix_(order, order)]))

    first, second = min(combinations(range(len(moments)), 2), key=residual)
    if leftover.trace() > 0.5 and residual((first, second)) < 0.15 * residual((0, 0)):
        return first, second
    return None


def unexplained_share(
    t: FloatArray, outputs: FloatArray, geometry: Geometry, rates: FloatArray, moving: NDArray[np.bool_]
) -> float:
    """What no rigid motion at these `rates` explains, as a share of the signal of rotation, beyond noise.

    It is under 0.1 for a sound array, and mostly above 0.2 for channels in the wrong order.
    """
    size = round(_BLOCK_S / float(np.median(np.diff(t))))
    means, inside = _block_means(outputs, size), _block_means(moving[:, None].astype(np.float64), size)[:, 0] > 0
    if inside.sum() < 10:
        return 0.0
    rigid = means - _block_means(products(rates), size) @ geometry.quadratic.T
    rigid -= rigid.mean(axis=0)
    forces = rigid @ geometry.solver[3:].T
    residuals = rigid - rigid @ (geometry.linear @ geometry.solver).T
    # Small errors of gain and direction leave up to 5 % of f, which is excused where f has really changed.
    leaks = np.linalg.solve(forces.T @ forces + 0.1 * len(means) * np.eye(3), forces.T @ residuals)
    residuals -= forces @ leaks.clip(-0.05, 0.05)
    at_rest = np.diff(residuals, axis=0)[~inside[1:] & ~inside[:-1]]
    noise = np.mean(at_rest**2) / 2 if len(at_rest) else 0.0
    signal = np.mean(geometry.zeros(means - means[0])[inside] ** 2)
    return float(np.sqrt(max(residuals[inside].var(axis=0).mean() - 3 * noise, 0) / (signal + 1e-5)))


def _block_means(values: FloatArray, size: int) -> FloatArray:
    size = max(size, 1)
    whole = len(values) // size
    return np.asarray(values[: whole * size].reshape(whole, size, values.shape[1]).mean(axis=1))
