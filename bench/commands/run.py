from typing import Annotated

import typer
from typer import Argument, Option

from bench.commands import options as o


def run(
    procedure: Annotated[str, Argument(metavar="PROCEDURE", help="Its name, or the path of your own.")],
    unit: Annotated[
        list[str] | None,
        Option(metavar="SERIAL", help="One for each socket. With none, batch after batch is asked for."),
    ] = None,
    lot: o.Lot = None,
    settings: o.Set = None,
    limits: o.Limits = None,
    bench: o.Bench = o.BENCH,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Run a procedure on the bench."""
    from bench.api import open_station
    from bench.config.bench_file import load_bench
    from bench.config.job import limits_in_force, make_job, parse_assignments
    from bench.station.batches import run_batches
    from bench.terminal.desk import TerminalDesk
    from reports.verdicts import exit_status

    job = make_job(procedure, parse_assignments(settings or []), limits_in_force(limits, bench))
    with open_station(load_bench(bench)) as station:
        if unit:
            o.finish(station.run(job, unit, lot, out), as_json)
        raise typer.Exit(exit_status(run_batches(station, TerminalDesk(station.stop, as_json), job, lot, out)))
