"""The two-position test: one axis up, then down. It gives that axis's scale and bias, and nothing of the others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators import DataError, FloatArray
from estimators.calibration.repeats import Estimate, Fit, average
from estimators.calibration.weighting import Source
from estimators.earth import ROTATION_RATE
from procedures import Analysis, Inputs, Measurement, Table
from procedures._poses import bench_errors
from procedures._poses.assessment import Influence, assess, measured
from procedures._poses.diagnosis import check_channels, check_gravity_is_felt, check_size
from procedures._poses.gyro_findings import combined, gyro_units
from procedures._poses.positions import Position
from procedures._poses.stated import SiteSettings
from procedures._poses.triad_findings import triad_units

_ON_AXIS = math.tan(math.radians(12))  # room for the sensor's own angles within its housing
_SAME_FACE = 0.03  # of g, between two placements on one face
_HAND = 3e-3  # rad: how far from the vertical an axis is taken to lie, beyond what the other two show
_RESOLVED = 0.15  # a gyro scale that is known less well than this says nothing
_JUDGED = 0.03  # and one that is known less well than this could not pass the gross limits
_GOOD_BIAS = 10 * ROTATION_RATE  # a gyro with more bias senses g more than it senses the Earth


@dataclass(frozen=True)
class TwoFaces:
    """`signs` (positions,) are +1 where `axis` points up. `lean` is its angle from the vertical, in rad (1σ)."""

    axis: int
    signs: FloatArray
    lean: float


def two_faces(positions: Sequence[Position]) -> TwoFaces | None:
    """None unless every position lies on one of two opposite faces."""
    means = np.array([one.dwell.mean for one in positions])
    axis = int(np.ptp(means, axis=0).argmax())
    up = means[:, axis] > (means[:, axis].max() + means[:, axis].min()) / 2
    if not up.any():
        return None
    half = (means[up].mean(axis=0) - means[~up].mean(axis=0)) / 2
    across = float(np.linalg.norm(np.delete(half, axis)) / half[axis])
    apart = max(np.ptp(means[side], axis=0).max() for side in (up, ~up)) / half[axis]
    if across > _ON_AXIS or apart > _SAME_FACE:
        return None
    return TwoFaces(axis, np.where(up, 1.0, -1.0), math.hypot(across, _HAND))


def up_and_down(
    faces: TwoFaces, positions: Sequence[Position], gyros: Sequence[Position], inputs: Inputs, settings: SiteSettings
) -> Analysis:
    """`gyros` are the same positions as the gyros saw them, or none."""
    axis, raw_unit = "xyz"[faces.axis], positions[0].raw_unit
    check_gravity_is_felt(positions, inputs.gravity)
    check_channels(positions)
    fit = _line((f"scale.{axis}", f"bias.{axis}"), positions, faces, inputs.gravity)
    scale, bias = fit.values
    if not raw_unit and abs(bias) > 0.5 * scale * inputs.gravity:
        raise DataError(f"a position is missing: the unit never lay still with both +{axis} up and −{axis} up")
    check_size(positions, scale)
    along = np.eye(3)[faces.axis]
    force = inputs.gravity * np.outer(faces.signs, along)
    sensing = bench_errors.Sensing(force, np.broadcast_to(scale * along, (len(force), 1, 3)))
    # A lean takes g·θ²/2 off the reading on each face, mostly alike on both.
    short = scale * inputs.gravity * faces.lean**2 / 2 * np.column_stack([faces.signs, np.full(len(force), 0.5)])
    bench = bench_errors.at_rest([fit], positions, sensing, inputs, settings)
    assessment = assess([fit], fit.names, [*bench, Influence(Source("placement", short[:, None]), 1.0)])

    others = [other for other in "xyz" if other != axis]
    absent = [f"{family}.{other}" for family in ("scale", "bias", "gyro_bias") for other in others]
    absent += ["nonorthogonality.*", "gyro_misalignment.*", "gyro_sign.*"]
    revisits = _revisits(faces, positions, inputs.gravity, scale if raw_unit else 1.0)
    absent += [f"{family}.*" for family in ("residual", "repeatability") if family not in revisits]
    unavailable = dict.fromkeys([*absent, *(f"gyro_scale.{other}" for other in others)], "")
    if raw_unit:
        unavailable |= dict.fromkeys(fit.names, f"the readings are in {raw_unit} of unknown size")
    warnings = [
        f"The unit lay on two faces, so only {axis} was measured and judged, and no calibration is written. "
        f"For {' and '.join(others)}, rest it on all six.",
        *bench_errors.temperature_warnings([one.temperature for one in positions]),
    ]
    rows = [
        (f"{'+' if sign > 0 else '−'}{axis} up", one.where, int(one.dwell.counts.sum()), float(dwell.mean[0]))
        for sign, one, dwell in zip(faces.signs, positions, fit.dwells, strict=True)
    ]
    table = Table("Faces", ["Face", "Where", "Samples", f"Mean of a{axis} ({raw_unit or 'm/s²'})"], rows, decimals=6)
    measurements = measured(assessment.estimate, triad_units(raw_unit), assessment.taken_as_exact)
    measurements += [one for family in revisits.values() for one in family]
    findings = Analysis(measurements, [table], warnings=warnings, unavailable=unavailable)
    if not gyros:
        return combined(findings, Analysis([], unavailable={"gyro_*": ""}))
    return combined(findings, _gyro(faces, gyros, inputs))


def _revisits(
    faces: TwoFaces, positions: Sequence[Position], gravity: float, per_m_s2: float
) -> dict[str, list[Measurement]]:
    """What faces that were visited again show, by family: residuals within a repeat, and the spread between repeats."""
    repeats, fits = np.array([one.repeat for one in positions]), []
    for repeat in np.unique(repeats):
        rows = np.flatnonzero(repeats == repeat).tolist()
        if np.ptp(signs := faces.signs[rows]):
            fits.append(_line(("scale", "bias"), [positions[k] for k in rows], replace(faces, signs=signs), gravity))
    found, per_mg = {}, bench_errors.MG * per_m_s2
    if any(fit.spare for fit in fits):
        residuals = np.concatenate([fit.residuals for fit in fits]) / per_mg
        found["residual"] = [
            Measurement("residual.max", float(np.abs(residuals).max()), "mg"),
            Measurement("residual.rms", float(np.sqrt(np.mean(residuals**2))), "mg"),
        ]
    if len(fits) > 1:
        scale, bias = np.ptp([fit.values for fit in fits], axis=0)
        found["repeatability"] = [
            Measurement("repeatability.scale", float(scale / per_m_s2), ""),
            Measurement("repeatability.bias", float(bias / per_mg), "mg"),
        ]
    return found


def _gyro(faces: TwoFaces, positions: Sequence[Position], inputs: Inputs) -> Analysis:
    """Half the difference of up and down is Earth rate times the scale, plus the sensitivity to g. Only one of the
    two can be had: the scale for a gyro that is good enough, and else the sensitivity."""
    axis, raw_unit = "xyz"[faces.axis], positions[0].raw_unit
    scale, bias, by_g = f"gyro_scale.{axis}", f"gyro_bias.{axis}", f"gyro_g_sensitivity.{axis}{axis}"
    fit = _line((scale, bias), positions, faces, 1.0)
    level = 0.0 if raw_unit else ROTATION_RATE * math.cos(inputs.latitude or 0) * faces.lean
    on_each_face = np.column_stack([faces.signs > 0, faces.signs < 0])[:, None].astype(np.float64)
    estimate = average([fit], (), [Source("placement", level * on_each_face)])
    if raw_unit:
        reason = f"the gyros read in {raw_unit}, and Earth rate alone cannot give their size"
        found = measured(estimate, {"gyro_bias": gyro_units(raw_unit)["gyro_bias"]})
        return Analysis(found, unavailable={scale: reason, bias: reason})
    vertical = 0.0 if inputs.latitude is None else ROTATION_RATE * math.sin(inputs.latitude)
    half, sigma = estimate.values[0], math.sqrt(estimate.covariance[0, 0])
    if sigma < _RESOLVED * abs(vertical) and abs(estimate.values[1]) < _GOOD_BIAS:
        sizes = np.array([1 / vertical, 1])
        as_scale = Estimate(estimate.names, estimate.values * sizes, estimate.budget.through(np.diag(sizes)))
        vague = {scale: "Earth rate gives it too roughly"} if sigma > _JUDGED * abs(vertical) else {}
        return Analysis(measured(as_scale, gyro_units(None), ("g_sensitivity",)), unavailable=vague)
    sizes = np.array([1 / inputs.gravity, 1])
    unknown = np.diag([ROTATION_RATE**2 / 2 * (inputs.latitude is None), 0])
    budget = estimate.budget.plus("earth_rate", unknown).through(np.diag(sizes))
    as_sensitivity = Estimate((by_g, bias), np.array([half - vertical, estimate.values[1]]) * sizes, budget)
    reason = "these gyros do not resolve Earth rate" if vertical else "Earth rate needs the latitude (--latitude)"
    return Analysis(measured(as_sensitivity, gyro_units(None)), unavailable={scale: reason})


def _line(names: tuple[str, str], positions: Sequence[Position], faces: TwoFaces, size: float) -> Fit:
    """The slope against ±`size`, and the offset, of the one channel along the axis."""
    dwells = [replace(one.dwell, blocks=one.dwell.blocks[:, [faces.axis]]) for one in positions]
    means = np.array([dwell.mean for dwell in dwells])
    design = np.column_stack([size * faces.signs, np.ones(len(means))])
    root = np.sqrt([dwell.counts.sum() for dwell in dwells])
    gain = np.linalg.pinv(design * root[:, None]) * root
    values = gain @ means[:, 0]
    return Fit(names, values, dwells, means - design @ values[:, None], design[:, None], gain[:, :, None])
