"""Setting a run up: who is in which socket, what is connected, and that it all fits. Nothing moves here."""

import getpass
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.config.bench_file import BenchFile, Device
from bench.config.job import Job
from bench.config.labels import check_serial
from bench.config.site import Site
from bench.engine import plan
from bench.engine.digest import digest
from bench.engine.steps import kinds_in
from bench.hardware.hardware import Hardware
from bench.hardware.reader import SensorReader
from bench.station.conclusion import software
from bench.store.database import Store
from bench.store.results import next_attempt
from bench.store.runs import RunSetup, UnitSetup, new_run_id
from estimators import DataError
from estimators.axes import chained_axes
from estimators.timing.device_clock import Mark
from fixtures import BenchFault
from procedures import Inputs, Recording, Step


def seat_units(
    bench: BenchFile, store: Store, job: Job, steps: Sequence[Step], serials: Sequence[str]
) -> list[UnitSetup]:
    """One serial number for each socket in turn; an empty one leaves its socket out."""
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
    for kind in kinds_in(steps):
        kind.check_units(job.calibration, list(named.values()), simulated)
    return [
        UnitSetup(
            n, serial, next_attempt(store, job.procedure.name, serial, simulated), bench.sockets[n - 1].settings.axes
        )
        for n, serial in named.items()
    ]


def check_aids(bench: BenchFile, job: Job) -> None:
    for aid in job.procedure.aids:
        if not aid.endswith("?") and aid not in bench.aids:
            raise DataError(f"{job.procedure.name} needs a [{aid}] in {bench.path}. Add one.")


def connect(
    hardware: Hardware,
    job: Job,
    steps: Sequence[Step],
    units: Sequence[UnitSetup],
    marks: Mapping[str, Mark | None] = {},
) -> bool:
    """Open all that the job needs. Of several units, some may be silent. Says whether their power was found off."""
    bench = hardware.bench
    hardware.stage.connect()
    for role in hardware.stage.devices:
        plan.check_travel(steps, role, *hardware.stage.travel(role), "its controller")
    for role in plan.instruments_used(steps):
        hardware.command(role, lambda instrument: None)
    found_power_off = hardware.power_up()
    wanted = [aid.rstrip("?") for aid in job.procedure.aids]
    sockets = [bench.sockets[unit.socket - 1] for unit in units]
    hardware.listen([*sockets, *(device for role, device in bench.aids.items() if role in wanted)], marks)
    hardware.wait_for_samples()
    silent = {role: reader for role, reader in hardware.readers.items() if not reader.streaming}
    if all(unit.source in silent for unit in units) or any(role in job.procedure.aids for role in silent):
        raise BenchFault("\n".join(reader.silence for reader in silent.values()))
    for unit in units:
        _check_fit(hardware.readers[unit.source], unit, job, steps, bench.site)
    return found_power_off


def inputs_of(unit: UnitSetup, job: Job, site: Site, recordings: Sequence[Recording] = ()) -> Inputs:
    """The inputs of a unit that has recorded nothing yet, or only these samples in its own axes."""
    axes = axes_of(unit, job)
    return job.inputs([recording.with_axes(axes) for recording in recordings], axes, site)


def axes_of(unit: UnitSetup, job: Job) -> str:
    return chained_axes(unit.axes, job.settings.axes)


def run_setup(
    hardware: Hardware, job: Job, steps: Sequence[Step], units: Sequence[UnitSetup], lot: str | None, out: Path | None
) -> RunSetup:
    bench, station = hardware.bench, hardware.bench.station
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
        plan=digest(steps),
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
        instruments=tuple(hardware.instruments()),
        devices={device.role: table_of(device) for device, _ in hardware.in_use()},
        out=str(out.absolute()) if out else None,
    )


def table_of(device: Device[Any]) -> dict[str, Any]:
    return dict(device.settings.model_dump(mode="json"))


def _check_fit(reader: SensorReader, unit: UnitSetup, job: Job, steps: Sequence[Step], site: Site) -> None:
    if not reader.recent:
        return
    if lacking := [name for name in job.procedure.needs if name not in reader.recent.channels]:
        raise DataError(
            f"{reader.device.label} gives {', '.join(reader.recent.channels)}, but {job.procedure.name} needs "
            f"{', '.join(lacking)} too. Check its columns."
        )
    job.check(inputs_of(unit, job, site, [reader.recent]))
    for kind in kinds_in(steps):
        kind.check_sensor(reader)
