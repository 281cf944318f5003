"""Whether the unit in each socket is the one whose serial number was scanned."""

import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence

from bench.engine.checkpoint import Checkpoint, Nameplate
from bench.engine.parts import Engine
from bench.engine.unit import Unit, UnitState
from bench.hardware.reader import SensorReader
from bench.hardware.stopping import StopRequest
from bench.store.runs import StoredRun, UnitSetup
from estimators import DataError
from fixtures import Operator, Request
from procedures import PowerCycle

# A device's serial may be one word of a longer label, but a shorter word could be equal to it by chance.
SHORTEST_WORD = 5


def is_label_of(label: str, device_serial: str) -> bool:
    """Case and leading zeros do not count, since labels and registers pad differently."""
    serial = _bare(device_serial)
    words = re.split(r"[\W_]+", label) if len(serial) >= SHORTEST_WORD else []
    return bool(serial) and serial in map(_bare, [label, *words])


def _bare(text: str) -> str:
    return text.strip().casefold().lstrip("0")


def check_scans(readers: Mapping[str, SensorReader], units: Sequence[UnitSetup]) -> None:
    """Refuse a run in which a unit would be tested under a serial number that is not its own."""
    if wrong := list(dict.fromkeys(text for _, text in _mismatches(readers, units))):
        raise DataError(" ".join([*wrong, "Scan each unit again, in the order of the sockets."]))


def _mismatches(readers: Mapping[str, SensorReader], units: Sequence[UnitSetup]) -> Iterator[tuple[UnitSetup, str]]:
    """A scan that is another socket's shows both sockets to be in doubt."""
    said = {unit: readers[unit.source].listener.serial for unit in units}
    for unit in units:
        reader = readers[unit.source]
        if is_label_of(unit.serial, said[unit]):
            continue
        if holder := next((other for other in units if is_label_of(unit.serial, said[other])), None):
            text = f"{unit.serial} was scanned for {unit.source}, but that unit is in {holder.source}."
            yield unit, text
            if not is_label_of(holder.serial, said[holder]):
                yield holder, text
        elif reader.device.settings.match_serial and reader.listener.identity:
            gives = f"is {said[unit]}" if said[unit] else "gives no serial number, which match_serial needs"
            yield unit, f"{unit.serial} was scanned for {unit.source}, but the unit there {gives}."


def note_units(engine: Engine, units: Sequence[Unit], *, ended: bool) -> None:
    """Put on record who each unit says it is, and whether it is mute. For the start and the end of each sitting.

    A unit that was mute at the start could not be checked then. If it proves to be another, it cannot pass.
    """
    checkpoint = engine.checkpoint
    with checkpoint.run.store.writing():
        for unit in units:
            source, listener = unit.setup.source, unit.reader.listener
            nameplate = checkpoint.nameplate(source)
            if (listener.serial or listener.firmware) and unit.state is not UnitState.FAULTED and not nameplate.get():
                nameplate.set(Nameplate(listener.serial, listener.firmware))
            mute = _is_mute(engine, unit)
            checkpoint.mute(source).set(mute if mute or ended else None)
        readers = {unit.setup.source: unit.reader for unit in units}
        for wrong, text in _mismatches(readers, [unit.setup for unit in units]):
            if text not in (doubts := checkpoint.doubts(wrong.source)).get():
                doubts.set((*doubts.get(), text))


def _is_mute(engine: Engine, unit: Unit) -> bool:
    """Not for a power cycle, nor for a port that was lost after the unit had been heard: those are the bench's."""
    listener, index = unit.reader.listener, engine.progress.first_open(unit)
    if index is None or (listener.port_lost and (unit.finished or math.isfinite(listener.heard))):
        return False
    switched_off = isinstance(engine.progress.steps[index], PowerCycle)
    return unit.state is UnitState.SILENT or not (listener.hears or switched_off)


def check_same_devices(run: StoredRun, readers: Mapping[str, SensorReader], units: Sequence[UnitSetup]) -> None:
    """After a break. It also knows the units that first answered when the run had begun."""
    for unit in units:
        then, now = Checkpoint(run).nameplate(unit.source).get(), readers[unit.source].listener
        if then and then.serial and now.identity and now.serial != then.serial:
            raise DataError(
                f"{unit.source} held the device {then.serial} as {unit.serial} in run {run.id}, and holds "
                f"{now.serial or 'another'} now. Put the first one back, or start a new run."
            )


def unconfirmed(
    run: StoredRun, units: Sequence[UnitSetup], serials: Sequence[str], person: Operator | None, stop: StopRequest
) -> dict[UnitSetup, str]:
    """The units that may have been replaced during the break, each with the reason not to go on with it.

    The usual cure for a mute unit is another unit. Unless it had given its own serial, `serials` or the person must
    say that it is the same.
    """
    named, doubted = {serial.strip() for serial in serials}, {}
    for unit in units:
        nameplate = Checkpoint(run).nameplate(unit.source).get()
        if unit.serial in named or (nameplate and nameplate.serial) or not _was_mute(run, unit):
            continue
        answer = _ask(person, unit, stop) if person else ""
        if answer and answer != unit.serial:
            doubted[unit] = f"it holds {answer} now, not {unit.serial}. Start a new run for {answer}"
        elif not answer:
            doubted[unit] = (
                f"{unit.serial} was mute, and may have been replaced. If it is still the same unit, "
                f'confirm that with --unit "{unit.serial}". For another unit, start a new run'
            )
    return doubted


def leave_out(units: Sequence[Unit], doubted: Mapping[UnitSetup, str]) -> list[Unit]:
    """Gives the others. The doubted stay in the engine, since a power cycle costs them their repeat too."""
    for unit in units:
        if unit.setup in doubted:
            unit.fault(doubted[unit.setup])
    return [unit for unit in units if unit.setup not in doubted]


def _was_mute(run: StoredRun, unit: UnitSetup) -> bool:
    """A run that was killed, or is of the first release, does not say. A unit that fell behind may then have been."""
    if (mute := Checkpoint(run).mute(unit.source).get()) is not None:
        return mute
    return len(run.finished_steps(unit.source)) < max(len(run.finished_steps(u.source)) for u in run.setup.units)


def _ask(person: Operator, unit: UnitSetup, stop: StopRequest) -> str:
    """The question does not give the answer away."""
    with stop.heeded():
        person.show(Request(f"The unit in {unit.source} was mute. Scan the serial number of the one there now."))
        try:
            while (reply := person.reply()) is None:
                stop.check()
                time.sleep(0.02)
        finally:
            person.dismiss()
    return reply.strip()
