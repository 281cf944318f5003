"""The step and the analysis that `align` and `navigate` share."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators import DataError
from estimators.navigation.layout import SEES_POSITION
from estimators.navigation.model import Method, Model
from estimators.navigation.receiver import gives_velocity
from estimators.navigation.solution import Solution
from procedures import Analysis, Hold, Inputs, Recording, Step, Table
from procedures.navigation import _findings as findings
from procedures.navigation._logs import Logs, checked_logs
from procedures.navigation._plots import drive_plots
from procedures.navigation._settings import DriveSettings
from procedures.navigation._smoothed import smoothed_findings
from procedures.navigation._trajectory import columns, errors_against

_PEERS: tuple[Method, ...] = ("central", "ins")


def steps(settings: DriveSettings) -> Iterator[Step]:
    yield Hold("drive", dwell_s=settings.duration_s)


def solve(logs: Logs, model: Model) -> Solution:
    if model.as_written:
        from estimators.navigation.windowed import align_as_written

        return _started(align_as_written(model, logs.imu, logs.gnss))
    from estimators.navigation.navigator import navigate

    return _started(navigate(model, logs.imu, logs.gnss, logs.compass))


def _started(solution: Solution) -> Solution:
    if len(solution.time) < 2:
        raise DataError(
            "the filter could not start: it needs two fixes with a position and a velocity, or three with a position "
            "alone, 1 to 6 s apart, while the unit is recorded and outside any outage"
        )
    return solution


def model_for(settings: DriveSettings, logs: Logs) -> Model:
    model = replace(settings.model(), positions_only=not gives_velocity(logs.gnss))
    if model.positions_only and model.as_written:
        raise DataError(f"method={model.method} needs the receiver's velocity, as ve and vn. Use method=mekf or usque")
    return model


def analyse(inputs: Inputs, settings: DriveSettings) -> Analysis:
    logs, reference = checked_logs(inputs, settings), inputs.tables.get("reference")
    model = model_for(settings, logs)
    if settings.smooth:
        from estimators.navigation.smoother import smooth

        smoothed = smooth(model, logs.imu, logs.gnss, logs.compass)
        solution = _started(smoothed.filtered)
        extra = smoothed_findings(smoothed, logs, model, reference)
    else:
        solution = solve(logs, model)
        extra = Analysis([], unavailable={"smoothed.*": "it needs --set smooth=true"})
    aligned = solution.converged_at(math.radians(settings.converged_deg))
    errors = None if reference is None else errors_against(solution, reference)
    parts = [
        findings.alignment(solution, logs.imu.time[0], settings),
        findings.lever_arm(solution, model),
        findings.agreement(solution, model),
    ]
    if not model.aligning:
        parts.append(findings.outages(solution, model))
    if errors is None:
        parts.append(Analysis([], unavailable={"error.*": "it needs --set reference=FILE"}))
    else:
        parts.append(findings.accuracy(errors, aligned, model, logs.gnss))
    if model.method == "federated":
        parts.append(_comparison(solution, logs, model, reference, aligned))
    drawn = Analysis(
        [],
        plots=list(drive_plots(solution, logs, model, errors, aligned)),
        files={"trajectory": columns(solution, with_position=not model.aligning)},
    )
    return findings.together([Analysis([], warnings=logs.warnings), *parts, drawn, extra])


def _comparison(federated: Solution, logs: Logs, model: Model, reference: Recording | None, aligned: float) -> Analysis:
    central, ins = (solve(logs, replace(model, method=peer)) for peer in _PEERS)
    solutions = {f"federated, {model.sharing} shares": federated, "central filter": central, "uncorrected INS": ins}
    rows: list[list[str | float]] = []
    if reference is None:
        headings, note = ["distance (m)"], "The median distance from each fix, before that fix is used."
        for name, solution in solutions.items():
            misses = solution.innovations(SEES_POSITION, withheld=solution is ins).residual
            rows.append([name, float(np.median(np.hypot(*misses.T[:2]))) if len(misses) else "never aligned"])
    else:
        note = "Errors against the reference, from the time of convergence."
        for name, solution in solutions.items():
            found = findings.accuracy(errors_against(solution, reference), aligned, model, logs.gnss).measurements
            headings = [f"{one.name.removeprefix('error.').replace('_', ' ')} ({one.unit})" for one in found]
            rows.append([name, *(one.value for one in found)])
    # The central filter is the best that the data allow, so a σ far below its own is false, whatever the innovations.
    estimated = central.sigma[-1] > 0
    claim = float(np.min(federated.sigma[-1, estimated] / central.sigma[-1, estimated]))
    doubt = f"Consistency is lost: per-state sharing claims a σ that is {claim:.2g} of the central filter's."
    return Analysis(
        [],
        [Table("Beside the central filter and the uncorrected INS", ["Method", *headings], rows, 4, note)],
        doubts=[f"{doubt} Use sharing=fixed."] if model.sharing == "per-state" and claim < 0.5 else [],
    )
