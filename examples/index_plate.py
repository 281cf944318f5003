"""An axis driver of your own: a dividing head with a worm and an index plate, which a person cranks.

In bench.toml: `driver = "examples/index_plate.py"`. It asks for turns and holes in place of degrees.
"""

import math
from typing import ClassVar

from pydantic import Field

from fixtures import AxisSettings, Driver, Request


class Settings(AxisSettings):
    """Its table in bench.toml. A device on a port also derives from `PortSettings`."""

    by_hand: ClassVar[bool] = True  # it needs an operator, and a move has no time limit
    unread: ClassVar[bool] = True  # nothing checks that it is where it was asked to be

    ratio: int = Field(40, gt=0, description="turns of the crank for one of the spindle")
    holes: int = Field(18, gt=0, description="holes in the circle that is in use")


class IndexPlate:
    """An `Axis`. No method waits: the bench polls `moving`, and can call `stop` at any time."""

    def __init__(self, settings, wiring):
        self.identity = f"index plate of {settings.holes} holes, worm {settings.ratio}:1"
        self._holes = settings.holes
        self._pitch = math.tau / (settings.ratio * settings.holes)
        self._role, self._operator = wiring.role, wiring.operator
        self._angle, self._target = math.nan, None

    def prepare(self):
        """There is no motor to enable, and no home to find."""

    def travel(self):
        return -math.inf, math.inf

    def start_move(self, angle, rate):
        """Counts are from the zero mark, so that one miscount does not spoil every later position."""
        count = round(angle / self._pitch)
        turns, holes = divmod(count, self._holes)
        self._target = count * self._pitch
        text = f"Crank the {self._role} to {turns} turns and {holes} holes from its zero mark, and clamp it."
        self._operator.show(Request(text, axis=self._role, angle=self._target))

    def moving(self):
        if self._target is not None and self._operator.reply() is not None:
            self._angle, self._target = self._target, None
        return self._target is not None

    def angle(self):
        """That of the nearest hole, which the analysis uses. One beyond `tolerance_deg` is a bench fault."""
        return self._angle

    def stop(self):
        if self._target is not None:
            self._operator.dismiss()
            self._angle, self._target = math.nan, None


DRIVER = Driver(Settings, IndexPlate)
