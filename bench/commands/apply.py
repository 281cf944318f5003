import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bench.commands import options as o
from bench.commands.export import SOURCE_HELP, Unit, find_calibration, identify


def apply(
    source: Annotated[str, Argument(metavar="CALIBRATION", help=SOURCE_HELP)],
    file: Annotated[Path, Argument(metavar="FILE", help="The raw recording.")],
    columns: o.Columns = None,
    rate: o.Rate = None,
    accel_unit: o.AccelUnit = None,
    gyro_unit: o.GyroUnit = None,
    mag_unit: o.MagUnit = None,
    time_unit: o.TimeUnit = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    stream: o.Stream = None,
    unit: Unit = None,
    bench: o.Bench = o.BENCH,
    store: o.StoreFile = None,
    out: Annotated[
        Path, Option("--out", metavar="DIR", help="The folder for NAME-corrected.csv, or a .csv or .csv.gz file.")
    ] = Path(),
    as_json: o.Json = False,
) -> None:
    """Correct a recording of any length with a calibration."""
    from bench.tables import apply_calibration
    from bench.terminal import console
    from estimators import DataError

    options = o.read_options(
        columns, rate, accel_unit, gyro_unit, time_unit, encoding, decimal, sheet, mag_unit, stream
    )
    if options.columns_by_file:
        raise DataError("apply corrects one file at a time, so give --columns once.")
    calibration = find_calibration(source, unit, bench, store)
    if not out.is_dir() and out.suffix.lower() in (".xlsx", ".xls", ".tsv", ".json"):
        raise DataError(f"the corrected recording is CSV, so it cannot be {out}. End --out in .csv or .csv.gz.")
    if out.is_dir() or out.suffix.lower() not in (".csv", ".gz", ".txt"):
        name = file.resolve().name if file.is_dir() else Path(file.name.removesuffix(".gz")).stem
        out /= f"{name}-corrected.csv"
    done = apply_calibration(calibration, file, out, options)
    for note in done.notes:
        console.say(note, "dim")
    for warning in done.warnings:
        console.say(f"Warning: {warning}", "yellow")
    if as_json:
        found = {"simulated": done.simulated, "rows": done.rows, "notes": done.notes, "warnings": done.warnings}
        print(json.dumps({**identify(calibration), **found, "files": {"corrected": str(out.absolute())}}))
    else:
        console.say(f"Wrote {out}: {done.rows:,} rows, with {', '.join(done.channels)} corrected", console=console.out)
