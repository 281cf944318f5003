"""What `imubench plan` shows."""

import math
from dataclasses import asdict

from bench.config.bench_file import BenchFile
from bench.config.catalogue import find_procedure, procedure_names
from bench.config.job import Job
from bench.engine.plan import check_plan, check_steps, durations, moves_of
from bench.terminal.console import duration, out, say
from bench.terminal.results import print_json, print_table
from procedures import Step, Table
from reports.digits import format_limits


def print_procedures(as_json: bool) -> None:
    rows = [(name, find_procedure(name).summary) for name in procedure_names()]
    if as_json:
        for name, summary in rows:
            print_json({"procedure": name, "summary": summary})
    else:
        note = "For one of them: imubench plan PROCEDURE"
        print_table(Table("Procedures", ["Name", "What it finds"], rows, note=note))


def print_plan(job: Job, bench: BenchFile | None, as_json: bool) -> None:
    """With a bench, the plan is timed for its axes and held against their limits."""
    procedure = job.procedure
    steps = job.plan() if procedure.steps else []
    check_steps(steps)
    seconds = list(durations(steps, bench))
    forecast = list(procedure.forecast(job.settings)) if procedure.forecast else []
    limits = {name: limit for name in _limited(job) if (limit := job.limits.on(name))}
    if as_json:
        print_json(
            {
                "procedure": procedure.name,
                "settings": job.settings.model_dump(mode="json"),
                "limits": {name: {"low": limit.low, "high": limit.high} for name, limit in limits.items()},
                "steps": [_step(step, time) for step, time in zip(steps, seconds, strict=True)],
                "duration_s": sum(seconds),
                "forecast": [asdict(table) for table in forecast],
            }
        )
    else:
        say(f"{procedure.name}: {procedure.summary}\n", "bold", out)
        fields = procedure.settings.model_fields
        rows = [(name, value, fields[name].description or "") for name, value in job.shown_settings().items()]
        tables = [Table("Settings (--set KEY=VALUE)", ["Key", "Value", "Meaning"], rows)]
        bounds = [(name, format_limits(limit.low, limit.high), limit.note) for name, limit in limits.items()]
        tables += [Table("Limits", ["Measurement", "Limits", "Source"], bounds), _steps(steps, seconds), *forecast]
        for table in tables:
            if table.rows:
                print_table(table)
        say(f"{len(steps)} steps, about {duration(sum(seconds))}." if steps else "It works on files only.", "bold", out)
    if bench:
        check_plan(steps, bench)


def _limited(job: Job) -> list[str]:
    own = job.limits_file
    shared = [name for name in own.limits if name in job.procedure.measurements or job.limits.on(name)]
    return [*job.procedure.default_limits(job.settings), *shared, *own.procedures.get(job.procedure.name, {})]


def _step(step: Step, seconds: float) -> dict[str, object]:
    angles = {f"{move.role}_deg": math.degrees(move.angle) for move in moves_of(step)}
    return {"key": step.key, "kind": type(step).__name__, "repeat": step.repeat, **angles, "duration_s": seconds}


def _steps(steps: list[Step], seconds: list[float]) -> Table:
    """Repeats that only do the first one again are summed up."""
    first = {step.key for step in steps if step.repeat == 1}
    rows = [
        (number, step.repeat, step.key, duration(time))
        for number, (step, time) in enumerate(zip(steps, seconds, strict=True), 1)
        if step.repeat == 1 or step.key not in first
    ]
    note = "Each later repeat goes through the steps of the first again." if len(rows) < len(steps) else ""
    return Table("Steps", ["No.", "Repeat", "Step", "Time"], rows, note=note)
