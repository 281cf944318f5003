"""Calibrate an accelerometer triad on a dividing head, after Gao, Chen and Ren (2016)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Literal

import numpy as np
from pydantic import Field

from estimators import DataError
from estimators.calibration.drift import Dwell
from estimators.calibration.repeats import Fit
from estimators.calibration.triad import BASE_LEVEL, UNIT_PARAMETERS, Model, Pose, fit_triad
from procedures import Analysis, Inputs, Limit, Plot, Procedure, Step, Table, repeated
from procedures._poses import bench_errors
from procedures._poses.assessment import Assessment, Influence, assess
from procedures._poses.cranking import check_cranking
from procedures._poses.diagnosis import checked_fit
from procedures._poses.forecast import NoiseForecast, forecast_tables
from procedures._poses.head_plan import OwnPositions, parse_position, pose, visit
from procedures._poses.hold_monitors import DwellSettings, hold_monitors
from procedures._poses.positions import Position, by_repeat, head_positions, label, same_pose
from procedures._poses.stated import StageSettings
from procedures._poses.triad_findings import GROSS_LIMITS, MEASUREMENTS, Triad, points_by_axis, triad_units
from procedures.calibration._convergence import first_order
from procedures.calibration._head_errors import head_errors, head_warnings, is_off_level, seems_off_level

PLANS = {
    "paper": [pose(tilt, spindle) for tilt in (0, 45, 90) for spindle in range(0, 360, 45)],
    "quick": [
        pose(tilt, spindle, mounting)
        for mounting in (0, 180)
        for tilt, spindle in ((0, 0), (0, 90), (0, 180), (0, 270), (90, 0), (90, 180))
    ],
}


class DividingHeadSettings(StageSettings, NoiseForecast, DwellSettings):
    # 60 s brings 0.5 mg of white noise at 1 s under the 0.07 mg that the scale limit needs. The paper's 20 min
    # buys little more, since drift has taken over by then.
    dwell_s: float = Field(60, gt=0, description="time recorded at each position")
    repeats: int = Field(3, ge=1, le=1000, description="times that the whole plan is run")
    power_off_s: float = Field(900, ge=0, description="time without power between repeats; 0 leaves it on")
    plan: Literal["paper", "quick"] = Field("paper", description="paper: 24 positions; quick: 12, in two mountings")
    positions: OwnPositions = ()

    @property
    def poses(self) -> list[Pose]:
        """The plan's poses. Each arrival at a tilt is a new setting, with an error of its own."""
        poses = [parse_position(text) for text in self.positions] or PLANS[self.plan]
        rings = groupby(poses, lambda one: (one.tilt, one.turn))
        return [replace(one, tilt_setting=str(number)) for number, (_, ring) in enumerate(rings) for one in ring]


def steps(settings: DividingHeadSettings) -> Iterator[Step]:
    Model(settings.poses).require_determined()
    return repeated(visit(settings.poses, settings), settings.repeats, settings.power_off_s)


def analyse(inputs: Inputs, settings: DividingHeadSettings) -> Analysis:
    positions = head_positions(inputs.recordings)
    repeats = by_repeat(positions)
    missing = [_missing(repeat, positions, settings) for repeat in repeats]
    fits: list[Fit] = []
    for repeat, gap in zip(repeats, missing, strict=True):
        _require_determined(repeat, gap)
        check_cranking(repeat, sum(len(fit.dwells) for fit in fits), inputs.gravity)
        fits.append(checked_fit(repeat, inputs.gravity, settings.axes))
    triad = Triad(_assessed(fits, positions, inputs, settings), positions)

    residuals = np.concatenate([fit.residuals for fit in triad.fits]) / triad.output_per_mg
    methods, converging = first_order(triad, repeats, inputs.gravity)
    plot = Plot(
        "Residuals by position",
        "Position, in the order of the table",
        "Mean less the fitted model (mg)",
        points_by_axis(np.arange(1.0, len(positions) + 1), residuals),
        limit_of="residual.max",
        mirror_limit=True,
    )
    table = Table(
        "Positions",
        ["No.", "Repeat", "Position", "Samples", *(f"Residual {axis} (mg)" for axis in "xyz")],
        [
            [number, one.repeat, one.where, int(one.dwell.counts.sum()), *residual.tolist()]
            for number, (one, residual) in enumerate(zip(positions, residuals, strict=True), 1)
        ],
    )
    warnings = [f"{gap}. The other positions still determine every parameter." for gap in missing if gap]
    at_rest = np.median([one.levels.min() == 1 and one.dwell.counts.sum() >= 25 for one in positions])
    if at_rest and np.abs(residuals).max() > 0.01:
        warnings.append(
            "The output rests on one value in most positions, so averaging cannot resolve less than one count. "
            "Set a finer range or a wider bandwidth on the unit."
        )
    warnings += head_warnings(dict(zip(triad.estimate.names, triad.estimate.values.tolist(), strict=True)))
    analysis = triad.findings(residuals, [methods, table], [plot, converging], warnings)
    if any(missing) and not _thinned_on_purpose(repeats):
        doubt = "The unit was not seen in every position. Record the rest, or name your plan with --set positions=…"
        analysis = replace(analysis, doubts=[*analysis.doubts, doubt])
    if len({one.tags.get("clamping") for one in positions}) == 1:
        return analysis
    reclamped = {"repeatability.mounting": "the unit may have been remounted during a break"}
    return replace(analysis, unavailable={**analysis.unavailable, **reclamped})


