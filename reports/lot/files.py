"""A lot's files: its page, its JSON and its sheet of units."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from reports.encoding import finite
from reports.lot.report import LotReport, gather
from reports.lot.yields import causes
from reports.result import Outcome
from reports.writing import write_sheet, write_text


def write_lot_report(lot: str, outcomes: Iterable[Outcome], folder: Path) -> LotReport:
    """Write lot.html, lot.json and units.csv from all of a lot's outcomes, in any order."""
    from reports.lot.page import lot_html  # loads jinja2

    report = gather(lot, outcomes, folder.absolute())
    folder.mkdir(parents=True, exist_ok=True)
    write_sheet(report.files["csv"], _rows(report))
    write_text(report.files["report"], lot_html(report))
    write_text(report.files["result"], json.dumps(report.summary(), indent=2, allow_nan=False) + "\n")
    return report


def _rows(report: LotReport) -> Iterator[Sequence[object]]:
    """One row for each unit and procedure, with the values of its latest test."""
    latest = (reading for history in report.histories for reading in history.last.readings)
    columns = list(dict.fromkeys((reading.name, reading.unit) for reading in latest))
    yield [
        *("id", "serial", "lot", "procedure", "simulated", "tests", "first_verdict", "verdict", "causes"),
        *("started", "station", "socket"),
        *(f"{name} ({unit})" if unit else name for name, unit in columns),
        *("first_bin", "bin"),
    ]
    for history in report.histories:
        last = history.last
        values = {(reading.name, reading.unit): finite(reading.value) for reading in last.readings}
        yield [
            *(last.id, last.unit, report.lot, last.procedure, str(last.simulated).lower(), len(history.tests)),
            history.first.verdict if history.tests else "untested",
            "untested" if history.untested else last.verdict,
            " ".join(name for name, _ in causes(last)),
            *(last.started.isoformat(timespec="seconds"), last.station, last.socket),
            *map(values.get, columns),
            *(history.first.bin, last.bin),
        ]
