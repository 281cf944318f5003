"""Six-axis units that are broken in many ways, and a head that carries them beside good ones."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bench.demos._head import MG, QUIET, accelerometer, head_rig
from fixtures.emulators.text import TextEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel, Triad
from fixtures.simulation.noise import NoiseLevels
from fixtures.simulation.pacing import SampleClock

DEG = math.radians(1)
G = 1000 * MG
ACCEL, GYRO = ("ax", "ay", "az"), ("gx", "gy", "gz")


class Unit(TextEmulator):
    """A good unit until a method of `BAD` breaks it. `change` alters each block of readings, given their times.

    It restarts by itself at each of the times in `reboots`.
    """

    def __init__(self, head, seed, rate_hz=50):
        self.rng = np.random.default_rng([seed, 12])
        gyro = Triad(bias=tuple(self.rng.uniform(-2, 2, 3) * DEG), noise=NoiseLevels(white=0.05 * DEG))
        self.model = ImuModel(head, accelerometer(seed), gyro, seed)
        self.stated_hz, self.loss, self.burst_s = rate_hz, 0.0, 0.0
        self.change, self.reboots, self.mute, self._sent_at = lambda readings, t: None, [], False, 0.0
        super().__init__(self, rate_hz, ("counter", *ACCEL, *GYRO))

    def settings(self):
        return {**super().settings(), "rate_hz": self.stated_hz}

    def runs_at(self, ratio):
        self._clock = SampleClock(self.stated_hz * ratio)

    def has(self, triad="accelerometer", **errors):
        setattr(self.model, triad, replace(getattr(self.model, triad), **errors))
        self.model = ImuModel(self.model.carrier, self.model.accelerometer, self.model.gyro, self.rng.integers(2**31))

    def power_on(self):
        self.model.power_on()

    def sample(self, t):
        readings = {name: values.copy() for name, values in self.model.sample(t).items()}
        self.change(readings, t)
        return readings

    def poll(self, t):
        if t < self._sent_at + self.burst_s:
            return b""
        self._sent_at, lines = t, super().poll(t)
        if self.reboots and t > self.reboots[0]:
            del self.reboots[0]
            lines += self.restart(t)
        if self.loss:
            lines = b"".join(line for line in lines.splitlines(True) if self.rng.random() > self.loss)
        return b"" if self.mute else lines


def head_with(count, seed=0, speed=30, rate_hz=50):
    head = Head(seed)
    units = [Unit(head, 100 * seed + number, rate_hz) for number in range(count)]
    return head, units, lambda: head_rig(head, *units, speed=speed, rate_deg_s=90)


def altered(names, change):
    """`change` gives a channel's new values from the unit, its size of fault, its old values and their times."""

    def breaks(unit, size):
        chosen = [unit.rng.choice(names)] if isinstance(names, list) else names
        unit.change = lambda readings, t: readings.update({n: change(unit, size, readings[n], t) for n in chosen})

    return breaks


def swapped(one, other):
    def breaks(unit, size):
        unit.change = lambda readings, t: readings.update({one: readings[other], other: readings[one]})

    return breaks


def freezing(unit, size):
    """For a share of every four seconds, each channel keeps its last value."""
    kept = {}

    def change(readings, t):
        live = t % 4 > 4 * min(0.1 * size, 0.5) + 0.3
        last = np.maximum.accumulate(np.where(live, np.arange(len(t)), -1))
        for name in (*ACCEL, *GYRO):
            readings[name] = np.append(readings[name], kept.get(name, readings[name][0]))[last]
            kept[name] = readings[name][-1]

    unit.change = change


def hysteresis(unit, size):
    state = {"play": None}

    def change(readings, t):
        values, width = readings["ay"], 1.5 * size * MG
        level, side = state["play"] or (values[0], 0.0)
        sides = np.empty(len(values))
        for index, value in enumerate(values):
            if abs(value - level) > 30 * MG:
                level, side = value, math.copysign(1, value - level)
            sides[index] = side
        state["play"], readings["ay"] = (level, side), values - width * sides

    unit.change = change