def _assessed(
    fits: Sequence[Fit], positions: Sequence[Position], inputs: Inputs, settings: DividingHeadSettings
) -> Assessment:
    poses = [[one.pose for one in repeat] for repeat in by_repeat(positions)]
    sensing = bench_errors.Sensing.by_axis(positions, fits[0].values[:3], fits[0].values[3:6])

    def bench(fits: Sequence[Fit]) -> list[Influence]:
        at_rest = bench_errors.at_rest(fits, positions, sensing, inputs, settings)
        return [*at_rest, *head_errors(fits, poses, inputs.gravity, settings), *bench_errors.one_sided(sensing)]

    warm_up = sensing.warm_up(positions)
    if seems_off_level(fits, poses, inputs.gravity, bench(fits), warm_up):
        leaning = [
            fit_triad(at, one.dwells, inputs.gravity, off_level=True) for at, one in zip(poses, fits, strict=True)
        ]
        assessment = assess(leaning, UNIT_PARAMETERS, bench(leaning), warm_up)
        if is_off_level(assessment.estimate):
            return assessment
    return assess(fits, UNIT_PARAMETERS, bench(fits), warm_up)


def _thinned_on_purpose(repeats: Sequence[Sequence[Position]]) -> bool:
    """Whether every repeat has the same spindle angles at the same tilts, as no accident would leave them."""
    grids = [{(round(np.degrees(p.pose.tilt)), round(np.degrees(p.pose.spindle)) % 360) for p in r} for r in repeats]
    tilts, spindles = map(set, zip(*set.union(*grids), strict=True))
    return all(len(grid) == len(tilts) * len(spindles) for grid in grids)


def _require_determined(repeat: Sequence[Position], missing: str) -> None:
    try:
        Model([position.pose for position in repeat]).require_determined()
    except DataError as error:
        if 1 < np.degrees(max(abs(position.pose.spindle) for position in repeat)) < 2 * np.pi:
            raise DataError("the spindle never passes 6.3°, so the angles seem to be in rad. Give degrees") from None
        raise DataError(f"{missing}, and {error}" if missing else str(error)) from None


def _missing(repeat: Sequence[Position], everything: Sequence[Position], settings: DividingHeadSettings) -> str:
    """What this repeat lacks, of the plan that the data follow or else of the other repeats."""
    wanted = list({label(position.pose): position.pose for position in everything}.values())
    for plan in sorted((settings.poses, *PLANS.values()), key=len):
        if all(any(same_pose(one, other) for other in plan) for one in wanted):
            wanted = plan
            break
    lacking = [label(one) for one in wanted if not any(same_pose(one, other.pose) for other in repeat)]
    if not lacking:
        return ""
    listed = "; ".join(lacking[:8]) + ("; …" if len(lacking) > 8 else "")
    return f"Repeat {repeat[0].repeat} is missing {len(lacking)} of its {len(wanted)} positions ({listed})"


def forecast(settings: DividingHeadSettings) -> list[Table]:
    model = Model(settings.poses)
    model.require_determined()
    site = Inputs([])
    dwells = [Dwell.of(mean[None], 0, 1) for mean in model.outputs(model.nominal, site.gravity)]
    fit = fit_triad(model.poses, dwells, site.gravity)
    bench = [bench_errors.gravity([fit], site, settings), *head_errors([fit], [model.poses], site.gravity, settings)]
    return forecast_tables(
        fit,
        bench,
        lambda times: settings.noise(fit, times * settings.dwell_s, settings.settle_s),
        settings.repeats,
        triad_units(None) | {"scale": ("10⁻³", 1e3)},
        UNIT_PARAMETERS,
        settings.assumed,
    )


def limits(settings: DividingHeadSettings) -> Mapping[str, Limit]:
    source = "Gao, Chen and Ren 2016"
    defaults = GROSS_LIMITS | {
        "residual.max": Limit(high=0.7, note="the noise over 100 s of the unit in Gao, Chen and Ren 2016"),
        "repeatability.scale": Limit(high=5e-4, note=source),
        "repeatability.bias": Limit(high=1.5, note=source),
        "repeatability.nonorthogonality": Limit(high=2, note=source),
    }
    if any(one.turn for one in settings.poses):  # clamped anew in each repeat: that spread is the operator's
        return defaults
    return defaults | {"repeatability.mounting": Limit(high=5, note=source)}


PROCEDURE = Procedure(
    name="dividing-head",
    summary="scale, bias and axes of an accelerometer triad, from positions on a dividing head",
    method=(
        "The unit is held still at known angles of the spindle and the tilt, and its mean outputs are fitted by "
        "least squares to output = diag(scale) · N · R · f + bias. Here f is gravity in the head's frame, N holds "
        "the non-orthogonality and R the mounting. Each setting of the tilt has an unknown error. Mounting and "
        "tilt errors belong to the bench, and are no part of the unit's correction. The uncertainties carry the "
        "white noise and the drift that the raw samples show, and the bench's own errors, by which the fit is "
        "weighted. The method follows Gao, Chen and Ren, "
        "“Calibration Method for MEMS Accelerometers Based on Dividing Head” (2016)."
    ),
    settings=DividingHeadSettings,
    steps=steps,
    analyse=analyse,
    measurements=(*MEASUREMENTS, *(f"mounting.{axis}_*" for axis in "xyz"), "tilt_error.*", BASE_LEVEL),
    limits=limits,
    monitors=hold_monitors,
    forecast=forecast,
)
