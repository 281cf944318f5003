"""Names the cause when readings cannot be those of a working, well-described unit in the stated poses.

Each check raises a UnitFault, which is certain only where no mounting or setting could explain it.
The thresholds are gross on purpose: a unit that is merely bad must reach its
limits and fail there.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from estimators import STANDARD_GRAVITY, DataError, FloatArray, UnitFault
from estimators.axes import axes_matrix
from estimators.calibration.diagnosis import (
    ARRANGEMENTS,
    arrangement_misfits,
    ideal_readings,
    is_mirror_image,
    shortfalls,
    sweeps_a_plane,
)
from estimators.calibration.repeats import Fit
from estimators.calibration.triad import fit_triad
from procedures._poses.positions import Position
from procedures.recordings import ACCEL

_MISTAKEN_UNITS = {
    STANDARD_GRAVITY: "in m/s2, not g",
    1 / STANDARD_GRAVITY: "in g, not m/s2",
    1000: "in mg, not g",
    1000 / STANDARD_GRAVITY: "in mg, not m/s2",
}


def check_readings(positions: Sequence[Position], gravity: float, axes: str) -> None:
    """All that can be told from these positions, which may be only the first few of a run."""
    means = np.array([position.dwell.mean for position in positions])
    ideal = ideal_readings([position.pose for position in positions])
    if len(positions) < 3 or not sweeps_a_plane(ideal):
        return
    check_gravity_is_felt(positions, gravity)
    check_turned(positions)
    turns = np.array([position.pose.turn for position in positions])
    for turn in dict.fromkeys(turns):
        _check_axes(means[turns == turn], ideal[turns == turn], axes, turn if turn != turns[0] else None)
    swing = np.ptp(means, axis=0) / np.maximum(np.ptp(ideal, axis=0), 1e-9)  # each axis's output for 1 g
    exercised = np.ptp(ideal, axis=0) > 0.5
    if (stuck := exercised & (swing < 0.05 * swing[exercised].max(initial=0))).any() and (
        exercised.all() or np.ptp(means, axis=0)[~exercised].max() < 0.3 * swing[exercised].max()
    ):
        raise _stuck(ACCEL[stuck.argmax()], "hardly changes from one position to the next")
    check_channels(positions)
    _check_repeated_values(positions, means, ideal)
    if arrangement_misfits(means, ideal)[0] < 0.35 and exercised.any():
        check_size(positions, float(np.median(swing[exercised])) / gravity)


def check_gravity_is_felt(positions: Sequence[Position], gravity: float) -> None:
    sizes = np.linalg.norm([position.dwell.mean for position in positions], axis=1) / gravity
    # Readings in g that are taken for m/s² are small too, 0.1 g, but of one size in every pose.
    if positions[0].raw_unit is None and sizes.max() < 0.3 and sizes.min() < 0.07:
        raise UnitFault(
            f"the unit reads at most {sizes.max():.2g} g at rest, so gravity has been removed from "
            "its output. Record the raw acceleration, not the linear or free acceleration",
            "scale",
            certain=False,
        )


def check_turned(positions: Sequence[Position]) -> None:
    means = np.array([position.dwell.mean for position in positions])
    if np.ptp(means, axis=0).max() <= 0.01 * np.linalg.norm(means, axis=1).max():
        raise UnitFault(
            "the readings are the same in every position. Either the output is stuck, or the unit is not "
            "being turned: check the clamp, and that this is the port of the unit on the stage",
            "dead-axis",
            certain=False,
        )


def check_size(positions: Sequence[Position], size: float) -> None:
    """`size` is the reading for 1 g, over 1 g."""
    if positions[0].raw_unit is None and not 0.6 < size < 1.6:
        known = [text for factor, text in _MISTAKEN_UNITS.items() if 0.8 < size / factor < 1.25]
        raise UnitFault(
            f"gravity reads {size:.3g} times what it should, so the data are in other units than stated: "
            f"{known[0] if known else 'perhaps counts, or scaled for another range'}. "
            "Correct the column names, --accel-unit, or the socket's accel_unit",
            "scale",
            certain=False,
        )


def check_channels(positions: Sequence[Position], channels: Sequence[str] = ACCEL) -> None:
    """A channel that shows noise in most positions, and sits on one value in another, is clipped or stuck."""
    low, high = np.array([p.low for p in positions]), np.array([p.high for p in positions])
    noisy = np.median([position.levels for position in positions], axis=0) >= 8  # a coarse output may rest
    if noisy.any() and (frozen := low.min(0) == high.max(0)).any():
        raise _stuck(channels[frozen.argmax()], "never changes")
    for position, channel in product(positions, np.flatnonzero(noisy).tolist()):
        samples, pinned = position.dwell.counts.sum(), position.pinned[channel]
        if (samples >= 25 and pinned == 1) or (samples >= 200 and pinned > 0.3):
            if position.high[channel] == high[:, channel].max() or position.low[channel] == low[:, channel].min():
                raise _saturated(channels[channel], position)
            if pinned == 1:
                raise _stuck(channels[channel], f"sits on one value, with no noise, at {position.where}")


def checked_fit(positions: Sequence[Position], gravity: float, axes: str) -> Fit:
    """The fit to one repeat on the head, unless something other than the unit's errors shapes the readings."""
    check_readings(positions, gravity, axes)
    fit = fit_triad([one.pose for one in positions], [one.dwell for one in positions], gravity)
    residuals = np.abs(fit.residuals) / (gravity * np.abs(fit.values[:3]).max())
    for channel, sign in product(range(3), (1, -1)):
        _check_end_of_range(positions, channel, sign, float(residuals.max()))
    if residuals.max() > 0.15:
        index, channel = divmod(int(residuals.argmax()), 3)
        raise UnitFault(
            f"the readings do not follow the positions: at {positions[index].where} of repeat "
            f"{positions[index].repeat}, {ACCEL[channel]} is {residuals.max():.2f} g from the best fit. "
            "Check that the head stood there, that the angles are in degrees, and that the unit did not slip",
            "residual",
            certain=False,
        )
    return fit


