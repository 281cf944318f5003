"""What a procedure is: settings, a function that yields steps, and a function that analyses recordings."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from procedures.monitors import KnockMonitor, Monitor
from procedures.recordings import Inputs
from procedures.steps import Step
from reports import Analysis, Limit, Table

TableFile = Annotated[str | None, "table file"]
"""A setting that names a table. The bench reads and keeps it; it arrives as `inputs.tables[setting]`."""

CalibrationFile = Annotated[str | None, "calibration file"]
"""A setting that names a calibration. The bench reads and keeps it; it arrives as `inputs.calibration`."""


class Settings(BaseModel):
    """Base of a procedure's settings. Give each field a default and a description: `imubench plan` lists them.

    `--set` gives text, which pydantic converts; for a tuple field it is first split at commas.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    axes: str = Field("x,y,z", description="the unit's axis that lies along each of ours, such as y,x,-z")


class HoldSettings(Settings):
    """Settings of every procedure that holds poses. Declare a field again to change its default."""

    dwell_s: float = Field(30, gt=0, description="time recorded at each position")
    settle_s: float = Field(3, ge=0, description="wait after a move, before recording")
    repeats: int = Field(1, ge=1, le=1000, description="times that the whole plan is run")
    power_off_s: float = Field(60, ge=0, description="time without power between repeats; 0 leaves it on")


S = TypeVar("S", bound=Settings)


def _watch_for_knocks(inputs: Inputs, settings: Settings) -> Sequence[Monitor]:
    return [KnockMonitor()]


@dataclass(frozen=True, kw_only=True)
class Procedure(Generic[S]):
    """A procedure. Live runs, stored runs and users' files all go through its one `analyse`.

    `summary` is one line, and `method` a paragraph for the report. `measurements` lists every name (or
    pattern with `*`) that `analyse` can give, so that a mistyped limit is found before the run starts.
    `limits` are the defaults; give a function where they depend on the settings.

    `steps` is None for a procedure that only analyses files. `monitors` makes one unit's monitors, from
    inputs that have no recordings yet. `forecast` gives the tables that `imubench plan` shows. `check` raises
    DataError for inputs that could never give a result. It is called before anything moves: with no recordings, and
    then with the first samples of each unit.

    `needs` are the channels that a socket must give. `aids` name the further sensors of a live run, which are
    also the files that follow the unit's: ("gnss", "compass?") reads IMU GNSS [COMPASS]. A procedure of one
    long step that `analyses_part` is given what was stored of that step if the run was cut off, and then never passes.
    """

    name: str
    summary: str
    method: str = ""
    settings: type[S]
    steps: Callable[[S], Iterable[Step]] | None
    analyse: Callable[[Inputs, S], Analysis]
    measurements: Sequence[str]
    limits: Mapping[str, Limit] | Callable[[S], Mapping[str, Limit]] = field(default_factory=dict)
    monitors: Callable[[Inputs, S], Sequence[Monitor]] = _watch_for_knocks
    forecast: Callable[[S], Sequence[Table]] | None = None
    needs: Sequence[str] = ("ax", "ay", "az")
    aids: Sequence[str] = ()
    uses_gravity: bool = True
    check: Callable[[Inputs, S], None] | None = None
    analyses_part: bool = False

    def default_limits(self, settings: S) -> Mapping[str, Limit]:
        return self.limits(settings) if callable(self.limits) else self.limits
