"""Recordings that a run was still making when it was cut off, as far as they reached the store."""

import hashlib
import json

import numpy as np

from bench.store.recordings import StoredRecordings, Tally
from bench.store.runs import StoredRun

_LONGEST = """SELECT r.*, min(c.id) AS first, max(c.id) AS last FROM recordings r JOIN chunks c ON c.recording = r.id
              WHERE r.run = ? AND r.source = ? AND r.tally IS NULL AND c.id BETWEEN ? AND ?
              GROUP BY r.id ORDER BY sum(length(c.data)) DESC LIMIT 1"""
_ANY_CHUNK = (0, 2**63 - 1)


class UnfinishedRecording(StoredRecordings):
    """The longest that a source made, or none. `beside` picks the one that was made along with another source's.

    Each resumption starts its step anew, so there may be several. The chunks of all sources are numbered in the order
    of their writing. Such a recording has no digest yet, so damage to it cannot be seen.
    """

    def __init__(
        self, run: StoredRun, source: str, axes: str = "x,y,z", beside: "UnfinishedRecording | None" = None
    ) -> None:
        super().__init__(run, source, axes)
        self._rows = list(run.store.rows(_LONGEST, run.id, source, *(beside._chunks if beside else _ANY_CHUNK)))
        self._chunks: tuple[int, int] = _ANY_CHUNK
        self.indices, self.tallies = [], []
        for row in self._rows:
            layout = json.loads(row["layout"])
            chunks = run.store.rows("SELECT data FROM chunks WHERE recording = ? ORDER BY id", row["id"])
            data = b"".join(chunk["data"] for chunk in chunks)
            samples = np.frombuffer(data, "<f8").reshape(-1, len(layout["channels"]))
            seconds = float(np.ptp(samples[:, layout["channels"].index("t")]))
            tags, digest = {"repeat": float(row["repeat"])}, hashlib.sha256(data).hexdigest()
            self.tallies, self.rate_hz = [Tally(len(samples), seconds, tags=tags, digest=digest)], layout["rate_hz"]
            self._chunks = row["first"], row["last"]
