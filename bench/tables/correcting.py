"""Corrects a recording of any length with a calibration, block by block, into a table of our own form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.tables.options import NO_OPTIONS, ReadOptions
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
    stream, sizes = TableStream(source, options), []
    with table_writer(out) as writer:
        for block in (raw.with_axes(calibration.axes) for raw in stream):
            names = _covered(block, calibration)
            done = corrected(block, calibration)
            timed = {"t": (writer.rows + np.arange(len(block))) / block.rate_hz} if block.rate_hz else {}
            simulated = stream.simulated or calibration.simulated
            writer.add(replace(done, channels={**timed, **done.channels}), simulated, stream.quantities)
            if "ax" in names:
                sizes.append(float(np.median(np.linalg.norm(done.accel, axis=1))))
    warnings = [*cautions(calibration), *stream.warnings, *_left_out(calibration, done, names)]
    if sizes and not 0.8 < (size := np.median(sizes) / STANDARD_GRAVITY) < 1.25:
        warnings.append(
            f"The corrected acceleration is about {size:.3g} g, and not 1 g. Unless the motion explains that, "
            "gravity was removed, or the recording's unit or range is not that of the calibration."
        )
    return Corrected(writer.rows, tuple(names), simulated, stream.notes, tuple(warnings))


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
    if calibration.gyro and "gx" in names and np.any(calibration.gyro.g_sensitivity) and not has_acceleration(done):
        yield "The gyro's sensitivity to g was not corrected, for want of accelerations in physical units."
