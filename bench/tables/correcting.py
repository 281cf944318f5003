"""Corrects a recording of any length with a calibration, block by block, into a table of our own form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.tables.options import NO_OPTIONS, ReadOptions
from bench.tables.physics import check_physics
from bench.tables.reader import TableStream
from bench.tables.writer import table_writer
from estimators import STANDARD_GRAVITY, DataError
from fixtures.channels import TRIAD_CHANNELS
from procedures.corrections import corrected, covered, has_acceleration
from procedures.recordings import ACCEL, GYRO, Recording
from reports.calibration import Calibration
from reports.exports import cautions


@dataclass(frozen=True)
class Corrected:
    """What was written. `channels` are the corrected ones; the file's other known columns were copied."""

    rows: int
    channels: tuple[str, ...]
    simulated: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def apply_calibration(
    calibration: Calibration, source: Path, out: Path, options: ReadOptions = NO_OPTIONS
) -> Corrected:
    """Write the table `source` to `out` as CSV, corrected and in our axes. A name that ends in .gz is packed.

    `out` appears only once it is complete.
    """
    if not (calibration.accelerometer or calibration.gyro or calibration.array):
        raise DataError("this calibration holds no correction. Give the result of a calibration, such as six-position.")
    out = out.resolve()
    if out.exists() and source.exists() and out.samefile(source):
        raise DataError(f"{out} is the recording itself, which is never overwritten. Give another --out.")
    stream, sizes, finding = TableStream(source, options), [], None
    with table_writer(out) as writer:
        for raw in stream:
            finding = finding if writer.rows else check_physics(raw, stream.stated)
            block = raw.with_axes(calibration.axes)
            names = _covered(block, calibration)
            done = corrected(block, calibration)
            timed = {"t": (writer.rows + np.arange(len(block))) / block.rate_hz} if block.rate_hz else {}
            simulated = stream.simulated or calibration.simulated
            writer.add(replace(done, channels={**timed, **done.channels}), simulated, stream.quantities)
            if "ax" in names:
                sizes.append(float(np.median(np.linalg.norm(done.accel, axis=1))))
    warnings = [*cautions(calibration), *stream.warnings, *_left_out(calibration, done, names)]
    warnings += calibrated_twice(calibration, stream.calibrated_by)
    cause = f"{source.name}: {finding.text}." if finding else ""
    if sizes and not 0.8 < (size := np.median(sizes) / STANDARD_GRAVITY) < 1.25:
        guess = "Unless the motion explains that, the recording's unit or range is not that of the calibration."
        warnings.append(f"The corrected acceleration is about {size:.3g} g, and not 1 g. {cause or guess}")
    elif cause:
        warnings.append(cause)
    return Corrected(writer.rows, tuple(names), simulated, stream.notes, tuple(warnings))


def calibrated_twice(calibration: Calibration, calibrated_by: str) -> list[str]:
    """A warning, unless the calibration was found from readings as raw or as calibrated as those it is used on."""
    if calibrated_by and not calibration.on_top_of:
        return [
            f"The log's values already carry {calibrated_by}'s calibration, but this calibration is for raw readings, "
            "so they may now be corrected twice. Use the raw sensor's stream, or calibrate from a log like this one."
        ]
    if calibration.on_top_of and not calibrated_by:
        return [f"This calibration holds only for values that already carry {calibration.on_top_of}'s calibration."]
    return []


def _covered(block: Recording, calibration: Calibration) -> list[str]:
    if not (names := covered(block, calibration)):
        wanted = "a1, a2 and so on" if calibration.array else ", ".join(ACCEL if calibration.accelerometer else GYRO)
        raise DataError(
            f"the calibration corrects {wanted}, but {block.name} has only {', '.join(block.channels)}. "
            "Check that they belong together, or name the file's columns with --columns."
        )
    return names


def _left_out(calibration: Calibration, done: Recording, names: Sequence[str]) -> Iterator[str]:
    present = [name for name in (*TRIAD_CHANNELS, *done.array_channels) if name in done.channels]
    if copied := [name for name in present if name not in names]:
        yield f"The calibration does not cover {', '.join(copied)}, so they were copied uncorrected."
    if "mx" in done.channels and calibration.axes != "x,y,z":
        yield "The magnetometer was copied in the unit's own axes."
    if calibration.gyro and "gx" in names and np.any(calibration.gyro.g_sensitivity) and not has_acceleration(done):
        yield "The gyro's sensitivity to g was not corrected, for want of accelerations in physical units."
