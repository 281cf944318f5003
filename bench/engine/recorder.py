"""Recording one step for every unit that lacks it, and deciding whose recording is good enough to keep."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from bench.engine.acquisition import BAD_LINK, Acquisition
from bench.engine.checkpoint import Checkpoint
from bench.engine.journal import Journal
from bench.engine.positioner import Positioner, pose_of
from bench.engine.take import Take
from bench.engine.unit import Unit
from bench.engine.waiter import Waiter
from bench.hardware.hardware import Hardware
from bench.hardware.listener import SILENCE_S
from bench.store.recordings import RecordingWriter
from procedures import Recording, Step
from procedures.steps import Recorded


class Recorder:
    """What all recorded steps share: going to the pose, opening the takes, resting, and keeping the good ones."""

    def __init__(
        self,
        hardware: Hardware,
        checkpoint: Checkpoint,
        acquisition: Acquisition,
        positioner: Positioner,
        waiter: Waiter,
        journal: Journal,
    ) -> None:
        self._stage, self._clock, self._station = hardware.stage, hardware.clock, hardware.bench.station
        self._checkpoint, self._run, self._acquisition = checkpoint, checkpoint.run, acquisition
        self._positioner, self._waiter, self._journal = positioner, waiter, journal
        self._patience_s = SILENCE_S + self._station.reconnect_s

    @contextmanager
    def recording(
        self, index: int, step: Step, units: Sequence[Unit], *, turning: bool = False
    ) -> Iterator[list[Take]]:
        """Go to the step's pose, and give a take for each unit. The step is finished for those whose take is good.

        The takes of a step that is `turning` follow the spindle.
        """
        self.await_samples(units)
        self._warm_up(units)
        pose = pose_of(step) if isinstance(step, Recorded) else []
        for move in pose if any(unit.testing for unit in units) else ():
            self._positioner.go(move)
        angles = {move.role: self._stage.angles[move.role] for move in pose}
        readers = [*self._acquisition.aids, *(unit.reader for unit in units)]
        try:
            for reader in readers:
                reader.freeze(True)
            yield self._begin_takes(step, units, angles["spindle"] if turning else None)
            self._judge(units)
            if not turning:  # an axis can creep in while it settles
                angles = {role: self._stage.angles[role] for role in angles}
            self._keep(index, step, units, self._tags(step, angles))
        finally:
            self._acquisition.end_takes()
            for reader in readers:
                reader.freeze(False)

    def rest(self, units: Sequence[Unit], settle_s: float, seconds: float, *, final: bool) -> None:
        """The stage has stopped. Let it settle, and record `seconds`. Unless it is `final`, the takes go on."""
        deadline = self._clock.awake() + 2 * (settle_s + seconds) / self._clock.speed + 2 * self._patience_s
        for unit in units:
            unit.reader.mark_stale()
            if unit.take:
                unit.take.rest(settle_s, seconds, final=final, spindle=self._stage.angles.get("spindle"))

        def rested(unit: Unit) -> bool:
            assert unit.take
            if unit.take.enough and unit.take.holding:
                unit.take.end()
            if not unit.take.rested and self._clock.awake() > deadline:
                unit.take.spoil("its samples came far too slowly", BAD_LINK)
            return unit.take.rested or not unit.recording

        self._wait("settling", units, lambda unit: rested(unit) or bool(unit.take and not unit.take.settling))
        self._wait("recording", units, rested)

    def await_samples(self, units: Sequence[Unit]) -> None:
        self._wait("waiting for samples", units, lambda unit: unit.reader.streaming)

    def _warm_up(self, units: Sequence[Unit]) -> None:
        if not all(unit.warm for unit in units):
            self._waiter.pause("warming up", self._station.warm_up_s)
            for unit in units:
                unit.warmed_up()

    def _begin_takes(self, step: Step, units: Sequence[Unit], spindle: float | None) -> list[Take]:
        takes = []
        for unit in units:
            unit.take = Take(RecordingWriter(self._run, unit.setup.source, step), unit.watch, spindle)
            takes.append(unit.take)
            unit.consult(lambda monitor: monitor.begin(step))
        for role in (reader.device.role for reader in self._acquisition.aids):
            take = Take(RecordingWriter(self._run, role, step), partial(_show_aid, units, role), None)
            take.move()
            self._acquisition.aid_takes[role] = take
        return takes

    def _wait(self, activity: str, units: Sequence[Unit], done: Callable[[Unit], bool]) -> None:
        """Wait for every unit, but give up on one that stays silent."""
        start = self._clock.awake()

        def all_done() -> bool:
            awaited = [unit for unit in units if unit.testing and not done(unit)]
            for unit in awaited:
                silent_s = self._clock.awake() - max(start, unit.reader.listener.heard)
                if silent_s > self._patience_s and not unit.reader.streaming:
                    unit.fall_silent()
                    self._journal.event("it stays silent, and is left out until it is back.", unit)
            return not awaited

        self._waiter.until(activity, all_done)

    def _tags(self, step: Step, angles: dict[str, float]) -> dict[str, float]:
        own = step.tags if isinstance(step, Recorded) else {}
        tags = {**own, "repeat": float(step.repeat), "clamping": self._checkpoint.clamping.get(), **angles}
        if "spindle" in angles and self._stage.devices["spindle"].settings.unread:
            tags["spindle_unread"] = 1.0
        if "tilt" in angles:
            tags["tilt_setting"] = float(self._checkpoint.tilt_setting.get())
        return tags

    def _judge(self, units: Sequence[Unit]) -> None:
        slipped = self._positioner.slipped()
        for unit in units:
            if not (unit.take and unit.recording):
                continue
            if unit.take.writer.tally.clipped and not self._acquisition.aids:
                unit.take.spoil("some samples were out of range, or not a number")
            unit.consult(lambda monitor: monitor.end())
            if slipped:
                unit.take.spoil(slipped)

    def _keep(self, index: int, step: Step, units: Sequence[Unit], tags: dict[str, float]) -> None:
        good = [unit for unit in units if unit.recording]
        with self._run.store.writing():
            self._acquisition.flush()
            for unit in good:
                assert unit.take
                unit.take.writer.keep(index, tags)
                self._checkpoint.mark(unit.setup.source).set(unit.reader.mark())
            for take in self._acquisition.aid_takes.values() if good else ():
                take.writer.keep(index, tags)
            self._checkpoint.time.set(self._clock.now())
        for unit in units:
            if unit in good:
                unit.finished.add(index)
            elif unit.testing and unit.take and (spoilt := unit.take.spoilt):
                unit.count_try(index, step, spoilt)
                if unit.testing:
                    self._journal.event(f'"{step.key}" is recorded again ({spoilt.reason}).', unit)


def _show_aid(units: Sequence[Unit], role: str, block: Recording) -> None:
    for unit in units:
        unit.consult(lambda monitor: monitor.aid(role, block))
