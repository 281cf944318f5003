"""Calibrate gyros on a rate table, from a ladder of rates in both directions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimators import DataError, FloatArray, UnitFault
from estimators.calibration import rate_ladder
from estimators.calibration.drift import Dwell, Noise
from estimators.calibration.gyro import BIASES
from estimators.calibration.repeats import Fit
from estimators.earth import ROTATION_RATE
from procedures import (
    Analysis,
    HoldSettings,
    Inputs,
    Limit,
    Mount,
    Plot,
    Procedure,
    Series,
    Step,
    Table,
    Turn,
    repeated,
)
from procedures._poses import gyro_findings as gyros
from procedures._poses.assessment import assess, measured
from procedures._poses.bench_errors import temperature_warnings
from procedures._poses.forecast import forecast_tables
from procedures._poses.order import mixed
from procedures._poses.stated import StageSettings
from procedures._poses.triad_findings import GROSS
from procedures.calibration._rungs import (
    AxisCheck,
    Point,
    ladder_points,
    says_how_it_turned,
    stated_rate_points,
    wrong_axis,
)
from procedures.calibration._table_errors import rate_error, table_errors
from procedures.recordings import GYRO
from reports.calibration import Calibration

_MOUNTINGS = {
    "x": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "y": ((0, 0, 1), (1, 0, 0), (0, 1, 0)),
    "z": ((0, 1, 0), (0, 0, 1), (1, 0, 0)),
}
_DRIVEN = tuple(f"response.{axis}{axis}" for axis in "xyz")
_CURVE = tuple(f"gyro_{term}.{axis}" for term in ("nonlinearity", "asymmetry") for axis in "xyz")


class RateTableSettings(StageSettings, HoldSettings):
    dwell_s: float = Field(10, gt=0, description="least time at each rate; it is rounded up to whole turns")
    settle_s: float = Field(1, ge=0, description="wait after each stop")
    rates_deg_s: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        (10, 30, 60, 100, 150, 200),
        min_length=1,
        description="the ladder, or just one rate; each is run in both directions",
    )
    about: tuple[Literal["x", "y", "z"], ...] = Field(
        ("x", "y", "z"), min_length=1, description="the unit's axes to mount along the spindle, in turn"
    )
    accel_deg_s2: float = Field(40, gt=0, description="the spindle's acceleration in bench.toml, or less")
    elevation_deg: float | None = Field(
        None, ge=-90, le=90, description="of the spindle's positive end; by default from the accelerometers, or 90"
    )
    azimuth_deg: float | None = Field(None, description="bearing of a spindle that is not vertical, from true north")
    seating_mrad: float = Field(1, ge=0, description="how squarely the unit seats in each mounting (1σ)")
    noise_deg_s: float = Field(0.01, ge=0, description="for the forecast: white noise on a mean over 1 s")


def steps(settings: RateTableSettings) -> Iterator[Step]:
    rates = sorted(set(settings.rates_deg_s))
    if 1 < rate_ladder.distinct(np.array(rates)) < rate_ladder.FEWEST_RATES:
        raise DataError(
            f"rates_deg_s needs {rate_ladder.FEWEST_RATES} or more different rates, such as 20,60,100, or just one."
        )
    plan: list[Step] = []
    for axis in dict.fromkeys(settings.about):
        text = f"Mount the unit with +{axis} along the spindle, so that a positive move is right-handed about it."
        plan.append(Mount(f"mount {axis}", text=text, rotation=_MOUNTINGS[axis]))
        plan += [turn for k in mixed(len(rates)) for turn in _out_and_back(axis, rates[k], settings)]
    return repeated(plan, settings.repeats, settings.power_off_s)


def _out_and_back(axis: str, rate_deg_s: float, settings: RateTableSettings) -> Iterator[Turn]:
    """Both directions, so that the cable unwinds. Half a turn is spare, beside the run-up and the stop."""
    rate, turns = math.radians(rate_deg_s), math.ceil(settings.dwell_s * rate_deg_s / 360)
    far = math.tau * (turns + 0.5) + rate * rate_deg_s / settings.accel_deg_s2
    for sign, start, end in ((1, 0.0, far), (-1, far, 0.0)):
        yield Turn(
            f"{axis} at {sign * rate_deg_s:+g}°/s",
            spindle=start,
            to=end,
            rate=rate,
            settle_s=settings.settle_s,
            rest_s=0,
            tags={"axis": "xyz".index(axis), "rate": sign * rate},
        )


def analyse(inputs: Inputs, settings: RateTableSettings) -> Analysis:
    undirected = len(set(settings.rates_deg_s)) == 1 and not says_how_it_turned(inputs.recordings[0])
    if undirected:
        points, warnings = stated_rate_points(inputs.recordings, math.radians(settings.rates_deg_s[0]))
    else:
        points, warnings = ladder_points(inputs.recordings)
    ladders = [
        [point for point in points if (point.repeat, point.axis) == key]
        for key in sorted({(point.repeat, point.axis) for point in points})
    ]
    earth, unknown = zip(*(_earth_along(ladder, inputs.latitude, settings) for ladder in ladders), strict=True)
    rates = [
        np.array([point.rung.rate for point in ladder]) + share for ladder, share in zip(ladders, earth, strict=True)
    ]
    # The reading per rad/s of a gyro that works, by which a wrong mounting is told from a dead gyro.
    typical = np.ptp([p.rung.dwell.mean for p in points], axis=0).max() / np.ptp([p.rung.rate for p in points] + [0])
    fits = [_fit(ladder, true, typical) for ladder, true in zip(ladders, rates, strict=True)]
    bench = table_errors(fits, ladders, max(unknown), settings)
    of_unit = [name for fit in fits for name in fit.names if name in (*BIASES, *_DRIVEN)]
    assessment, raw_unit = assess(fits, of_unit, bench), points[0].raw_unit
    estimate, exact = assessment.estimate, assessment.taken_as_exact
    response = rate_ladder.response_of(estimate, settings.seating_mrad / 1e3)
    if max(unknown) > 0.1 * ROTATION_RATE:
        needed = "the latitude" if inputs.latitude is None else "azimuth_deg"
        warnings.append(
            f"Earth rate along the spindle is not known without {needed}. It is in the uncertainty of the biases."
        )
    warnings += [*temperature_warnings([point.temperature for point in points]), *assessment.warnings]

    absent = [axis for index, axis in enumerate("xyz") if all(point.axis != index for point in points)]
    unavailable = {
        f"gyro_{term}{axis}": f"the unit was not turned about {' or '.join(absent)}"
        for axis in absent
        for term in ("scale.", "sign.", "misalignment.*", "nonlinearity.", "asymmetry.")
    }
    triad = gyros.triad_findings(response, raw_unit, exact=exact)
    driven = [one for one in triad.measurements if one.name[-1] not in absent]
    if straight := [name for name in _CURVE if name not in estimate.names and name[-1] not in absent]:
        unavailable |= dict.fromkeys(straight, "one rate cannot show them, and an asymmetry passes for bias")
    if undirected:
        driven = [one for one in driven if one.name not in gyros.SIGNS]
        unavailable["gyro_sign.*"] = "the log does not say which way the table turned, so a reversed gyro goes unseen"
    calibration = None
    if not absent:
        bias = estimate.values[[estimate.names.index(name) for name in BIASES]]
        own = rate_ladder.without_mounting(response.matrix)
        calibration = Calibration(gyro=gyros.correction(own, bias, np.zeros((3, 3)), raw_unit))
    table, plot = _ladder(ladders, rates, fits, raw_unit)
    curve = sorted(measured(estimate, gyros.gyro_units(raw_unit), exact), key=lambda one: one.name)
    rest = Analysis(curve, [table], [plot], warnings, unavailable=unavailable, calibration=calibration)
    return gyros.combined(replace(triad, measurements=driven), rest)


def _earth_along(ladder: Sequence[Point], latitude: float | None, settings: RateTableSettings) -> tuple[float, float]:
    """Earth rate along the spindle as far as it is known, and the standard deviation of the rest, in rad/s."""
    if latitude is None:
        return 0.0, ROTATION_RATE / math.sqrt(3)
    upward = float(np.clip(ladder[0].felt[ladder[0].axis], -1, 1))
    if settings.elevation_deg is not None:
        upward = math.sin(math.radians(settings.elevation_deg))
    elif not abs(upward) < 0.9:  # vertical but for the accelerometer's own error; or there is none
        upward = -1.0 if upward < 0 else 1.0
    vertical = ROTATION_RATE * math.sin(latitude) * upward
    level = ROTATION_RATE * math.cos(latitude) * math.sqrt(1 - upward**2)
    if settings.azimuth_deg is None:
        return vertical, level / math.sqrt(2)
    return vertical + level * math.cos(math.radians(settings.azimuth_deg)), 0.0


def _fit(ladder: Sequence[Point], rates: FloatArray, typical: float) -> Fit:
    axis = ladder[0].axis
    pinned = np.array([point.pinned[axis] for point in ladder])
    if np.median(pinned) < 0.1 and pinned.max() > 0.5:
        lowest = np.degrees(np.abs(rates[pinned > 0.5]).min())
        raise UnitFault(
            f"{GYRO[axis]} is saturated at {lowest:.0f}°/s. Keep the rates within its range, or set a wider one.",
            "saturated",
        )
    fit = rate_ladder.fit_ladder(axis, rates, [point.rung.dwell for point in ladder])
    slopes = np.abs([fit.value(f"response.{gyro}{'xyz'[axis]}") for gyro in "xyz"])
    if slopes[axis] < slopes.max() / 2 and slopes.max() > 0.3 * typical:
        raise wrong_axis(axis, int(slopes.argmax()))
    return fit


def _ladder(
    ladders: Sequence[Sequence[Point]], rates: Sequence[FloatArray], fits: Sequence[Fit], raw_unit: str | None
) -> tuple[Table, Plot]:
    rows: list[Sequence[str | float]] = []
    series = []
    for ladder, true, fit in zip(ladders, rates, fits, strict=True):
        axis, repeat = "xyz"[ladder[0].axis], ladder[0].repeat
        means = np.array([dwell.mean[0] for dwell in fit.dwells])
        line = np.polyfit(true, means, 1)
        off = np.degrees((means - np.polyval(line, true)) / line[0])
        shown = means if raw_unit else np.degrees(means)
        rows += [(axis, repeat, math.degrees(true[k]), p.rung.turns, shown[k], off[k]) for k, p in enumerate(ladder)]
        order = np.argsort(true)
        label = axis if ladders[0][0].repeat == ladders[-1][0].repeat else f"{axis}, repeat {repeat}"
        series.append(Series(label, np.degrees(true[order]), off[order], "points"))
    headings = ["About", "Repeat", "True rate (°/s)", "Turns", f"Reading ({raw_unit or '°/s'})", "Off the line (°/s)"]
    note = (
        "The true rate is the table's plus Earth rate along the spindle. The table's comes from the angles that were "
        "read; in a live run it is the commanded one, wherever they confirm it."
    )
    plot = Plot("Nonlinearity", "True rate (°/s)", "Reading less the best straight line (°/s)", series)
    return Table("Ladder", headings, rows, decimals=4, note=note), plot


def forecast(settings: RateTableSettings) -> list[Table]:
    """For one mounting, and the gyro along the spindle."""
    speeds = np.repeat(sorted(set(settings.rates_deg_s)), 2)
    rates = np.radians(speeds) * np.resize([1, -1], len(speeds))
    fit = rate_ladder.fit_ladder(0, rates, [Dwell.of(np.array([[rate, 0, 0]]), 0, 1) for rate in rates])
    shown = {"response.xx": "gyro_scale", "gyro_bias.x": "gyro_bias", "gyro_asymmetry.x": "gyro_asymmetry"}
    fit = replace(fit, names=tuple(shown.get(name, "") for name in fit.names))

    def noise(times: float) -> Noise:
        seconds = np.ceil(times * settings.dwell_s * speeds / 360) * 360 / speeds
        return Noise.assumed(np.cumsum(seconds) - seconds, seconds, math.radians(settings.noise_deg_s), 0, 1)

    bench = [rate_error(np.outer(rates, [1, 0, 0]), settings)]
    units = gyros.gyro_units(None) | {"gyro_scale": ("ppm", 1e6)}
    assumed = f"one mounting and {settings.noise_deg_s:g}°/s of white noise at 1 s. Give yours with --set noise_deg_s=…"
    return forecast_tables(fit, bench, noise, settings.repeats, units, fit.names, assumed)


LIMITS: Mapping[str, Limit] = gyros.GYRO_LIMITS | {
    "gyro_nonlinearity.*": Limit(high=5000, note=GROSS),
    "gyro_asymmetry.*": Limit(-10000, 10000, GROSS),
}

PROCEDURE = Procedure(
    name="rate-table",
    summary="gyro scale, bias, misalignment, nonlinearity and asymmetry, from a ladder of rates",
    method=(
        "With each axis in turn along the spindle, the table runs a ladder of steady rates in both directions. The "
        "gyros are averaged over whole turns, which cancels gravity and Earth rate across the spindle; Earth rate "
        "along it is added to the table's. The scale is the slope of the best straight line, the nonlinearity the "
        "largest distance from that line over the highest rate, and the asymmetry the slope for positive rates less "
        "that for negative ones, over the scale. The bias is the reading at zero rate, averaged over the mountings. "
        "Misalignments are from the faces on which the unit was mounted; their common rotation is no part of the "
        "unit's correction."
    ),
    settings=RateTableSettings,
    steps=steps,
    analyse=analyse,
    measurements=(*gyros.TRIAD_MEASUREMENTS, *_CURVE),
    limits=LIMITS,
    monitors=lambda inputs, settings: [AxisCheck()],
    forecast=forecast,
    needs=GYRO,
    uses_gravity=False,
)
