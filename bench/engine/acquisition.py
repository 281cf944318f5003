"""Carrying samples from the sensors to the takes and the disk, and acting on what happened to them on the way."""

import math
import time
from collections.abc import Sequence

from bench.engine.journal import Journal
from bench.engine.progress import Progress
from bench.engine.take import Take
from bench.engine.unit import Unit
from bench.hardware.reader import Delivery, SensorReader
from bench.store.database import Store
from bench.store.recordings import RecordingWriter

FLUSH_S = 1.0
BAD_LINK = "Check its cable, and that the computer does not sleep"


class Acquisition:
    """The flow of samples of one run. `aid_takes` are the takes of the `aids` by role, while a step is recorded."""

    def __init__(self, store: Store, aids: Sequence[SensorReader], progress: Progress, journal: Journal) -> None:
        self.aids = aids
        self.aid_takes: dict[str, Take] = {}
        self._store, self._progress, self._journal = store, progress, journal
        self._ended: list[RecordingWriter] = []
        self._flushed = -math.inf

    def collect(self) -> None:
        """The aids come first, so that a monitor has their samples before the unit's of the same moment."""
        for reader in self.aids:
            delivery = reader.collect()
            for warning in delivery.warnings:
                self._journal.warn(f"{reader.device.label}: {warning.rstrip('.')}.")
            if take := self.aid_takes.get(reader.device.role):
                take.accept(delivery)
        for unit in self._progress.units:
            delivery = unit.reader.collect()
            self._notice(unit, delivery)
            if unit.take and unit.recording:
                unit.take.accept(delivery)
        if time.monotonic() > self._flushed + FLUSH_S:
            self.flush()

    def flush(self) -> None:
        writers = [*self._ended, *(take.writer for take in self._takes())]
        if any(writer.pending for writer in writers):
            with self._store.writing():
                for writer in writers:
                    writer.flush()
        self._ended.clear()
        self._flushed = time.monotonic()

    def end_takes(self) -> None:
        """What they still hold goes with the next flush, so that a stop need not wait for the disk."""
        self._ended += [take.writer for take in self._takes()]
        self.aid_takes.clear()
        for unit in self._progress.units:
            unit.take = None

    def _takes(self) -> list[Take]:
        return [*self.aid_takes.values(), *(unit.take for unit in self._progress.units if unit.take)]

    def _notice(self, unit: Unit, delivery: Delivery) -> None:
        for warning in delivery.warnings:
            self._journal.warn(f"{warning.rstrip('.')}.", unit)
        unit.check_identity()
        if delivery.reopened:
            self._journal.event("the port was lost, and opened again.", unit)
        if delivery.unread:
            self._journal.event(f"the computer stood still, and missed {delivery.unread:,} samples.", unit)
        if (delivery.reopened or delivery.unread) and not (delivery.restarted or unit.reader.sees_restarts):
            self._journal.warn("it sends no counter or time, so a restart while it was away would not show.", unit)
        if delivery.restarted:
            unit.restarted(cost_a_repeat=self._progress.restart_repeat(unit, "the unit restarted and has a new bias"))
        if unit.take:
            self._judge(unit.take, delivery, unit.reader)

    def _judge(self, take: Take, delivery: Delivery, reader: SensorReader) -> None:
        if delivery.restarted:
            take.spoil("the unit restarted", "Check its power")
        if reader.rescaled:
            take.spoil("the sample rate is not what it was taken to be", "Check rate_hz, and the unit's cable")
        if take.holding:
            return
        if delivery.reopened:
            take.spoil("the port was lost during the move", BAD_LINK)
        if delivery.stalled:
            take.spoil("the computer stood still during the move", BAD_LINK)
        if delivery.gap:
            take.spoil("its samples paused during the move", BAD_LINK)
