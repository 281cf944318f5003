"""What dividing-head and six-position report alike: the parameters, their repeatability, and the calibration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators import FloatArray
from estimators.calibration.repeats import Average, Fit
from estimators.calibration.residual_causes import residual_cause
from estimators.calibration.triad import BASE_LEVEL, UNIT_PARAMETERS, sensitivity
from procedures import Analysis, Limit, Measurement, Plot, Series, Table
from procedures._poses.assessment import Assessment, measured
from procedures._poses.bench_errors import MG, temperature_warnings
from procedures._poses.positions import Position, by_repeat
from reports.calibration import Calibration, Correction
from reports.findings import Defect

GROUPS = ("scale", "bias", "mounting", "nonorthogonality")

GROSS = "a gross limit, which awaits the data sheet's"
GROSS_LIMITS = {
    "scale.*": Limit(0.9, 1.1, GROSS),
    "bias.*": Limit(-250, 250, GROSS),
    "nonorthogonality.*": Limit(-50, 50, GROSS),
}
MEASUREMENTS = (
    *UNIT_PARAMETERS,
    *("mounting.x", "mounting.y", "mounting.z", "residual.max", "residual.rms"),
    *(f"repeatability.{group}" for group in GROUPS),
)


_CAUSES = {
    "noise": "The residuals are no larger than the unit's noise makes them. A longer dwell would lower them.",
    "drift": "The residuals come from drift: the output changes with time, and not with the position.",
    "hysteresis": "The residuals come from hysteresis: the output depends on the side that a position is met from.",
}


def residual_causes(fits: Sequence[Fit], positions: Sequence[Position]) -> dict[str, Defect]:
    cause = residual_cause(fits, [[one.pose for one in repeat] for repeat in by_repeat(positions)])
    return {"residual": Defect(cause, _CAUSES[cause])} if cause else {}


def triad_units(raw_unit: str | None) -> dict[str, tuple[str, float]]:
    """Each family's unit in the report, and the factor that takes it there."""
    return {
        "scale": (f"{raw_unit}/(m/s²)" if raw_unit else "", 1.0),
        "bias": (raw_unit, 1.0) if raw_unit else ("mg", 1 / MG),
        **dict.fromkeys(("nonorthogonality", "mounting", "tilt_error", BASE_LEVEL), ("mrad", 1e3)),
    }


@dataclass(frozen=True)
class Triad:
    """The fits of all repeats of one unit, as assessed, and their positions."""

    assessment: Assessment
    positions: Sequence[Position]

    @property
    def estimate(self) -> Average:
        return self.assessment.estimate

    @property
    def fits(self) -> Sequence[Fit]:
        return self.estimate.fits

    @property
    def raw_unit(self) -> str | None:
        """None for readings in m/s², or else "counts" or "V"."""
        return self.positions[0].raw_unit

    @property
    def output_per_mg(self) -> FloatArray:
        return MG * (self.estimate.values[:3] if self.raw_unit else np.ones(3))

    def findings(
        self,
        residuals_mg: FloatArray,
        tables: Sequence[Table],
        plots: Sequence[Plot],
        warnings: Sequence[str],
    ) -> Analysis:
        """The analysis, given the residuals to judge and what the procedure adds."""
        measurements = [
            *measured(self.estimate, triad_units(self.raw_unit), self.assessment.taken_as_exact),
            Measurement("residual.max", float(np.abs(residuals_mg).max()), "mg"),
            Measurement("residual.rms", float(np.sqrt((residuals_mg**2).mean())), "mg"),
        ]
        unavailable = {}
        if len(self.fits) > 1:
            groups = [group for group in GROUPS if any(name.startswith(group) for name in self.estimate.names)]
            measurements += map(self._repeatability, groups)
            tables = [self._by_repeat(), *tables]
        else:
            unavailable["repeatability.*"] = "repeatability needs at least two repeats, and there is one"
        doubts, scale = [], self.estimate.values[:3]
        if self.raw_unit:
            unavailable |= dict.fromkeys(("scale.*", "bias.*"), f"the readings are in {self.raw_unit} of unknown size")
            if scale.max() > 1.1 / 0.9 * scale.min():
                doubts.append(f"The scales of the axes differ by {scale.max() / scale.min() - 1:.0%}.")
        if self.estimate.noise is None:
            warnings = [
                *warnings,
                "No raw samples show the noise, so the uncertainties come from the residuals. "
                "They take the errors of "
                "the positions as independent, and are too small for a unit that drifts.",
            ]
        return Analysis(
            measurements,
            [*tables, *self._noise()],
            plots,
            [*warnings, *temperature_warnings([one.temperature for one in self.positions]), *self.assessment.warnings],
            doubts,
            unavailable,
            calibration=Calibration(accelerometer=self._correction()),
            causes=residual_causes(self.fits, self.positions),
        )

    def _repeatability(self, group: str) -> Measurement:
        """Largest minus smallest on the worst axis. Counts are first divided by the scale."""
        names = [name for name in self.estimate.names if name.startswith(group)]
        spreads = np.array([np.ptp([fit.value(n) for fit in self.fits if n in fit.names]) for n in names])
        sizes = {"scale": ("", self.output_per_mg / MG), "bias": ("mg", self.output_per_mg)}
        unit, size = sizes.get(group, ("mrad", np.array(1e-3)))
        return Measurement(f"repeatability.{group}", float((spreads / size).max()), unit)

    def _by_repeat(self) -> Table:
        rows: list[list[str | float]] = []
        for name in self.estimate.names:
            unit, factor = triad_units(self.raw_unit)[name.partition(".")[0]]
            values = np.array([fit.value(name) * factor if name in fit.names else np.nan for fit in self.fits])
            if not unit:
                name, unit, values = f"{name} − 1", "10⁻³", (values - 1) * 1e3
            rows.append([name, unit, *values.tolist(), float(np.nanmax(values) - np.nanmin(values))])
        repeats = dict.fromkeys(position.repeat for position in self.positions)
        headings = ["Parameter", "Unit", *(f"Repeat {repeat}" for repeat in repeats), "Spread"]
        return Table("Repeatability", headings, rows, note="Each repeat is fitted alone. The result is their mean.")

    def _noise(self) -> list[Table]:
        if self.estimate.noise is None:
            return []
        white, slow = (np.array(self.estimate.noise.of_pose_mean()) / self.output_per_mg).tolist()
        return [
            Table(
                "Noise on the mean of one position",
                ["Axis", "White (mg)", "Drift and other slow errors (mg)"],
                list(zip("xyz", white, slow, strict=True)),
                note="Estimated from the raw samples, and carried into the uncertainties. "
                "A longer dwell lowers only the white part.",
            )
        ]

    def _correction(self) -> Correction:
        values = self.estimate.values
        matrix = np.linalg.inv(sensitivity(values))
        return Correction.model_validate(
            {
                "raw_unit": self.raw_unit or "m/s2",
                "unit": "m/s2",
                "matrix": matrix.tolist(),
                "bias": values[3:6].tolist(),
            }
        )


def points_by_axis(x: FloatArray, values: FloatArray) -> list[Series]:
    return [Series(axis, x, column, "points") for axis, column in zip("xyz", values.T, strict=True)]