def _check_repeated_values(positions: Sequence[Position], means: FloatArray, ideal: FloatArray) -> None:
    """Three means that are exactly equal, where gravity differs, come from a channel that stopped following."""
    for channel, (column, wanted) in enumerate(zip(means.T, ideal.T, strict=True)):
        for position, value in zip(positions, column, strict=True):
            same = np.abs(column - value) <= 1e-12 * abs(value)
            if same.sum() >= 3 and np.ptp(wanted[same]) > 0.25:
                if value in (column.min(), column.max()) and np.abs(wanted[same]).min() > 0.3:
                    raise _saturated(ACCEL[channel], position)
                raise _stuck(ACCEL[channel], f"repeats one value in several positions, such as {position.where}")


def _check_end_of_range(positions: Sequence[Position], channel: int, sign: int, residual_g: float) -> None:
    """Saturation as a table of means shows it, which has no noise to lose."""
    means = sign * np.array([position.dwell.mean[channel] for position in positions])
    last = positions[int(means.argmax())]
    if last.pinned[channel] < 0.9 or residual_g < 1e-5:
        return
    top, bottom = means >= means.max() - 1e-9 * np.ptp(means), means <= means.min() + 1e-9 * np.ptp(means)
    # A whole tilt can sit on the limit and leave almost no residual. Its means are then equal, as no others are.
    # Rounding can do the same, but leaves them where the other tilts say that they should be.
    level = last.dwell.counts.sum() < 4 and top.sum() >= 6 and len(np.unique(means[~top])) == (~top).sum()
    ideal = ideal_readings([position.pose for position in positions])
    for inside in (~top, ~top & ~bottom) if level or residual_g > 0.005 else ():
        if (short_g := shortfalls(means, ideal, inside)) is None:
            continue
        if short_g[top].max() > max(0.008 if level else 0.02, 3 * np.abs(short_g[inside]).max()):
            raise _saturated(ACCEL[channel], last)


def _check_axes(means: FloatArray, ideal: FloatArray, axes: str, later_turn: float | None) -> None:
    if not sweeps_a_plane(ideal):
        return
    misfit = arrangement_misfits(means, ideal)
    if misfit[0] < 0.3 or misfit.min() > misfit[0] / 2:
        return
    if later_turn is not None:
        raise DataError(
            f"the readings of the second mounting do not show a turn of {np.degrees(later_turn):.0f}° about z. "
            "Check that the unit was turned, and about that axis"
        )
    # An axis that gravity has not yet swept fits with either sign.
    fitting = ARRANGEMENTS[misfit < misfit.min() + 0.02]
    best, *others = (_setting(arrangement @ axes_matrix(axes)) for arrangement in fitting)
    advice = f" (or axes={others[0]}, if its axes are left-handed)" if others else ""
    if not others and is_mirror_image(fitting[0]):
        advice = ". That is a mirror image: one channel is reversed, or an angle counts the wrong way"
    raise UnitFault(
        "the unit's axes are swapped or reversed: it is not mounted as the procedure expects. "
        f"The readings fit --set axes={best}{advice}",
        "wrong-axes",
        certain=False,
    )


def _setting(arrangement: FloatArray) -> str:
    return ",".join(("-" if row.sum() < 0 else "") + "xyz"[np.abs(row).argmax()] for row in arrangement)


def _stuck(name: str, symptom: str) -> UnitFault:
    return UnitFault(f"{name} is stuck: it {symptom}. Check its wiring, and the columns", "dead-axis")


def _saturated(name: str, position: Position) -> UnitFault:
    return UnitFault(
        f"{name} is saturated: it stops at the end of its range at {position.where}. "
        "Set a wider range on the unit or its converter",
        "saturated",
    )
