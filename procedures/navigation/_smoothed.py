"""What `smooth=true` adds to a drive's findings: the smoothed trajectory, its errors and its plots."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.navigation.layout import SEES_POSITION
from estimators.navigation.model import Model
from procedures import Analysis, Measurement, Recording, Table
from procedures.navigation import _findings as findings
from procedures.navigation._logs import Logs
from procedures.navigation._plots import smoothed_plots
from procedures.navigation._trajectory import columns, errors_against

if TYPE_CHECKING:
    from estimators.navigation.smoother import Smoothed


def smoothed_findings(smoothed: "Smoothed", logs: Logs, model: Model, reference: Recording | None) -> Analysis:
    solution = smoothed.solution
    errors = None if reference is None else errors_against(solution, reference)
    parts = [] if model.aligning else [_outage_peaks(smoothed, model)]
    if errors is None:
        parts.append(Analysis([], unavailable={"smoothed.error.*": "it needs --set reference=FILE"}))
    else:
        found = findings.accuracy(errors, solution.time[0], model, logs.gnss)
        parts.append(
            Analysis(
                [replace(one, name=f"smoothed.{one.name}") for one in found.measurements],
                warnings=[f"Smoothed: {warning}" for warning in found.warnings],
                unavailable={f"smoothed.{name}": reason for name, reason in found.unavailable.items()},
            )
        )
    warnings = [
        f"From {start:.1f} to {end:.1f} s, smoothed.csv holds the filter's rows: the heading was never found there, "
        "or the readings do not agree on one trajectory."
        for start, end in smoothed.unsmoothed
    ]
    plots = list(smoothed_plots(solution, smoothed.filtered, model, errors))
    files = {"smoothed": columns(solution, with_position=not model.aligning)}
    return findings.together([*parts, Analysis([], plots=plots, warnings=warnings, files=files)])


def _outage_peaks(smoothed: "Smoothed", model: Model) -> Analysis:
    """The largest horizontal distance from a withheld fix, in each outage."""
    before, after = (each.innovations(SEES_POSITION, withheld=True) for each in (smoothed.filtered, smoothed.solution))
    rows = []
    for number, (start, end) in enumerate(model.outages, 1):
        if (inside := (after.time >= start) & (after.time < end)).any():
            sizes = (before.residual, after.residual, after.sigma)
            rows.append((number, start, *(float(np.hypot(*size[inside, :2].T).max()) for size in sizes)))
    if not rows:
        return Analysis([], unavailable={"smoothed.outage_peak.*": "no fix was withheld"})
    peaks = [row[3] for row in rows]
    found = [
        Measurement("smoothed.outage_peak.mean", float(np.mean(peaks)), "m"),
        Measurement("smoothed.outage_peak.max", max(peaks), "m"),
    ]
    headings = ("Outage", "From (s)", "Filtered (m)", "Smoothed (m)", "Smoothed σ, RMS (m)")
    return Analysis(found, [Table("Peak error without GNSS", headings, rows, 1)])
