"""The history of a store: one entry for each unit of each run. It loads no result, so that it is quick."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

from bench.store.activity import is_under_way
from bench.store.database import Store

# The tests that came before are counted here too: a station cannot know that another has had the unit.
_RESULTS = """
    SELECT id, run, procedure, unit, lot, station, socket, simulated, verdict, started, bin, revision,
           max(attempt, 1 + (
               SELECT count(*) FROM results earlier INDEXED BY results_by_unit
               WHERE earlier.unit = r.unit AND earlier.started < r.started AND earlier.latest
                 AND earlier.procedure = r.procedure AND earlier.simulated = r.simulated
                 AND earlier.verdict != 'error')) AS attempt
    FROM (SELECT * FROM results WHERE latest AND {where} ORDER BY started DESC, socket DESC LIMIT ?) r"""

_UNFINISHED = """
    SELECT * FROM (
        SELECT NULL AS id, run, procedure, serial AS unit, lot, json_extract(setup, '$.station') AS station, socket,
               simulated, 'error' AS verdict, started, NULL AS bin, NULL AS revision,
               (SELECT json_extract(value, '$.attempt') FROM json_each(setup, '$.units')
                WHERE json_extract(value, '$.socket') = socket) AS attempt,
               EXISTS (SELECT 1 FROM results WHERE results.run = units.run AND unit = serial AND latest) AS has_result
        FROM units JOIN runs ON runs.id = run WHERE finished IS NULL)
    WHERE {where}"""


@dataclass(frozen=True)
class Selection:
    """What is None selects all. A run is dated by its start: from `since`, up to but not at `before`."""

    unit: str | None = None
    lot: str | None = None
    station: str | None = None
    verdict: str | None = None
    since: datetime | None = None
    before: datetime | None = None
    bin: str | None = None


class Entry(NamedTuple):
    """`id` is the result's, if there is one. A run that was killed has the verdict "error", and one under way none.

    Nor has a test that is void. `started` is ISO 8601, in UTC. `revised` marks the result of a later analysis.
    """

    id: str | None
    run: str
    procedure: str
    unit: str
    lot: str | None
    station: str
    socket: int | None
    simulated: bool
    verdict: str | None
    started: str
    attempt: int
    state: Literal["finished", "resumable", "running", "void"]
    bin: str | None
    revised: bool


def history(store: Store, selection: Selection, limit: int | None = None) -> list[Entry]:
    """The newest `limit` entries, oldest first."""
    where, values = _where(selection)
    unfinished = {(row["run"], row["unit"]) for row in store.rows(_UNFINISHED.format(where="true"))}
    running = {run for run in {run for run, _ in unfinished} if is_under_way(run)}

    def entry(row: dict[str, Any]) -> Entry:
        row["simulated"], row["state"] = bool(row["simulated"]), "finished"
        revision = row.pop("revision")
        row["revised"] = revision == "analysis"
        if revision == "void":
            row |= {"state": "void", "verdict": None}
        elif (row["run"], row["unit"]) in unfinished and row["run"] in running:
            row |= {"state": "running", "verdict": None, "bin": None}
        elif (row["run"], row["unit"]) in unfinished:
            row["state"] = "resumable"
        return Entry(**row)

    entries = [entry(row) for row in store.rows(_RESULTS.format(where=where), *values, limit or -1)]
    entries += [entry(row) for row in store.rows(_UNFINISHED.format(where=where), *values) if not row.pop("has_result")]
    entries = [entry for entry in entries if selection.verdict in (None, entry.verdict)]
    entries.sort(key=lambda entry: (entry.started, entry.run, entry.socket or 0))
    return entries[-limit:] if limit else entries


def _where(selection: Selection) -> tuple[str, list[str]]:
    since, before = (at.astimezone(UTC).isoformat() if at else None for at in (selection.since, selection.before))
    tests = {
        "unit = ?": selection.unit,
        "lot = ?": selection.lot,
        "station = ?": selection.station,
        "verdict = ? AND revision IS NOT 'void'": selection.verdict,
        "bin = ?": selection.bin,
        "started >= ?": since,
        "started < ?": before,
    }
    given = {test: value for test, value in tests.items() if value is not None}
    return " AND ".join(given) or "true", list(given.values())
