"""What the commands `run` and `analyse` do, as functions."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path

from bench.config.bench_file import BenchFile, load_bench
from bench.config.job import limits_in_force, make_job
from bench.config.site import Site
from bench.mqtt import publishing
from bench.station.conclusion import Conclusion, conclude_files
from bench.station.station import Station
from bench.tables import ReadOptions
from bench.terminal.display import display_for
from bench.terminal.prompts import Keyboard

File = str | PathLike[str]


def analyse(
    procedure: str,
    files: File | Sequence[File],
    *,
    settings: Mapping[str, object] = {},
    limits: File | None = None,
    options: ReadOptions | None = None,
    gravity: float | None = None,
    latitude_deg: float | None = None,
    unit: str | None = None,
    out: File | None = None,
) -> Conclusion:
    """Analyse files. The report and its files are written only with `out`. Bad input raises DataError."""
    job = make_job(procedure, settings, Path(limits) if limits else None)
    paths = [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]
    conclusion = conclude_files(job, paths, options or ReadOptions(), Site(gravity, latitude_deg), unit)
    return conclusion.written(Path(out)) if out else conclusion


def run(
    procedure: str,
    units: str | Sequence[str],
    *,
    bench: File = "bench.toml",
    settings: Mapping[str, object] = {},
    limits: File | None = None,
    lot: str | None = None,
    out: File | None = None,
) -> list[Conclusion]:
    """Run a procedure on the bench, with one serial number per socket, and give one conclusion per unit.

    Bad settings raise DataError. A fault of the bench gives the verdict "error".
    """
    job = make_job(procedure, settings, limits_in_force(Path(limits) if limits else None, Path(bench)))
    with open_station(load_bench(Path(bench))) as station:
        return station.run(job, [units] if isinstance(units, str) else units, lot, Path(out) if out else None)


@contextmanager
def open_station(bench: BenchFile) -> Iterator[Station]:
    keyboard = Keyboard()
    with closing(Station(bench, keyboard, [display_for(keyboard)])) as station, publishing(bench) as watchers:
        station.watchers += watchers
        yield station
