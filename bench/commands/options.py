"""The options that several commands share, and what they stand for."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer
from typer import Option

if TYPE_CHECKING:
    from bench.station.conclusion import Conclusion
    from bench.tables import ReadOptions

BENCH = Path("bench.toml")

Bench = Annotated[Path, Option("--bench", metavar="FILE", help="The bench's description.")]
Limits = Annotated[
    Path | None, Option("--limits", metavar="FILE", help="Limits. [default: limits.toml beside bench.toml, if any]")
]
StoreFile = Annotated[
    Path | None, Option("--store", metavar="FILE", help="The store, in place of the one that bench.toml names.")
]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting of the procedure.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="The folder for the report and its files.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object per line, and nothing else.")]
Lot = Annotated[str | None, Option("--lot", metavar="LOT", help="The production lot.")]
Seed = Annotated[int, Option(min=0, help="Seeds the simulated errors and noise.")]
Defect = Annotated[str | None, Option(metavar="NAME", help="Give the unit a defect. A wrong name lists them.")]

Columns = Annotated[
    list[str] | None,
    Option(metavar="ax,ay,az,…", help="What the file's columns are, in order. Give it once per file if they differ."),
]
Rate = Annotated[float | None, Option("--rate", metavar="HZ", help="The sample rate of a file with no time.")]
AccelUnit = Annotated[str | None, Option(metavar="UNIT", help="g, mg, m/s2, counts or V; m/s for increments.")]
GyroUnit = Annotated[str | None, Option(metavar="UNIT", help="deg/s, rad/s or counts; rad or deg for increments.")]
MagUnit = Annotated[str | None, Option(metavar="UNIT", help="uT, nT, gauss or counts.")]
TimeUnit = Annotated[str | None, Option(metavar="UNIT", help="s, ms, us or ns.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Such as cp1252 or gbk.")]
Decimal = Annotated[str | None, Option(metavar="point|comma", help="The decimal sign, where it is ambiguous.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")]
Stream = Annotated[str | None, Option(metavar="NAME", help="A binary log's topic or sensor. [default: its main IMU]")]


def read_options(columns: Sequence[str] | None, rate: float | None, *others: str | None) -> "ReadOptions":
    """`others` are AccelUnit, GyroUnit, TimeUnit, Encoding, Decimal, Sheet, MagUnit and Stream, in that order."""
    from bench.tables import ReadOptions

    names = tuple(tuple(name.strip() for name in text.split(",")) for text in columns or () if text)
    return ReadOptions(names[0] if names else None, rate, *others, columns_by_file=names if len(names) > 1 else ())


def finish(conclusions: Sequence["Conclusion"], as_json: bool) -> NoReturn:
    """Print the results, and exit with the status of the worst."""
    from bench.terminal.results import print_conclusions
    from reports.verdicts import exit_status

    print_conclusions(conclusions, as_json)
    raise typer.Exit(exit_status(conclusion.result.verdict for conclusion in conclusions))
