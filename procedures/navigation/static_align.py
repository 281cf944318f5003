"""Level and heading at rest, against the stage's known angles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from estimators import DataError, FloatArray, earth
from estimators.navigation.checks import check_gravity_size
from estimators.navigation.levelling import find_north, level_errors, mat_unit_base
from procedures import (
    Analysis,
    CalibrationFile,
    HoldSettings,
    Inputs,
    Limit,
    Measurement,
    Plot,
    Procedure,
    Recording,
    Series,
    Step,
    Table,
    repeated,
)
from procedures._poses.head_plan import OwnPositions, parse_position, visit
from procedures._poses.positions import Position, head_positions
from procedures.navigation._findings import GROSS, together
from procedures.navigation._logs import readings
from procedures.navigation._trajectory import wrapped
from procedures.recordings import ACCEL, GYRO

_ON_THE_TURNTABLE = tuple(f"90:{spindle}" for spindle in range(0, 360, 45))
_RESOLVED = math.radians(10)
_NO_BEARING = "it needs the stage's bearing, azimuth_deg"
_LEVEL_ONLY = "To judge the level alone, set heading=false."


class StaticAlignSettings(HoldSettings):
    positions: OwnPositions = ("0:0", "0:90", "0:180", "0:270", *_ON_THE_TURNTABLE)
    calibration: CalibrationFile = Field(None, description="a calibration to apply to the unit's readings first")
    heading: bool = Field(True, description="find north, by the compass if there is one and else by the gyros")
    azimuth_deg: float | None = Field(None, description="surveyed true bearing of the spindle's x axis at tilt 0")
    declination_deg: float = Field(0, ge=-180, le=180, description="added to the compass; east is positive")


def steps(settings: StaticAlignSettings) -> Iterator[Step]:
    poses = [parse_position(text) for text in settings.positions]
    return repeated(visit(poses, settings), settings.repeats, settings.power_off_s)


def analyse(inputs: Inputs, settings: StaticAlignSettings) -> Analysis:
    compass = inputs.tables.get("compass") if settings.heading else None
    channels = (*ACCEL, *GYRO) if settings.heading and compass is None else ACCEL
    positions = head_positions((_corrected(each, inputs, len(channels) > 3) for each in inputs.recordings), channels)
    if any(position.pose.turn for position in positions):
        raise DataError("static-align takes the unit in one mounting. Leave out the positions in which it is turned")
    means = np.array([position.dwell.mean for position in positions])
    mats = np.array([mat_unit_base(position.pose.tilt, position.pose.spindle) for position in positions])
    check_gravity_size(means[:, :3])
    level = _level(positions, np.degrees(level_errors(means[:, :3], mats)))
    if not settings.heading:
        return replace(level, unavailable={"azimuth": "heading=false", "heading_error*": "heading=false"})
    if compass is None:
        return together([level, _by_gyros(means[:, 3:], mats, inputs.latitude, settings)])
    return together([level, _by_compass(positions, compass, settings)])


def _corrected(recording: Recording, inputs: Inputs, with_gyros: bool) -> Recording:
    if with_gyros and not set(GYRO) <= set(recording.channels):
        raise DataError(f"{recording.name} has no gyros, and there is no compass. {_LEVEL_ONLY}")
    values = readings(recording, inputs.calibration, with_gyros)
    return replace(
        recording, channels={**recording.channels, **dict(zip((*ACCEL, *GYRO), values.T, strict=False))}, raw_units={}
    )


def _level(positions: Sequence[Position], leans: FloatArray) -> Analysis:
    sizes = np.hypot(*leans.T)
    if np.median(sizes) > 135:
        raise DataError("gravity has the wrong sign: at tilt 0°, spindle 0°, az must read +1 g. Check the setting axes")
    number = np.arange(1.0, len(positions) + 1)
    series = [Series(f"toward {axis}", number, lean, "points") for axis, lean in zip("xy", leans.T, strict=True)]
    rows: list[Sequence[str | float]] = [
        (p.where, *lean, size) for p, lean, size in zip(positions, leans, sizes, strict=True)
    ]
    note = "The stage's own errors, and the mounting's, are part of these. x and y are the base's."
    return Analysis(
        [
            Measurement("level_error.max", float(sizes.max()), "deg"),
            Measurement("level_error.rms", float(np.sqrt(np.mean(sizes**2))), "deg"),
        ],
        [Table("Level", ("Position", "Toward x (deg)", "Toward y (deg)", "Error (deg)"), rows, note=note)],
        [Plot("Level error", "position", "error (deg)", series, limit_of="level_error.max", mirror_limit=True)],
    )


def _by_gyros(rates: FloatArray, mats: FloatArray, latitude: float | None, settings: StaticAlignSettings) -> Analysis:
    north = find_north(rates, mats)
    if north is None:
        return _no_north("these positions cannot tell the Earth's rate from the gyros' bias")
    noise = north.sigma * min(north.horizontal_rate, earth.ROTATION_RATE)
    level_part = math.cos(latitude) if latitude is not None else min(north.horizontal_rate / earth.ROTATION_RATE, 1)
    expected = earth.ROTATION_RATE * level_part
    if north.sigma > _RESOLVED or abs(north.horizontal_rate - expected) > 4 * noise + 0.1 * expected:
        found = f"{math.degrees(north.horizontal_rate) * 3600:.3g} ± {math.degrees(noise) * 3600:.2g}°/h"
        return _no_north(f"the gyros do not resolve the Earth's rate, of at most 15°/h: they found {found}")
    bearing = _azimuth(north.azimuth, north.sigma, north.dof, settings)
    sizes = [replace(error, name="heading_error.max", value=abs(error.value)) for error in bearing.measurements[1:]]
    return together([bearing, Analysis(sizes, unavailable={} if sizes else {"heading_error.max": _NO_BEARING})])


def _by_compass(positions: Sequence[Position], compass: Recording, settings: StaticAlignSettings) -> Analysis:
    """With the spindle upright the stage is a turntable, which turns clockwise from above."""
    heading, spindles, azimuths = compass.columns("heading")[:, 0], [], []
    for position in positions:
        during = (compass.t >= position.dwell.start_s) & (compass.t < position.dwell.end_s) & np.isfinite(heading)
        if abs(position.pose.tilt - math.pi / 2) < math.radians(1) and during.any():
            spindles.append(position.pose.spindle)
            turn = math.radians(settings.declination_deg) - position.pose.spindle
            azimuths.append(float(np.angle(np.exp(1j * (heading[during] + turn)).sum())))
    if len(azimuths) < 3:
        return _no_north("the compass was read at fewer than three positions with a tilt of 90°")
    mean = float(np.angle(np.exp(1j * np.array(azimuths)).sum()))
    truth = mean if settings.azimuth_deg is None else math.radians(settings.azimuth_deg)
    errors = np.degrees(wrapped(np.array(azimuths) - truth))
    sigma = float(np.std(wrapped(np.array(azimuths) - mean), ddof=1)) / math.sqrt(len(azimuths))
    points = [Series("compass", np.degrees(spindles), errors, "points")]
    plot = Plot(
        "Heading error", "spindle (deg)", "error (deg)", points, limit_of="heading_error.max", mirror_limit=True
    )
    worst = Measurement("heading_error.max", float(np.abs(errors).max()), "deg")
    return together([_azimuth(mean, sigma, len(azimuths) - 1, settings), Analysis([worst], plots=[plot])])


def _azimuth(azimuth: float, sigma: float, dof: int, settings: StaticAlignSettings) -> Analysis:
    found = Measurement("azimuth", math.degrees(azimuth) % 360, "deg", math.degrees(sigma), dof)
    if settings.azimuth_deg is None:
        return Analysis([found], unavailable={"heading_error": _NO_BEARING})
    return Analysis(
        [found, replace(found, name="heading_error", value=(found.value - settings.azimuth_deg + 180) % 360 - 180)]
    )


def _no_north(reason: str) -> Analysis:
    return Analysis(
        [Measurement("azimuth", math.nan, "deg", note="not resolved")],
        doubts=[f"North was not found: {reason}. {_LEVEL_ONLY}"],
        unavailable={"heading_error*": "north was not found"},
    )


def limits(settings: StaticAlignSettings) -> dict[str, Limit]:
    heading = {"heading_error.max": Limit(high=10, note=GROSS)}
    return {"level_error.max": Limit(high=1, note=GROSS), **(heading if settings.heading else {})}


PROCEDURE = Procedure(
    name="static-align",
    summary="Level and heading at rest, against the stage's known angles",
    method=(
        "At each position the accelerometers give the direction of up, which is compared with the stage's angles. "
        "North comes from a compass on the turntable, or else from the Earth's rate: that turns with the stage while "
        "the gyros' bias does not, so a fit over the positions separates them. The azimuth is the true bearing of the "
        "spindle's axis at zero tilt."
    ),
    settings=StaticAlignSettings,
    steps=steps,
    analyse=analyse,
    measurements=("level_error.max", "level_error.rms", "azimuth", "heading_error", "heading_error.max"),
    limits=limits,
    aids=("compass?",),
    uses_gravity=False,
)
