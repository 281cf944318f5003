"""A job is a procedure with all that was chosen for it: settings, the files that they name, and limits."""

import types
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Union, get_args, get_origin

from bench.config.catalogue import describe_crash, find_procedure, procedure_names
from bench.config.checking import checked, read_text, read_toml
from bench.config.site import Site
from bench.tables import TableRead, read_table
from estimators import DataError
from estimators.axes import parse_axes
from procedures import CalibrationFile, Inputs, Monitor, Procedure, Recording, Settings, Step, TableFile
from reports import Calibration
from reports.limits import Limits, LimitsFile


@dataclass(frozen=True)
class Job:
    """A procedure with its settings and limits.

    `reference` finds the procedure again. `files` are the paths that were read, by setting.
    """

    reference: str
    procedure: Procedure[Any]
    settings: Settings
    limits_file: LimitsFile
    files: Mapping[str, Path]
    tables: Mapping[str, TableRead]
    calibration: Calibration | None

    @property
    def limits(self) -> Limits:
        p = self.procedure
        return self.limits_file.with_defaults(p.name, p.measurements, p.default_limits(self.settings))

    def inputs(
        self, recordings: Sequence[Recording], axes: str, site: Site, aids: Mapping[str, Recording] = {}
    ) -> Inputs:
        """`axes` is all that the recordings have been turned by. The calibration is turned to match."""
        tables = {setting: table.recording for setting, table in self.tables.items()}
        calibration = self.calibration and self.calibration.in_axes(axes)
        return Inputs(recordings, site.gravity, site.latitude, {**tables, **aids}, calibration)

    def plan(self) -> list[Step]:
        name = self.procedure.name
        if self.procedure.steps is None:
            raise DataError(f"{name} has no steps to run. It works on files: imubench analyse {name} FILE")
        with self._blamed("steps"):
            steps = list(self.procedure.steps(self.settings))
        if not steps or not all(isinstance(step, Step) for step in steps):
            raise DataError(f"the steps of {name} must be one or more steps, such as Hold, Turn or Mount.")
        for (repeat, key), count in Counter((step.repeat, step.key) for step in steps).items():
            if count > 1:
                raise DataError(f'{name} has the step "{key}" twice in repeat {repeat}. Give each its own key.')
        return steps

    def check(self, inputs: Inputs) -> None:
        """Let the procedure refuse inputs that could never give a result."""
        if self.procedure.check:
            with self._blamed("check"):
                self.procedure.check(inputs, self.settings)

    def monitors(self, inputs: Inputs) -> Sequence[Monitor]:
        with self._blamed("monitors"):
            return self.procedure.monitors(inputs, self.settings)

    def shown_settings(self) -> dict[str, str]:
        return {name: shown(value) for name, value in self.settings.model_dump(mode="json").items()}

    @contextmanager
    def _blamed(self, part: str) -> Iterator[None]:
        """A crash in a procedure's own code is bad input, since the procedure may be a user's."""
        try:
            yield
        except DataError:
            raise
        except (Exception, SystemExit) as error:
            raise DataError(f"the {part} of {self.procedure.name} failed with {describe_crash(error)}.") from None


def shown(value: object) -> str:
    """A setting's value as `--set` takes it."""
    if isinstance(value, list | tuple):
        return ",".join(map(shown, value))
    if isinstance(value, float):
        return f"{value:.12g}"
    return "none" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """The texts of `--set KEY=VALUE`."""
    values = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise DataError(f"--set {assignment} has no value. Write --set KEY=VALUE, such as --set dwell_s=30.")
        values[key.strip()] = value.strip()
    return values


def make_job(
    reference: str,
    values: Mapping[str, object] = {},
    limits: Path | LimitsFile | None = None,
    stored: Mapping[str, Path] = {},
) -> Job:
    """`stored` gives copies to read in place of the files that settings name."""
    procedure = find_procedure(reference)
    fields = procedure.settings.model_fields
    values = {
        key: _from_text(value, fields[key].annotation) if key in fields else value for key, value in values.items()
    }
    settings = checked(procedure.settings, values, f"settings of {procedure.name}")
    parse_axes(settings.axes)
    files, tables, calibration = {}, {}, None
    for name, field in fields.items():
        is_table, is_calibration = (get_args(kind)[1] in field.metadata for kind in (TableFile, CalibrationFile))
        if (is_table or is_calibration) and (value := getattr(settings, name)):
            files[name] = stored.get(name) or Path(value).expanduser()
            if is_table:
                tables[name] = read_table(files[name], kind=name)
            else:
                calibration = read_calibration(files[name])
    if reference.endswith(".py"):
        reference = str(Path(reference).absolute())
    limits_file = read_limits(limits, procedure) if isinstance(limits, Path) else limits or LimitsFile()
    return Job(reference, procedure, settings, limits_file, files, tables, calibration)


def limits_in_force(limits: Path | None, bench: Path) -> Path | None:
    """The file that was named, or else the limits.toml beside bench.toml. Overlooking that could pass a bad unit."""
    beside = bench.with_name("limits.toml")
    return limits or (beside if beside.exists() or beside.with_name("limits.toml.txt").exists() else None)


def read_calibration(path: Path) -> Calibration:
    """From its file, or from the folder of the result that it belongs to."""
    path = path / "calibration.json" if path.is_dir() else path
    text = read_text(path)
    try:
        return Calibration.from_json(text)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def _from_text(value: object, annotation: Any) -> object:
    """Undo `shown`, as far as pydantic does not."""
    options = get_args(annotation) if get_origin(annotation) in (Union, types.UnionType) else (annotation,)
    if not isinstance(value, str):
        return value
    if type(None) in options and value.lower() in ("", "none"):
        return None
    if any(get_origin(option) in (tuple, list) for option in options):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


def read_limits(path: Path, *own: Procedure[Any]) -> LimitsFile:
    def known() -> dict[str, Sequence[str]]:
        return {p.name: p.measurements for p in [*map(find_procedure, procedure_names()), *own]}

    toml = read_toml(path)
    try:
        return LimitsFile.parse(toml, known)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
