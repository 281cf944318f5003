"""Looking at every instrument of a bench, without moving anything. One fault does not hide the next."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from bench.config.bench_file import BenchFile, Device
from bench.config.catalogue import describe_crash
from bench.engine.status import Glance, glance
from bench.hardware.hardware import Hardware, held
from bench.hardware.ports import blamed
from bench.hardware.reader import SensorReader
from bench.hardware.stopping import StopRequest
from estimators import DataError
from fixtures import AxisSettings, BenchFault

LISTEN_S = 1.5
RATE_TOLERANCE = 0.05


@dataclass
class Finding:
    """What was found of one device. `fault` is empty if it works."""

    role: str
    label: str
    identity: str = ""
    fault: str = ""
    angle_deg: float | None = None
    glance: Glance | None = None
    warnings: list[str] = field(default_factory=list)


def check_bench(bench: BenchFile, stop: StopRequest) -> list[Finding]:
    """The supply is switched on, since the units could not be read otherwise."""
    if not bench.devices:
        raise DataError(f"{bench.path} names no instrument. `imubench init` writes an example.")
    findings = {device.role: _finding(device) for device in bench.devices}
    with held(bench, (), None, stop) as hardware:
        for device in bench.axes.values():
            with _noting_faults(findings[device.role]):
                _read_axis(hardware, device, findings[device.role])
        for role in bench.instruments:
            with _noting_faults(findings[role]):
                findings[role].identity = hardware.command(role, lambda instrument: instrument.identity)
                if role == "supply":
                    hardware.power_up()
        hardware.listen([*bench.sockets, *bench.aids.values()])
        hardware.wait_for_samples()
        spoilt = dict.fromkeys(hardware.readers.values(), 0)
        deadline = time.monotonic() + LISTEN_S
        while spoilt and time.monotonic() < deadline:
            stop.check()
            time.sleep(0.02)
            spoilt = {reader: count + _count(reader, findings) for reader, count in spoilt.items()}
        for reader, count in spoilt.items():
            _sum_up(reader, findings[reader.device.role], count)
    return list(findings.values())


@contextmanager
def _noting_faults(finding: Finding) -> Iterator[None]:
    try:
        yield
    except BenchFault as fault:
        finding.fault = fault.without_device()
    except Exception as error:  # the driver may be a user's
        finding.fault = f"its driver failed: {describe_crash(error)}"


def _finding(device: Device[Any]) -> Finding:
    due, warning = device.settings.calibration_due, device.settings.warning
    overdue = [f"its calibration was due on {due}"] if due and due < date.today() else []
    return Finding(device.role, device.label, warnings=overdue + ([warning] if warning else []))


def _read_axis(hardware: Hardware, device: Device[AxisSettings], finding: Finding) -> None:
    axis = hardware.ports.connect(device)
    finding.identity = axis.identity
    with blamed(device):
        if math.isfinite(angle := axis.angle()):
            finding.angle_deg = math.degrees(angle)
        elif not device.settings.by_hand:
            finding.warnings.append("its zero is not known yet, and is found or asked for when a run starts")


def _count(reader: SensorReader, findings: dict[str, Finding]) -> int:
    """Take what has come, and give how much of it went missing or could not be read."""
    delivery, finding = reader.collect(), findings[reader.device.role]
    finding.warnings += [warning for warning in delivery.warnings if warning not in finding.warnings]
    return delivery.lost + delivery.skipped + delivery.clipped


def _sum_up(reader: SensorReader, finding: Finding, spoilt: int) -> None:
    finding.identity = reader.listener.identity
    if not reader.streaming or not (seen := glance(reader.recent)):
        finding.fault = reader.listener.problem or "no samples. Check its cable and power"
        return
    stated, rate = reader.device.settings.rate_hz, reader.measured_rate or seen.rate_hz
    finding.glance = Glance(seen.channels, seen.mean, seen.noise, seen.unit, rate)
    if stated and abs(rate / stated - 1) > RATE_TOLERANCE + 1 / (stated * LISTEN_S):
        finding.warnings.append(f"it gives {rate:.4g} samples/s, where rate_hz says {stated:g}")
    if spoilt > 1:
        finding.warnings.append(f"{spoilt} samples were lost, unreadable or out of range")
    size = math.hypot(*seen.mean)
    if seen.channels == ("ax", "ay", "az") and seen.unit == "g" and not 0.7 < size < 1.3:
        finding.warnings.append(f"it reads {size:.3g} g, where a unit at rest reads 1. Check accel_unit and columns")
