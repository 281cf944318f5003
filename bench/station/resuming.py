"""Going on with a stored run: its job as it was, and the checks that nothing has changed during the break."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from bench.config.bench_file import BenchFile
from bench.config.job import Job, make_job
from bench.engine import digest
from bench.hardware.hardware import Hardware
from bench.station.setup import table_of
from bench.store.runs import StoredRun, UnitSetup
from estimators import DataError
from fixtures import PortSettings
from procedures import Step
from reports.limits import LimitsFile

# These may change during a break: a port is renumbered, or a fault is cured by a gentler move.
FREE_TO_CHANGE = {*PortSettings.model_fields, "rate_deg_s", "accel_deg_s2", "tolerance_deg", "home"} - {"driver"}
FREE_TO_CHANGE |= {"min_deg", "max_deg", "max_rate_deg_s", "overshoot_deg"}


def stored_job(
    run: StoredRun,
    reference: str | None = None,
    changes: Mapping[str, object] = {},
    limits: Path | LimitsFile | None = None,
) -> Job:
    """The job as the run recorded it, with its own copies of the files that its settings named."""
    same = reference in (None, run.setup.reference, run.setup.procedure)
    settings = {**(run.setup.settings if same else {"axes": run.setup.settings["axes"]}), **changes}
    with tempfile.TemporaryDirectory() as folder:
        files = {name: path for name, path in run.extract_files(Path(folder)).items() if name not in changes}
        reference = run.setup.reference if same or reference is None else reference
        return make_job(reference, settings, limits or run.setup.limits, files if same else {})


def check_same_steps(run: StoredRun, job: Job, steps: Sequence[Step]) -> None:
    if not digest.matches(steps, run.setup.plan):
        raise DataError(
            f"the steps of {job.reference} have changed since run {run.id} began. Undo the change, or start a new run."
        )


def unchecked_steps(run: StoredRun) -> str | None:
    """A warning, where a change to a user's own procedure could have gone unseen."""
    if digest.is_whole(run.setup.plan) or not run.setup.reference.endswith(".py"):
        return None
    return "This run was begun by a release that noted only its steps' angles. A change to their times would not show."


def check_same_bench(bench: BenchFile, run: StoredRun) -> None:
    tables = {device.role: table_of(device) for device in bench.devices}
    for role, then in run.setup.devices.items():
        for key in sorted(then.keys() - FREE_TO_CHANGE):
            if (now := tables.get(role, {}).get(key)) != then[key]:
                raise DataError(
                    f"[{role}] had {key} = {then[key]!r} when run {run.id} began, and has {now!r} now. "
                    f"Put that back in {bench.path}, or start a new run."
                )


def check_same_units(run: StoredRun, units: Sequence[UnitSetup], serials: Sequence[str]) -> bool:
    """Most units cannot say who they are. Gives whether any has been out of its socket since."""
    named = {serial.strip() for serial in serials if serial}
    if strangers := named - {unit.serial for unit in run.setup.units}:
        raise DataError(f"run {run.id} is of {', '.join(u.serial for u in run.setup.units)}, not {min(strangers)}.")
    displaced = {unit: other for unit in units if (other := run.successor(unit))}
    for unit, other in displaced.items():
        if unit.serial not in named:
            raise DataError(
                f"run {run.id} is of {unit.serial}, but {unit.source} has held {other} since. "
                f'Put {unit.serial} back, and confirm that with --unit "{unit.serial}".'
            )
    return bool(displaced)


def check_same_instruments(hardware: Hardware, run: StoredRun) -> None:
    if hardware.simulated != run.setup.simulated:
        raise DataError(f"run {run.id} cannot be part simulated and part real. Start a new run.")
    then = {instrument.role: instrument.identity for instrument in run.setup.instruments}
    for now in hardware.instruments():
        if now.identity and then.get(now.role) and then[now.role] != now.identity:
            raise DataError(
                f"the {now.role} was {then[now.role]} when run {run.id} began, and is {now.identity} now. "
                "Put the first one back, or start a new run."
            )
