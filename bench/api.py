"""What the commands `run` and `analyse` do, as functions."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path

from bench.config.bench_file import BenchFile, load_bench
from bench.config.job import limits_in_force, make_job
from bench.config.site import Site
from bench.engine.status import Watcher
from bench.mqtt import publishing
from bench.station.conclusion import Conclusion, conclude_files
from bench.station.station import Station
from bench.tables import ReadOptions
from bench.terminal.display import display_for
from bench.terminal.prompts import Keyboard
from bench.terminal.signals import Signals
from fixtures import Operator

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
    operator: Operator | None = None,
    display: Watcher | None = None,
    stop: threading.Event | None = None,
) -> list[Conclusion]:
    """Run a procedure on the bench, with one serial number per socket, and give one conclusion per unit.

    Bad settings raise DataError. A fault of the bench gives the verdict "error".

    `operator` and `display` take the place of the terminal's keyboard and screen. Setting `stop`, from any thread,
    stops the stage and ends the run so that it can be resumed. So does Ctrl-C, for a run on the main thread.
    """
    job = make_job(procedure, settings, limits_in_force(Path(limits) if limits else None, Path(bench)))
    with open_station(load_bench(Path(bench)), operator, display, stop) as station:
        return station.run(job, [units] if isinstance(units, str) else units, lot, Path(out) if out else None)


@contextmanager
def open_station(
    bench: BenchFile,
    operator: Operator | None = None,
    display: Watcher | None = None,
    stop: threading.Event | None = None,
) -> Iterator[Station]:
    """A station that has the terminal for whatever is not handed in."""
    keyboard = Keyboard()
    if operator is None and keyboard.attached:
        operator = keyboard
    station = Station(bench, operator, [display_for(keyboard) if display is None else display], Signals(stop))
    with closing(station), publishing(bench) as watchers:
        station.watchers += watchers
        yield station
