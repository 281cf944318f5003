from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bench.commands import options as o


def analyse(
    procedure: Annotated[str | None, Argument(metavar="PROCEDURE", help="Its name, or the path of your own.")] = None,
    files: Annotated[list[Path] | None, Argument(metavar="[FILE]...", help="The recordings.")] = None,
    run: Annotated[str | None, Option("--run", metavar="RUN", help="A stored run, in place of files.")] = None,
    unit: Annotated[str | None, Option(metavar="SERIAL", help="The unit's serial number.")] = None,
    settings: o.Set = None,
    limits: o.Limits = None,
    gravity: Annotated[float | None, Option(metavar="M_S2", help="Local gravity.")] = None,
    latitude: Annotated[float | None, Option(metavar="DEG", help="Gives local gravity and Earth rate.")] = None,
    columns: o.Columns = None,
    rate: o.Rate = None,
    accel_unit: o.AccelUnit = None,
    gyro_unit: o.GyroUnit = None,
    time_unit: o.TimeUnit = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    bench: o.Bench = o.BENCH,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Analyse files, or a stored run, and write the report."""
    from bench.config.job import limits_in_force, make_job, parse_assignments
    from bench.config.site import Site
    from bench.station.conclusion import conclude_files
    from estimators import DataError

    values, site = parse_assignments(settings or []), Site(gravity, latitude)
    if run is not None and not files:
        from bench.config.bench_file import load_bench
        from bench.mqtt import publishing
        from bench.station.reanalysis import reanalyse

        described = load_bench(bench)
        with publishing(described, announced=False):
            conclusions = reanalyse(described, run, procedure, values, limits, site, unit, out)
        o.finish(conclusions, as_json)
    if run is not None or procedure is None:
        raise DataError("give either a procedure and its files, or --run RUN. `imubench plan` lists the procedures.")
    job = make_job(procedure, values, limits_in_force(limits, bench))
    options = o.read_options(columns, rate, accel_unit, gyro_unit, time_unit, encoding, decimal, sheet)
    conclusion = conclude_files(job, files or [], options, site, unit)
    o.finish([conclusion.written(out or Path("results", conclusion.result.provenance.run))], as_json)
