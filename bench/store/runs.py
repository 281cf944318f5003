"""A run in the store: how it was set up, how far it has come, and what happened on the way."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from bench.config.site import Site
from bench.store.database import Store
from estimators import DataError
from reports.limits import LimitsFile
from reports.provenance import Event, Instrument


@dataclass(frozen=True)
class UnitSetup:
    socket: int
    serial: str
    attempt: int
    axes: str

    @property
    def source(self) -> str:
        return f"socket {self.socket}"


class RunSetup(BaseModel):
    """All that is fixed when a run starts. `plan` is a digest of its steps, and `devices` their tables by role."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    id: str
    started: datetime
    procedure: str
    reference: str
    settings: dict[str, Any]
    limits: LimitsFile
    plan: str
    steps: int
    site: Site
    lot: str | None
    simulated: bool
    station: str
    laboratory: str
    operator: str
    conditions: str
    software: str
    units: tuple[UnitSetup, ...]
    instruments: tuple[Instrument, ...]
    devices: dict[str, dict[str, Any]]
    out: str | None


def new_run_id() -> str:
    """Sorts by time, and is unique among stations that never talk to each other."""
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


def _now() -> str:
    return datetime.now(UTC).isoformat()


class StoredRun:
    """One run in the store. A step is known by its index in the plan, and is finished for each source on its own."""

    def __init__(self, store: Store, setup: RunSetup) -> None:
        self.store = store
        self.setup = setup
        self.id = setup.id

    @classmethod
    def create(cls, store: Store, setup: RunSetup, files: Mapping[str, Path]) -> "StoredRun":
        with store.writing():
            store.insert(
                "runs",
                id=setup.id,
                procedure=setup.procedure,
                started=setup.started.isoformat(),
                lot=setup.lot,
                simulated=setup.simulated,
                setup=setup.model_dump_json(),
            )
            for unit in setup.units:
                store.insert("units", run=setup.id, socket=unit.socket, serial=unit.serial)
            for setting, path in files.items():
                path = path / "calibration.json" if path.is_dir() else path
                store.insert("files", run=setup.id, setting=setting, name=path.name, content=path.read_bytes())
        return cls(store, setup)

    @classmethod
    def find(cls, store: Store, name: str) -> "StoredRun":
        """By its identifier, or any start or end of it that only one run has."""
        sql = "SELECT id, setup FROM runs WHERE substr(id, 1, ?) = ? OR substr(id, -?) = ? LIMIT 2"
        found = list(store.rows(sql, len(name), name, len(name), name))
        if len(found) != 1:
            problem = f'several runs match "{name}"' if found else f'{store.path} has no recorded run "{name}"'
            raise DataError(f"{problem}. `imubench runs` lists them.")
        return cls(store, RunSetup.model_validate_json(found[0]["setup"]))

    @classmethod
    def latest_unfinished(cls, store: Store) -> "StoredRun":
        for row in store.rows("SELECT run FROM units WHERE finished IS NULL ORDER BY rowid DESC LIMIT 1"):
            return cls.find(store, row["run"])
        raise DataError(f"{store.path} has no unfinished run, so there is nothing to resume.")

    def finished_at(self, unit: UnitSetup) -> datetime | None:
        """When the unit's run ended for good. Until then it can be resumed; afterwards it is never altered."""
        [row] = self.store.rows("SELECT finished FROM units WHERE run = ? AND socket = ?", self.id, unit.socket)
        return datetime.fromisoformat(row["finished"]) if row["finished"] else None

    def finish(self, unit: UnitSetup, at: datetime) -> None:
        with self.store.writing() as db:
            sql = "UPDATE units SET finished = ? WHERE run = ? AND socket = ? AND finished IS NULL"
            db.execute(sql, [at.isoformat(), self.id, unit.socket])

    def successor(self, unit: UnitSetup) -> str | None:
        """The serial number of another unit that has been tested in this one's socket since."""
        sql = """SELECT serial FROM units JOIN runs ON id = run
                 WHERE runs.rowid > (SELECT rowid FROM runs WHERE id = ?) AND socket = ? AND serial != ? LIMIT 1"""
        return next((row["serial"] for row in self.store.rows(sql, self.id, unit.socket, unit.serial)), None)

    def finished_steps(self, source: str) -> set[int]:
        rows = self.store.rows("SELECT position FROM steps WHERE run = ? AND source = ?", self.id, source)
        return {row["position"] for row in rows}

    def finish_step(self, source: str, index: int, recording: int | None = None) -> None:
        self.store.insert("steps", replace=True, run=self.id, source=source, position=index, recording=recording)

    def reopen_steps(self, source: str, indices: Iterable[int]) -> None:
        """Their recordings stay in the store, and no longer count."""
        with self.store.writing() as db:
            for index in indices:
                db.execute("DELETE FROM steps WHERE run = ? AND source = ? AND position = ?", [self.id, source, index])

    def note(self, key: str) -> str | None:
        """One JSON value of the run's checkpoint. `bench.engine.checkpoint` defines the keys and their values."""
        rows = self.store.rows("SELECT value FROM notes WHERE run = ? AND key = ?", self.id, key)
        return next((row["value"] for row in list(rows)), None)

    def set_note(self, key: str, value: str) -> None:
        self.store.insert("notes", replace=True, run=self.id, key=key, value=value)

    def log(self, text: str, socket: int | None = None, *, warning: bool = False) -> None:
        """An event or a warning for the report: of one socket's unit, or of all."""
        self.store.insert("events", run=self.id, socket=socket, at=_now(), warning=warning, text=text)

    def events(self, unit: UnitSetup, *, warnings: bool = False) -> tuple[Event, ...]:
        finished = self.finished_at(unit)
        sql = """SELECT * FROM events
                 WHERE run = ? AND (socket IS NULL OR socket = ?) AND warning = ? AND at <= ? ORDER BY id"""
        rows = self.store.rows(sql, self.id, unit.socket, warnings, finished.isoformat() if finished else "9")
        return tuple(Event(datetime.fromisoformat(row["at"]), row["text"]) for row in rows)

    def extract_files(self, folder: Path) -> dict[str, Path]:
        """Write out the files that the settings named, as they were when the run started."""
        paths = {}
        for number, row in enumerate(self.store.rows("SELECT * FROM files WHERE run = ?", self.id)):
            path = paths[row["setting"]] = folder / str(number) / Path(row["name"]).name
            path.parent.mkdir()
            path.write_bytes(row["content"])
        return paths
