"""What a run must still know after a break. The keys and their JSON are a released format: add, but never change."""

import json
from dataclasses import dataclass
from typing import Generic, TypeVar

from pydantic import TypeAdapter

from bench.store.database import StoreFault
from bench.store.runs import StoredRun
from estimators.timing.device_clock import Mark
from fixtures.interfaces import Compensation
from reports.findings import Defect

AS_AT_THE_START = -1

T = TypeVar("T")


@dataclass(frozen=True)
class Nameplate:
    """What a unit says of itself."""

    serial: str
    firmware: str


_NUMBER = TypeAdapter(float)
_COUNT = TypeAdapter(int)
_FLAG = TypeAdapter(bool)
_FLAG_IF_KNOWN: TypeAdapter[bool | None] = TypeAdapter(bool | None)
_NAMEPLATE: TypeAdapter[Nameplate | None] = TypeAdapter(Nameplate | None)
_TEXTS = TypeAdapter(tuple[str, ...])
_DEFECTS = TypeAdapter(tuple[Defect, ...])
_INDEX: TypeAdapter[int | None] = TypeAdapter(int | None)
_SPAN: TypeAdapter[tuple[float, float] | None] = TypeAdapter(tuple[float, float] | None)
_MARK: TypeAdapter[Mark | None] = TypeAdapter(Mark | None)
_COMPENSATION: TypeAdapter[Compensation | None] = TypeAdapter(Compensation | None)


@dataclass(frozen=True)
class Entry(Generic[T]):
    """One value of a checkpoint. Setting it writes to the store at once, or with the transaction that is open."""

    run: StoredRun
    key: str
    form: TypeAdapter[T]
    default: T

    def get(self) -> T:
        if (text := self.run.note(self.key)) is None:
            return self.default
        try:
            return self.form.validate_python(json.loads(text))
        except ValueError:
            raise StoreFault(
                f'"{self.key}" of run {self.run.id} in {self.run.store.path} is damaged. Restore it from a copy'
            ) from None

    def set(self, value: T) -> None:
        self.run.set_note(self.key, json.dumps(self.form.dump_python(value)))


@dataclass(frozen=True)
class Checkpoint:
    """A run's checkpoint. `role` names an axis, and `source` a socket."""

    run: StoredRun

    @property
    def time(self) -> Entry[float]:
        """The run's clock when the last recording was kept."""
        return Entry(self.run, "time", _NUMBER, 0.0)

    @property
    def mounting(self) -> Entry[int | None]:
        """The index of the Mount step that the units sit as, or AS_AT_THE_START. None while that is not known."""
        return Entry(self.run, "mounting", _INDEX, AS_AT_THE_START)

    @property
    def clamping(self) -> Entry[float]:
        """The number of breaks in which the units may have been remounted."""
        return Entry(self.run, "clamping", _NUMBER, 0.0)

    @property
    def tilt_setting(self) -> Entry[int]:
        """The number of times that the tilt has been set. Each setting has its own error."""
        return Entry(self.run, "tilt setting", _COUNT, 0)

    @property
    def shared_faults(self) -> Entry[tuple[str, ...]]:
        """The families of health measurements in which every unit was beyond the default limit."""
        return Entry(self.run, "shared faults", _TEXTS, ())

    def span(self, role: str) -> Entry[tuple[float, float] | None]:
        """The lowest and highest angle in rad at which the axis can stand: they differ during a move."""
        return Entry(self.run, f"{role} span", _SPAN, None)

    def mark(self, source: str) -> Entry[Mark | None]:
        """The unit's own count of time at its last kept recording, which shows a restart."""
        return Entry(self.run, f"{source} mark", _MARK, None)

    def doubts(self, source: str) -> Entry[tuple[str, ...]]:
        """What keeps the unit from passing, whatever its recordings show."""
        return Entry(self.run, f"{source} doubts", _TEXTS, ())

    def own_spikes(self, source: str) -> Entry[int]:
        """The unit's spikes that its neighbours did not share, in every attempt at a step."""
        return Entry(self.run, f"{source} spikes", _COUNT, 0)

    def own_restarts(self, source: str) -> Entry[int]:
        """Its restarts that they did not share."""
        return Entry(self.run, f"{source} restarts", _COUNT, 0)

    def defects(self, source: str) -> Entry[tuple[Defect, ...]]:
        """What fails the unit, and does not show in its own recordings alone."""
        return Entry(self.run, f"{source} defects", _DEFECTS, ())

    def nameplate(self, source: str) -> Entry[Nameplate | None]:
        """What the unit said of itself when it first answered. None if its driver gives nothing."""
        return Entry(self.run, f"{source} nameplate", _NAMEPLATE, None)

    def mute(self, source: str) -> Entry[bool | None]:
        """Whether the unit was mute when the run broke off. None if the run had no time to say."""
        return Entry(self.run, f"{source} mute", _FLAG_IF_KNOWN, None)

    def old_compensation(self, source: str) -> Entry[Compensation | None]:
        """What the unit held before a calibration was written into it, until that is saved or undone."""
        return Entry(self.run, f"compensation of {source}", _COMPENSATION, None)

    def save_begun(self, source: str) -> Entry[bool]:
        """Whether the written calibration may have reached the unit's flash memory."""
        return Entry(self.run, f"compensation of {source} in flash", _FLAG, False)
