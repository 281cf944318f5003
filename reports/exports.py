"""A calibration in the forms that other tools load.

Every export takes readings in the unit's own axes: the calibration's `axes` setting is folded into its numbers.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import DataError, FloatArray
from estimators.axes import axes_matrix
from reports.calibration import ArraySensor, Calibration, Correction

_DEGREE = np.pi / 180


@dataclass(frozen=True)
class Export:
    """`files` are texts by file name. `warnings` say what the format could not hold."""

    files: Mapping[str, str]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Triad:
    """corrected = matrix @ (raw − bias − g_sensitivity @ corrected acceleration), for raw in the unit's own axes."""

    matrix: FloatArray
    bias: FloatArray
    g_sensitivity: FloatArray
    raw_unit: str
    unit: str


def cautions(calibration: Calibration) -> list[str]:
    """What anyone who uses this calibration should be told."""
    found = []
    if calibration.verdict not in ("pass", "unjudged"):
        found.append(f"This calibration did not pass: its verdict is {calibration.verdict!r}. See its report.")
    if calibration.simulated:
        found.append("This calibration is simulated. It describes no real unit.")
    return found


def export_calibration(calibration: Calibration, form: str) -> Export:
    """`form` is one of FORMATS."""
    if form not in FORMATS:
        raise DataError(f"there is no format {form!r}. Choose one of {', '.join(FORMATS)}.")
    export = FORMATS[form](calibration)
    return Export(export.files, (*cautions(calibration), *export.warnings))


def _triads(calibration: Calibration, tool: str) -> tuple[_Triad | None, _Triad | None]:
    if not (calibration.accelerometer or calibration.gyro):
        fits = (
            "c" if calibration.array else "kalibr" if calibration.accelerometer_noise or calibration.gyro_noise else ""
        )
        raise DataError(
            f"this calibration corrects no triad, so there is nothing for {tool}. "
            + (f"Try --format {fits}." if fits else "Give the result of a calibration, such as six-position.")
        )
    if calibration.on_top_of:
        raise DataError(
            f"this calibration comes from values that already carried {calibration.on_top_of}'s own, and {tool} takes "
            "one for raw readings. Calibrate from the raw sensor, such as PX4's stream sensor_accel_0, or correct "
            "logs of the same kind with `imubench apply`."
        )
    mat_ours_unit = axes_matrix(calibration.axes)

    def folded(part: Correction | None) -> _Triad | None:
        if part is None:
            return None
        if np.linalg.cond(part.matrix) > 1e9:
            raise DataError("this calibration's matrix is singular, so it corrects nothing. Calibrate again.")
        bias, sensitivity = mat_ours_unit.T @ part.bias, mat_ours_unit.T @ part.g_sensitivity
        return _Triad(part.matrix @ mat_ours_unit, bias, sensitivity, part.raw_unit, part.unit)

    return folded(calibration.accelerometer), folded(calibration.gyro)


def _origin(calibration: Calibration) -> str:
    """One line of ASCII that can close no comment, whatever the unit is called."""
    unit, run, verdict = (
        re.sub(r"[^\w .:#+-]", "_", text, flags=re.ASCII)
        for text in (calibration.unit, calibration.run, calibration.verdict)
    )
    kind = "SIMULATED calibration" if calibration.simulated else "Calibration"
    return f"{kind} of unit '{unit}' by imubench, run '{run}', verdict {verdict}."


def _imucal(calibration: Calibration) -> Export:
    """imucal's Ferraris form, version 2: corrected = (K R)⁻¹ (raw − b − K_ga acceleration), with rates in deg/s."""
    accel, gyro = _triads(calibration, "imucal")
    absent = "accelerometer" if accel is None else "gyro" if gyro is None else ""
    warnings = (
        (f"There is no {absent} calibration, so imucal will only put that triad into our axes.",) if absent else ()
    )
    unchanged = axes_matrix(calibration.axes), np.zeros(3), np.zeros((3, 3))
    accel, gyro = accel or _Triad(*unchanged, "m/s2", "m/s2"), gyro or _Triad(*unchanged, "rad/s", "rad/s")
    raw_size = _DEGREE if gyro.raw_unit == "rad/s" else 1.0
    fields: dict[str, Any] = {
        "acc_unit": "m/s^2",
        "gyr_unit": "deg/s",
        "from_acc_unit": accel.raw_unit.replace("m/s2", "m/s^2"),
        "from_gyr_unit": gyro.raw_unit.replace("rad/s", "deg/s"),
        "comment": _origin(calibration),
    }
    for suffix, matrix, bias in (
        ("a", accel.matrix, accel.bias),
        ("g", gyro.matrix * raw_size / _DEGREE, gyro.bias / raw_size),
    ):
        response = np.linalg.inv(matrix)
        scale = np.linalg.norm(response, axis=1)
        fields |= {f"K_{suffix}": np.diag(scale), f"R_{suffix}": response / scale[:, None], f"b_{suffix}": bias}
    fields |= {"K_ga": gyro.g_sensitivity / raw_size, "cal_type": "Ferraris", "_format_version": "2.0.0"}
    return Export({"imucal.json": json.dumps(fields, indent=2, default=np.ndarray.tolist) + "\n"}, warnings)


def _imu_tk(calibration: Calibration) -> Export:
    """imu_tk's CalibratedTriad: corrected = T K (raw − B). Its loader takes 21 numbers and no comment."""
    accel, gyro = _triads(calibration, "imu_tk")
    files = {}
    for name, triad in (("acc", accel), ("gyro", gyro)):
        if triad:
            # T has ones on its diagonal, unless `axes` has moved the large terms off it.
            lengths, diagonal = np.linalg.norm(triad.matrix, axis=0), np.diag(triad.matrix)
            scale = np.where(np.abs(diagonal) > lengths / 2, diagonal, lengths)
            blocks = (triad.matrix / scale, np.diag(scale), triad.bias[:, None])
            text = "".join("\n".join(_numbers(row, " ") for row in block) + "\n\n" for block in blocks)
            files[f"{'simulated_' if calibration.simulated else ''}{name}.calib"] = text
    lost = gyro is not None and gyro.g_sensitivity.any()
    return Export(files, ("imu_tk has no place for the gyro's sensitivity to g, so it is left out.",) if lost else ())


