"""Writing a calibration into a unit, so that no failure leaves it with values that were not proven."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from bench.engine.checkpoint import Checkpoint
from bench.engine.parts import Engine
from bench.engine.steps.kind import StepKind
from bench.engine.unit import Unit
from bench.hardware.reader import SensorReader
from estimators import DataError, FloatArray
from fixtures import BenchFault
from fixtures.interfaces import Compensation, Programmable
from procedures.steps import SaveCalibration, WriteCalibration
from reports import Calibration

TRIAD = "accelerometer"
READ_BACK_TOLERANCE = 2e-6  # registers hold six decimals


class WriteKind(StepKind[WriteCalibration]):
    """A WriteCalibration: note the unit's old values, write the new, and put the old back unless those are saved."""

    in_one_go = "a write-back is proven in one go"

    def check_units(self, calibration: Calibration | None, serials: Sequence[str], simulated: bool) -> None:
        if calibration is None or calibration.accelerometer is None or calibration.accelerometer.raw_unit != "m/s2":
            raise DataError("there is no accelerometer calibration in m/s² to write. Give --set calibration=FILE.")
        if calibration.verdict != "pass":
            raise DataError(f"that calibration's verdict is {calibration.verdict}. Only a pass is written into a unit.")
        if list(serials) != [calibration.unit]:
            raise DataError(f"that calibration is of {calibration.unit}, and is written into that one unit alone.")
        if calibration.simulated and not simulated:
            raise DataError("that calibration is simulated, and is never written into a real unit.")

    def check_sensor(self, reader: SensorReader) -> None:
        with reader.listener.borrowed() as sensor:
            if not isinstance(sensor, Programmable):
                driver = reader.device.settings.driver
                raise DataError(f"a {driver} unit cannot hold a calibration. Use imubench apply.")

    def run(self, engine: Engine, index: int, step: WriteCalibration, units: Sequence[Unit]) -> None:
        calibration, run = engine.assignment.calibration, engine.checkpoint.run
        assert calibration
        for unit in units:
            _restore(engine.checkpoint, unit)
            with _programmable(unit) as sensor:
                old = sensor.compensation(TRIAD)
                with run.store.writing():
                    engine.checkpoint.old_compensation(unit.setup.source).set(old)
                    said = f"The unit's old compensation was {old.matrix}, with the bias {old.bias} m/s²."
                    run.log(said, unit.setup.socket)
                _write_and_read_back(sensor, combined(old, calibration))

    def leave(self, engine: Engine) -> None:
        for unit in engine.progress.units:
            try:
                if _restore(engine.checkpoint, unit):
                    engine.journal.warn("the calibration was not saved, and the old values are back in the unit.", unit)
            except BenchFault as fault:
                cure = "The old values could not be put back: switch the unit off and on to get them"
                unit.fault(f"{fault.without_device()}. {cure}")
                with suppress(BenchFault):
                    engine.journal.warn(f"{fault}. {cure}.")


class SaveKind(StepKind[SaveCalibration]):
    """A SaveCalibration: only a unit that passes so far has its new values saved."""

    def run(self, engine: Engine, index: int, step: SaveCalibration, units: Sequence[Unit]) -> None:
        checkpoint, run = engine.checkpoint, engine.checkpoint.run
        for unit in filter(engine.assignment.passes, units):
            source = unit.setup.source
            with _programmable(unit) as sensor:
                checkpoint.save_begun(source).set(True)
                sensor.save()
            with run.store.writing():
                checkpoint.old_compensation(source).set(None)
                run.finish_step(source, index)  # or a break just now would write it a second time
                run.log("The calibration was verified, and saved in the unit.", unit.setup.socket)


def combined(old: Compensation, calibration: Calibration) -> Compensation:
    """One compensation, in the unit's own axes, that does what `old` followed by the calibration does."""
    own = calibration.in_axes("x,y,z").accelerometer
    assert own
    return _compensation(np.array(own.matrix) @ old.matrix, old.bias + np.linalg.solve(old.matrix, own.bias))


def _restore(checkpoint: Checkpoint, unit: Unit) -> bool:
    """Put back the old values, if new ones were written and not saved. Says whether there were any."""
    entry = checkpoint.old_compensation(unit.setup.source)
    if not (old := entry.get()):
        return False
    with _programmable(unit) as sensor:
        _write_and_read_back(sensor, old)
        if checkpoint.save_begun(unit.setup.source).get():
            sensor.save()
    entry.set(None)
    return True


@contextmanager
def _programmable(unit: Unit) -> Iterator[Programmable]:
    with unit.reader.listener.borrowed() as sensor:
        assert isinstance(sensor, Programmable)
        yield sensor


def _compensation(matrix: FloatArray, bias: FloatArray) -> Compensation:
    x, y, z, offset = ((float(a), float(b), float(c)) for a, b, c in [*matrix, bias])
    return Compensation((x, y, z), offset)


def _write_and_read_back(sensor: Programmable, wanted: Compensation) -> None:
    sensor.compensate(TRIAD, wanted)
    found = sensor.compensation(TRIAD)
    if np.abs(np.subtract([*found.matrix, found.bias], [*wanted.matrix, wanted.bias])).max() > READ_BACK_TOLERANCE:
        raise BenchFault("the values read back are not those written. Check the unit's firmware")
