"""Results on standard output: for a person, or as one JSON object per line."""

import json
import math
import sys
from collections.abc import Sequence

from rich import box
from rich.panel import Panel
from rich.table import Table

from bench.station.conclusion import Conclusion
from bench.terminal.console import in_cell, out, plain, say, show
from bench.terminal.verdicts import STYLES, verdict_word
from reports import findings
from reports.digits import format_limits
from reports.result import Result
from reports.verdicts import Verdict


def print_json(value: object) -> None:
    sys.stdout.write(json.dumps(value, allow_nan=False) + "\n")
    sys.stdout.flush()


def print_conclusions(conclusions: Sequence[Conclusion], as_json: bool) -> None:
    """The verdict comes last, where the eye rests. Of several units, only the report has each value."""
    for conclusion in conclusions:
        result = conclusion.result
        if as_json:
            print_json(result.summary(conclusion.files))
            if result.verdict == Verdict.ERROR:
                say(f"{result.provenance.unit}: {' '.join(result.reasons)}")
            continue
        if len(conclusions) == 1:
            for source in result.provenance.sources:
                say(source, "dim", out)
            if result.measurements:
                show(_measurements(result))
        for warning in result.warnings:
            say(f"Warning: {warning}", "yellow", out)
        for key, path in conclusion.files.items():
            if key not in ("result", "junit", "csv"):
                say(f"{key.capitalize()}: {path}", console=out)
        _print_verdict(result)


def _print_verdict(result: Result) -> None:
    word = verdict_word(result.verdict)
    title = f"{word}  {result.provenance.unit}{'  (simulated)' if result.provenance.simulated else ''}"
    if out.is_terminal and result.verdict != Verdict.ERROR:
        style = STYLES[result.verdict]
        text = plain(title, f"bold {style}") + plain("".join(f"\n{reason}" for reason in result.reasons), "none")
        show(Panel(text, box.HEAVY, border_style=style))
    else:  # with no frame, the command to go on with can be copied
        say(title, f"bold {STYLES[result.verdict]}", out)
        for reason in result.reasons:
            say(reason, console=out)


def _measurements(result: Result) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Measurement", no_wrap=True, min_width=min(36, max(len(m.name) for m in result.measurements)))
    for heading in ("Value", "± 95 %", "Unit", "Limits", ""):
        table.add_column(heading, justify="right" if heading in ("Value", "± 95 %") else "left", overflow="fold")
    for m in result.measurements:
        verdict = plain("" if m.verdict == Verdict.UNJUDGED else m.verdict.value, STYLES[m.verdict])
        value, expanded = m.digits()
        value = (m.note if len(m.note) < 20 else "") or value if math.isnan(m.value) else value
        expanded = expanded or (m.note if len(m.note) < 12 and not math.isnan(m.value) else "")
        table.add_row(*map(in_cell, (m.name, value, expanded, m.unit, format_limits(m.low, m.high))), verdict)
    return table


def print_table(table: findings.Table) -> None:
    shown = Table(title=plain(table.title, "bold"), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for index, heading in enumerate(table.headings):
        numeric = bool(table.rows) and not isinstance(table.rows[0][index], str)
        shown.add_column(in_cell(heading), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*(in_cell(f"{cell:.{table.decimals}f}" if isinstance(cell, float) else cell) for cell in row))
    show(shown)
    if table.note:
        say(table.note, "dim", out)
