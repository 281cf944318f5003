"""What `imubench plan` expects of a calibration, from the budget that its result will have."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
from pydantic import Field

from estimators.calibration.drift import Noise
from estimators.calibration.repeats import Estimate, Fit, expected
from procedures import Settings, Table
from procedures._poses.assessment import Influence, measured, stated, taken_as_exact
from procedures._poses.bench_errors import MG
from reports.budgets import source_title

_LONGER = 4  # times the dwell, which would halve white noise
_NOTHING = 0.9  # of the uncertainty: a gain that is not worth that time


class NoiseForecast(Settings):
    noise_mg: float = Field(0.5, ge=0, description="for the forecast: white noise on a mean over 1 s")
    drift_mg: float = Field(0, ge=0, description="for the forecast: standard deviation of the drift")
    drift_s: float = Field(300, gt=0, description="for the forecast: time constant of the drift")

    def noise(self, fit: Fit, dwell_s: float, settle_s: float) -> Noise:
        poses, channels = fit.residuals.shape
        starts = np.arange(poses, dtype=np.float64) * (dwell_s + settle_s)
        return Noise.assumed(starts, dwell_s, self.noise_mg * MG, self.drift_mg * MG, self.drift_s, channels)

    @property
    def assumed(self) -> str:
        return (
            f"{self.noise_mg:g} mg of white noise at 1 s and {self.drift_mg:g} mg of drift. "
            "Give your unit's with --set noise_mg=… --set drift_mg=…"
        )


def forecast_tables(
    fit: Fit,
    bench: Sequence[Influence],
    noise: Callable[[float], Noise],
    repeats: int,
    units: Mapping[str, tuple[str, float]],
    of_unit: Collection[str],
    assumed: str,
) -> list[Table]:
    """`fit` is that of a perfect unit, and `noise` gives the noise for so many times the plan's dwell."""
    sources = stated(bench)
    once, planned, longer = (
        measured(Estimate(fit.names, fit.values, expected(fit, noise(dwells), count, sources)), units)
        for dwells, count in ((1, 1), (1, repeats), (_LONGER, repeats))
    )
    rows = [(a.name, a.unit, a.uncertainty or 0.0, b.uncertainty or 0.0) for a, b in zip(once, planned, strict=True)]
    headings = ["Parameter", "Unit", "One repeat", f"Mean of {repeats}"]
    total = Table("Expected uncertainty", headings, rows, decimals=4, note=f"One standard deviation, for {assumed}")

    own = [(now, then) for now, then in zip(planned, longer, strict=True) if now.name in of_unit]
    names = list(own[0][0].budget)
    shares: list[Sequence[str | float]] = [(now.name, now.unit, *now.budget.values()) for now, _ in own]
    stuck = [now.name for now, then in own if (then.uncertainty or 0) >= _NOTHING * (now.uncertainty or 0)]
    notes = []
    if stuck:
        notes.append(
            f"More dwell would buy nothing{'' if len(stuck) == len(own) else ' for ' + ', '.join(stuck)}: "
            f"{_LONGER} times as long takes less than a tenth off the uncertainty."
        )
    if exact := taken_as_exact(bench, sources):
        notes.append(f"Taken as exact: {', '.join(source_title(name).lower() for name in exact)}.")
    headings = ["Parameter", "Unit", *map(source_title, names)]
    return [total, Table("Expected budget", headings, shares, decimals=4, note=" ".join(notes))]