def one_axis(unit, value, others=0.0):
    return tuple(np.where(np.arange(3) == unit.rng.integers(1, 3), value, others).tolist())


def spiking(height):
    """About once in three seconds."""
    return lambda unit, size, values, t: values + size * height * (unit.rng.random(len(t)) < 0.3 / unit.stated_hz)


def hissing(rms):
    return lambda unit, size, values, t: values + unit.rng.normal(0, size * rms, len(t))


@dataclass(frozen=True)
class Kind:
    """`breaks` takes a unit and a size, where 2 is twice the limit. The fault shows only in a run that has `needs`."""

    bin: str
    breaks: object
    needs: str = ""


BAD = {
    "gyros all zero": Kind("dead-axis", altered(GYRO, lambda u, s, v, t: 0 * v)),
    "one gyro stuck": Kind("dead-axis", altered([*GYRO], lambda u, s, v, t: 0 * v + s * DEG)),
    "one accelerometer stuck": Kind("dead-axis", altered([*ACCEL], lambda u, s, v, t: 0 * v + 0.1 * s)),
    "all channels stuck": Kind("dead-axis", altered(ACCEL + GYRO, lambda u, s, v, t: 0 * v + 0.1)),
    "an accelerometer gives only noise": Kind(
        "dead-axis", altered(["ay", "az"], lambda u, s, v, t: u.rng.normal(0, 0.3 * MG, len(t))), "poses"
    ),
    "the gyros give only noise": Kind(
        "dead-axis", altered(GYRO, lambda u, s, v, t: u.rng.normal(0, 0.05 * DEG, len(t))), "stage"
    ),
    "clipped": Kind("saturated", lambda unit, size: unit.has(full_scale=(1 - 0.06 * size) * G), "poses"),
    "an accelerometer reversed": Kind("wrong-axes", altered(["ay", "az"], lambda u, s, v, t: -v), "known poses"),
    "accelerometers swapped": Kind("wrong-axes", swapped("ay", "az"), "known poses"),
    "a gyro reversed": Kind("wrong-axes", altered(("gx",), lambda u, s, v, t: -v), "stage"),
    "gyros swapped": Kind("wrong-axes", swapped("gx", "gy"), "stage"),
    "spikes": Kind("unstable", altered([*ACCEL], spiking(0.1 * G))),
    "gyro spikes": Kind("unstable", altered([*GYRO], spiking(5 * DEG))),
    "freezes": Kind("unstable", freezing),
    "reboots": Kind("unstable", lambda unit, size: unit.reboots.extend([30, 30 + 12 * size])),
    "slow": Kind("output-rate", lambda unit, size: unit.runs_at(1 / (1 + 0.25 * size))),
    "fast": Kind("output-rate", lambda unit, size: unit.runs_at(1 + 0.25 * size)),
    "loses samples": Kind("output-rate", lambda unit, size: setattr(unit, "loss", 0.1 * size)),
    "noisy": Kind("noise", altered([*ACCEL], hissing(50 * MG))),
    "noisy gyro": Kind("gyro_noise", altered([*GYRO], hissing(2 * DEG))),
    "gyro bias": Kind("gyro_bias", altered([*GYRO], lambda u, s, v, t: v + 20 * s * DEG)),
    "bias": Kind("bias", lambda u, size: u.has(bias=one_axis(u, 250 * size * MG), full_scale=math.inf), "poses"),
    "scale": Kind("scale", lambda unit, size: unit.has(scale=one_axis(unit, 1 - 0.1 * size, 1)), "poses"),
    "skew": Kind("nonorthogonality", lambda unit, size: unit.has(nonorthogonality=(0, 0, 0.05 * size)), "triad"),
    "curved": Kind("residual", lambda unit, size: unit.has(quadratic=(0, 2 * size * MG / G**2, 0)), "head"),
    "hysteresis": Kind("hysteresis", hysteresis, "head"),
    "drifts": Kind("drift", lambda unit, size: unit.has(noise=replace(QUIET, drift=size * MG, drift_s=30)), "head"),
}
