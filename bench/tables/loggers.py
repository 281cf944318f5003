"""The programs whose logs leave something unsaid, as rows of data: how to know each, and what it means."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from bench.tables.units import Unit, unit_named
from fixtures.channels import Quantity


@dataclass(frozen=True)
class Logger:
    """A logger. It is known if each of `headings` matches a heading, and `above` a line above the table.

    All patterns ignore case. With `least_step`, the column of the first pattern must also rise by that much a row.
    `means` gives headings of our own form for those that only this logger uses; `{}` stands for the axis that the
    pattern's group names or numbers. The units hold where a heading states none.
    """

    name: str
    headings: tuple[str, ...] = ()
    above: str = ""
    least_step: float = 0
    means: Mapping[str, str] = field(default_factory=dict)
    time: str | Unit | None = None
    accel: str | None = None
    gyro: str | None = None
    mag: str | None = None
    calibrated_by: str = ""

    def unit_of(self, quantity: Quantity) -> Unit | None:
        units = {Quantity.TIME: self.time, Quantity.ACCEL: self.accel, Quantity.GYRO: self.gyro, Quantity.MAG: self.mag}
        unit = units.get(quantity)
        return unit_named(unit, quantity) if isinstance(unit, str) else unit

    def meaning(self, heading: str) -> str:
        for pattern, ours in self.means.items():
            if match := re.fullmatch(pattern, heading.strip(), re.IGNORECASE):
                return ours.format(*(axis.lower().translate(_AXIS_OF_INDEX) for axis in match.groups()))
        return heading


_AXIS_OF_INDEX = str.maketrans("012", "xyz")
_XSENS_TIME = "sample.?time.?fine"
_XSENS_TICKS = Unit("0.1 ms", "", per=1e4)

# The first that fits is taken.
LOGGERS = (
    Logger(
        "Xsens MT Manager",
        (f"(packet.?)?counter|{_XSENS_TIME}",),
        above=r'"?//\s*(Start Time|Scenario|Firmware Version|Filter Profile|MT Manager)',
        means={"utc_.*": ""},
        time=_XSENS_TICKS,
        accel="m/s2",
        gyro="rad/s",
    ),
    # Its fastest rate is 120 Hz. In the ticks of the maker's other products, such steps would be about 1 Hz or less.
    Logger("Movella DOT", (_XSENS_TIME,), least_step=8000, time="us", accel="m/s2", gyro="deg/s"),
    Logger("Xsens", (_XSENS_TIME,), time=_XSENS_TICKS),
    Logger(
        "ROS",
        (r".*angular_velocity[./]x|(.*[./])?(?-i:linear_acceleration)[./]x",),
        accel="m/s2",
        gyro="rad/s",
        mag="T",
    ),
    Logger("ROS", (".*header.stamp.*", ".*(angular_velocity|linear_acceleration)_x"), accel="m/s2", gyro="rad/s"),
    Logger(
        "Kalibr",
        ("omega_x", "alpha_x"),
        means={"alpha_([xyz])": "a{}"},
        accel="m/s2",
        gyro="rad/s",
    ),
    Logger(
        "ulog2csv",
        ("timestamp", r"gyro_rad\[0\]|accelerometer_m_s2\[0\]|magnetometer_ga\[0\]"),
        means={
            r"gyro_rad\[([012])\]": "g{}_rad_s",
            r"accelerometer_m_s2\[([012])\]": "a{}_m_s2",
            r"magnetometer_ga\[([012])\]": "m{}_gauss",
            "timestamp": "t_us",
            ".*": "",
        },
        calibrated_by="PX4",
    ),
    Logger(
        "ulog2csv",
        ("timestamp", "device_id", "x"),
        means={"timestamp": "t_us", "timestamp_sample": "sampletimefine_us", "(?!temperature$|[xyz]$).*": ""},
        accel="m/s2",
        gyro="rad/s",
        mag="gauss",
    ),
    Logger(
        "ulog2csv",
        ("timestamp", "vel_n_m_s", "fix_type"),
        means={
            "timestamp": "t_us",
            "(lat|lon)": "{}_degE7",
            "alt": "h_mm",
            "altitude_msl_m": "h_m",
            "(?!vel_[ned]_m_s$|l[a-z]+itude_deg$).*": "",
        },
    ),
    Logger(
        "OpenLog Artemis",
        ("rtcTime|output_Hz", "(?-i:aX|gX)"),
        means={"imu_degC": "temperature_c", "gps_.*|degC|count": ""},
        accel="mg",
        gyro="deg/s",
        mag="uT",
    ),
    Logger("an Adafruit sketch", (r"Rotation X \(rad/s\)",), means={r"Rotation ([XYZ]) \(rad/s\)": "g{}_rad_s"}),
    Logger("Sensor Logger", ("seconds_elapsed", "x"), gyro="rad/s"),
    Logger("3-Space Suite", above=r".*%float\(", gyro="rad/s", mag="gauss"),
)

_ATTITUDE, _QUATERNION = ("yaw", "pitch", "roll"), ("q1", "q2", "q3", "q4")
_MAG, _ACCEL, _GYRO = (tuple(form.format(axis) for axis in "xyz") for form in ("m{}_gauss", "a{}_m_s2", "g{}_rad_s"))
SENTENCES = {
    "$VNIMU": (*_MAG, *_ACCEL, *_GYRO, "temperature_c", "pressure"),
    "$VNYMR": (*_ATTITUDE, *_MAG, *_ACCEL, *_GYRO),
    "$VNQMR": (*_QUATERNION, *_MAG, *_ACCEL, *_GYRO),
    "$VNMAR": (*_MAG, *_ACCEL, *_GYRO),
}
"""The fields of known sentences, by their first cell. The rawest comes first."""


def find_logger(headings: Sequence[str], above: Sequence[str], sample: Sequence[Sequence[str]]) -> Logger | None:
    def column(pattern: str) -> int | None:
        return next((at for at, name in enumerate(headings) if re.fullmatch(pattern, name[:200], re.IGNORECASE)), None)

    for logger in LOGGERS:
        if logger.above and not any(re.match(logger.above, line[:500], re.IGNORECASE) for line in above):
            continue
        if any(column(pattern) is None for pattern in logger.headings):
            continue
        if not logger.least_step or _step(sample, column(logger.headings[0]) or 0) >= logger.least_step:
            return logger
    return None


def _step(sample: Sequence[Sequence[str]], index: int) -> float:
    cells = (row[index] for row in sample[:100] if index < len(row))
    plain = (re.sub(r"[.,]0{0,2}$|[.,'’\s](?=[0-9]{3}\b)", "", cell) for cell in cells)  # a spreadsheet groups digits
    counts = [float(cell) for cell in plain if re.fullmatch(r"[0-9]{1,20}(\.[0-9]*[eE]\+?[0-9]{1,2})?", cell)]
    return median(after - before for before, after in pairwise(counts)) if len(counts) > 1 else 0
