import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bench.commands import options as o

if TYPE_CHECKING:
    from reports import Calibration

Unit = Annotated[str | None, Option("--unit", metavar="SERIAL", help="Which unit of a stored run.")]
SOURCE_HELP = "A calibration.json, a result's folder, or a stored run."


def export(
    source: Annotated[str, Argument(metavar="SOURCE", help=SOURCE_HELP)],
    form: Annotated[
        str,
        Option("--format", metavar="F", help="imucal, imu_tk, kalibr or c; or samples, for a stored run's raw data."),
    ],
    unit: Unit = None,
    bench: o.Bench = o.BENCH,
    store: o.StoreFile = None,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="The folder, or the one file. [default: this folder]")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Write a calibration for another tool, or a run's samples."""
    from bench.terminal import console

    form = form.lower().replace("-", "_")
    if form == "samples":
        about, files, warnings = _export_samples(source, unit, bench, store, out)
    else:
        calibration = find_calibration(source, unit, bench, store)
        about, (files, warnings) = identify(calibration), _export_calibration(calibration, source, form, out)
    for warning in warnings:
        console.say(f"Warning: {warning}", "yellow")
    if as_json:
        paths = {name: str(path.absolute()) for name, path in files.items()}
        print(json.dumps({**about, "warnings": warnings, "files": paths}))
    else:
        console.say(f"Wrote {' and '.join(map(str, files.values()))}", console=console.out)


def _export_calibration(
    calibration: "Calibration", source: str, form: str, out: Path | None
) -> tuple[dict[str, Path], list[str]]:
    from reports.exports import export_calibration
    from reports.writing import write_text

    exported = export_calibration(calibration, form)
    files = _places(list(exported.files), out, source)
    for name, path in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, exported.files[name])
    return files, list(exported.warnings)


def _export_samples(
    name: str, serial: str | None, bench: Path, store: Path | None, out: Path | None
) -> tuple[dict[str, object], dict[str, Path], list[str]]:
    from bench.config.roles import Family, roles_of
    from bench.store.database import Store
    from bench.store.location import store_path
    from bench.store.recordings import StoredRecordings
    from bench.store.runs import StoredRun
    from bench.tables.samples import write_samples
    from estimators import DataError
    from estimators.axes import chained_axes

    if Path(name).exists():
        raise DataError(f"samples come from a stored run, not from {name}. `imubench runs` lists the runs.")
    with Store(store_path(bench, store), create=False) as opened:
        run = StoredRun.find(opened, name)
        setup = run.setup
        units = [unit for unit in setup.units if serial in (None, unit.serial)]
        if len(units) != 1:
            raise DataError(f"run {run.id} has {', '.join(u.serial for u in setup.units)}. Choose one with --unit.")
        [unit] = units
        sources = {"samples.csv": unit.source} | {f"{role}.csv": role for role in roles_of(Family.AID)}
        tables = {file: kept for file, source in sources.items() if (kept := StoredRecordings(run, source))}
        if "samples.csv" not in tables:
            raise DataError(f"run {run.id} has finished no recording. Go on with: imubench resume {run.id}")
        files = _places(list(tables), out, name)
        for file, path in files.items():
            write_samples(tables[file], path, setup.simulated)
        done = len(run.finished_steps(unit.source))
    warnings = [f"Only {done} of the run's {setup.steps} steps were finished."] if done < setup.steps else []
    if (axes := chained_axes(unit.axes, setup.settings.get("axes", "x,y,z"))) != "x,y,z":
        warnings.append(f"The samples are in the unit's own axes. Analyse them with --set axes={axes}.")
    return {"format": 1, "run": run.id, "unit": unit.serial, "simulated": setup.simulated}, files, warnings


def _places(names: list[str], out: Path | None, source: str) -> dict[str, Path]:
    """Where each file goes. Nothing is replaced unless --out leads there, and the source never is."""
    from estimators import DataError

    files = {name: (out or Path()) / name for name in names}
    if out and not out.is_dir() and out.suffix in (".json", ".calib", ".yaml", ".yml", ".h", ".csv", ".gz"):
        if len(names) > 1:
            raise DataError(f"this export is {' and '.join(names)}. Give --out a folder.")
        files = {names[0]: out}
    for path in files.values():
        if path.resolve().exists() and path.name in ("calibration.json", "result.json", Path(source).name):
            raise DataError(f"{path} would be overwritten. Give another --out.")
        if out is None and path.exists():
            raise DataError(f"{path} is already here. Give another folder with --out, or `--out .` to replace it.")
    return files


def identify(calibration: "Calibration") -> dict[str, object]:
    """The keys that `--json` shares with a result."""
    return {"format": 1, **calibration.model_dump(include={"run", "unit", "simulated", "verdict"})}


def find_calibration(source: str, unit: str | None, bench: Path, store: Path | None = None) -> "Calibration":
    """From a file or a result's folder, or else from the latest result of a stored run."""
    from bench.store.database import Store
    from bench.store.location import store_path
    from bench.store.results import latest_results
    from estimators import DataError

    path = Path(source)
    if path.exists():
        return _saved_calibration(path, unit)
    if path.suffix or len(path.parts) > 1 or not (store or bench.exists()):
        raise DataError(f"{source} does not exist. Give a calibration.json, a result's folder, or a run with --bench.")
    with Store(store_path(bench, store), create=False) as opened:
        result, *others = latest_results(opened, source, unit)
    run = result.provenance.run
    if others:
        units = ", ".join(each.provenance.unit for each in (result, *others))
        raise DataError(f"run {run} has results for {units}. Choose one with --unit.")
    if result.calibration is None:
        raise DataError(f"this result of run {run} holds no calibration. See it with `imubench report {run}`.")
    return result.calibration


def _saved_calibration(path: Path, unit: str | None) -> "Calibration":
    from bench.config.job import read_calibration
    from estimators import DataError

    if path.is_dir() and not (path / "calibration.json").exists():
        found = {file: read_calibration(file) for file in sorted(path.glob("*/calibration.json"))}
        found = {file: calibration for file, calibration in found.items() if unit in (None, calibration.unit)}
        if len(found) != 1:
            choice = f"Give one of {', '.join(map(str, found))}." if found else "Give the folder of a result with one."
            raise DataError(f"{path} holds {len(found) or 'no'} calibrations{f' of {unit}' if unit else ''}. {choice}")
        return found.popitem()[1]
    calibration = read_calibration(path)
    if unit not in (None, calibration.unit):
        raise DataError(f"{path} is the calibration of {calibration.unit or 'an unnamed unit'}, not of {unit}.")
    return calibration
