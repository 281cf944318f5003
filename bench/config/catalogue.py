"""Finding procedures and drivers by name: ours by their file names, other packages' by their entry points."""

import importlib
import pkgutil
import sys
import traceback
import types
from functools import cache
from pathlib import Path
from typing import Any

from bench.config.checking import nearest
from estimators import DataError
from fixtures import Driver
from procedures import Procedure


def modules_in(package: str) -> dict[str, str]:
    """`some-name` for each public module `some_name` of a package, with its import path."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return {m.name.replace("_", "-"): f"{package}.{m.name}" for m in found if not m.ispkg and m.name[0] != "_"}


@cache
def _own_procedures() -> dict[str, str]:
    found = pkgutil.iter_modules(sys.modules["procedures"].__path__)
    folders = [m.name for m in found if m.ispkg and not m.name.startswith("_")]
    return {name: module for folder in folders for name, module in modules_in(f"procedures.{folder}").items()}


def _plugins(group: str) -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=f"imubench.{group}")}


def _find(kind: str, name: str, own: dict[str, str], group: str) -> Any:
    if name in own:
        return getattr(importlib.import_module(own[name]), kind.upper())
    plugins = _plugins(group)
    if name not in plugins:
        raise DataError(f'there is no {kind} "{name}". {nearest(name, [*own, *plugins])}')
    try:
        return plugins[name].load()
    except Exception as error:
        raise DataError(f"the {kind} {name} ({plugins[name].value}) fails to load: {error!r}. Reinstall it.") from None


def find_driver(folder: str, name: str) -> Driver[Any, Any]:
    """`folder` is axes, sensors or supplies."""
    driver = _find("driver", name, modules_in(f"fixtures.{folder}"), folder)
    if not isinstance(driver, Driver):
        raise DataError(f"the entry point of the driver {name} must name a fixtures.Driver.")
    return driver


def procedure_names() -> list[str]:
    return sorted({*_own_procedures(), *_plugins("procedures")})


def find_procedure(reference: str) -> Procedure[Any]:
    """`reference` is a name, or the path of a user's own file."""
    if reference.endswith(".py"):
        procedure = _from_file(Path(reference))
    else:
        procedure = _find("procedure", reference, _own_procedures(), "procedures")
    if not isinstance(procedure, Procedure):
        raise DataError(f"{reference} defines no procedure. End it with PROCEDURE = Procedure(...).")
    return procedure


def _from_file(path: Path) -> object:
    if not path.is_file():
        raise DataError(f"{path} does not exist. Give the path of the procedure's file.")
    # Under a name of its own and off sys.path, so that it cannot stand in for one of our packages.
    module = sys.modules["imubench_procedure"] = types.ModuleType("imubench_procedure")
    module.__file__ = str(path)
    try:
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    except Exception as error:
        raise DataError(f"{path} fails to load: {describe_crash(error)}. Mend the file.") from None
    return getattr(module, "PROCEDURE", None)


def describe_crash(error: BaseException) -> str:
    """An exception in one line, with the place that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{'' if isinstance(error, SyntaxError) else place}"
