"""The measurements of a drive, and the reasons to distrust them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from estimators import DataError, FloatArray
from estimators.navigation.inputs import Aid
from estimators.navigation.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_DRIFT,
    GYRO_SCALE,
    LATENCY,
    LEVER_ARM,
    SEES_ANGLES,
    SEES_POSITION,
    SEES_VELOCITY,
)
from estimators.navigation.model import Model
from estimators.navigation.solution import Innovations, Solution
from procedures import Analysis, Limit, Measurement, Table
from procedures.navigation._settings import MG, DriveSettings
from procedures.navigation._trajectory import Errors

ANGLES = ("roll", "pitch", "heading")
SENSORS = {SEES_POSITION: "gnss_position", SEES_VELOCITY: "gnss_velocity", SEES_ANGLES: "compass"}
COMMON = (
    "convergence_time",
    *ANGLES,
    *(f"{name}.{axis}" for name in ("gyro_bias", "bias") for axis in "xyz"),
    "gyro_scale.z",
    "gnss_delay",
    *(f"lever_arm.{axis}" for axis in "xyz"),
    "innovation.velocity",
    "innovation.position",
    "innovation.ratio",
    "left_out.gnss_velocity",
    "left_out.gnss_position",
    "smoothed.*",
    *(f"error.{name}" for name in (*ANGLES, "velocity", "within_3sd")),
)

GROSS = "a gross limit, until the data sheet's is given"
_LOST_HEADING = math.radians(10)
_INCONSISTENT = 3.0
_MOST_LEFT_OUT = 25.0  # per cent
_MOST_SPANS = 4
_ONLY_POSITIONS = "the fixes have no velocity, and positions alone test the unit less sharply"
_FEW_VELOCITIES = 0.04  # per position. A receiver at 20 Hz may send its velocity once a second
_SHOWN = 0.8  # a drive has shown a quantity if it has cut its σ to this share
_ARM_SHOWN = 0.5  # stricter, since vibration takes a little off this σ on any drive
_ARM_MISS = 0.3  # m; a smaller error of the lever arm is not worth a warning


def limits(settings: DriveSettings) -> Mapping[str, Limit]:
    always = {
        "gyro_bias.*": Limit(-20, 20, GROSS),
        "bias.*": Limit(-250, 250, GROSS),
        "innovation.velocity": Limit(high=0.75, note="the unit must follow the motion that the receiver sees"),
    }
    if settings.gyro_scale_error:
        always["gyro_scale.z"] = Limit(0.9, 1.1, GROSS)
    level = Limit(high=3, note=GROSS)
    against = {"error.roll": level, "error.pitch": level, "error.heading": Limit(high=5, note=GROSS)}
    return always | against if settings.reference else always


def alignment(solution: Solution, began: float, settings: DriveSettings) -> Analysis:
    """The time to converge, and the attitude and biases at the end."""
    aligned = solution.converged_at(math.radians(settings.converged_deg))
    state, sigma = solution.state[-1], solution.sigma[-1]
    found = [Measurement("convergence_time", aligned - began, "s", note="never" if math.isnan(aligned) else "")]
    for slot, name in enumerate(ANGLES, ATTITUDE):
        angle = math.degrees(state[slot])
        found.append(Measurement(name, angle % 360 if name == "heading" else angle, "deg", math.degrees(sigma[slot])))
    for name, slot, unit, size in (("gyro_bias", GYRO_BIAS, "deg/s", math.radians(1)), ("bias", ACCEL_BIAS, "mg", MG)):
        axes = [(i, x) for i, x in enumerate("xyz", slot) if sigma[i]]
        found += [Measurement(f"{name}.{x}", state[i] / size, unit, sigma[i] / size) for i, x in axes]
    unavailable = {"gyro_scale.z": "the drive did not turn enough to show it, or gyro_scale_error is 0"}
    if 0 < sigma[GYRO_SCALE] < _SHOWN * settings.gyro_scale_error:
        found.append(Measurement("gyro_scale.z", 1 / (1 - state[GYRO_SCALE]), "", sigma[GYRO_SCALE]))
        unavailable = {}
    late = LATENCY if sigma[LATENCY] else LATENCY + 1
    found.append(Measurement("gnss_delay", settings.gnss_delay_s + state[late], "s", sigma[late] or None))

    doubts, heading_sigma = [], solution.sigma[:, ATTITUDE + 2]
    cure = "Heading shows only while the velocity changes: drive a few turns, or speed up and brake."
    if math.isnan(aligned):
        best = math.degrees(heading_sigma.min())
        doubts.append(f"The motion did not reveal the heading: its σ never fell below {best:.3g}°. {cure}")
    elif heading_sigma[-1] > _LOST_HEADING and settings.model().method != "ins":
        doubts.append(f"The heading was lost again: its σ ends at {math.degrees(heading_sigma[-1]):.0f}°. {cure}")
    if settings.model().as_written:
        unavailable |= dict.fromkeys(("bias.*", "innovation.velocity"), "the paper's filter does not measure it")
        doubts.append(
            "The paper's filter is here for comparison: its σ is too small, and it does not test the accelerometers. "
            "To judge the unit, use method=mekf or usque."
        )
    if solution.restarts:
        doubts.append(
            f"The filter had to align anew {len(solution.restarts)} time(s), first at {solution.restarts[0]:.1f} s: "
            "the unit's samples broke off, or no longer agreed with GNSS. Check the axes, the units and the clocks, "
            "and that no bias is many times gyro_bias_deg_s or accel_bias_mg."
        )
    if np.abs(solution.of(GYRO_BIAS)[-1] + solution.of(GYRO_DRIFT)[-1]).max() > 4 * math.radians(
        settings.gyro_bias_deg_s
    ):
        doubts.append(
            "A gyro's bias is far more than gyro_bias_deg_s allows for. Raise that, or check whether the rates are "
            "degrees given as radians."
        )
    return Analysis(found, doubts=doubts, unavailable=unavailable)


def lever_arm(solution: Solution, model: Model) -> Analysis:
    """Along the axes on which the drive showed it. On the others, its doubt is in the σ of all else."""
    arm, sigma = solution.of(LEVER_ARM)[-1], solution.sigma_of(LEVER_ARM)[-1]
    shown = (sigma > 0) & (sigma < _ARM_SHOWN * model.lever_arm_error)
    found = [Measurement(f"lever_arm.{x}", arm[i], "m", sigma[i]) for i, x in enumerate("xyz") if shown[i]]
    reason = "the drive did not turn enough to show it better than lever_arm_sd_m"
    warnings = []
    if np.any((sigma > 0) & (np.abs(arm - model.lever_arm) > np.maximum(3 * sigma, _ARM_MISS))):
        ways = zip(arm, sigma, ("forward", "right", "down"), strict=True)
        warnings.append(
            f"The antenna seems to be {', '.join(f'{a:.1f} ± {s:.1f} m {way}' for a, s, way in ways)} of the unit, and "
            "the solution allows for that. Measure it and give lever_arm_m, for a narrower σ. If it is not there, "
            "check the accelerometers' scale, whose error in a turn looks the same."
        )
    hidden = {f"lever_arm.{x}": reason for i, x in enumerate("xyz") if not shown[i]}
    return Analysis(found, warnings=warnings, unavailable=hidden)


def agreement(solution: Solution, model: Model) -> Analysis:
    """How well each sensor agreed with the filter, and when it was left out."""
    logs = {name: log for sees, name in SENSORS.items() if len((log := solution.innovations(sees)).time)}
    # The unit is judged by how it follows the velocity or, where most fixes have none, the position.
    counts = {name: np.count_nonzero(log.used) for name, log in logs.items()}
    by_position = counts.get("gnss_velocity", 0) < _FEW_VELOCITIES * counts.get("gnss_position", 0)
    kind, unit, other = ("position", "m", "velocity") if by_position else ("velocity", "m/s", "position")
    if not counts.get(f"gnss_{kind}"):
        raise DataError("the filter could use none of the fixes. Check their columns, and that they are on one clock")
    main = logs[f"gnss_{kind}"]
    counted = main.used & (main.time >= np.percentile(main.time[main.used], 10))
    ratio = float(np.mean(main.per_degree[counted]))
    miss = np.abs(main.residual[counted, :2])
    found = [
        Measurement(f"innovation.{kind}", _rms(np.minimum(miss, np.percentile(miss, 99))), unit),
        Measurement("innovation.ratio", ratio, ""),
    ]
    warnings, doubts, rows = [], [], []
    for name, log in logs.items():
        share, sensor, spans = 100 * float(np.mean(~log.used)), name.replace("gnss_", "GNSS "), log.left_out()
        found.append(Measurement(f"left_out.{name}", share, "%"))
        rows += [(sensor, start, end, _typical_miss(log, start, end, name)) for start, end in spans]
        if spans:
            listed = ", ".join(f"{start:.1f} to {end:.1f} s" for start, end in spans[:4]) + (" …" if spans[4:] else "")
            warnings.append(f"The {sensor} failed its innovation test and was left out from {listed}.")
        # A fault of the receiver's is an event. A unit that cannot follow fails in one manoeuvre after another.
        keeps_failing = log is main and len(spans) >= _MOST_SPANS and share > _MOST_LEFT_OUT / 5
        if keeps_failing or (share > _MOST_LEFT_OUT and name != "compass"):
            doubts.append(
                f"The {sensor} disagreed with the unit in {share:.0f} % of the fixes. "
                "Check the unit, the receiver and the settings."
            )
    # Per-state sharing can drive the filter so far off that every fix fails. Otherwise a failed fix is a fault.
    per_state = model.method == "federated" and model.sharing == "per-state"
    if max(ratio, _worst_stretch(main.per_degree[main.used | per_state])) > _INCONSISTENT:
        cause = (
            "Per-state sharing does not conserve information: use sharing=fixed."
            if per_state
            else ("Check the noise settings, the lever arm and the GNSS delay.")
        )
        message = (
            "Consistency is lost: the innovations are larger than the filter expects, so its σ is too small. " + cause
        )
        (doubts if ratio > _INCONSISTENT else warnings).append(message)
    rows.sort(key=lambda row: row[1])
    tables = [Table("Sensors left out", ("Sensor", "From (s)", "To (s)", "Off by"), rows[:100], 1)] if rows else []
    absent = {f"left_out.{name}": "that sensor was not used" for name in SENSORS.values() if name not in logs}
    absent[f"innovation.{other}"] = _ONLY_POSITIONS if by_position else "the fixes have a velocity"
    return Analysis(found, tables, warnings=warnings, doubts=doubts, unavailable=absent)


def outages(solution: Solution, model: Model) -> Analysis:
    """The horizontal drift at the last fix that each outage withheld."""
    withheld, rows, warnings = solution.innovations(SEES_POSITION, withheld=True), [], []
    for number, (start, end) in enumerate(model.outages, 1):
        if len(inside := np.flatnonzero((withheld.time >= start) & (withheld.time < end))):
            last = inside[-1]
            drift, sigma = (math.hypot(*values[last, :2]) for values in (withheld.residual, withheld.sigma))
            rows.append((number, start, float(withheld.time[last]), drift, sigma))
        else:
            warnings.append(
                f"The outage from {start:g} to {end:g} s withheld no fix while the filter ran, so it has no drift."
            )
    if not rows:
        return Analysis([], warnings=warnings, unavailable={"outage_error.*": "no fix was withheld"})
    drifts = [row[3] for row in rows]
    found = [
        Measurement("outage_error.mean", float(np.mean(drifts)), "m"),
        Measurement("outage_error.max", max(drifts), "m"),
    ]
    found += [Measurement(f"outage_error.{row[0]}", row[3], "m") for row in rows]
    headings = ("Outage", "From (s)", "Last fix withheld (s)", "Drift (m)", "Expected, RMS (m)")
    return Analysis(found, [Table("Drift without GNSS", headings, rows, 1)], warnings=warnings)


def accuracy(errors: Errors, aligned: float, model: Model, gnss: Aid) -> Analysis:
    """RMS errors from the time of convergence, if there is one. Velocity and position leave out the outages."""
    counted = ~(errors.time < aligned)
    returns = np.r_[gnss.time, np.inf][np.searchsorted(gnss.time, [end for _, end in model.outages])] + model.step
    aided = counted & ~within(errors.time, [(span[0], back) for span, back in zip(model.outages, returns, strict=True)])
    horizontal = np.hypot(errors.error[aided, 6], errors.error[aided, 7])
    values = {name: (math.degrees(_rms(errors.error[counted, i])), "deg") for i, name in enumerate(ANGLES)}
    values["velocity"] = _rms(np.hypot(errors.error[aided, 3], errors.error[aided, 4])), "m/s"
    if not model.aligning:
        values["position"] = _rms(horizontal), "m"
        values["position_max"] = float(np.fmax.reduce(horizontal, initial=np.nan)), "m"
    known = np.isfinite(errors.error)
    inside = np.abs(errors.error[known]) <= 3 * errors.sigma[known]
    values["within_3sd"] = 100 * float(inside.mean()) if len(inside) else math.nan, "%"
    absent = {f"error.{name}": "the reference does not give it" for name in values if math.isnan(values[name][0])}
    if math.isnan(aligned):  # that is the drive's fault, and must not fail the unit
        values["heading"], absent["error.heading"] = (math.nan, "deg"), "the heading was never found"
    warnings = []
    if values["within_3sd"][0] < 80:
        warnings.append(
            f"Only {values['within_3sd'][0]:.0f} % of the errors lie within 3σ: the filter's σ is too small, or the "
            "reference is not good enough to judge it."
        )
    return Analysis(
        [Measurement(f"error.{name}", value, unit) for name, (value, unit) in values.items() if math.isfinite(value)],
        warnings=warnings,
        unavailable=absent,
    )


def together(parts: Sequence[Analysis]) -> Analysis:
    return Analysis(
        [measurement for part in parts for measurement in part.measurements],
        [table for part in parts for table in part.tables],
        [plot for part in parts for plot in part.plots],
        [warning for part in parts for warning in part.warnings],
        [doubt for part in parts for doubt in part.doubts],
        {name: reason for part in parts for name, reason in part.unavailable.items()},
        files={name: columns for part in parts for name, columns in part.files.items()},
    )


def within(time: FloatArray, spans: Sequence[tuple[float, float]]) -> np.typing.NDArray[np.bool_]:
    inside = np.zeros(len(time), dtype=bool)
    for start, end in spans:
        inside |= (time >= start) & (time <= end)
    return inside


def _rms(values: FloatArray) -> float:
    values = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(values**2))) if len(values) else math.nan


def _worst_stretch(ratios: FloatArray, count: int = 60) -> float:
    return float(np.convolve(np.minimum(ratios, 10), np.ones(count) / count).max())


def _typical_miss(log: Innovations, start: float, end: float, name: str) -> str:
    size = float(np.median(np.linalg.norm(np.nan_to_num(log.residual[within(log.time, [(start, end)])]), axis=1)))
    return {"compass": f"{math.degrees(size):.1f}°", "gnss_position": f"{size:.1f} m"}.get(name, f"{size:.2f} m/s")
