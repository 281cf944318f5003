"""Changing what the records say of a test. Each change is one more result, which names the one before it."""

import getpass
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from bench.store.activity import is_under_way
from bench.store.database import Store
from bench.store.results import add_result, find_run, result_text, standing_results
from bench.store.runs import StoredRun
from estimators import DataError
from reports.provenance import Provenance
from reports.result import Result, no_verdict
from reports.revision import Kind, Revision
from reports.verdicts import Verdict


def operator_name(stated: str = "") -> str:
    """The one that bench.toml states, or else whoever is logged in."""
    with suppress(KeyError, OSError):
        return stated or getpass.getuser()
    return ""


def add_analysis(run: StoredRun, result: Result, reason: str, by: str, *, publish: bool) -> Result:
    """Store a later analysis of a run, and give it as it was stored."""
    p = result.provenance
    with run.store.writing():
        standing = {one.provenance.procedure: one for one in standing_results(run.store, run.id, p.unit)}
        tested = standing.get(run.setup.procedure)
        earlier = tested if tested and tested.void else standing.get(p.procedure)
        if earlier and earlier.void:
            result = _what_if(result, "This test is void, so no analysis of it counts.")
            kind: Kind = "what-if"
        elif p.lot and not reason and _needs_a_reason(earlier or tested, result.verdict):
            result = _what_if(result, f"To make it count in lot {p.lot}, analyse again with --reason TEXT.")
            kind = "what-if"
        else:
            kind = "analysis"
        result = replace(result, revision=_revision(kind, earlier, reason, by))
        add_result(run.store, result, publish=publish)
    return result


def _needs_a_reason(earlier: Result | None, verdict: Verdict) -> bool:
    """Lifting every limit is held to the same rule as a pass: it too ends a unit's failing, and exits with 0."""
    before = earlier.verdict if earlier else Verdict.ERROR
    return verdict in (Verdict.PASS, Verdict.UNJUDGED) and verdict != before


def _what_if(result: Result, advice: str) -> Result:
    """Its calibration is marked too, so that `write-back` and `verify` do not take it for that of a good unit."""
    calibration = result.calibration and result.calibration.model_copy(update={"verdict": "what-if"})
    return replace(result, calibration=calibration, warnings=(f"This result is a what-if. {advice}", *result.warnings))


def _revision(kind: Kind, earlier: Result | None, reason: str, by: str) -> Revision:
    if earlier is None:
        return Revision(kind, reason=reason, by=by)
    return Revision(kind, earlier.id, earlier.verdict, reason, by)


def void_test(store: Store, name: str, serial: str | None, reason: str, by: str, *, publish: bool) -> list[Result]:
    """Withdraw one unit's test in a run, under every procedure that it was analysed with. It cannot be resumed then.

    `name` is the run, or the number of one of the unit's results.
    """
    if text := result_text(store, name):
        named = Result.loads(text).provenance
        if serial not in (None, named.unit):
            raise DataError(f"the result {name} is of {named.unit}, not of {serial}.")
        name, serial = named.run, named.unit
    identifier = find_run(store, name)
    if is_under_way(identifier):
        raise DataError(f"run {identifier} is under way. Stop it or let it end, and void the unit then.")
    with store.writing():
        run = StoredRun.find(store, identifier) if StoredRun.exists(store, identifier) else None
        standing = standing_results(store, identifier)
        serial = _chosen(identifier, run, standing, serial)
        tests: dict[str, tuple[Provenance, Result | None]] = {}
        for unit in run.setup.units if run else ():
            if run and unit.serial == serial:
                run.finish(unit, datetime.now(UTC))
                tests[run.setup.procedure] = run.outline(unit), None
        tests |= {r.provenance.procedure: (r.provenance, r) for r in standing if r.provenance.unit == serial}
        voids = [
            replace(
                no_verdict(provenance, "This test is void, and counts nowhere."),
                revision=_revision("void", earlier, reason, by),
            )
            for provenance, earlier in tests.values()
            if not (earlier and earlier.void)
        ]
        if not voids:
            raise DataError(f"the test of {serial} in run {identifier} is void already.")
        for result in voids:
            add_result(store, result, publish=publish and run is not None)
    return voids


def _chosen(identifier: str, run: StoredRun | None, standing: list[Result], serial: str | None) -> str:
    seated = [unit.serial for unit in run.setup.units] if run else []
    serials = list(dict.fromkeys([*seated, *(result.provenance.unit for result in standing)]))
    if serial is None and len(serials) == 1:
        return serials[0]
    if serial is None or serial not in serials:
        raise DataError(f"run {identifier} has {', '.join(serials) or 'no test'}. Name the one to void with --unit.")
    return serial
