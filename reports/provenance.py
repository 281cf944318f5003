"""Who measured what, where and with which instruments: all that a report says besides the findings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Annotated

from pydantic import AfterValidator, Field


def _in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


# These two are checked when a stored or received result is loaded.
Moment = Annotated[datetime, AfterValidator(_in_utc)]
Count = Annotated[int, Field(ge=0, lt=2**31)]


@dataclass(frozen=True)
class Instrument:
    role: str
    driver: str
    identity: str
    calibration_due: date | None = None
    certificate: str = ""

    def overdue(self, at: datetime) -> bool:
        return self.calibration_due is not None and self.calibration_due < at.date()


@dataclass(frozen=True)
class Event:
    """Something that broke the flow of a run: an interruption, a position recorded again, a port reopened."""

    at: Moment
    text: str


@dataclass(frozen=True)
class Provenance:
    """Times are in UTC. `socket` counts from 1, and is None for files.

    `conditions` and `settings` are text as it is to be shown. `sources` says which files were read and what
    was inferred about them. `digest` is the SHA-256 of the raw data. `attempt` is 2 for the first retest.
    `unit` is the serial number that was scanned; `device_serial` and `firmware` are what the unit itself said.
    """

    run: str
    procedure: str
    method: str
    unit: str
    started: Moment
    finished: Moment
    software: str
    simulated: bool = False
    lot: str | None = None
    attempt: Count = 1
    station: str = ""
    socket: Count | None = None
    laboratory: str = ""
    operator: str = ""
    axes: str = "x,y,z"
    conditions: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, str] = field(default_factory=dict)
    instruments: tuple[Instrument, ...] = ()
    events: tuple[Event, ...] = ()
    sources: tuple[str, ...] = ()
    digest: str = ""
    device_serial: str = ""
    firmware: str = ""
