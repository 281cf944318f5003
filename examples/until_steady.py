"""A monitor of your own: it ends a hold once the mean is known well enough, and repeats one in which the unit moved.

Run it with `imubench run examples/until_steady.py`.
"""

import numpy as np
from pydantic import Field

from procedures import STANDARD_GRAVITY, Advice, Analysis, Hold, HoldSettings, Limit, Measurement, Monitor, Procedure

MG = STANDARD_GRAVITY / 1000
FEWEST_SAMPLES = 100  # fewer give too rough a figure for the noise


class Settings(HoldSettings):
    dwell_s: float = Field(60, gt=0, description="the longest time recorded")
    target_mg: float = Field(0.2, gt=0, description="standard error of the mean at which to stop, for white noise")
    moved_mg: float = Field(100, gt=0, description="a sample this far from the first means that the unit moved")


class UntilSteady(Monitor):
    """It keeps sums, and not the samples, so that `feed` stays quick however long the hold is."""

    def __init__(self, settings):
        self._settings = settings

    def begin(self, step):
        self._first = None
        self._count, self._sum, self._squares = 0, np.zeros(3), np.zeros(3)

    def feed(self, block):
        if self._first is None:
            self._first = block.accel[0]
        change_mg = (block.accel - self._first) / MG
        if (furthest := np.abs(change_mg).max()) > self._settings.moved_mg:
            return Advice("again", f"the unit moved by {furthest:.0f} mg")
        self._count += len(change_mg)
        self._sum += change_mg.sum(axis=0)
        self._squares += (change_mg**2).sum(axis=0)
        if self._count < FEWEST_SAMPLES:
            return Advice()
        variance = (self._squares - self._sum**2 / self._count) / (self._count - 1)
        error_mg = np.sqrt(variance.max() / self._count)
        action = "done" if error_mg <= self._settings.target_mg else "go on"
        return Advice(action, shown={"mean known to": f"{error_mg:.2f} mg"})


def analyse(inputs, settings):
    sizes = [np.linalg.norm(recording.accel.mean(axis=0)) for recording in inputs.recordings]
    return Analysis([Measurement("gravity_error", (np.mean(sizes) - inputs.gravity) / MG, "mg")])


PROCEDURE = Procedure(
    name="until-steady",
    summary="how far the size of the reading at rest is from gravity",
    settings=Settings,
    steps=lambda settings: [Hold("at rest", settle_s=settings.settle_s, dwell_s=settings.dwell_s)],
    monitors=lambda inputs, settings: [UntilSteady(settings)],
    analyse=analyse,
    measurements=["gravity_error"],
    limits={"gravity_error": Limit(-100, 100)},
)
