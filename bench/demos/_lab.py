"""What a demo is, and the simulated laboratory in which it plays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from bench.api import open_station
from bench.config.bench_file import load_bench
from bench.config.catalogue import find_procedure, modules_in
from bench.config.checking import nearest
from bench.config.job import Job, make_job
from bench.config.site import Site
from bench.demos._bench_file import write_bench
from bench.station.conclusion import Conclusion, conclude_files
from bench.station.station import Station
from bench.tables import ReadOptions
from bench.terminal.console import say
from estimators import DataError, FloatArray
from fixtures.simulation.rig import Rig
from reports.writing import replacing, write_numbers


@dataclass
class Lab:
    """`changes` and `limits` are the user's `--set` and `--limits`, laid over what the demo chooses.

    Whatever is run or analysed is added to `conclusions`, which the command prints and exits by.
    """

    folder: Path
    seed: int = 0
    defect: str | None = None
    changes: Mapping[str, str] = field(default_factory=dict)
    limits: Path | None = None
    as_json: bool = False
    conclusions: list[Conclusion] = field(default_factory=list)
    station: Station | None = None

    def say(self, text: str) -> None:
        say(text)

    @contextmanager
    def bench(self, rig: Rig) -> Iterator[None]:
        """Serve the rig, for the calls of `run` inside."""
        write_bench(rig.bench_toml(), self.folder / "bench.toml")
        with rig, open_station(load_bench(self.folder / "bench.toml")) as self.station:
            yield

    def run(
        self, procedure: str, settings: Mapping[str, object] = {}, *, unit: str = "SIM-0001", folder: str = ""
    ) -> Conclusion:
        """Through the real drivers. A demo with several results gives each a `folder` of its own."""
        assert self.station, "run() belongs inside `with lab.bench(rig):`"
        self.conclusions += self.station.run(self.job(procedure, settings), [unit], out=self.folder / folder)
        return self.conclusions[-1]

    def analyse(
        self,
        procedure: str,
        files: Sequence[Path],
        settings: Mapping[str, object] = {},
        *,
        site: Site | None = None,
        unit: str = "SIM-0001",
        folder: str = "",
    ) -> Conclusion:
        conclusion = conclude_files(self.job(procedure, settings), files, ReadOptions(), site or Site(), unit)
        self.conclusions.append(conclusion.written(self.folder / folder))
        return self.conclusions[-1]

    def table(self, name: str, columns: Mapping[str, FloatArray]) -> Path:
        """Write a recording, marked as simulated, as NAME.csv."""
        path = self.folder / f"{name}.csv"
        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(b"# simulated\n")
            write_numbers(file, columns, heading=True)
        return path

    def job(self, procedure: str, settings: Mapping[str, object] = {}) -> Job:
        """Once a demo has had one procedure, a change that the next does not know is left out for it."""
        known = find_procedure(procedure).settings.model_fields
        changes = {key: value for key, value in self.changes.items() if key in known or not self.conclusions}
        return make_job(procedure, {**settings, **changes}, self.limits)


@dataclass(frozen=True)
class Demo:
    """`defects` say, by name, what `--defect` can do to the unit. `rig` is what `imubench simulate` serves."""

    summary: str
    play: Callable[[Lab], object]
    defects: Mapping[str, str] = field(default_factory=dict)
    rig: Callable[[int, str | None], Rig] | None = None


def demo_names() -> list[str]:
    return sorted(modules_in("bench.demos"))


def find_demo(name: str, defect: str | None = None) -> Demo:
    if name not in (modules := modules_in("bench.demos")):
        raise DataError(f'there is no demo "{name}". {nearest(name, modules)}')
    demo: Demo = import_module(modules[name]).DEMO
    if defect is not None and defect not in demo.defects:
        known = "".join(f"\n  {known}: {what}" for known, what in demo.defects.items())
        raise DataError(
            f'the {name} demo has no defect "{defect}". ' + (f"Choose from:{known}" if known else "Leave it out.")
        )
    return demo
