"""Results in the store. They are only ever added: analysing a run again adds one that supersedes the last."""

from collections.abc import Iterator
from dataclasses import replace

from bench.store.database import Store
from bench.store.runs import StoredRun
from estimators import DataError
from fixtures import BenchFault
from reports.result import Outcome, Result, no_verdict

NO_RESULT = "none"  # in place of the number of a result that was never issued

# The lot statistics choose by the same rule: the newest stands, but a bench error supersedes no verdict, a what-if
# supersedes nothing, and a void supersedes all.
_MARK_LATEST = """
    UPDATE results SET latest = (id IS (
        SELECT id FROM results WHERE run = :run AND unit = :unit AND procedure = :procedure
            AND revision IS NOT 'what-if'
        ORDER BY revision IS 'void' DESC, verdict != 'error' DESC, issued DESC, rowid DESC LIMIT 1))
    WHERE run = :run AND unit = :unit AND procedure = :procedure"""


def add_result(store: Store, result: Result, *, publish: bool = False) -> None:
    """With `publish`, it enters the outbox in the same transaction."""
    outcome = result.outcome()
    test = {"run": outcome.run, "unit": outcome.unit, "procedure": outcome.procedure}
    row = {
        "id": outcome.id,
        "lot": outcome.lot,
        "station": outcome.station,
        "socket": outcome.socket,
        "attempt": outcome.attempt,
        "verdict": outcome.verdict.value,
        "simulated": outcome.simulated,
        "started": outcome.started.isoformat(),
        "issued": outcome.issued.isoformat(),
        "bin": outcome.bin,
        "revision": outcome.revision.kind if outcome.revision else None,
    }
    with store.writing() as db:
        store.insert("results", replace=False, **test, **row)
        db.execute(_MARK_LATEST, test)
        store.insert("result_bodies", id=outcome.id, outcome=outcome.dumps(), body=result.dumps())
        if publish:
            store.insert("outbox", id=outcome.id)


def merge_result(store: Store, result: Result) -> bool:
    """Add another station's result, and say whether it was new. One that is here already is left as it is."""
    with store.writing():
        if (known := result_text(store, result.id)) is None:
            add_result(store, result)
        elif known != (text := result.dumps()) and Result.loads(known).dumps() != text:
            raise DataError(f"it differs from the result {result.id} that is stored already.")
    return known is None


def result_text(store: Store, identifier: str) -> str | None:
    rows = list(store.rows("SELECT body FROM result_bodies WHERE id = ?", identifier))
    return rows[0]["body"] if rows else None


def latest_results(store: Store, name: str, unit: str | None = None) -> list[Result]:
    """Each unit's latest result of a run, by socket. Never empty.

    `name` is the run's identifier, or a start or end of it that only one run has. The identifier of a certificate
    gives just that result, even if it has been superseded.
    """
    if (text := result_text(store, name)) is not None:
        results = [Result.loads(text)]
    else:
        run = find_run(store, name)
        if not (results := standing_results(store, run)):
            raise BenchFault(f"run {run} has no result yet. If it is not under way, go on with: imubench resume {run}")
    if not (chosen := [result for result in results if unit in (None, result.provenance.unit)]):
        units = ", ".join(result.provenance.unit for result in results)
        raise DataError(f"run {results[0].provenance.run} has no result for the unit {unit}. It has {units}.")
    return chosen


def standing_results(store: Store, run: str, unit: str | None = None) -> list[Result]:
    """The result that stands for each unit and procedure of a run, by socket."""
    sql = """SELECT body FROM results JOIN result_bodies USING (id)
             WHERE run = ? AND unit = coalesce(?, unit) AND latest ORDER BY socket, issued"""
    return [Result.loads(row["body"]) for row in store.rows(sql, run, unit)]


def units_without_result(store: Store, run: str) -> list[str]:
    sql = "SELECT serial FROM units WHERE run = ? AND serial NOT IN (SELECT unit FROM results WHERE run = ? AND latest)"
    return [row["serial"] for row in store.rows(sql, run, run)]


def lot_outcomes(store: Store, lot: str) -> Iterator[Outcome]:
    """Every result of a lot, superseded or not. A test that was killed, or is under way, is given as a bench error."""
    sql = "SELECT outcome FROM results JOIN result_bodies USING (id) WHERE lot = ?"
    yield from (Outcome.loads(row["outcome"]) for row in store.rows(sql, lot))
    sql = "SELECT DISTINCT run FROM units JOIN runs ON id = run WHERE finished IS NULL AND lot = ?"
    for row in list(store.rows(sql, lot)):
        run, lacking = StoredRun.find(store, row["run"]), units_without_result(store, row["run"])
        for unit in run.setup.units:
            if unit.serial in lacking:
                yield replace(no_verdict(run.outline(unit), "").outcome(), id=NO_RESULT)


def next_attempt(store: Store, procedure: str, unit: str, simulated: bool) -> int:
    """1 for a unit's first test. A run that ended with no verdict, or is void, was no test."""
    sql = """SELECT count(DISTINCT run) AS runs FROM results
             WHERE unit = ? AND procedure = ? AND simulated = ? AND latest AND verdict != 'error'"""
    [row] = store.rows(sql, unit, procedure, simulated)
    return int(row["runs"]) + 1


def find_run(store: Store, name: str) -> str:
    sql = """SELECT run FROM (SELECT run FROM results UNION ALL SELECT id FROM runs)
             WHERE substr(run, 1, ?) = ? OR substr(run, -?) = ? GROUP BY run ORDER BY run != ?, run DESC LIMIT 4"""
    found: list[str] = [row["run"] for row in store.rows(sql, len(name), name, len(name), name, name)] if name else []
    if not found:
        raise DataError(f'{store.path} has no run "{name}". `imubench runs` lists them.')
    if len(found) > 1 and found[0] != name:
        raise DataError(f'several runs match "{name}", such as {", ".join(found)}. Give more of the identifier.')
    return found[0]
