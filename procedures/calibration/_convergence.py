"""The paper's first-order methods on a dividing-head run: how they compare, and how the estimate converged."""

from collections.abc import Sequence

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.calibration.harmonic import Harmonics, constant_state_filter
from estimators.calibration.repeats import Fit
from estimators.calibration.triad import UNIT_PARAMETERS, Model
from procedures import Plot, Series, Table
from procedures._poses.positions import Position
from procedures._poses.triad_findings import Triad


def first_order(triad: Triad, repeats: Sequence[Sequence[Position]], gravity: float) -> tuple[Table, Plot]:
    """An epoch is one slice of every position's dwell. Each method runs on each repeat, and is then averaged."""
    size, zero = np.ones(3), np.zeros(3)
    if triad.raw_unit:  # first order needs a scale near 1
        size, zero = triad.estimate.values[:3], triad.estimate.values[3:6]
    to_report = 1e3 * np.repeat([1, gravity / STANDARD_GRAVITY, 1], 3)
    slices = min(len(position.dwell.counts) for repeat in repeats for position in repeat)
    solutions, histories = [], []
    for repeat in repeats:
        harmonics = Harmonics.of(Model([position.pose for position in repeat]))
        means = (np.array([position.dwell.mean for position in repeat]) - zero) / (size * gravity)
        blocks = np.stack([position.dwell.coarsened(slices).blocks for position in repeat], axis=1)
        epochs = (blocks - zero) / (size * gravity)
        history = harmonics.kalman(epochs)[:, :9]
        solutions.append([harmonics.least_squares(means)[:9], harmonics.running_mean(epochs)[-1, :9], history[-1]])
        histories.append(history)
    exact = triad.estimate.values[:9]
    exact = np.concatenate([exact[:3] / size - 1, (exact[3:6] - zero) / (size * gravity), exact[6:]])
    columns = np.vstack([np.mean(solutions, axis=0), exact]) * to_report
    units = [" − 1 (10⁻³)"] * 3 + [" (mg)"] * 3 + [" (mrad)"] * 3
    table = Table(
        "The methods compared",
        ["Parameter", "Harmonic least squares", "Running mean", "Kalman filter", "Exact model"],
        [[name + unit, *row] for name, unit, row in zip(UNIT_PARAMETERS, units, columns.T.tolist(), strict=True)],
        decimals=4,
        note="The first three are first order in the errors. The result is that of the exact model."
        + (" Scale and bias are given here against that result." if triad.raw_unit else ""),
    )
    if slices > 1:
        x, x_label = 100 * np.arange(1, slices + 1) / slices, "Part of each dwell used (%)"
        states = np.mean(histories, axis=0)
    else:
        x, states = _position_by_position(triad.fits[0], repeats[0], gravity * size, zero)
        x_label = "Positions used" + (", first repeat" if len(repeats) > 1 else "")
    change = (states - states[-1]) * to_report
    series = [Series(name, x, column) for name, column in zip(UNIT_PARAMETERS[:6], change.T, strict=False)]
    y_label = "From the last value (10⁻³, mg)"
    return table, Plot("The estimate converging", x_label, y_label, series, note="By the Kalman filter.")


def _position_by_position(
    fit: Fit, positions: Sequence[Position], one_g: FloatArray, zero: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """With one row per position, the filter takes the positions in turn, from a third of the way in."""
    model = Model([position.pose for position in positions])
    errors = (np.array([dwell.mean for dwell in fit.dwells]) - zero) / one_g - model.outputs(model.nominal, 1.0)
    states = constant_state_filter(zip(model.jacobian(model.nominal, 1.0), errors, strict=True), prior=0.01)
    first = len(states) // 3
    return np.arange(first + 1.0, len(states) + 1), states[first:, :9]
