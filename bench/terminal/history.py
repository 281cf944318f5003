"""What `imubench runs` shows. The columns are laid out here, since rich takes a millisecond for each table row."""

import json
import sys
from collections.abc import Sequence
from datetime import datetime

from rich.cells import cell_len

from bench.store.history import Entry
from bench.terminal.console import out, plain, say
from bench.terminal.verdicts import STYLES, verdict_word


def print_history_json(entries: Sequence[Entry]) -> None:
    encode = json.JSONEncoder(check_circular=False).encode
    for entry in entries:
        sys.stdout.write(encode({"format": 1, **entry._asdict()}) + "\n")


def print_history(entries: Sequence[Entry]) -> None:
    columns = {
        "Run": [entry.run for entry in entries],
        "Started": [_local(entry.started) for entry in entries],
        "Station": [entry.station for entry in entries],
        "Procedure": [entry.procedure for entry in entries],
        "Unit": [entry.unit for entry in entries],
        "Lot": [entry.lot or "" for entry in entries],
        "Verdict": [verdict_word(entry.verdict) if entry.verdict else "running" for entry in entries],
        "": [_notes(entry) for entry in entries],
    }
    if len(set(columns["Station"])) == 1:
        del columns["Station"]
    if not any(columns["Lot"]):
        del columns["Lot"]
    columns = {heading: _padded([heading, *cells]) for heading, cells in columns.items()}
    if out.is_terminal and sum(cell_len(cells[0]) for cells in columns.values()) > out.width:
        del columns["Started"]  # the run's identifier starts with the same moment, in UTC
    heading, *rows = zip(*columns.values(), strict=True)
    verdict = list(columns).index("Verdict")
    out.print(plain("".join(heading).rstrip(), "bold"), soft_wrap=True)
    for entry, row in zip(entries, rows, strict=True):
        if out.is_terminal:
            line = plain("".join(row[:verdict])) + plain(row[verdict], STYLES.get(entry.verdict or "", "cyan"))
            notes = row[-1].rstrip()
            below = "\n" + " " * cell_len(row[0]) if notes and line.cell_len + len(notes) > out.width else ""
            out.print(line + plain(below + notes, "dim"), soft_wrap=True)
        else:
            sys.stdout.write("".join(row).rstrip() + "\n")
    if resumable := [entry.run for entry in entries if entry.state == "resumable"]:
        say(f"To go on with a resumable run: imubench resume {resumable[-1]}")


def _padded(cells: Sequence[str]) -> list[str]:
    forms = {cell: cell if cell.isprintable() else plain(cell.replace("\n", " ")).plain for cell in set(cells)}
    widths = {cell: len(form) if form.isascii() else cell_len(form) for cell, form in forms.items()}
    widest = max(widths.values())
    return [forms[cell] + " " * (widest + 2 - widths[cell]) for cell in cells]


def _notes(entry: Entry) -> str:
    notes = {"resumable": entry.state == "resumable", "retest": entry.attempt > 1, "simulated": entry.simulated}
    return ", ".join(note for note, holds in notes.items() if holds)


def _local(moment: str) -> str:
    try:
        return datetime.fromisoformat(moment).astimezone().isoformat(" ")[:16]
    except (OverflowError, OSError, ValueError):  # a station whose clock was never set
        return moment[:16]
