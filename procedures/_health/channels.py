"""What a survey says of each channel: dead, clipped or frozen, and its noise and bias at rest."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.health.blocks import Blocks, Mask, quietest, slowest
from procedures._health.survey import Channel, Survey
from procedures.recordings import ACCEL, GYRO
from reports.findings import Defect

STILL = 0.03 * STANDARD_GRAVITY  # the spread of a unit on a table; a hand or an engine gives more
LIVELY_SHARE = 0.25  # of the blocks, so that a channel that is frozen most of the time is still known to have noise
PINNED_SHARE = 0.2  # noise of two steps or more puts far fewer samples on its highest value
CLEAR_SWING = 20.0  # times the noise: a channel that has an end of range to reach
ONE_G, LOST_G = (0.7, 1.3), 0.5  # an offset of 300 mg stays within the first


class Channels:
    """A unit's inertial channels. `shaken` says that the procedure is one in which the unit is driven about."""

    def __init__(self, survey: Survey, *, shaken: bool) -> None:
        self._shaken = shaken
        self._held = np.concatenate(survey.held) if survey.held else np.empty(0, bool)
        # Of several files, some may lack a channel. Its blocks would not line up with the others'.
        self.all = {name: one for name, one in survey.channels.items() if len(one.blocks) == len(survey.held) > 0}
        self._blocks = {name: Blocks.joined(one.blocks) for name, one in self.all.items()}
        self.gyros = [name for name in self.all if name in GYRO]
        self.accelerometers = [name for name in self.all if name not in GYRO]

    @cached_property
    def at_rest(self) -> Mask:
        """The blocks in which the stage held the unit, or else those in which it seems to rest."""
        if self._held.any() or not self.all:
            return self._held
        judges = self.accelerometers or self.gyros
        still = STILL if self.accelerometers and not self.all[judges[0]].raw_unit else None
        rest = quietest([self._blocks[name] for name in judges], still, shaken=self._shaken)
        if self.gyros and rest.any():
            rates = np.column_stack([self._blocks[name].mean[rest] for name in self.gyros])
            noise = max(float(np.median(self._blocks[name].spread[rest])) for name in self.gyros)
            rest[rest] = slowest(rates, noise)
        return rest

    def noise(self, name: str) -> float:
        """The RMS of a typical block at rest, less any that are frozen. NaN if the unit never rests."""
        spread = self._blocks[name].spread[self.at_rest]
        if self._is_lively(name):
            spread = spread[spread > 0]
        return float(np.median(spread)) if len(spread) else math.nan

    def level(self, name: str) -> float:
        means = self._blocks[name].mean[self.at_rest]
        return float(np.median(means)) if len(means) else math.nan

    def frozen_share(self, *, gyros_follow: bool) -> float:
        """Of the worst channel. Gyros that follow the stage may read exactly zero at rest, as some firmware has it."""
        shares = [0.0]
        for name, channel in self.all.items():
            frozen = 0
            for runs, held in channel.freezes:
                counted = runs.abrupt | (held & self._is_lively(name))
                counted &= ~self._at_end_of_range(name, runs.value)
                if gyros_follow and name in GYRO:
                    counted &= runs.value != 0
                frozen += int(runs.length[counted].sum())
            shares.append(frozen / channel.samples)
        return max(shares)

    def defects(self, *, gyros_follow: bool) -> Iterator[Defect]:
        if dead := self._dead(gyros_follow):
            verb = "is" if len(dead) == 1 else "are"
            yield Defect(
                "dead-axis",
                f"{', '.join(dead)} {verb} stuck: the output never changes. If the unit is sound, check its wiring, "
                "the columns and the number of digits.",
            )
        elif blind := self._blind():
            yield Defect(
                "dead-axis", f"{blind} does not feel gravity: it hardly changes from one position to the next."
            )
        for name, channel in self.all.items():
            if where := self._clipped(name, channel):
                yield Defect("saturated", f"{name} is saturated: it stops at the end of its range at {where}.")

    def _is_lively(self, name: str) -> bool:
        lively = self._blocks[name].lively
        return bool(lively[self._held if self._held.any() else slice(None)].mean() >= LIVELY_SHARE)

    def _dead(self, gyros_follow: bool) -> list[str]:
        """A coarse output may rest on one value, and data that were made up may have no noise at all."""
        constant = [name for name, channel in self.all.items() if channel.low == channel.high]
        if len(constant) == len(self.all):
            return constant
        dead = []
        for kind in (self.accelerometers, self.gyros):
            own = [name for name in kind if name in constant]
            excused = kind is self.gyros and gyros_follow
            whole = own == kind and any(map(self._is_lively, self.all)) and not excused
            dead += own if whole or any(map(self._is_lively, kind)) else []
        return dead

    def _blind(self) -> str | None:
        """An axis that has noise, but no signal: gravity has its size in some poses, and is lost in others."""
        if not (self._held.any() and all(name in self.all and not self.all[name].raw_unit for name in ACCEL)):
            return None
        force = np.column_stack([self._blocks[name].mean[self._held] for name in ACCEL]) / STANDARD_GRAVITY
        size, swing = np.linalg.norm(force, axis=1), np.ptp(force, axis=0)
        if ONE_G[0] < size.max() < ONE_G[1] and size.min() < LOST_G and (swing < 0.05).sum() == 1:
            return ACCEL[int(swing.argmin())]
        return None

    def _at_end_of_range(self, name: str, values: FloatArray) -> Mask:
        channel, blocks = self.all[name], self._blocks[name]
        noise = np.median(blocks.roughness[blocks.lively]) if blocks.lively.any() else math.inf
        swings = channel.high - channel.low > CLEAR_SWING * noise
        return np.asarray(((values == channel.low) | (values == channel.high)) & swings)

    def _clipped(self, name: str, channel: Channel) -> str | None:
        if not (self._is_lively(name) and self.noise(name) >= 2 * channel.quantum):
            return None
        pinned = [one for one in channel.extremes if one.share > PINNED_SHARE]
        return next((one.where for one in pinned if self._at_end_of_range(name, np.array(one.value))), None)
