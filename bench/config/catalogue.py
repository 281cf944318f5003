"""Finding procedures and drivers by name or path: ours by their file names, other packages' by their entry points."""

import hashlib
import importlib
import os
import pkgutil
import sys
import traceback
import types
from functools import cache
from pathlib import Path
from typing import Any

from bench.config.checking import nearest
from estimators import DataError
from fixtures import AxisSettings, DeviceSettings, Driver, SensorSettings
from procedures import Procedure

_SETTINGS_BASES: dict[str, type[DeviceSettings]] = {"axes": AxisSettings, "sensors": SensorSettings}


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


def find_driver(folder: str, name: str, beside: Path = Path()) -> Driver[Any, Any]:
    """`folder` is axes, sensors or supplies. `name` may be the path of a user's own file.

    That is looked for in the folder `beside`, and then in the present one.
    """
    if name.endswith(".py"):
        path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path's own raises where there is no such user
        return _driver_from_file(folder, path if path.is_file() and not (beside / path).exists() else beside / path)
    driver = _find("driver", name, modules_in(f"fixtures.{folder}"), folder)
    if not isinstance(driver, Driver):
        raise DataError(f"the entry point of the driver {name} must name a fixtures.Driver.")
    return driver


def _driver_from_file(folder: str, path: Path) -> Driver[Any, Any]:
    driver = _from_file("driver", path)
    if not (isinstance(driver, Driver) and isinstance(driver.settings, type) and callable(driver.connect)):
        raise DataError(f"{path} defines no driver. End it with DRIVER = Driver(YourSettings, YourDevice).")
    base = _SETTINGS_BASES.get(folder, DeviceSettings)
    others = tuple(other for other in _SETTINGS_BASES.values() if other is not base)
    if not issubclass(driver.settings, base) or issubclass(driver.settings, others):
        raise DataError(f"{path} is a driver for another kind of device. Here, its settings must be {base.__name__}.")
    return driver


def procedure_names() -> list[str]:
    return sorted({*_own_procedures(), *_plugins("procedures")})


def find_procedure(reference: str) -> Procedure[Any]:
    """`reference` is a name, or the path of a user's own file."""
    if reference.endswith(".py"):
        procedure = _from_file("procedure", Path(reference))
    else:
        procedure = _find("procedure", reference, _own_procedures(), "procedures")
    if not isinstance(procedure, Procedure):
        raise DataError(f"{reference} defines no procedure. End it with PROCEDURE = Procedure(...).")
    return procedure


def _from_file(kind: str, path: Path) -> object:
    """The PROCEDURE or DRIVER of a user's file."""
    if not path.is_file():
        raise DataError(f"{path} does not exist. Give the path of the {kind}'s file.")
    # Two axes of one controller share what their driver's module holds, so that runs once. A procedure starts afresh.
    run = _run_once if kind == "driver" else _run
    try:
        return getattr(run(path.resolve(), path.read_bytes()), kind.upper(), None)
    except (Exception, SystemExit) as error:  # an exit status of the file's own could pass for a verdict
        raise DataError(f"{path} fails to load: {describe_crash(error)}. Mend the file.") from None


def _run(path: Path, source: bytes) -> types.ModuleType:
    # Under a name of its own and off sys.path, so that it cannot stand in for one of our packages.
    name = f"imubench_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec"), module.__dict__)
    return module


_run_once = cache(_run)


def describe_crash(error: BaseException) -> str:
    """An exception in one line, with the place that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{'' if isinstance(error, SyntaxError) else place}"
