"""Telling a unit's own spikes and restarts from the bench's, by what its neighbours did at the time."""

from collections.abc import Sequence

from bench.engine.checkpoint import Checkpoint
from bench.engine.journal import Journal
from bench.engine.unit import Unit
from bench.hardware.clock import Clock
from estimators.health.spikes import Witness
from procedures import Recording
from procedures.health import inertial_channels, spike_floor

TIMING_SLACK_S = 0.02  # real time by which two units' sample times may disagree
BOOTS_APART_S = 10.0  # two units that lose their power together are both back within this time
NOTICED_WITHIN_S = 2.0  # real time


class Blame:
    """The counts of events that were a unit's own. They are in the checkpoint, so a break does not clear them."""

    def __init__(self, checkpoint: Checkpoint, units: Sequence[Unit], clock: Clock, journal: Journal) -> None:
        self._checkpoint, self._units, self._clock, self._journal = checkpoint, units, clock, journal
        self._restarts: list[tuple[float, Unit]] = []
        self._blamed: list[tuple[float, Unit]] = []

    def restart(self, unit: Unit) -> None:
        """A restart counts at once, and is taken back if a neighbour's follows: they then share a cause."""
        now = self._clock.now()
        since = now - BOOTS_APART_S - NOTICED_WITHIN_S * self._clock.speed
        shared = any(other is not unit and at > since for at, other in self._restarts)
        self._restarts.append((now, unit))
        for at, other in [(at, other) for at, other in self._blamed if other is not unit and at > since]:
            self._blamed.remove((at, other))
            self._count_restart(other, -1)
        witnessed = any(other is not unit and other.testing and other.reader.sees_restarts for other in self._units)
        if unit.unbroken and witnessed and not shared:
            self._blamed.append((now, unit))
            self._count_restart(unit, 1)

    def spikes(self, units: Sequence[Unit]) -> None:
        """Compare the takes of one step, kept or not. They must have been flushed."""
        takes = {unit: unit.take for unit in units if unit.take and unit.take.writer.tally.samples}
        if len(takes) < 2:
            return
        witnesses = {unit: _witness(take.writer.written().with_axes(unit.setup.axes)) for unit, take in takes.items()}
        for unit, take in takes.items():
            take.writer.tally.compared = True
            neighbours = [witness for other, witness in witnesses.items() if other is not unit]
            garbled = take.writer.tally.skipped > 0  # a link that mangles lines can mangle a number
            if not garbled and (own := witnesses[unit].unshared(neighbours, TIMING_SLACK_S * self._clock.speed)):
                entry = self._checkpoint.own_spikes(unit.setup.source)
                entry.set(entry.get() + len(own))
                self._journal.event(f"spikes that no neighbour felt: {len(own)}.", unit)

    def _count_restart(self, unit: Unit, change: int) -> None:
        entry = self._checkpoint.own_restarts(unit.setup.source)
        entry.set(entry.get() + change)


def _witness(recording: Recording) -> Witness:
    names = inertial_channels(recording)
    channels = {name: recording.channels[name] for name in names}
    return Witness(recording.t, channels, {name: spike_floor(recording, name) for name in names})
