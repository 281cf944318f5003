"""The controller: command line, configuration, the engine, the store, users' files, the display and MQTT.

The names below are the Python interface. They load on first use, which keeps the command quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bench.api import analyse, run
    from bench.engine.status import Status, Watcher
    from bench.station.conclusion import Conclusion
    from bench.tables import ReadOptions, read_table

__all__ = ["Conclusion", "ReadOptions", "Status", "Watcher", "analyse", "read_table", "run"]

_HOMES = {
    "Conclusion": "station.conclusion",
    "ReadOptions": "tables",
    "read_table": "tables",
    "Status": "engine.status",
    "Watcher": "engine.status",
    "analyse": "api",
    "run": "api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'bench' has no attribute {name!r}")
    return getattr(import_module(f"bench.{_HOMES[name]}"), name)
