"""Starting a run or going on with one: who is in which socket, what is connected, and that nothing has changed."""

import getpass
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.config.bench_file import BenchFile, Device
from bench.config.job import Job
from bench.config.labels import check_serial
from bench.engine import plan, programming
from bench.engine.feed import Feed
from bench.engine.hardware import Hardware
from bench.engine.pump import Pump
from bench.engine.timebase import Mark
from bench.engine.unit import Unit
from bench.station.conclusion import software
from bench.store.database import Store
from bench.store.results import next_attempt
from bench.store.runs import RunSetup, StoredRun, UnitSetup, new_run_id
from estimators import DataError
from estimators.axes import chained_axes
from fixtures import BenchFault, PortSettings
from fixtures.interfaces import Programmable
from procedures import PowerCycle, Step
from procedures.steps import WriteCalibration

# These may change during a break: a port is renumbered, or a fault is cured by a gentler move.
FREE_TO_CHANGE = {*PortSettings.model_fields, "rate_deg_s", "accel_deg_s2", "tolerance_deg", "home"} - {"driver"}
FREE_TO_CHANGE |= {"min_deg", "max_deg", "max_rate_deg_s"}


def units(bench: BenchFile, store: Store, job: Job, steps: Sequence[Step], serials: Sequence[str]) -> list[UnitSetup]:
    if len(serials) > len(bench.sockets) or not any(serials):
        raise DataError(
            f"{bench.path} has {len(bench.sockets)} [[socket]], and {sum(map(bool, serials))} serial numbers were "
            "given. Give one --unit for each socket in use."
        )
    named = {n: check_serial(serial, bench.station.serial_pattern) for n, serial in enumerate(serials, 1) if serial}
    for serial, count in Counter(named.values()).items():
        if count > 1:
            raise DataError(f"the serial number {serial} is given for {count} sockets. Each unit has its own.")
    simulated = bench.simulation is not None
    if _writes(steps):
        programming.check_writable(job.calibration, list(named.values()), simulated)
    return [
        UnitSetup(
            n, serial, next_attempt(store, job.procedure.name, serial, simulated), bench.sockets[n - 1].settings.axes
        )
        for n, serial in named.items()
    ]


def connect(
    hardware: Hardware, job: Job, steps: Sequence[Step], units: Sequence[UnitSetup], run: StoredRun | None = None
) -> None:
    """Open all that the job needs, and move nothing. Of several units, some may be silent."""
    bench = hardware.bench
    for aid in job.procedure.aids:
        if not aid.endswith("?") and aid not in bench.aids:
            raise DataError(f"{job.procedure.name} needs a [{aid}] in {bench.path}. Add one.")
    hardware.stage.connect()
    hardware.stage.stop_all()
    for role, axis in hardware.stage.axes.items():
        plan.check_travel(steps, role, *axis.travel(), "its controller")
    if bench.supply:
        hardware.switch_power(True)
    notes = {unit.source: run.note(f"{unit.source} mark") for unit in units} if run else {}
    aids = [device for role, device in bench.aids.items() if role in [aid.rstrip("?") for aid in job.procedure.aids]]
    sockets = [bench.sockets[unit.socket - 1] for unit in units]
    feeds = hardware.listen([*sockets, *aids], {source: Mark(**note) for source, note in notes.items() if note})
    hardware.wait_for_samples()
    silent = [feed for feed in feeds if not feed.streaming]
    if all(feed in silent for feed in feeds[: len(units)]) or any(f.device.role in job.procedure.aids for f in silent):
        raise BenchFault("\n".join(f"{feed.device.label}: {feed.problem or 'no samples'}" for feed in silent))
    for feed in feeds[: len(units)]:
        _check_fit(feed, job, steps)
    if run:
        _check_same_instruments(hardware, run)


