"""One unit's analysis and its health, held against the limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bench.config.catalogue import describe_crash
from bench.config.job import Job
from bench.engine.checkpoint import Checkpoint
from bench.store.recordings import StoredRecordings
from estimators import DataError, UnitError, UnitFault
from fixtures import BenchFault
from procedures import Analysis, Inputs
from procedures.health import Health, RunEvidence, assess_health
from reports.findings import Defect
from reports.limits import Limits
from reports.verdicts import Verdict, judge_measurements

FORGIVEN_LOSSES = 2  # the longest gaps of a run: a silence now and then is the cable's

SHARED = (
    "Every unit on the stage is beyond the default limit on {}, so the bench may be at fault. Check their cables and "
    "supply, rate_hz, their units of measurement, and for vibration."
)

# A setting that is wrong, such as a unit of measurement, cannot cause these.
_BEYOND_DOUBT = ("frozen_samples", "restarts", "spikes", "output_rate", "lost_samples")


@dataclass(frozen=True)
class Findings:
    """All that was found of one unit, and the limits in force. Only its neighbours can confirm a `suspicion`."""

    analysis: Analysis
    limits: Limits
    suspicion: Defect | None


def evidence_of(checkpoint: Checkpoint, source: str, recordings: StoredRecordings) -> RunEvidence:
    tallies = recordings.tallies
    forgiven = sum(sorted(tally.longest_loss for tally in tallies)[-FORGIVEN_LOSSES:])
    return RunEvidence(
        stated_rate_hz=recordings.rate_hz,
        lost=int(recordings.total("lost")) - forgiven,
        restarts=checkpoint.own_restarts(source).get(),
        spikes=checkpoint.own_spikes(source).get(),
        had_neighbours=any(tally.compared for tally in tallies),
        spikes_judged=frozenset(index for index, tally in enumerate(tallies) if tally.compared),
        garbled=[stretch for tally in tallies for stretch in tally.garbled],
        shared=checkpoint.shared_faults.get(),
        swings=[swing for tally in tallies for swing in tally.swings],
    )


def examine(
    job: Job, inputs: Inputs, live: RunEvidence | None, defects: Sequence[Defect] = (), unfinished: str = ""
) -> Findings:
    """Raises DataError if the data give no result, unless they show that the unit is bad.

    `defects` are known already. A unit that is `unfinished`, for that reason, is judged by its health alone.
    """
    with np.errstate(all="ignore"):  # what is not finite shows in the result, and never passes
        health = assess_health(inputs.recordings, live, shaken=bool(job.procedure.aids))
        try:
            if unfinished:
                raise DataError(unfinished)
            analysis = _analysed(job, inputs, from_bench=live is not None)
        except DataError as error:
            return _of_broken_unit(job, health, [*defects], error, from_bench=live is not None)
    analysis = health.added_to(replace(analysis, defects=[*defects, *analysis.defects]))
    limits = job.limits_with(health, analysis.screening)
    unsettled = [name for name in health.shared if not limits.on(name, defaults=False)]
    doubts = [SHARED.format(", ".join(unsettled))] if unsettled else []
    return Findings(replace(analysis, doubts=[*doubts, *analysis.doubts]), limits, health.suspicion)


def _of_broken_unit(job: Job, health: Health, defects: list[Defect], error: DataError, *, from_bench: bool) -> Findings:
    if isinstance(error, UnitFault) and error.certain and error.bin not in [one.bin for one in health.findings.defects]:
        defects.append(defect_of(error))
    analysis = health.added_to(Analysis([], defects=defects))
    limits = job.limits_of_health(health, analysis.screening)
    failed = [one.name for one in judge_measurements(analysis, limits)[0] if one.verdict == Verdict.FAIL]
    if not (analysis.defects or (from_bench and any(name in _BEYOND_DOUBT for name in failed))):
        raise error
    said = any(_sentence(str(error)) == one.reason for one in analysis.defects)
    warnings = [] if said else [f"{job.procedure.name} could not be completed: {str(error).rstrip('.')}."]
    return Findings(replace(analysis, warnings=warnings), limits, None)


def _analysed(job: Job, inputs: Inputs, *, from_bench: bool) -> Analysis:
    try:
        return job.procedure.analyse(inputs, job.settings)
    except UnitError as error:
        raise DataError(f"{error}. {_unit_cure(error, from_bench=from_bench)}") from None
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


def defect_of(fault: UnitFault) -> Defect:
    return Defect(fault.bin, _sentence(str(fault)))


def _sentence(text: str) -> str:
    return f"{text.rstrip('.')}."
