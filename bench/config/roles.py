"""The roles that a device can have on a bench. A new role is one entry here, and a folder of drivers."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any


class Family(Enum):
    """How the bench works a device."""

    AXIS = auto()  # part of the stage: moved, watched and stopped by the stage's thread
    SOCKET = auto()  # a unit under test, read by a thread of its own; bench.toml may list several
    AID = auto()  # a further sensor, recorded beside the units when a procedure asks for it
    INSTRUMENT = auto()  # given commands by the steps that name it


@dataclass(frozen=True)
class Role:
    """One table of bench.toml. Its `drivers` are in that folder of `fixtures`, or that group of entry points.

    `make_safe` puts a connected device into its safe state, on every way out of a run. `default_driver` serves
    where bench.toml has no such table.
    """

    family: Family
    drivers: str
    make_safe: Callable[[Any], None] | None = None
    default_driver: str | None = None


ROLES: dict[str, Role] = {
    "tilt": Role(Family.AXIS, "axes", make_safe=lambda axis: axis.stop()),
    "spindle": Role(Family.AXIS, "axes", make_safe=lambda axis: axis.stop()),
    "socket": Role(Family.SOCKET, "sensors"),
    "gnss": Role(Family.AID, "sensors"),
    "compass": Role(Family.AID, "sensors"),
    # The supply is left as it is: a unit that keeps its power keeps its bias, so its repeat can be resumed.
    "supply": Role(Family.INSTRUMENT, "supplies", default_driver="manual"),
}


def roles_of(family: Family) -> list[str]:
    return [name for name, role in ROLES.items() if role.family is family]