def setup(
    hardware: Hardware, job: Job, steps: Sequence[Step], units: Sequence[UnitSetup], lot: str | None, out: Path | None
) -> RunSetup:
    bench, station, instruments = hardware.bench, hardware.bench.station, tuple(hardware.instruments())
    operator = station.operator
    with suppress(KeyError, OSError):
        operator = operator or getpass.getuser()
    return RunSetup(
        id=new_run_id(),
        started=hardware.clock.started,
        procedure=job.procedure.name,
        reference=job.reference,
        settings=job.settings.model_dump(mode="json"),
        limits=job.limits_file,
        plan=plan.digest(steps),
        steps=len(steps),
        site=bench.site,
        lot=lot,
        simulated=hardware.simulated,
        station=station.name,
        laboratory=station.laboratory,
        operator=operator,
        conditions=station.conditions,
        software=software(),
        units=tuple(units),
        instruments=instruments,
        devices={d.role: _table(d) for d in bench.devices if any(d.role == one.role for one in instruments)},
        out=str(out.absolute()) if out else None,
    )


def unit(hardware: Hardware, run: StoredRun, job: Job, setup: UnitSetup, folder: Path) -> Unit:
    feed, axes = hardware.feeds[setup.source], chained_axes(setup.axes, job.settings.axes)
    monitors = job.procedure.monitors(job.inputs([], axes, run.setup.site), job.settings)
    unit = Unit(setup, feed, monitors, axes, folder, run.finished_steps(setup.source), feed.identity)
    if not feed.streaming:
        return replace(unit, fault=f"{unit.label}: {feed.problem or 'no samples'}", silent=True)
    return unit


def check_same_bench(bench: BenchFile, run: StoredRun) -> None:
    tables = {device.role: _table(device) for device in bench.devices}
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


def after_break(pump: Pump, power_lost: bool | None) -> None:
    pump.log("The run was resumed after a break.")
    units, steps = pump.progress.units, pump.progress.steps
    if power_lost is None and any(unit.finished for unit in units):
        names = ", ".join(unit.setup.serial for unit in units)
        power_lost = pump.agrees(f"This goes on with {names}. Was power lost, or a unit remounted, during the break?")
    for unit in units:
        later = [steps[position] for position in unit.finished if position > (pump.progress.first_open(unit) or 0)]
        if power_lost:
            pump.restart_repeat(unit, "the unit lost power or was remounted")
        elif pump.hardware.found_power_off:
            pump.restart_repeat(unit, "the supply was found switched off")
        elif any(isinstance(step, PowerCycle) for step in later):
            pump.restart_repeat(unit, "the power has been cycled since")
        elif _writes(steps):
            pump.restart_repeat(unit, "a write-back is proven in one go")
        elif power_lost is None and unit.finished and not unit.feed.sees_restarts:
            pump.log("it sends no counter or time, so a restart during the break would not show.", unit, warning=True)
    if power_lost:
        pump.run.set_note("clamping", pump.run.note("clamping", 0.0) + 1)
        if pump.run.note("mounting", -1) != -1:
            pump.run.set_note("mounting", None)


def _writes(steps: Sequence[Step]) -> bool:
    return any(isinstance(step, WriteCalibration) for step in steps)


def _table(device: Device[Any]) -> dict[str, Any]:
    return dict(device.settings.model_dump(mode="json"))


def _check_fit(feed: Feed, job: Job, steps: Sequence[Step]) -> None:
    if not feed.recent:
        return
    if lacking := [name for name in job.procedure.needs if name not in feed.recent.channels]:
        raise DataError(
            f"{feed.device.label} gives {', '.join(feed.recent.channels)}, but {job.procedure.name} needs "
            f"{', '.join(lacking)} too. Check its columns."
        )
    if _writes(steps):
        with feed.borrowed() as sensor:
            if not isinstance(sensor, Programmable):
                raise DataError(f"a {feed.device.settings.driver} unit cannot hold a calibration. Use imubench apply.")


def _check_same_instruments(hardware: Hardware, run: StoredRun) -> None:
    if hardware.simulated != run.setup.simulated:
        raise DataError(f"run {run.id} cannot be part simulated and part real. Start a new run.")
    then = {instrument.role: instrument.identity for instrument in run.setup.instruments}
    for now in hardware.instruments():
        if now.identity and then.get(now.role) and then[now.role] != now.identity:
            raise DataError(
                f"the {now.role} was {then[now.role]} when run {run.id} began, and is {now.identity} now. "
                "Put the first one back, or start a new run."
            )
