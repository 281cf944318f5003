"""From recordings to what the filters are fed, whole or block by block."""

from dataclasses import dataclass, replace

import numpy as np

from estimators import DataError, FloatArray
from estimators.navigation import checks
from estimators.navigation.inputs import Aid, Imu, usual_step
from estimators.navigation.layout import FIX_POSITION_SIGMA, FIX_VELOCITY_SIGMA
from fixtures.channels import ACCELEROMETERS, GYROS
from procedures import Inputs, Recording
from procedures.corrections import corrected
from procedures.navigation._settings import DriveSettings, parse_span
from procedures.recordings import joined
from reports.calibration import Calibration

_SHORTEST_S = 3.0
_LONGEST_STEP_S = 0.5
# A receiver's usual σ is narrower than this. A wider one is likely a mark for "not known", a DOP, or in mm.
_WIDE_SIGMAS = (("position", FIX_POSITION_SIGMA, 20.0, "m"), ("velocity", FIX_VELOCITY_SIGMA, 1.0, "m/s"))
_SIGMAS = ("north_sd", "east_sd", "h_sd", "vn_sd", "ve_sd", "vu_sd")


@dataclass(frozen=True)
class Logs:
    imu: Imu
    gnss: Aid
    compass: Aid | None
    warnings: list[str]


def checked_logs(inputs: Inputs, settings: DriveSettings) -> Logs:
    if not inputs.recordings or "gnss" not in inputs.tables:
        raise DataError("this needs the unit's recording, and then the GNSS receiver's")
    recording, tables = joined(inputs.recordings), dict(inputs.tables)
    if "repeat" in recording.tags and len(recording):  # a live drive, whose clock started at no moment of note
        origin = recording.t[0]
        recording = timed_from(origin, recording)
        tables |= {name: timed_from(origin, tables[name]) for name in ("gnss", "compass") if name in tables}
    for each in (recording, *tables.values()):
        checks.check_time(each.name, each.t)
    imu = _whole_imu(recording, inputs.calibration, settings)
    gnss = fixes_of(tables["gnss"], settings)
    compass = compass_of(tables["compass"], settings) if "compass" in tables else None
    checks.check_overlap(tables["gnss"].name, gnss, imu)
    if compass is not None:
        checks.check_overlap(tables["compass"].name, compass, imu)
    checks.check_channels(imu)
    checks.check_gravity(imu.accel)
    checks.check_fixes(gnss)
    checks.check_rates(imu, gnss, compass)
    from estimators.navigation.polling import mend_polling

    mended = mend_polling(imu)
    return Logs(mended.imu, gnss, compass, _warnings(imu, gnss, mended.repeats, mended.restored))


def timed_from(origin: float, recording: Recording) -> Recording:
    return replace(recording, channels={**recording.channels, "t": recording.t - origin})


def readings(
    recording: Recording, calibration: Calibration | None, with_gyros: bool = True, per_second: FloatArray | float = 1.0
) -> FloatArray:
    """The accelerometers and then the gyros, in SI and corrected. Increments are made rates by `per_second`."""
    if calibration and not (calibration.accelerometer or calibration.gyro):
        raise DataError("the calibration corrects neither accelerometers nor gyros. Give that of a calibrating run")
    triads = [ACCELEROMETERS, GYROS] if with_gyros else [ACCELEROMETERS]
    names = [name for triad in triads for name in triad.channels]
    rates = replace(recording, channels=dict(zip(names, (recording.columns(*names) * per_second).T, strict=True)))
    rates = corrected(rates, calibration) if calibration else rates
    for triad in triads:
        if unit := rates.raw_units.get(triad.channels[0]):
            raise DataError(
                f"the {triad.name}s read in {unit}, of unknown size. Give --set calibration=FILE to convert them"
            )
    return rates.columns(*names)


def imu_of(block: Recording, before: float, calibration: Calibration | None, settings: DriveSettings) -> Imu:
    """The samples that come after the time `before`, and after each other."""
    times = np.maximum.accumulate(np.r_[before, block.t])
    steps = np.diff(times)
    averaged = settings.samples == "increments"
    fresh = steps > 0
    per_second = 1 / steps[fresh, None] if averaged else 1.0
    values = readings(block if fresh.all() else block.rows(fresh), calibration, per_second=per_second)
    return Imu(times[1:][fresh], values[:, 3:], values[:, :3], averaged)


