import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from bench.commands import options as o

if TYPE_CHECKING:
    from bench.store.database import Store


def report(
    run: Annotated[
        str | None, Argument(metavar="[RUN]", help="A run, the end of its identifier, or a certificate's.")
    ] = None,
    lot: o.Lot = None,
    unit: Annotated[str | None, Option(metavar="SERIAL", help="Only this unit of the run.")] = None,
    bench: o.Bench = o.BENCH,
    store: o.StoreFile = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Write a run's report again, or a lot's yield and statistics."""
    from bench.config.labels import check_label
    from bench.store.database import Store
    from bench.store.location import store_path
    from estimators import DataError

    if (run is None) == (lot is None) or (lot is not None and unit is not None):
        raise DataError("give either a run, with --unit if you like, or --lot LOT. `imubench runs` lists both.")
    with Store(store_path(bench, store), create=False) as opened:
        if lot is not None:
            _report_lot(opened, check_label(lot, "lot"), out, as_json)
        elif run is not None:
            _report_run(opened, run, None if unit is None else check_label(unit, "serial number"), out, as_json)


def _report_lot(store: "Store", lot: str, out: Path | None, as_json: bool) -> None:
    from bench.store.results import lot_outcomes
    from bench.terminal.lots import print_lot
    from reports.lot import write_lot_report
    from reports.writing import safe_name

    folder = out or store.path.parent / "results" / "lots" / safe_name(lot)
    print_lot(write_lot_report(lot, lot_outcomes(store, lot), folder), as_json)


def _report_run(store: "Store", name: str, unit: str | None, out: Path | None, as_json: bool) -> None:
    """By default each result has a folder of its own, so that it takes the place of no other."""
    from bench.station.conclusion import Conclusion
    from bench.store.results import latest_results, units_without_result
    from bench.terminal.console import say
    from bench.terminal.results import print_conclusions
    from reports.verdicts import Verdict, exit_status
    from reports.writing import safe_name

    results = latest_results(store, name, unit)
    run, serials = results[0].provenance.run, [result.provenance.unit for result in results]
    # On a collector, even the run's identifier is text from outside.
    root = out or store.path.parent / "results" / (run if re.fullmatch(r"[0-9a-f-]{1,40}", run) else safe_name(run))
    conclusions = []
    for result, serial in zip(results, serials, strict=True):
        folder = root if out and len(results) == 1 else root / safe_name(serial)
        conclusions.append(
            Conclusion(result).written(folder if out and serials.count(serial) == 1 else folder / result.id)
        )
    print_conclusions(conclusions, as_json)
    verdicts = [result.verdict for result in results]
    if unit is None and name != results[0].id and (lacking := units_without_result(store, run)):
        say(f"There is no result yet for {', '.join(lacking)}. Go on with: imubench resume {run}", "yellow")
        verdicts.append(Verdict.ERROR)
    raise typer.Exit(exit_status(verdicts))
