"""Telling a unit's own spikes and restarts from the bench's, by what its neighbours did at the time."""

from collections.abc import Sequence
from dataclasses import dataclass

from bench.engine.checkpoint import Checkpoint
from bench.engine.journal import Journal
from bench.engine.unit import Unit
from bench.hardware.clock import Clock
from estimators.health.spikes import Witness, is_garbled
from procedures import Recording
from procedures._health.survey import inertial_channels, spike_floor

TIMING_SLACK_S = 0.02  # real time by which two units' sample times may disagree
BOOTS_APART_S = 10.0  # two units that lose their power together are both back within this time
NOTICED_WITHIN_S = 2.0  # real time


@dataclass
class _Restart:
    """A restart that is recent enough for a neighbour's to share its cause."""

    at: float
    unit: Unit
    excused: bool
    counted: bool = False


class Blame:
    """The counts of events that were a unit's own. They are in the checkpoint, so a break does not clear them."""

    def __init__(self, checkpoint: Checkpoint, units: Sequence[Unit], clock: Clock, journal: Journal) -> None:
        self._checkpoint, self._units, self._clock, self._journal = checkpoint, units, clock, journal
        self._restarts: list[_Restart] = []

    def restart(self, unit: Unit) -> None:
        """A restart counts at once. It is taken back once as many neighbours have followed as have stayed steady."""
        now = self._clock.now()
        since = now - BOOTS_APART_S - NOTICED_WITHIN_S * self._clock.speed
        self._restarts = [one for one in self._restarts if one.at > since]
        self._restarts.append(_Restart(now, unit, excused=not unit.unbroken))
        restarted = {one.unit for one in self._restarts}
        steady = [one for one in self._units if one not in restarted and one.testing and one.reader.sees_restarts]
        for one in self._restarts:
            own = not one.excused and len(steady) > len(restarted) - 1
            if own != one.counted:
                entry = self._checkpoint.own_restarts(one.unit.setup.source)
                entry.set(entry.get() + (1 if own else -1))
            one.counted, one.excused = own, not own

    def spikes(self, units: Sequence[Unit]) -> None:
        """Compare the takes of one step, kept or not. They must have been flushed."""
        takes = {unit: unit.take for unit in units if unit.take and unit.take.writer.tally.samples}
        if len(takes) < 2:
            return
        witnesses = {unit: _witness(take.writer.written().with_axes(unit.setup.axes)) for unit, take in takes.items()}
        for unit, take in takes.items():
            take.writer.tally.compared = True
            neighbours = [witness for other, witness in witnesses.items() if other is not unit]
            unshared = witnesses[unit].unshared(neighbours, TIMING_SLACK_S * self._clock.speed)
            if own := [t for t in unshared if not is_garbled(t, take.writer.tally.garbled)]:
                entry = self._checkpoint.own_spikes(unit.setup.source)
                entry.set(entry.get() + len(own))
                self._journal.event(f"spikes that no neighbour felt: {len(own)}.", unit)


def _witness(recording: Recording) -> Witness:
    names = inertial_channels(recording)
    channels = {name: recording.channels[name] for name in names}
    return Witness(recording.t, channels, {name: spike_floor(recording, name) for name in names})
