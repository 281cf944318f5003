from typing import Annotated

from typer import Argument, Option

from bench.commands import options as o


def resume(
    run: Annotated[str | None, Argument(metavar="[RUN]", help="By default, the latest that is unfinished.")] = None,
    unit: Annotated[
        list[str] | None, Option(metavar="SERIAL", help="Confirms a unit that was mute, or out of its socket.")
    ] = None,
    power_lost: Annotated[
        bool | None,
        Option(
            "--power-lost/--power-kept",
            help="Whether the units lost power or were remounted during the break. With neither, you are asked.",
            show_default=False,
        ),
    ] = None,
    bench: o.Bench = o.BENCH,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Go on with an interrupted run."""
    from bench.api import open_station
    from bench.config.bench_file import load_bench
    from bench.store.runs import StoredRun

    with open_station(load_bench(bench)) as station:
        stored = StoredRun.find(station.store, run) if run else StoredRun.latest_unfinished(station.store)
        conclusions = station.resume(stored, out, power_lost, unit or [])
    o.finish(conclusions, as_json)
