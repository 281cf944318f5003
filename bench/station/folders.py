"""Where a run's reports go, and the proof beforehand that they can."""

from collections.abc import Sequence
from pathlib import Path

from bench.store.database import Store
from bench.store.runs import StoredRun, UnitSetup
from estimators import DataError
from reports.files import try_folder
from reports.writing import safe_name


def result_folder(run: StoredRun, unit: UnitSetup, out: Path | None) -> Path:
    """A run of one unit fills `out` itself. Otherwise each unit has a folder, by default beside the store."""
    return _folder(out, unit, len(run.setup.units)) if out else _beside(run.store) / run.id / safe_name(unit.serial)


def check_folders(store: Store, units: Sequence[UnitSetup], count: int, out: Path | None) -> None:
    """Refuse a folder that would fail only once the run is over. `count` is the number of units in the run."""
    for folder in [_folder(out, unit, count) for unit in units] if out else [_beside(store)]:
        check_folder(folder)


def check_folder(folder: Path) -> None:
    try:
        try_folder(folder)
    except OSError as error:
        raise DataError(
            f"no report can be written to {folder} ({error.strerror or error}: {error.filename or folder}). "
            "Nothing has moved. Name another folder with --out DIR."
        ) from None


def _folder(out: Path, unit: UnitSetup, count: int) -> Path:
    return out / safe_name(unit.serial) if count > 1 else out


def _beside(store: Store) -> Path:
    return store.path.parent / "results"
