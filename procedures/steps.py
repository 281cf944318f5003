"""Steps are data, so a plan can be printed, timed and checked before anything moves, and resumed by key.

Angles are in rad and rates in rad/s. An axis whose angle is None is left alone, and need not exist.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from fixtures.interfaces import Rotation


@dataclass(frozen=True)
class Step:
    """One step of a plan.

    `key` is shown to the operator. It is unique within a repeat, and the same each time the plan is made.
    """

    key: str
    repeat: int = field(default=1, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class Recorded(Step):
    """A step that goes to a pose, settles, and leaves one recording per unit.

    The recording carries `tags`, and also `repeat` and the angles that were read (`tilt`, `spindle`). The tag
    `tilt_setting` changes whenever the tilt is set anew and so has a new error, and `clamping` whenever the unit may
    have been remounted during a break. `spindle_unread` is 1 where the spindle's angle is taken on trust.
    """

    tilt: float | None = None
    spindle: float | None = None
    settle_s: float = 0.0
    tags: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Hold(Recorded):
    """Record for `dwell_s` with the stage at rest. Monitors may end it sooner."""

    dwell_s: float


@dataclass(frozen=True, kw_only=True)
class Turn(Recorded):
    """Record `rest_s` at `spindle`, a move to `to`, the settling and `rest_s` more.

    The recording gains the channels `spindle`, polled from the stage, and `moving`, which is 1 from just
    before the move until it has settled. With no `rate`, the axis uses its usual one.
    """

    spindle: float
    to: float
    rate: float | None = None
    rest_s: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Mount(Step):
    """Have the operator place the unit. `rotation` takes vectors from the fixture's frame to the unit's.

    With `record_s` the unit is recorded while it is moved: from the prompt until the operator confirms, and
    for `record_s` after that. `turns` are whole turns about the vertical that the text asks for once it is placed.
    """

    text: str
    rotation: Rotation
    record_s: float = 0.0
    turns: int = 0


@dataclass(frozen=True, kw_only=True)
class PowerCycle(Step):
    """Switch the units off for `off_s`, and on again."""

    off_s: float


@dataclass(frozen=True, kw_only=True)
class Prompt(Step):
    """Show `text`, and wait until the operator confirms it. To have the unit itself moved, use Mount."""

    text: str


@dataclass(frozen=True, kw_only=True)
class Wait(Step):
    """Let `wait_s` pass. Nothing moves, and nothing is recorded."""

    wait_s: float


@dataclass(frozen=True)
class WriteCalibration(Step):
    """Write `inputs.calibration` into the unit's memory. Unless it is saved, the old values are put back."""


@dataclass(frozen=True)
class SaveCalibration(Step):
    """Make the written calibration permanent, if the analysis of all that was recorded so far passes."""


def repeated(steps: Iterable[Step], repeats: int, power_off_s: float) -> Iterator[Step]:
    """The same steps `repeats` times, with the power off in between."""
    once = list(steps)
    for repeat in range(1, repeats + 1):
        if repeat > 1 and power_off_s > 0:
            yield PowerCycle("power cycle", off_s=power_off_s, repeat=repeat)
        yield from (replace(step, repeat=repeat) for step in once)
