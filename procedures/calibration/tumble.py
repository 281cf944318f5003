"""Tumble a unit about one level axis, for the nonlinear terms of the two accelerometers across it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from estimators import STANDARD_GRAVITY, DataError, FloatArray, UnitFault
from estimators.calibration.drift import Dwell
from estimators.calibration.repeats import Fit
from estimators.calibration.tumble import FEWEST_POINTS, NAMES, fit_tumble
from procedures import Analysis, Hold, Inputs, Limit, Measurement, Plot, Procedure, Series, Step, Table, repeated
from procedures._poses import bench_errors, diagnosis
from procedures._poses.assessment import Influence, assess, measured
from procedures._poses.bench_errors import MG
from procedures._poses.forecast import NoiseForecast, forecast_tables
from procedures._poses.hold_monitors import DwellSettings, hold_monitors
from procedures._poses.order import mixed
from procedures._poses.positions import Position, by_repeat, head_positions
from procedures._poses.stated import StageSettings
from procedures._poses.triad_findings import GROSS, GROSS_LIMITS, triad_units

_LEVEL = math.radians(0.5)  # a tilt this large takes 4e-5 off the scale
# In one plane, a sensor's cross-coupling leaves the very residuals of an eccentric spindle. So an error that nobody
# stated is excused only as far as a poor spindle goes, which is 100″.
_EXCUSED_MG = 0.5
_OF_UNIT = [name for name in NAMES if not name.startswith("misalignment")]


class TumbleSettings(StageSettings, NoiseForecast, DwellSettings):
    points: int = Field(24, ge=FEWEST_POINTS, le=180, description="positions, evenly spaced around the circle")
    level: bool = Field(True, description="set the tilt to 0 first; false for a level spindle with no tilt axis")


def steps(settings: TumbleSettings) -> Iterator[Step]:
    holds = [
        Hold(
            f"spindle {degrees:.4g}°",
            tilt=0.0 if settings.level else None,
            spindle=math.radians(degrees),
            settle_s=settings.settle_s,
            dwell_s=settings.dwell_s,
        )
        for degrees in np.array(mixed(settings.points)) * 360 / settings.points
    ]
    return repeated(holds, settings.repeats, settings.power_off_s)


def analyse(inputs: Inputs, settings: TumbleSettings) -> Analysis:
    everything = head_positions(inputs.recordings, needs=("spindle",))
    positions = [one for one in everything if abs(one.pose.tilt) < _LEVEL and one.pose.turn == 0]
    if not positions:
        raise DataError("a tumble needs a level spindle, and no position here has a tilt of 0°. Use dividing-head.")
    fits = [_fit(repeat, inputs.gravity, settings.axes) for repeat in by_repeat(positions)]
    scale, bias = (np.array([fits[0].value(f"{term}.{axis}") for axis in "yz"]) for term in ("scale", "bias"))
    sensing = bench_errors.Sensing.by_axis(positions, scale, bias)
    spindle = _spindle(fits, np.array([one.pose.spindle for one in positions]), settings)
    bench = [*bench_errors.at_rest(fits, positions, sensing, inputs, settings), spindle]
    assessment = assess(fits, _OF_UNIT, bench, sensing.warm_up(positions))
    estimate, raw_unit = assessment.estimate, positions[0].raw_unit
    values = dict(zip(estimate.names, estimate.values, strict=True))
    scale = np.array([values["scale.y"], values["scale.z"]])
    residuals = np.concatenate([fit.residuals for fit in estimate.fits]) / (MG * scale if raw_unit else MG)
    units = _units(raw_unit)
    parameters = measured(estimate, units, assessment.taken_as_exact)
    measurements = [
        *sorted(parameters, key=lambda one: list(units).index(one.name.partition(".")[0])),
        Measurement("residual.max", float(np.abs(residuals).max()), "mg"),
        Measurement("residual.rms", float(np.sqrt(np.mean(residuals**2))), "mg"),
    ]

    warnings, doubts, unavailable = [], [], {}
    if tilted := len(everything) - len(positions):
        warnings.append(f"Positions with a tilt or a second mounting were left out: {tilted} of {len(everything)}.")
    if estimate.noise is None:
        warnings.append("There are no raw samples, so the uncertainties come from the residuals, and miss any drift.")
    if raw_unit:
        unavailable = dict.fromkeys(("scale.*", "bias.*"), f"the readings are in {raw_unit} of unknown size")
        if scale.max() > 1.1 / 0.9 * scale.min():
            doubts.append(f"The scales of the axes differ by {scale.max() / scale.min() - 1:.0%}.")
    elif abs(along := np.mean([one.dwell.mean[0] for one in positions]) / STANDARD_GRAVITY) > 0.05:
        warnings.append(
            f"x reads {along:.2f} g along the spindle. If that is a tilt and not its bias, the scales are "
            f"{along**2 / 2:.2%} too small. Check that the spindle is level."
        )
    warnings += [*bench_errors.temperature_warnings([one.temperature for one in positions]), *assessment.warnings]

    degrees = np.degrees([one.pose.spindle for one in positions])
    table = Table(
        "Positions",
        ["Repeat", "Spindle (°)", "Samples", "Residual y (mg)", "Residual z (mg)"],
        [(one.repeat, degrees[k], int(one.dwell.counts.sum()), *residuals[k]) for k, one in enumerate(positions)],
    )
    plot = Plot(
        "Residuals by position",
        "Spindle (°)",
        "Mean less the fitted model (mg)",
        [Series(axis, degrees, column, "points") for axis, column in zip("yz", residuals.T, strict=True)],
        limit_of="residual.max",
        mirror_limit=True,
    )
    bend = _bend(values, np.radians(degrees), residuals, inputs.gravity)
    return Analysis(measurements, [table], [bend, plot], warnings, doubts, unavailable)


def _fit(repeat: Sequence[Position], gravity: float, axes: str) -> Fit:
    diagnosis.check_readings(repeat, gravity, axes)
    dwells = [replace(one.dwell, blocks=one.dwell.blocks[:, 1:]) for one in repeat]
    fit = fit_tumble(np.array([one.pose.spindle for one in repeat]), dwells, gravity)
    off_g = np.abs(fit.residuals).max(axis=1) / (gravity * fit.value("scale.y"))
    if off_g.max() > 0.1:
        raise UnitFault(
            f"the readings do not follow the spindle: at {repeat[int(off_g.argmax())].where} they are "
            f"{off_g.max():.2f} g from the best fit. Check that the head stood there, and that the unit did not slip.",
            "residual",
            certain=False,
        )
    return fit


def _spindle(fits: Sequence[Fit], angles: FloatArray, settings: TumbleSettings) -> Influence:
    """A turn of the spindle does what the opposite misalignment of both sensors does. Its wobble, and the tilt's
    errors, act on sensors across a level spindle only at second order."""
    turns = [index for index, name in enumerate(NAMES) if name.startswith("misalignment")]
    per_rad = -np.concatenate([fit.jacobian[:, :, turns].sum(axis=2) for fit in fits])
    per_mg = MG * fits[0].value("scale.y")
    return bench_errors.spindle_angle(angles, per_rad, settings.angle_uncertainty_arcsec, per_mg, _EXCUSED_MG)


def _units(raw_unit: str | None) -> dict[str, tuple[str, float]]:
    return {
        **{family: triad_units(raw_unit)[family] for family in ("scale", "bias")},
        "second_order": ("mg/g²", 1e3 * STANDARD_GRAVITY),
        "third_order": ("mg/g³", 1e3 * STANDARD_GRAVITY**2),
        "misalignment": ("mrad", 1e3),
        "nonorthogonality": ("mrad", 1e3),
    }


def forecast(settings: TumbleSettings) -> list[Table]:
    site, angles = Inputs([]), np.array(mixed(settings.points)) * math.tau / settings.points
    means = site.gravity * np.column_stack([np.sin(angles), np.cos(angles)])
    fit = fit_tumble(angles, [Dwell.of(mean[None], 0, 1) for mean in means], site.gravity)
    return forecast_tables(
        fit,
        [bench_errors.gravity([fit], site, settings), _spindle([fit], angles, settings)],
        lambda times: settings.noise(fit, times * settings.dwell_s, settings.settle_s),
        settings.repeats,
        _units(None) | {"scale": ("10⁻³", 1e3)},
        _OF_UNIT,
        settings.assumed,
    )


def _bend(values: dict[str, float], spindle: FloatArray, residuals_mg: FloatArray, gravity: float) -> Plot:
    series = []
    for axis, phase, residual in zip("yz", (spindle, spindle + math.pi / 2), residuals_mg.T, strict=True):
        terms = np.array([values[f"third_order.{axis}"], values[f"second_order.{axis}"], 0, 0]) / MG
        felt, span = gravity * np.sin(phase - values[f"misalignment.{axis}"]), np.linspace(-gravity, gravity, 61)
        series += [
            Series(f"{axis}, fitted", span / STANDARD_GRAVITY, np.polyval(terms, span)),
            Series(f"{axis}, measured", felt / STANDARD_GRAVITY, np.polyval(terms, felt) + residual, "points"),
        ]
    return Plot("Nonlinearity", "Input along the sensor (g)", "Reading less bias and linear term (mg)", series)


PROCEDURE = Procedure(
    name="tumble",
    summary="bias, scale, misalignment and second- and third-order terms, from 12 or more points about one axis",
    method=(
        "The unit is held still at even steps of a level spindle, so that its y and z accelerometers each sweep "
        "from −1 g to +1 g. Each one's means are fitted by least squares to bias + scale · (u + second order · u² + "
        "third order · u³), with u the part of gravity along the sensor. A misalignment is the sensor's angle about "
        "the spindle, and includes the mounting; the difference of the two is the unit's own non-orthogonality. "
        "The uncertainties carry the white noise and the drift that the raw samples show, and the bench's own errors. "
        "The spindle's are taken as independent at each angle. One that follows sin 2α cannot be told from the "
        "scales and third-order terms."
    ),
    settings=TumbleSettings,
    steps=steps,
    analyse=analyse,
    measurements=(*NAMES, "residual.max", "residual.rms"),
    limits=GROSS_LIMITS
    | {
        "misalignment.*": Limit(-100, 100, GROSS),
        "second_order.*": Limit(-10, 10, GROSS),
        "third_order.*": Limit(-10, 10, GROSS),
        "residual.max": Limit(high=0.7, note="as on the dividing head"),
    },
    monitors=hold_monitors,
    forecast=forecast,
)
