"""The files of one result, side by side in a folder."""

import json
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from estimators import DataError, FloatArray
from reports.junit import junit_xml
from reports.result import Result
from reports.writing import write_columns, write_sheet, write_text

_NAMES = {
    "report": "report.html",
    "result": "result.json",
    "junit": "junit.xml",
    "csv": "measurements.csv",
    "calibration": "calibration.json",
}


def write_files(
    result: Result, folder: Path, data_files: Mapping[str, Mapping[str, FloatArray]] = {}
) -> dict[str, Path]:
    """Write the report and all that goes with it, and each of `data_files` as NAME.csv. Returns absolute paths."""
    from reports.pages.certificate import certificate_html

    for name in data_files:
        if name in (*_NAMES, "measurements") or not re.fullmatch(r"[\w-]{1,64}", name):
            raise DataError(f'a table cannot be saved as "{name}". Name it with a plain word of its own.')
    folder = folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    files = {key: folder / name for key, name in _NAMES.items()}
    files |= {name: folder / f"{name}.csv" for name in data_files}

    # Should writing stop halfway, no earlier verdict is left to be taken for this one.
    for key in ("result", "report", "junit", "csv"):
        files[key].unlink(missing_ok=True)
    if result.calibration:
        write_text(files["calibration"], result.calibration.to_json())
    elif (stale := files.pop("calibration")).exists():
        # Set aside and not deleted: it may be the user's only copy, and this very analysis's input.
        stale.replace(folder / "calibration.superseded")
    for name, columns in data_files.items():
        write_columns(files[name], columns)
    write_sheet(files["csv"], _rows(result))
    write_text(files["junit"], junit_xml(result))
    write_text(files["report"], certificate_html(result))
    write_text(files["result"], json.dumps(result.summary(files), indent=2, allow_nan=False) + "\n")
    return files


def try_folder(folder: Path) -> None:
    """Raise OSError if `write_files` could not write there. It leaves nothing behind."""
    new = [path for path in (folder.absolute(), *folder.absolute().parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"\n")
        for path in (folder / name for name in _NAMES.values()):
            if path.is_dir():
                raise IsADirectoryError(None, "a folder stands in the place of a file", str(path))
    finally:
        for path in new:
            with suppress(OSError):
                path.rmdir()


def _rows(result: Result) -> Iterator[Sequence[object]]:
    """Every row names its unit, so that many units' files can be joined."""
    p = result.provenance
    shared = {
        "id": result.id,
        "run": p.run,
        "procedure": p.procedure,
        "serial": p.unit,
        "lot": p.lot,
        "station": p.station,
        "socket": p.socket,
        "attempt": p.attempt,
        "started": p.started.isoformat(timespec="seconds"),
        "simulated": str(p.simulated).lower(),
        "overall_verdict": result.verdict,
    }
    fields = ("value", "unit", "uncertainty", "dof", "expanded", "low", "high", "verdict", "note")
    yield [*shared, "measurement", *fields]
    for m in result.measurements:
        summary = m.summary()
        yield [*shared.values(), m.name, *(summary[field] for field in fields)]
    if not result.measurements:
        yield [*shared.values(), *[None] * len(fields), " ".join(result.reasons)]
