"""The plots of a drive."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from estimators import FloatArray
from estimators.navigation import layout
from estimators.navigation.model import Model
from estimators.navigation.solution import Solution
from procedures import Plot, Series
from procedures.navigation._logs import Logs
from procedures.navigation._settings import MG
from procedures.navigation._trajectory import Errors, metres

_TIME = "time (s)"
_DEGREE = math.radians(1)
_NED = ("north", "east", "down")
_ANGLES = ("roll", "pitch", "heading")


def drive_plots(solution: Solution, logs: Logs, model: Model, errors: Errors | None, aligned: float) -> Iterator[Plot]:
    """Errors and biases are drawn from the time of convergence, since the first guesses would fill their scale."""
    time, spans = solution.time, model.outages
    yield _track(solution, logs, model)
    yield Plot("Attitude", _TIME, "angle (deg)", _lines(_ANGLES, time, _angles(solution)), spans=spans)
    sigma = _lines(_ANGLES, time, np.degrees(solution.sigma_of(layout.ATTITUDE)))
    yield Plot("Convergence", _TIME, "σ (deg)", sigma, "log-y", spans=spans)
    if errors is not None:
        yield from _error_plots(errors, aligned, spans)
    shown = ~(time < aligned)
    gyro = solution.of(layout.GYRO_BIAS) + solution.of(layout.GYRO_DRIFT)
    for title, label, bias, slot, size in (
        ("Gyro bias", "bias (deg/s)", gyro, layout.GYRO_BIAS, _DEGREE),
        ("Accelerometer bias", "bias (mg)", solution.of(layout.ACCEL_BIAS), layout.ACCEL_BIAS, MG),
    ):
        if not solution.sigma[-1, slot]:
            continue
        lines = _lines("xyz", time[shown], bias[shown] / size, solution.sigma_of(slot)[shown] / size)
        yield Plot(title, _TIME, label, lines, spans=spans, note="The bands are ±1σ.")
    for sees, title, names in (
        (layout.SEES_VELOCITY, "GNSS velocity", _NED),
        (layout.SEES_POSITION, "GNSS position", _NED),
        (layout.SEES_ANGLES, "Compass", _ANGLES),
    ):
        if len((log := solution.innovations(sees)).time):
            scaled = np.clip(log.residual / log.sigma, -10, 10).T
            points = [
                Series(n, log.time, y, "points") for n, y in zip(names, scaled, strict=True) if np.isfinite(y).any()
            ]
            note = "Most should lie within ±3; they are cut off at ±10. The sensor was left out where it is shaded."
            yield Plot(f"{title} innovations", _TIME, "innovation / σ", points, spans=log.left_out()[:100], note=note)


def smoothed_plots(smoothed: Solution, filtered: Solution, model: Model, errors: Errors | None) -> Iterator[Plot]:
    spans, both = model.outages, (("smoothed", smoothed), ("filtered", filtered))
    lines = _lines(_ANGLES, smoothed.time, _angles(smoothed))
    note = "From the first sample: the readings that came later have corrected each moment."
    yield Plot("Smoothed attitude", _TIME, "angle (deg)", lines, spans=spans, note=note)
    lines = [Series(name, each.time, np.degrees(each.sigma[:, layout.ATTITUDE + 2])) for name, each in both]
    yield Plot("Heading σ, smoothed and filtered", _TIME, "σ (deg)", lines, "log-y", spans=spans)
    if not model.aligning:
        places = ((name, metres(each.of(layout.POSITION), filtered.of(layout.POSITION)[0])) for name, each in both)
        yield Plot("Smoothed track", "east (m)", "north (m)", [Series(n, p[:, 1], p[:, 0]) for n, p in places], "equal")
        withheld = [(name, each.innovations(layout.SEES_POSITION, withheld=True)) for name, each in both]
        if len(withheld[0][1].time):
            points = [Series(name, log.time, np.hypot(*log.residual.T[:2]), "points") for name, log in withheld]
            yield Plot("Distance from the withheld fixes", _TIME, "distance (m)", points, spans=spans)
    if errors is not None:
        for plot in _error_plots(errors, math.nan, spans):
            yield replace(plot, title=f"{plot.title}, smoothed")


def _angles(solution: Solution) -> FloatArray:
    angles = np.degrees(solution.of(layout.ATTITUDE))
    angles[:, 2] %= 360
    angles[1:][np.abs(np.diff(angles, axis=0)) > 180] = np.nan  # no line across the wrap
    return angles


def _lines(
    names: Sequence[str], time: FloatArray, values: FloatArray, spread: FloatArray | None = None
) -> list[Series]:
    return [Series(n, time, values[:, i], spread=None if spread is None else spread[:, i]) for i, n in enumerate(names)]


def _track(solution: Solution, logs: Logs, model: Model) -> Plot:
    places, gnss = solution.of(layout.POSITION), logs.gnss
    fixes = metres(gnss.values[(gnss.time >= solution.time[0]) & (gnss.time <= solution.time[-1]), :3], places[0])
    series = [Series("GNSS", fixes[:, 1], fixes[:, 0], "points")]
    if not model.aligning:
        north, east, _ = metres(places, places[0]).T
        series.append(Series("solution", east, north))
    return Plot("Track", "east (m)", "north (m)", series, "equal")


def _error_plots(errors: Errors, aligned: float, spans: Sequence[tuple[float, float]]) -> Iterator[Plot]:
    shown = ~(errors.time < aligned)
    time, error, sigma = errors.time[shown], errors.error[shown], errors.sigma[shown]
    for title, label, names, first, size in (
        ("Level error", "error (deg)", _ANGLES[:2], 0, _DEGREE),
        ("Heading error", "error (deg)", _ANGLES[2:], 2, _DEGREE),
        ("Velocity error", "error (m/s)", _NED[:2], 3, 1.0),
        ("Position error", "error (m)", _NED[:2], 6, 1.0),
    ):
        chosen = slice(first, first + len(names))
        if np.isfinite(error[:, chosen]).any():
            band = Series("±3σ", time, np.zeros(len(time)), spread=3 * sigma[:, chosen].max(axis=1) / size)
            yield Plot(title, _TIME, label, [band, *_lines(names, time, error[:, chosen] / size)], spans=spans)
