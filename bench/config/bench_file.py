"""bench.toml: the station and its instruments."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from bench.config.catalogue import find_driver
from bench.config.checking import checked, nearest, read_toml
from bench.config.roles import ROLES, Family, Role
from bench.config.site import Site
from estimators import DataError
from estimators.axes import parse_axes
from fixtures import AxisSettings, DeviceSettings, Driver, PortSettings, SensorSettings
from fixtures.interfaces import DeviceName

MOST_SOCKETS = 16

S = TypeVar("S", bound=DeviceSettings, covariant=True)


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class StationSettings(_Table):
    name: str = Field("bench", min_length=1, max_length=100)
    store: str = Field("bench.db", min_length=1)
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    height_m: float = Field(0, ge=-5000, le=10000)
    gravity_m_s2: float | None = Field(None, ge=9.7, le=9.9)
    laboratory: str = ""
    operator: str = ""
    conditions: str = Field("", description="for the report, such as temperature and humidity")
    serial_pattern: re.Pattern[str] | None = Field(None, description="a serial number must match it whole")
    warm_up_s: float = Field(0, ge=0, description="the wait before each repeat, once the units have power")
    reconnect_s: float = Field(30, ge=0, description="how long a lost port or a silent unit is waited for")


class SimulationSettings(_Table):
    """The table [simulation], whose presence marks every result as simulated."""

    speed: float = Field(1, gt=0, description="simulated seconds per real second")
    operator: str | None = Field(None, description="the port of the simulated operator")
    cranks: bool = Field(False, description="that operator also sets manual axes, with nobody asked")


@dataclass(frozen=True)
class Device(Generic[S]):
    """One device of bench.toml. `role` is the name of its table, with a number for a socket."""

    role: str
    kind: Role
    driver: Driver[Any, Any]
    settings: S

    @property
    def port(self) -> str | None:
        return self.settings.port if isinstance(self.settings, PortSettings) else None

    @property
    def name(self) -> DeviceName:
        return DeviceName(self.role, self.port)

    @property
    def label(self) -> str:
        return str(self.name)


@dataclass(frozen=True)
class BenchFile:
    """A checked bench.toml. `mqtt` is that table as written, for the MQTT module to check."""

    path: Path
    station: StationSettings
    devices: tuple[Device[Any], ...]
    simulation: SimulationSettings | None
    mqtt: Mapping[str, Any] | None

    @property
    def axes(self) -> dict[str, Device[AxisSettings]]:
        return self._family(Family.AXIS)

    @property
    def sockets(self) -> tuple[Device[SensorSettings], ...]:
        return tuple(self._family(Family.SOCKET).values())

    @property
    def aids(self) -> dict[str, Device[SensorSettings]]:
        return self._family(Family.AID)

    @property
    def instruments(self) -> dict[str, Device[DeviceSettings]]:
        return self._family(Family.INSTRUMENT)

    def instrument(self, role: str) -> Device[DeviceSettings]:
        """The instrument that bench.toml has in this role, or else the role's default."""
        if role in self.instruments:
            return self.instruments[role]
        if default := ROLES[role].default_driver:
            return _device(role, ROLES[role], {"driver": default}, self.path.parent)
        raise DataError(f"the plan needs a [{role}], but {self.path} has none. Add one.")

    def _family(self, family: Family) -> dict[str, Device[Any]]:
        return {device.role: device for device in self.devices if device.kind.family is family}

    @property
    def site(self) -> Site:
        return Site(self.station.gravity_m_s2, self.station.latitude_deg, self.station.height_m)

    @property
    def store(self) -> Path:
        return self.path.absolute().parent / Path(self.station.store).expanduser()


def load_bench(path: Path) -> BenchFile:
    if not path.exists() and not path.with_name(path.name + ".txt").exists():
        raise DataError(f"{path} does not exist. Write one with `imubench init`, or name yours with --bench FILE.")
    toml = read_toml(path)
    try:
        return _bench(path, toml)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def _bench(path: Path, toml: dict[str, Any]) -> BenchFile:
    tables = ["station", *ROLES, "mqtt", "simulation"]
    for name, table in toml.items():
        if name in StationSettings.model_fields:
            raise DataError(f"{name} stands outside any table. Put the line [station] above it.")
        if name not in tables:
            raise DataError(f"there is no table [{name}]. {nearest(name, tables)}")
        if name == "socket" and not (isinstance(table, list) and all(isinstance(t, dict) for t in table)):
            raise DataError("write [[socket]], with double brackets, once for each unit.")
        if name != "socket" and not isinstance(table, dict):
            raise DataError(f"write [{name}] once, with single brackets, and its settings below it.")
    sockets = toml.get("socket", [])
    if len(sockets) > MOST_SOCKETS:
        raise DataError(f"there are {len(sockets)} sockets, and one stage takes {MOST_SOCKETS} at most.")
    bench = BenchFile(
        path=path,
        station=checked(StationSettings, toml.get("station", {}), "[station]"),
        devices=tuple(_devices(toml, path.parent)),
        simulation=checked(SimulationSettings, toml["simulation"], "[simulation]") if "simulation" in toml else None,
        mqtt=toml.get("mqtt"),
    )
    _check_ports(bench)
    return bench


def _devices(toml: Mapping[str, Any], folder: Path) -> Iterator[Device[Any]]:
    for name, kind in ROLES.items():
        if kind.family is Family.SOCKET:
            for number, table in enumerate(toml.get(name, []), 1):
                yield _device(f"{name} {number}", kind, table, folder)
        elif name in toml:
            yield _device(name, kind, toml[name], folder)


def _device(role: str, kind: Role, table: Mapping[str, Any], folder: Path) -> Device[Any]:
    try:
        if not isinstance(table.get("driver"), str):
            raise DataError('it needs a driver, such as driver = "manual" for an axis or "text" for a socket.')
        driver = find_driver(kind.drivers, table["driver"], folder)
        parse_axes(str(table.get("axes", "x,y,z")))
    except DataError as error:
        raise DataError(f"[{role}]: {error}") from None
    return Device(role, kind, driver, checked(driver.settings, table, f"[{role}]"))


def _check_ports(bench: BenchFile) -> None:
    """Only two different axes of one controller can share a port."""
    first: dict[str, Device[DeviceSettings]] = {}
    for device in bench.devices:
        if device.port is None or (other := first.setdefault(device.port, device)) is device:
            continue
        if device.kind.family is not Family.AXIS or device.driver is not other.driver:
            raise DataError(f"[{other.role}] and [{device.role}] are both on {device.port}. Give each its own port.")
        if getattr(device.settings, "axis", 1) == getattr(other.settings, "axis", 2):
            raise DataError(f"[{other.role}] and [{device.role}] are the same axis of one controller. Set axis.")