def fixes_of(recording: Recording, settings: DriveSettings) -> Aid:
    recording.columns("lat", "lon")
    values = channels_or_nan(recording, "lat", "lon", "h", "vn", "ve", "vu", *_SIGMAS)
    values[:, 5] *= -1
    for one, first in (("horizontal_sd", FIX_POSITION_SIGMA), ("speed_sd", FIX_VELOCITY_SIGMA)):
        axes = values[:, first : first + (2 if one == "horizontal_sd" else 3)]
        np.copyto(axes, channels_or_nan(recording, one), where=np.isnan(axes))
    sigmas = values[:, FIX_POSITION_SIGMA:]
    sigmas[sigmas <= 0] = np.nan  # loggers write 0 or -1 for "not known"
    values[(values[:, 0] == 0) & (values[:, 1] == 0)] = np.nan  # what many receivers give before their first fix
    values[np.isnan(values[:, :FIX_POSITION_SIGMA]).all(axis=1)] = np.nan
    return _valid(recording.t - settings.gnss_delay_s, values)


def compass_of(recording: Recording, settings: DriveSettings) -> Aid:
    recording.columns("heading")
    return _valid(
        recording.t, channels_or_nan(recording, "roll", "pitch", "heading") + np.array([0, 0, settings.declination])
    )


def channels_or_nan(recording: Recording, *names: str) -> FloatArray:
    missing = np.full(len(recording), np.nan)
    values = np.column_stack([recording.channels.get(name, missing) for name in names])
    return np.where(np.isfinite(values), values, np.nan)


def _valid(time: FloatArray, values: FloatArray) -> Aid:
    return Aid(time, values).rows(np.isfinite(time) & np.isfinite(values).any(axis=1))


def _whole_imu(recording: Recording, calibration: Calibration | None, settings: DriveSettings) -> Imu:
    time = recording.t
    if len(time) < 10 or time[-1] - time[0] < _SHORTEST_S:
        raise DataError(f"{recording.name} is too short to align: it needs {_SHORTEST_S:g} s or more")
    if (step := usual_step(time)) > _LONGEST_STEP_S:
        raise DataError(
            f"{recording.name} has a sample every {step:g} s, too few to follow a motion. Is its time in seconds?"
        )
    if np.mean(np.diff(time) == 0) > 0.1:
        raise DataError(f"many rows of {recording.name} share one time. Skip that column, and give --rate HZ")
    imu = imu_of(recording, time[0] - step, calibration, settings)
    if settings.span:
        start, end = parse_span(settings.span)
        imu = imu.rows((imu.time >= start) & (imu.time <= end))
        if len(imu.time) < 10:
            raise DataError(
                f"span={settings.span} is outside {recording.name}, which runs from {time[0]:.1f} to {time[-1]:.1f} s"
            )
    return imu


def _warnings(imu: Imu, gnss: Aid, repeats: int, restored: int) -> list[str]:
    warnings, steps = [], np.diff(imu.time)
    if repeats:
        warnings.append(
            f"{repeats} of the unit's rows repeat the one before, as when a logger polls on its own clock. They were "
            f"dropped, and {restored} samples that seem to have been missed were filled in."
        )
    if len(gaps := np.flatnonzero(steps > max(0.1, 5 * usual_step(imu.time)))):
        worst = gaps[np.argmax(steps[gaps])]
        longest = f"the longest is {steps[worst]:.2f} s, from {imu.time[worst]:.1f} s"
        warnings.append(f"The unit's samples have {len(gaps)} gap(s); {longest}.")
    if np.isnan(gnss.values[:, 2]).all():
        warnings.append("The fixes have no height, so the height is counted from zero at the start.")
    for name, column, wide, unit in _WIDE_SIGMAS:
        stated = gnss.values[:, column]
        if np.mean(stated > wide) > 0.5:
            warnings.append(
                f"The receiver gives the σ of its {name} as about {np.nanmedian(stated):.3g} {unit}, so that counts "
                "for little. If the column is no σ in that unit, head it with its unit or remove it."
            )
    return warnings
