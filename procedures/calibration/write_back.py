"""Write a calibration into the unit, prove it by measuring, and only then save it."""

from collections.abc import Iterator

from pydantic import Field

from procedures import Analysis, DataError, Inputs, Procedure, Step
from procedures._poses import proof
from procedures.steps import SaveCalibration, WriteCalibration


class WriteBackSettings(proof.ProofSettings):
    repeats: int = Field(1, ge=1, le=1, description="always 1: unsaved values do not outlast a power cycle")


def steps(settings: WriteBackSettings) -> Iterator[Step]:
    yield WriteCalibration("write the calibration")
    yield from proof.unseen_steps(settings)
    yield SaveCalibration("save the calibration")


def analyse(inputs: Inputs, settings: WriteBackSettings) -> Analysis:
    """The unit corrects its own output now, so the readings are judged as they come."""
    positions = proof.rest_positions(inputs)
    if raw_unit := positions[0].raw_unit:
        raise DataError(f"these readings are in {raw_unit}, so the unit is not correcting them. Use verify")
    errors, measurements = proof.size_errors("error_after", positions, inputs, settings)
    doubts = proof.unproven(proof.means(positions))
    return Analysis(measurements, *proof.shown(positions, {"after": errors}), doubts=doubts)


PROCEDURE = Procedure(
    name="write-back",
    summary="write a calibration into a unit that passed, prove it by measuring, then save it",
    method=(
        "The unit's old compensation is stored, and the calibration is written and read back. The unit is then held "
        "in positions that the fit never saw, where the size of its own output must be that of local gravity. Only "
        "if that passes are the new values saved. On any other outcome the old ones are put back."
    ),
    settings=WriteBackSettings,
    steps=steps,
    analyse=analyse,
    measurements=("error_after.max", "error_after.rms"),
    limits=proof.LIMITS,
    monitors=proof.monitors,
)
