"""Mistakes in a navigation log that a filter would turn into a wrong answer, each named."""

import math

import numpy as np

from estimators import STANDARD_GRAVITY, DataError, FloatArray, UnitError, UnitFault, earth
from estimators.navigation.inputs import Aid, Imu, sampled
from estimators.navigation.receiver import ground_track

_WILDEST = 1e4  # m/s² or rad/s
_FASTEST = math.radians(230)  # no vehicle turns faster for long


def check_time(name: str, time: FloatArray) -> None:
    if len(back := np.flatnonzero(np.diff(time) < 0)):
        row = int(back[0]) + 1
        raise DataError(
            f"time runs backwards in {name}, from {time[row - 1]:.3f} s to {time[row]:.3f} s at row {row + 1}. "
            "Sort the rows, or split the file where its clock starts again"
        )


def check_overlap(name: str, aid: Aid, imu: Imu) -> None:
    if not len(aid.time):
        raise DataError(f"{name} has no valid reading. Check the sensor, and that its columns are filled in")
    if not np.any((aid.time >= imu.time[0]) & (aid.time <= imu.time[-1])):
        raise DataError(
            f"the time bases do not overlap: the unit runs from {imu.time[0]:.1f} to {imu.time[-1]:.1f} s, and "
            f"{name} from {aid.time[0]:.1f} to {aid.time[-1]:.1f} s. Put both on one clock, in seconds"
        )


def check_gravity_size(accel: FloatArray) -> None:
    size = float(np.median(np.linalg.norm(sampled(accel), axis=1)))
    if 0.5 < size / STANDARD_GRAVITY < 2.5:
        return
    symptom = f"the accelerometers read {size:.3g} m/s², where gravity alone gives 9.8"
    if size <= 0.5:
        raise DataError(
            f"{symptom}. Give the raw specific force, with gravity left in. For increments, set samples=increments"
        )
    if size < 2.5:
        raise UnitError(f"{symptom}. They seem to be in g", "accel", "g")
    raise UnitError(f"{symptom}. They are in another unit than stated", "accel")


def check_gravity(accel: FloatArray) -> None:
    check_gravity_size(accel)
    if (down := np.median(sampled(accel)[:, 2])) > STANDARD_GRAVITY / 2:
        raise DataError(
            f"gravity has the wrong sign: az is {down:+.1f} m/s², and a level unit reads −9.8 on forward-right-down "
            "axes. Set axes=x,-y,-z for forward-left-up, or axes=y,x,-z for right-forward-up. If the log gives gravity "
            "rather than specific force, negate its three accelerometer columns"
        )


def check_channels(imu: Imu) -> None:
    if max(imu.gyro.max(), -imu.gyro.min(), imu.accel.max(), -imu.accel.min()) > _WILDEST:
        wild = np.flatnonzero(np.maximum(np.abs(imu.gyro), np.abs(imu.accel)).max(axis=1) > _WILDEST)
        raise DataError(
            f"the sample at {imu.time[wild[0]]:.3f} s is beyond any sensor's range. Check the unit of the columns, "
            "or remove the damaged rows"
        )
    for triad, values in (("g", imu.gyro), ("a", imu.accel)):
        stuck = [bool(np.all(channel == channel[0])) for channel in values.T]
        if not any(stuck):
            continue
        steps = np.diff(values, axis=0)
        if np.any(np.mean(steps[1:] * steps[:-1] < 0, axis=0) > 0.2):
            name = triad + "xyz"[int(np.argmax(stuck))]
            raise UnitFault(
                f"{name} never changes, while its neighbours are noisy. Check that sensor and its column", "dead-axis"
            )


