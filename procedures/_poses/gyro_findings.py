"""What every gyro calibration reports alike: the parameters, their limits, and the correction."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray, UnitFault
from estimators.calibration.gyro import BIASES, G_SENSITIVITIES, MISALIGNMENTS, SCALES, Response, Rest
from procedures import Analysis, Limit, Measurement
from procedures._poses.assessment import measured
from procedures._poses.triad_findings import GROSS
from procedures.recordings import UNKNOWN
from reports.calibration import Calibration, Correction

DEGREE = math.radians(1)
SIGNS = tuple(f"gyro_sign.{axis}" for axis in "xyz")
TRIAD_MEASUREMENTS = (*SCALES, *SIGNS, *MISALIGNMENTS, *BIASES)
GYRO_MEASUREMENTS = (*TRIAD_MEASUREMENTS, *G_SENSITIVITIES)
GYRO_LIMITS = {
    "gyro_scale.*": Limit(0.9, 1.1, GROSS),
    "gyro_sign.*": Limit(low=0, note="−1 is a reversed gyro"),
    "gyro_misalignment.*": Limit(-100, 100, GROSS),
    "gyro_bias.*": Limit(-20, 20, GROSS),
}


def gyro_units(raw_unit: str | None, factor: float = 1.0) -> dict[str, tuple[str, float]]:
    """Each family's unit in the report, and its factor. `factor` takes the readings to rad/s, or else to `raw_unit`."""
    rate_unit, per_reading = (raw_unit, factor) if raw_unit else ("deg/s", factor / DEGREE)
    return {
        "gyro_scale": (f"{raw_unit}/(deg/s)" if raw_unit else "", per_reading * DEGREE),
        "gyro_misalignment": ("mrad", 1e3),
        "gyro_bias": (rate_unit, per_reading),
        "gyro_g_sensitivity": (f"{rate_unit}/g", per_reading * STANDARD_GRAVITY),
        "gyro_asymmetry": ("ppm", 1e6),
        "gyro_nonlinearity": ("ppm", 1e6),
    }


def triad_findings(
    response: Response, raw_unit: str | None, factor: float = 1.0, exact: tuple[str, ...] = ()
) -> Analysis:
    """Scales, signs and misalignments, and what they say about the stated unit."""
    estimate = response.scales_and_misalignments()
    measurements = measured(estimate, gyro_units(raw_unit, factor), exact)
    scale = estimate.values[:3] * factor
    measurements[3:3] = [Measurement(name, float(np.sign(one)), "") for name, one in zip(SIGNS, scale, strict=True)]
    warnings, doubts, unavailable = [], [], {}
    follows = np.abs(response.matrix).argmax(axis=1)
    for gyro, axis in enumerate(follows):
        if axis != gyro:
            warnings.append(f"g{'xyz'[gyro]} responds to turns about {'xyz'[axis]}: the gyros' axes are swapped.")
        elif scale[gyro] < 0:
            warnings.append(f"g{'xyz'[gyro]} is reversed: it reads a negative rate for a right-handed turn.")
    size = np.abs(scale)
    if raw_unit:
        unavailable = dict.fromkeys(("gyro_scale.*", "gyro_bias.*"), f"the gyros read in {raw_unit} of unknown size")
        if size.max() > 1.1 / 0.9 * size.min():
            doubts.append(
                f"The scales of the gyros differ: the smallest is {size.min() / size.max():.0%} of the largest."
            )
    elif not 0.4 < np.median(size) < 2.5 and size.max() < 1.5 * size.min():
        hint = {57: "in deg/s, not rad/s", 1 / 57: "in rad/s, not deg/s"}
        cause = [text for ratio, text in hint.items() if 0.8 < np.median(size) / ratio < 1.25]
        raise UnitFault(
            f"the gyros read {np.median(size):.3g} times the true rate, so they are in other units than stated: "
            f"{cause[0] if cause else 'perhaps counts, or the sample rate is wrong'}. "
            "Correct the column names, --gyro-unit, or the socket's gyro_unit.",
            "gyro_scale",
            certain=False,
        )
    return Analysis(measurements, warnings=warnings, doubts=doubts, unavailable=unavailable)


def correction(response: FloatArray, bias: FloatArray, g_sensitivity: FloatArray, raw_unit: str | None) -> Correction:
    return Correction.model_validate(
        {
            "raw_unit": raw_unit or "rad/s",
            "unit": "rad/s",
            "matrix": np.linalg.inv(response).tolist(),
            "bias": bias.tolist(),
            "g_sensitivity": g_sensitivity.tolist(),
        }
    )


def hand_findings(
    response: Response, rest: Rest, raw_unit: str | None, latitude: float | None, clock_ppm: float | None
) -> Analysis:
    """All that a calibration by hand gives. Where a file does not state the gyros' unit, the result tells it."""
    factor, warnings = 1.0, []
    if raw_unit == UNKNOWN:
        size = np.median(np.linalg.norm(response.matrix, axis=1))
        name, raw_unit, factor = "counts", "counts", 1.0
        for unit, to_si in (("rad/s", 1.0), ("deg/s", DEGREE)):
            if 0.7 < size * to_si < 1.4:
                name, raw_unit, factor = unit, None, to_si
        warnings.append(f"The gyros' unit is not stated, and was taken as {name} from their scale. Give --gyro-unit.")
    rest = rest.without_earth(response.matrix, latitude)
    gyro = correction(response.matrix * factor, rest.bias * factor, rest.g_sensitivity * factor, raw_unit)
    at_rest = measured(rest.estimate, gyro_units(raw_unit, factor))
    timed, exact = (response, ("clock",)) if clock_ppm is None else (response.timed_to(clock_ppm / 1e6), ())
    return combined(
        triad_findings(timed, raw_unit, factor, exact),
        Analysis(at_rest, warnings=warnings, calibration=Calibration(gyro=gyro)),
    )


def without_gyros(reason: str = "", doubts: Sequence[str] = ()) -> Analysis:
    """With no `reason`, the unit has none, and nothing needs saying."""
    return Analysis([], doubts=doubts, unavailable={"gyro_*": reason})


def combined(findings: Analysis, gyros: Analysis) -> Analysis:
    """`findings` with those about the gyros added."""
    calibration = findings.calibration or gyros.calibration
    if calibration and gyros.calibration:
        calibration = calibration.model_copy(update={"gyro": gyros.calibration.gyro})
    return replace(
        findings,
        measurements=[*findings.measurements, *gyros.measurements],
        tables=[*findings.tables, *gyros.tables],
        plots=[*findings.plots, *gyros.plots],
        warnings=[*findings.warnings, *gyros.warnings],
        doubts=[*findings.doubts, *gyros.doubts],
        unavailable={**findings.unavailable, **gyros.unavailable},
        calibration=calibration,
        files={**findings.files, **gyros.files},
    )
