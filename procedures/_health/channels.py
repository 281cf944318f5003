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
WORST_SHARE = 0.1  # of the blocks; knocks take up fewer
INTERMITTENT = 3.0  # times the typical noise
BIAS_JUMP = math.radians(1)
LASTING_SAMPLES, LASTING_SHARE = 200, 0.02
FLICKER = 0.25  # roughness over spread; one step in a block gives less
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

    @property
    def was_held(self) -> bool:
        return bool(self._held.any())

    @cached_property
    def _quiet(self) -> Mask:
        """The blocks in which the stage held the unit, or else those in which its accelerometers are quietest."""
        if self.was_held or not self.all:
            return self._held
        judges = self.accelerometers or self.gyros
        still = STILL if self.accelerometers and not self.all[judges[0]].raw_unit else None
        return quietest([self._blocks[name] for name in judges], still, shaken=self._shaken)

    @cached_property
    def at_rest(self) -> Mask:
        """The quiet blocks, less those in which a unit that was not held turns about the vertical."""
        rest = self._quiet.copy()
        if self.gyros and rest.any() and not self.was_held:
            rates = np.column_stack([self._blocks[name].mean[rest] for name in self.gyros])
            noise = max(float(np.median(self._blocks[name].spread[rest])) for name in self.gyros)
            rest[rest] = slowest(rates, noise)
        return rest

    def noise(self, name: str) -> float:
        """The RMS of a typical block at rest, or of the worst tenth if those are far noisier. NaN with no rest."""
        blocks = self._blocks[name]
        spread = blocks.spread[self.at_rest]
        if self._is_lively(name):  # so that frozen blocks do not lower it
            spread = spread[spread > 0]
        if not len(spread):
            return math.nan
        typical = float(np.median(spread))
        worst = float(np.quantile(blocks.roughness[self._quiet], 1 - WORST_SHARE, method="lower"))
        return worst if worst > INTERMITTENT * typical else typical

    def level(self, name: str) -> float:
        means = self._blocks[name].mean[self.at_rest]
        return float(np.median(means)) if len(means) else math.nan

    def bias(self, name: str) -> float:
        """A gyro's level, or that of the worst tenth of its blocks at rest if they lie far from it."""
        level, means = self.level(name), self._blocks[name].mean[self.at_rest]
        if not len(means):
            return level
        worst = float(means[np.argsort(np.abs(means - level))][int((1 - WORST_SHARE) * (len(means) - 1))])
        return worst if abs(worst - level) > BIAS_JUMP and abs(worst) > abs(level) else level

    def gravity(self) -> float:
        """The largest size in g that the accelerometers feel at rest. NaN if that is not known."""
        if not (self._has_forces() and self.at_rest.any()):
            return math.nan
        return float(np.linalg.norm(self._forces(self.at_rest), axis=1).max())

    def frozen_share(self, *, gyros_follow: bool) -> float:
        """Of the worst channel. Gyros that follow the stage may read exactly zero at rest, as some firmware has it."""
        shares = [0.0]
        for name, channel in self.all.items():
            frozen = 0
            for runs, held in channel.freezes:
                counted = runs.abrupt | (held & self._is_lively(name))
                # A quick move may touch the end of the range. To stay there for long is to be stuck.
                lasting = ~held & (runs.length > max(LASTING_SAMPLES, LASTING_SHARE * channel.samples))
                counted &= lasting | ~self._at_end_of_range(name, runs.value)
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
            stuck = [name for name in kind if name in constant]
            if any(map(self._is_lively, kind)):
                dead += stuck
            elif stuck == kind and any(map(self._flickers, self.all)) and not (kind is self.gyros and gyros_follow):
                dead += kind
        return dead

    def _flickers(self, name: str) -> bool:
        """Whether it shows any noise, however coarsely."""
        blocks = self._blocks[name]
        return bool(np.mean(blocks.roughness > FLICKER * blocks.spread) >= WORST_SHARE)

    def _has_forces(self) -> bool:
        return all(name in self.all and not self.all[name].raw_unit for name in ACCEL)

    def _forces(self, which: Mask) -> FloatArray:
        return np.column_stack([self._blocks[name].mean[which] for name in ACCEL]) / STANDARD_GRAVITY

    def _blind(self) -> str | None:
        """An axis that has noise, but no signal: gravity has its size in some poses, and is lost in others."""
        if not (self.was_held and self._has_forces()):
            return None
        force = self._forces(self._held)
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