def check_fixes(gnss: Aid) -> None:
    """The positions must move as the velocities say, if there are any."""
    latitude = gnss.values[:, 0]
    if np.any(np.abs(latitude) > math.pi / 2):
        raise DataError("a latitude is beyond 90°. Check that it is in decimal degrees, and not swapped with longitude")
    if np.any(np.abs(latitude) > math.radians(89.5)):
        raise DataError("the track comes within 0.5° of a pole, where north has no steady meaning. Leave that part out")
    if np.count_nonzero(np.isfinite(gnss.values[:, 0] + gnss.values[:, 1])) < 2:
        raise DataError("fewer than two fixes have a position. They need lat and lon")
    fixes = gnss.rows(np.isfinite(gnss.values[:, [0, 1, 3, 4]].sum(axis=1)))
    if len(fixes.time) < 2:
        return
    fixes = fixes.rows(np.unique(fixes.time // 2, return_index=True)[1])
    steps, (latitude, longitude, _, north, east) = np.diff(fixes.time), fixes.values.T[:5]
    moved = np.diff(latitude) + 1j * np.diff(np.unwrap(longitude)) * np.cos(latitude[1:])
    said = (north[1:] + north[:-1] + 1j * (east[1:] + east[:-1])) / 2
    fast = (np.abs(said) > 4) & (steps < 5)
    if fast.sum() < 10:
        return
    ratio = earth.EQUATORIAL_RADIUS * moved[fast] / steps[fast] / said[fast]
    size = float(np.median(np.abs(ratio)))
    if size < 0.05:
        raise DataError(
            "the positions hardly move while the velocity says that they do. Are they radians given as degrees?"
        )
    if size < 0.62:
        raise DataError(f"the velocities are {1 / size:.2g} times what the positions show. Give them in m/s")
    if np.median(np.abs(np.angle(ratio))) > math.radians(45):
        raise DataError("the velocities do not point along the track. Check that east and north are not swapped")


def check_rates(imu: Imu, gnss: Aid, compass: Aid | None = None) -> None:
    """The gyros must turn about as much as the course does, and the compass as the gyros do."""
    seconds = np.flatnonzero(np.diff(np.floor(imu.time), prepend=-np.inf))
    swept = np.cumsum(imu.gyro * np.diff(imu.time, prepend=imu.time[0])[:, None], axis=0)
    if len(seconds) > 2:
        rates = np.linalg.norm(np.diff(swept[seconds], axis=0), axis=1) / np.diff(imu.time[seconds])
        if (high := np.percentile(rates, 90)) > _FASTEST:
            raise UnitError(
                f"the gyros read {math.degrees(high):.0f}°/s for long stretches, so they seem to be in degrees and "
                "not radians",
                "gyro",
                "deg/s",
            )
    down = -np.median(sampled(imu.accel), axis=0)
    yaw = swept @ down / np.linalg.norm(down)
    time, velocity = ground_track(gnss)
    moving = np.abs(velocity) > 3
    course, gyro = _turns(time[moving], np.angle(velocity[moving]), imu.time, yaw)
    if len(course) and np.std(course) > 0.03 and abs(_correlation(course, gyro)) > 0.8:
        slope = float(np.polyfit(course, gyro, 1)[0])
        if abs(slope) > 15:
            symptom = f"the gyros turn {abs(slope):.0f} times as far as the course: degrees, not radians"
            raise UnitError(symptom, "gyro", "deg/s")
        if abs(slope) < 1 / 15:
            symptom = f"the gyros turn 1/{1 / abs(slope):.0f} as far as the course: radians, not degrees"
            raise UnitError(symptom, "gyro", "rad/s")
        if slope < 0:
            raise DataError("the gyros turn against the course. Check the setting axes: they must be right-handed")
    if compass is not None:
        heading, gyro = _turns(compass.time, compass.values[:, 2], imu.time, yaw)
        if len(gyro) and np.std(gyro) > 0.05 and np.nanmax(np.abs(compass.values[:, 2])) < math.radians(6.3):
            raise DataError(
                "the compass stays within 6.3° while the unit turns: radians, not degrees. Name the column heading_rad"
            )
        if len(gyro) and np.std(gyro) > 0.05 and _correlation(heading, gyro) < -0.8:
            raise DataError("the compass turns against the gyros. Its heading must run clockwise from north")


def _turns(time: FloatArray, angle: FloatArray, imu_time: FloatArray, yaw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The rates of an angle and of the gyros' yaw over steps of about a second, or none if there are few."""
    rows = np.flatnonzero(np.isfinite(angle) & (time >= imu_time[0]) & (time <= imu_time[-1]))
    rows = rows[np.unique(time[rows] // 1, return_index=True)[1]]
    steps = np.diff(time[rows])
    kept = (steps > 0.5) & (steps < 2.5)
    kept &= kept.sum() >= 10
    turned, felt = np.diff(np.unwrap(angle[rows])), np.diff(np.interp(time[rows], imu_time, yaw))
    return (turned / steps)[kept], (felt / steps)[kept]


def _correlation(a: FloatArray, b: FloatArray) -> float:
    return float(np.mean((a - a.mean()) * (b - b.mean())) / max(float(a.std() * b.std()), 1e-30))
