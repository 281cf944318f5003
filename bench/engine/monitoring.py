"""One unit's monitors during a run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from bench.config.catalogue import describe_crash
from estimators import DataError, FloatArray
from procedures import Advice, Monitor
from reports.writing import append_rows


class Monitoring:
    """A unit's monitors, with the text that they have `shown`. Their rows go to files in `folder`.

    `axes` turns the device's axes into those in which the monitors see a block.
    """

    def __init__(self, monitors: Sequence[Monitor], axes: str, folder: Path) -> None:
        self.axes = axes
        self.shown: dict[str, str] = {}
        self._monitors, self._folder = monitors, folder
        self._begun: set[str] = set()

    def advice(self, call: Callable[[Monitor], Advice | None]) -> Iterator[Advice]:
        """Each monitor's answer. One that fails advises to abort."""
        for monitor in self._monitors:
            try:
                advice = call(monitor)
            except DataError as error:
                advice = Advice("abort", str(error))
            except (Exception, SystemExit) as error:
                advice = Advice("abort", f"the procedure's monitor failed with {describe_crash(error)}")
            if advice:
                self.shown.update(advice.shown)
                for name, rows in advice.files.items():
                    self._append(name, rows)
                yield advice

    def _append(self, name: str, rows: Mapping[str, FloatArray]) -> None:
        path = self._folder / f"{Path(name).name}.csv"
        if name not in self._begun:
            self._begun.add(name)
            self._folder.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
        append_rows(path, rows)
