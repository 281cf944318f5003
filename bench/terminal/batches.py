"""The operator's loop: scan the serial numbers, run, read the verdicts, and on to the next batch."""

import itertools
import time
from contextlib import suppress
from pathlib import Path

from bench.config.job import Job
from bench.config.labels import check_label, check_serial
from bench.engine.interrupts import Interrupted, Interrupts
from bench.station.conclusion import Conclusion
from bench.station.station import Station
from bench.store.results import next_attempt
from bench.terminal.board import print_board
from bench.terminal.console import err, plain, say
from bench.terminal.results import print_conclusions
from estimators import DataError
from reports.verdicts import Verdict


def run_batches(station: Station, job: Job, lot: str | None, out: Path | None, as_json: bool) -> set[Verdict]:
    """Until the operator leaves, or stops a run. Gives the verdicts that there were."""
    sockets, attended = len(station.bench.sockets), station.keyboard.attached
    lot = check_label(lot, "lot") if lot else None
    station.check(job)
    if not sockets:
        raise DataError(f"{station.bench.path} has no [[socket]]. Add one for each unit under test.")
    verdicts: set[Verdict] = set()
    say(f"{job.procedure.name}{f', lot {lot}' if lot else ''}. Load the units, then scan or type each serial number.")
    say(f"{'Enter alone leaves a socket out. ' * (sockets > 1)}The run starts after the last. q or Ctrl-C leaves.")
    while serials := _ask(station, job):
        say("Testing. Leave the units in their sockets until the verdicts show.", "bold")
        try:
            conclusions = _run(station, job, serials, lot, out)
        except DataError as error:
            if not attended:
                raise
            say(f"Nothing was tested: {error}", "bold red")
            verdicts.add(Verdict.ERROR)
        else:
            print_conclusions(conclusions, as_json)
            print_board({c.result.provenance.socket or 0: c.result for c in conclusions}, sockets)
            verdicts |= (batch := {conclusion.result.verdict for conclusion in conclusions})
            # With nobody there to look, a bench that has failed is not set moving again.
            if station.interrupted or (batch == {Verdict.ERROR} and not attended):
                break
        if attended and _drop_typed(station):
            say("What was scanned during the run is ignored.", "yellow")
    if not verdicts and not attended:  # a script would take the exit status 0 for a pass
        raise DataError("no unit was tested. Give --unit SERIAL, or a line for each socket on standard input.")
    return verdicts


def _ask(station: Station, job: Job) -> list[str]:
    """A serial number for each socket, empty where it is left out. No list at all when the operator leaves."""
    serials: list[str] = []
    with Interrupts() as interrupts:
        while len(serials) < len(station.bench.sockets):
            line = _line(station, f"Serial number for socket {len(serials) + 1}: ", interrupts)
            if line is None or line.lower() == "q":
                if any(serials):
                    say(f"Not tested, and not recorded: {', '.join(filter(None, serials))}", "yellow")
                return []
            try:
                serials.append(line and _accepted(station, job, line, serials))
            except DataError as error:
                say(f"Refused: {error}", "bold red")
                with suppress(OSError):
                    err.bell()
            if len(serials) == len(station.bench.sockets) and not any(serials):
                serials.clear()
    return serials


def _line(station: Station, prompt: str, interrupts: Interrupts) -> str | None:
    keyboard = station.keyboard
    with suppress(OSError):
        err.print(plain(prompt, "bold"), end="", soft_wrap=True)
    try:
        while True:
            interrupts.check()
            if (line := keyboard.reply()) is not None:
                if not keyboard.attached:
                    say(line[:200])
                return line
            time.sleep(0.02)
    except Interrupted:
        say("")
        return None


def _accepted(station: Station, job: Job, line: str, earlier: list[str]) -> str:
    serial = check_serial(line, station.bench.station.serial_pattern)
    if serial in earlier:
        raise DataError(f"{serial} is in socket {earlier.index(serial) + 1} already. Scan the next unit.")
    attempt = next_attempt(station.store, job.procedure.name, serial, station.bench.simulation is not None)
    if attempt > 1:
        say(f"{serial} has been tested before. This is a retest: attempt {attempt}.", "bold yellow")
    return serial


def _drop_typed(station: Station) -> bool:
    """A label that was scanned too early would start a run, under that name, on the unit that is still there."""
    dropped = False
    with suppress(Interrupted):
        while (line := station.keyboard.reply()) is not None:
            dropped |= bool(line)
    return dropped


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
