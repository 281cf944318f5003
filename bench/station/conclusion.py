"""From recordings to a judged result: the one way, for a live run, a stored run and a user's files."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import numpy as np

from bench.config.catalogue import describe_crash
from bench.config.job import Job
from bench.config.labels import check_label
from bench.config.roles import Family, roles_of
from bench.config.site import UNKNOWN_GRAVITY, Site
from bench.engine.checkpoint import Checkpoint
from bench.station.file_checks import with_file_checks
from bench.store.recordings import StoredRecordings
from bench.store.runs import StoredRun, UnitSetup, new_run_id
from bench.tables import ReadOptions
from bench.tables.unit_files import read_files
from estimators import DataError, FloatArray, UnitError
from estimators.axes import chained_axes
from fixtures import BenchFault
from procedures import Inputs
from procedures.recordings import joined
from reports.files import write_files
from reports.provenance import Provenance
from reports.result import Result, judge

RATE_TOLERANCE = 0.02


@dataclass(frozen=True)
class Conclusion:
    """A result, the tables that go beside it, and once they are written, the paths of its files."""

    result: Result
    tables: Mapping[str, Mapping[str, FloatArray]] = field(default_factory=dict, repr=False)
    files: Mapping[str, Path] = field(default_factory=dict)

    def written(self, folder: Path) -> "Conclusion":
        return replace(self, files=write_files(self.result, folder, self.tables))


@cache
def software() -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return f"imubench {version('imubench')}"
    except PackageNotFoundError:
        return "imubench, not installed"


def conclude_files(
    job: Job, paths: Sequence[Path], options: ReadOptions, site: Site, unit: str | None = None
) -> Conclusion:
    wanted = [f"[{name[:-1].upper()}]" if name.endswith("?") else name.upper() for name in job.procedure.aids]
    usage = " ".join(["IMU", *wanted]) if wanted else "FILE…"
    files = read_files(paths, options, job.procedure.aids, f"imubench analyse {job.procedure.name} {usage}")
    job, tables = with_file_checks(job, files), files.tables
    now = datetime.now(UTC)
    provenance = Provenance(
        run=new_run_id(),
        procedure=job.procedure.name,
        method=job.procedure.method,
        unit=check_label(unit, "serial number") if unit else paths[0].name.removesuffix(".gz").rsplit(".", 1)[0],
        started=now,
        finished=now,
        software=software(),
        simulated=any(table.simulated for table in tables),
        axes=job.settings.axes,
        sources=(*(note for table in tables for note in table.notes), *files.notes),
        digest=tables[0].digest if len(tables) == 1 else _digest([table.digest for table in tables]),
    )
    recordings = [recording.with_axes(job.settings.axes) for recording in files.recordings]
    inputs = job.inputs(recordings, provenance.axes, site, files.aids)
    return _conclude(job, inputs, site, provenance, [warning for table in tables for warning in table.warnings])


def conclude_run(run: StoredRun, unit: UnitSetup, job: Job, site: Site, doubts: Sequence[str] = ()) -> Conclusion:
    """`doubts` keep the result from being a pass."""
    provenance = run_provenance(run, unit, job)
    recordings = StoredRecordings(run, unit.source, provenance.axes)
    aids = {role: stored for role in roles_of(Family.AID) if (stored := StoredRecordings(run, role))}
    warmth = [value for tally in recordings.tallies for value in tally.temperatures]
    temperature = {"Unit's temperature": f"{min(warmth):.1f} to {max(warmth):.1f} °C"} if warmth else {}
    provenance = replace(
        provenance,
        conditions={**provenance.conditions, **temperature},
        sources=(_tally(recordings),),
        digest=_digest([tally.digest for stored in (recordings, *aids.values()) for tally in stored.tallies]),
    )
    warnings = [*(event.text for event in run.events(unit, warnings=True)), *_shortfalls(recordings)]
    inputs = job.inputs(recordings, provenance.axes, site, {role: joined(stored) for role, stored in aids.items()})
    return _conclude(job, inputs, site, provenance, warnings, [*doubts, *Checkpoint(run).doubts(unit.source).get()])


def run_provenance(run: StoredRun, unit: UnitSetup, job: Job) -> Provenance:
    setup = run.setup
    analysed_by = "" if software() == setup.software else f", analysed by {software()}"
    return Provenance(
        run=setup.id,
        procedure=job.procedure.name,
        method=job.procedure.method,
        unit=unit.serial,
        started=setup.started,
        finished=run.finished_at(unit) or datetime.now(UTC),
        software=setup.software + analysed_by,
        simulated=setup.simulated,
        lot=setup.lot,
        attempt=unit.attempt,
        station=setup.station,
        socket=unit.socket,
        laboratory=setup.laboratory,
        operator=setup.operator,
        axes=chained_axes(unit.axes, job.settings.axes),
        conditions={"Environment": setup.conditions} if setup.conditions else {},
        settings=job.shown_settings(),
        instruments=tuple(i for i in setup.instruments if i.role == unit.source or not i.role.startswith("socket")),
        events=run.events(unit),
    )


def _conclude(
    job: Job, inputs: Inputs, site: Site, provenance: Provenance, warnings: list[str], doubts: Sequence[str] = ()
) -> Conclusion:
    if job.calibration and provenance.socket and job.calibration.unit != provenance.unit:
        warnings.append(f"The calibration that was used is that of {job.calibration.unit}, not of this unit.")
    named = list(job.tables.values())
    warnings += [warning for table in named for warning in table.warnings]
    gravity = {"Gravity": site.describe()} if job.procedure.uses_gravity else {}
    if gravity and not site.known:
        cure = "Set latitude_deg in bench.toml." if provenance.socket else "Give --gravity or --latitude."
        warnings.insert(0, f"{UNKNOWN_GRAVITY} {cure}")
    provenance = replace(
        provenance,
        simulated=provenance.simulated or bool(job.calibration and job.calibration.simulated),
        conditions={**gravity, **provenance.conditions},
        settings=job.shown_settings(),
        sources=(*provenance.sources, *(note for table in named for note in table.notes)),
    )
    try:
        with np.errstate(all="ignore"):  # what is not finite shows in the result, and never passes
            analysis = job.procedure.analyse(inputs, job.settings)
        analysis = replace(analysis, doubts=[*doubts, *analysis.doubts])
        return Conclusion(judge(analysis, job.limits, provenance, warnings), analysis.files)
    except UnitError as error:
        raise DataError(f"{error}. {_unit_cure(error, from_bench=bool(provenance.socket))}") from None
    except (DataError, BenchFault):
        raise
    except (Exception, SystemExit) as error:
        raise DataError(
            f"{job.procedure.name} could not analyse these data: {describe_crash(error)}. Check that they suit it."
        ) from error


def _unit_cure(error: UnitError, *, from_bench: bool) -> str:
    if from_bench:
        return f"Check the socket's {error.quantity}_unit in bench.toml."
    return f"Give --{error.quantity}-unit {error.likely or 'UNIT'}, or put the unit in the columns' names."


def _digest(parts: Sequence[str]) -> str:
    return hashlib.sha256("".join(parts).encode()).hexdigest()


def _tally(recordings: StoredRecordings) -> str:
    samples, seconds, lost, skipped = (recordings.total(name) for name in ("samples", "seconds", "lost", "skipped"))
    return (
        f"{samples:,.0f} samples in {len(recordings)} recordings, at {samples / (seconds or 1):.4g} samples/s. "
        f"Lost: {lost:,.0f}. Garbage and broken frames skipped: {skipped:,.0f}."
    )


def _shortfalls(recordings: StoredRecordings) -> Iterator[str]:
    samples, seconds = recordings.total("samples"), recordings.total("seconds")
    if recordings.rate_hz and samples < (1 - RATE_TOLERANCE) * recordings.rate_hz * seconds - len(recordings):
        yield f"The unit gave {samples / seconds:.4g} samples/s, short of the {recordings.rate_hz:g} of rate_hz."
    if (skipped := recordings.total("skipped")) > 0.01 * samples:
        yield f"{skipped:,.0f} lines or frames could not be read. Check the unit's cable, baud rate and columns."
    for name, text in (("lost", "were lost on the way"), ("clipped", "were out of range, and dropped")):
        if count := recordings.total(name):
            yield f"{count:,.0f} samples {text}."
