"""Raw samples in the store: rows of little-endian float64, in chunks, as the device's axes gave them."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import overload

import numpy as np
from pydantic import TypeAdapter

from bench.store.database import Store, StoreFault
from bench.store.runs import StoredRun
from estimators.health.swings import Swing
from procedures import Recording, Step


@dataclass
class Tally:
    """What is known of a recording once it is complete. `seconds` leaves out any gaps.

    `longest_loss` is the most samples that were lost at a time. A recording was `compared` if its neighbours' were
    searched for its spikes. `garbled` are the stretches of time in which lines were skipped.
    `swings` are the stage's moves that led to it.
    """

    samples: int = 0
    seconds: float = 0.0
    lost: int = 0
    skipped: int = 0
    clipped: int = 0
    temperatures: Sequence[float] = ()  # the lowest and highest, in °C, if the unit gives any
    tags: Mapping[str, float] = field(default_factory=dict)
    digest: str = ""
    longest_loss: int = 0
    compared: bool = False
    garbled: Sequence[tuple[float, float]] = ()
    swings: Sequence[Swing] = ()


_TALLY = TypeAdapter(Tally)


class RecordingWriter:
    """The writer of one recording, which counts only once it is kept. Otherwise it stays, as far as it was flushed."""

    def __init__(self, run: StoredRun, source: str, step: Step) -> None:
        self.tally = Tally()
        self._run = run
        self._source = source
        self._step = step
        self._id: int | None = None
        self._names: list[str] = []
        self._layout = ""
        self._unwritten: list[bytes] = []
        self._digest = hashlib.sha256()

    def add(self, block: Recording) -> None:
        if not self._names:
            self._names = list(block.channels)
            layout = {"channels": self._names, "raw_units": dict(block.raw_units), "rate_hz": block.rate_hz}
            self._layout = json.dumps(layout)
        absent = np.full(len(block), np.nan)
        data = np.column_stack([block.channels.get(name, absent) for name in self._names]).astype("<f8").tobytes()
        self._digest.update(data)
        self._unwritten.append(data)
        self.tally.samples += len(block)
        seen = np.concatenate([self.tally.temperatures, block.channels.get("temperature", [])])
        if len(seen := seen[np.isfinite(seen)]):
            self.tally.temperatures = (float(seen.min()), float(seen.max()))

    @property
    def pending(self) -> bool:
        return bool(self._unwritten)

    def flush(self) -> None:
        if not self._unwritten:
            return
        store, step = self._run.store, self._step
        with store.writing():
            self._id = self._id or store.insert(
                "recordings",
                run=self._run.id,
                source=self._source,
                step=step.key,
                repeat=step.repeat,
                layout=self._layout,
            )
            store.insert("chunks", recording=self._id, data=b"".join(self._unwritten))
        self._unwritten.clear()

    def written(self) -> Recording:
        """All that has been flushed."""
        return _recording(self._step.key, self._layout, _samples(self._run.store, self._id), {})

    def keep(self, index: int, tags: Mapping[str, float]) -> None:
        """Finish the step at this index of the plan, with this as its recording."""
        self.tally.tags, self.tally.digest = tags, self._digest.hexdigest()
        with self._run.store.writing() as db:
            self.flush()
            db.execute("UPDATE recordings SET tally = ? WHERE id = ?", [json.dumps(asdict(self.tally)), self._id])
            self._run.finish_step(self._source, index, self._id)


class StoredRecordings(Sequence[Recording]):
    """The kept recordings of one source, in the order of the plan, each loaded when it is asked for.

    `axes` is applied to them. A recording that no longer matches its digest raises StoreFault.
    """

    def __init__(self, run: StoredRun, source: str, axes: str = "x,y,z") -> None:
        self._store = run.store
        self._axes = axes
        sql = """SELECT r.*, s.position FROM steps s JOIN recordings r ON r.id = s.recording
                 WHERE s.run = ? AND s.source = ? ORDER BY s.position"""
        self._rows = list(run.store.rows(sql, run.id, source))
        self.indices: list[int] = [row["position"] for row in self._rows]
        self.tallies = [_TALLY.validate_python(json.loads(row["tally"])) for row in self._rows]
        self.rate_hz: float | None = json.loads(self._rows[0]["layout"])["rate_hz"] if self._rows else None

    def total(self, count: str) -> float:
        """One of the tallies' counts, over all the recordings."""
        return float(sum(getattr(tally, count) for tally in self.tallies))

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Recording]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Recording: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Recording]: ...
    def __getitem__(self, index: int | slice) -> Recording | Sequence[Recording]:
        if isinstance(index, slice):
            return [self[one] for one in range(len(self))[index]]
        row, tally = self._rows[index], self.tallies[index]
        data = _samples(self._store, row["id"])
        if hashlib.sha256(data).hexdigest() != tally.digest:
            raise StoreFault(
                f'the samples of "{row["step"]}" in {self._store.path} are damaged. Restore it from a copy'
            )
        return _recording(row["step"], row["layout"], data, tally.tags).with_axes(self._axes)


def _samples(store: Store, recording: int | None) -> bytearray:
    data = bytearray()
    for chunk in store.rows("SELECT data FROM chunks WHERE recording = ? ORDER BY id", recording):
        data += chunk["data"]
    return data


def _recording(name: str, layout_json: str, data: bytearray, tags: Mapping[str, float]) -> Recording:
    layout = json.loads(layout_json)
    columns = np.frombuffer(data, "<f8").reshape(-1, len(layout["channels"])).T
    channels = dict(zip(layout["channels"], columns, strict=True))
    return Recording(name, channels, layout["raw_units"], layout["rate_hz"], tags)