def _kalibr(calibration: Calibration) -> Export:
    """Kalibr's imu.yaml: continuous-time densities in SI. It refuses a value that is missing or not positive."""
    lines, warnings = [f"# {_origin(calibration)}"], []
    for name, noise in (("accelerometer", calibration.accelerometer_noise), ("gyroscope", calibration.gyro_noise)):
        if noise is None:
            raise DataError(
                f"Kalibr needs the {name}'s noise, which this result lacks. "
                "Export the result of `imubench analyse noise`, on a recording of both triads at rest."
            )
        if noise.unit not in ("m/s2", "rad/s"):
            raise DataError(
                f"Kalibr needs SI units, but the {name}'s noise is in {noise.unit}. "
                "Correct the recording with `imubench apply`, and analyse the noise of that."
            )
        walk = noise.random_walk or noise.random_walk_at_most
        if not (noise.density and walk):
            raise DataError(
                f"Kalibr needs the {name}'s {'random walk' if noise.density else 'noise density'}, "
                "which this recording does not resolve. Record for longer: several hours, at a steady temperature."
            )
        bound = "" if noise.random_walk else ", an upper bound: not resolved"
        if bound:
            warnings.append(
                f"The {name}'s random walk is not resolved, so its upper bound is given. Record for longer."
            )
        # YAML 1.1 takes 1e-05 for text: the point is needed.
        lines.append(f"{name}_noise_density: {noise.density:.6e}  # {noise.unit}/sqrt(Hz), worst axis")
        lines.append(f"{name}_random_walk: {walk:.6e}  # {noise.unit}/sqrt(s){bound}")
        rate_hz = noise.rate_hz
    lines += ["rostopic: /imu0  # change this to the topic in your bag", f"update_rate: {rate_hz:.6f}  # Hz"]
    return Export({"imu.yaml": "\n".join(lines) + "\n"}, tuple(warnings))


def _c_header(calibration: Calibration) -> Export:
    """C99 and C++, with no library. Seventeen digits give back each double exactly."""
    parts = [_c_array(calibration.array)] if calibration.array else []
    if calibration.accelerometer or calibration.gyro or not parts:
        accel, gyro = _triads(calibration, "a C header")
        parts += [_c_triad(name, triad) for name, triad in (("accel", accel), ("gyro", gyro)) if triad]
    body = "\n".join(parts)
    text = f"""/* {_origin(calibration)} */
#ifndef IMUBENCH_CALIBRATION_H
#define IMUBENCH_CALIBRATION_H

{body}
#endif
"""
    return Export({"imubench_calibration.h": text})


def _c_triad(name: str, triad: _Triad) -> str:
    constants = [_c_constant(f"{name}_matrix", triad.matrix), _c_constant(f"{name}_bias", triad.bias)]
    argument = about = term = ""
    if name == "gyro":
        constants.append(_c_constant("gyro_g_sensitivity", triad.g_sensitivity))
        argument, about = "const double accel[3], ", " accel is the corrected acceleration, in m/s2."
        term = "\n        for (int j = 0; j < 3; j++) centred[i] -= imubench_gyro_g_sensitivity[i][j] * accel[j];"
    return f"""{"".join(constants)}
/* raw is in {triad.raw_unit}, in the unit's own axes. out is in {triad.unit}, and may be raw itself.{about} */
static inline void imubench_correct_{name}(const double raw[3], {argument}double out[3])
{{
    double centred[3];
    for (int i = 0; i < 3; i++) {{
        centred[i] = raw[i] - imubench_{name}_bias[i];{term}
    }}
    for (int i = 0; i < 3; i++) {{
        out[i] = 0;
        for (int j = 0; j < 3; j++) out[i] += imubench_{name}_matrix[i][j] * centred[j];
    }}
}}
"""


def _c_array(sensors: tuple[ArraySensor, ...]) -> str:
    constants = "".join(
        _c_constant(f"array_{name}", np.array([getattr(sensor, name) for sensor in sensors]))
        for name in ("gain", "zero", "position_m", "direction")
    )
    return f"""#define IMUBENCH_SENSORS {len(sensors)}
{constants}
/* raw is in {sensors[0].raw_unit}. out is the acceleration along each sensor's direction, in m/s2. */
static inline void imubench_correct_array(const double raw[IMUBENCH_SENSORS], double out[IMUBENCH_SENSORS])
{{
    for (int i = 0; i < IMUBENCH_SENSORS; i++) out[i] = (raw[i] - imubench_array_zero[i]) / imubench_array_gain[i];
}}
"""


def _c_constant(name: str, values: FloatArray) -> str:
    shape = "".join(f"[{size}]" for size in values.shape)
    rows = "".join(f"\n    {{{_numbers(row, ', ')}}}," for row in values) + "\n" if values.ndim > 1 else None
    return f"static const double imubench_{name}{shape} = {{{rows or _numbers(values, ', ')}}};\n"


def _numbers(values: Iterable[float], between: str) -> str:
    return between.join(repr(float(value) + 0.0) for value in values)


FORMATS: Mapping[str, Callable[[Calibration], Export]] = {
    "imucal": _imucal,
    "imu_tk": _imu_tk,
    "kalibr": _kalibr,
    "c": _c_header,
}
