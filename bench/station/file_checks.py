"""Keeps an analysis of users' files from passing on what was misread, or on a triad that it could not judge."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bench.config.job import Job
from bench.tables.correcting import calibrated_twice
from bench.tables.physics import Kind
from bench.tables.unit_files import Files
from estimators import DataError, UnitError
from fixtures.channels import GYROS, TRIADS
from procedures import Analysis, Inputs
from procedures.recordings import UNKNOWN
from reports.limits import matches
from reports.verdicts import Verdict, judge_measurements


def with_file_checks(job: Job, files: Files) -> Job:
    """The job, with all that reading `files` has shown added to its analysis."""
    # A procedure that is told of increments converts and checks them itself.
    findings = [] if getattr(job.settings, "samples", None) == "increments" else files.findings
    misread = [finding.text for finding in findings if finding.kind == Kind.MISREAD]
    read = [doubt for table in files.tables for doubt in table.doubts]
    doubts = [*read, *files.doubts, *(finding.text for finding in findings)]
    autopilot = next((table.calibrated_by for table in files.tables if table.calibrated_by), "")

    def analyse(inputs: Inputs, settings: Any) -> Analysis:
        if misread:
            raise DataError(" ".join([misread[0], *_faults_of_aids(job, inputs, files)]))
        try:
            analysis = job.procedure.analyse(inputs, settings)
        except DataError as error:
            if not doubts or isinstance(error, UnitError):
                raise
            causes = [finding.text for finding in findings if finding.kind == Kind.NO_GRAVITY]
            raise DataError(causes[0] if causes else f"{doubts[0]} The analysis then stopped: {error}") from None
        calibration = analysis.calibration
        return replace(
            analysis,
            doubts=[*doubts, *_unjudged_triads(analysis, job, inputs), *analysis.doubts],
            warnings=[*(calibrated_twice(job.calibration, autopilot) if job.calibration else ()), *analysis.warnings],
            calibration=calibration and calibration.model_copy(update={"on_top_of": autopilot}),
        )

    return replace(job, procedure=replace(job.procedure, analyse=analyse))


def _faults_of_aids(job: Job, inputs: Inputs, files: Files) -> list[str]:
    """What the procedure has against its other files, so that all can be mended at once."""
    try:
        if files.aids:
            job.procedure.analyse(inputs, job.settings)
    except DataError as error:
        if str(error).startswith(tuple(aid.name for aid in files.aids.values())):
            return [str(error)]
    return []


def _unjudged_triads(analysis: Analysis, job: Job, inputs: Inputs) -> Iterator[str]:
    """A triad that was measured, but whose every limit was dropped for want of a unit.

    Where nothing at all is judged, as in a log of counts, the verdict says so itself.
    """
    judged, _ = judge_measurements(analysis, job.limits)
    any_passed = any(one.verdict == Verdict.PASS for one in judged)
    for triad in TRIADS:
        unit = next(
            (one.raw_units[name] for one in inputs.recordings for name in triad.channels if name in one.raw_units), None
        )
        own = [one for one in judged if one.name.startswith("gyro_") == (triad is GYROS)]
        dropped = any(job.limits.on(m.name) and matches(excuse, m.name) for m in own for excuse in analysis.unavailable)
        if not (unit and dropped) or any(one.verdict != Verdict.UNJUDGED for one in own):
            continue
        if unit == UNKNOWN:
            units = f"{triad.usual}, {triad.si} or counts"
            yield f"The {triad.name}s state no unit, so they were not judged. Give --{triad.quantity}-unit {units}."
        elif any_passed:
            yield (
                f"The {triad.name}s read in {unit} of unknown size, so they were not judged. Give limits in {unit} "
                "with --limits, or convert the file with `imubench apply`."
            )
