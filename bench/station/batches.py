"""The operator's loop: scan the serial numbers, run, read the verdicts, and on to the next batch."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, Protocol

from bench.config.job import Job
from bench.config.labels import check_label, check_serial
from bench.station.conclusion import Conclusion
from bench.station.folders import check_folder
from bench.station.station import Station
from bench.store.results import next_attempt
from estimators import DataError
from reports.verdicts import Verdict

Tone = Literal["plain", "strong", "warning", "refusal"]


class Desk(Protocol):
    """Where the operator scans serial numbers and reads verdicts."""

    def scan(self, socket: int) -> str | None:
        """The line that was entered for a socket. None when the operator leaves."""

    def drop_scanned(self) -> bool:
        """Forget what was entered unasked, and say whether there was any."""

    def tell(self, text: str, tone: Tone = "plain") -> None: ...

    def show(self, conclusions: Sequence[Conclusion], sockets: int) -> None: ...


def run_batches(station: Station, desk: Desk, job: Job, lot: str | None, out: Path | None) -> set[Verdict]:
    """Until the operator leaves, or stops a run. Gives the verdicts that there were."""
    sockets, attended = len(station.bench.sockets), station.person is not None
    lot = check_label(lot, "lot") if lot else None
    station.check(job)
    if not sockets:
        raise DataError(f"{station.bench.path} has no [[socket]]. Add one for each unit under test.")
    if out:
        check_folder(out)
    verdicts: set[Verdict] = set()
    title = f"{job.procedure.name}, lot {lot}" if lot else job.procedure.name
    desk.tell(f"{title}. Load the units, then scan or type each serial number.")
    leaving_out = "Enter alone leaves a socket out. " if sockets > 1 else ""
    desk.tell(f"{leaving_out}The run starts after the last. q or Ctrl-C leaves.")
    while serials := _ask(station, desk, job):
        desk.tell("Testing. Leave the units in their sockets until the verdicts show.", "strong")
        try:
            conclusions = _run(station, job, serials, lot, out)
        except DataError as error:
            if not attended:
                raise
            desk.tell(f"Nothing was tested: {error}", "refusal")
            verdicts.add(Verdict.ERROR)
        else:
            desk.show(conclusions, sockets)
            verdicts |= (batch := {conclusion.result.verdict for conclusion in conclusions})
            # With nobody there to look, a bench that has failed is not set moving again.
            if station.interrupted or (batch == {Verdict.ERROR} and not attended):
                break
        # A label that was scanned too early would start a run, under that name, on the unit that is still there.
        if attended and desk.drop_scanned():
            desk.tell("What was scanned during the run is ignored.", "warning")
    if not verdicts and not attended:  # a script would take the exit status 0 for a pass
        raise DataError("no unit was tested. Give --unit SERIAL, or a line for each socket on standard input.")
    return verdicts


def _ask(station: Station, desk: Desk, job: Job) -> list[str]:
    """A serial number for each socket, empty where it is left out. No list at all when the operator leaves."""
    serials: list[str] = []
    with station.stop.heeded():
        while len(serials) < len(station.bench.sockets):
            line = desk.scan(len(serials) + 1)
            if line is None or line.lower() == "q":
                if any(serials):
                    desk.tell(f"Not tested, and not recorded: {', '.join(filter(None, serials))}", "warning")
                return []
            try:
                serials.append(line and _accepted(station, desk, job, line, serials))
            except DataError as error:
                desk.tell(f"Refused: {error}", "refusal")
            if len(serials) == len(station.bench.sockets) and not any(serials):
                serials.clear()
    return serials


def _accepted(station: Station, desk: Desk, job: Job, line: str, earlier: list[str]) -> str:
    serial = check_serial(line, station.bench.station.serial_pattern)
    if serial in earlier:
        raise DataError(f"{serial} is in socket {earlier.index(serial) + 1} already. Scan the next unit.")
    attempt = next_attempt(station.store, job.procedure.name, serial, station.bench.simulation is not None)
    if attempt > 1:
        desk.tell(f"{serial} has been tested before. This is a retest: attempt {attempt}.", "warning")
    return serial


def _run(station: Station, job: Job, serials: list[str], lot: str | None, out: Path | None) -> list[Conclusion]:
    if out is None:
        return station.run(job, serials, lot)
    folder = _new_folder(out)
    try:
        return station.run(job, serials, lot, folder)
    finally:
        with suppress(OSError):
            folder.rmdir()  # only if the batch never started, and left it empty


def _new_folder(out: Path) -> Path:
    """Making the folder claims its number, even against another station that writes to the same place."""
    out.mkdir(parents=True, exist_ok=True)
    taken = [int(path.name[6:]) for path in out.glob("batch-*") if path.name[6:].isdecimal()]
    for number in itertools.count(max(taken, default=0) + 1):
        with suppress(FileExistsError):
            (folder := out / f"batch-{number:04}").mkdir()
            break
    return folder
