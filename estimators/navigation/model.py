"""What a filter assumes of its sensors. The defaults suit a MEMS unit and a receiver of which nothing is known."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.navigation import layout

Method = Literal["mekf", "usque", "paper-mekf", "paper-usque", "ukf", "federated", "central", "ins"]
Triple = tuple[float, float, float]

_DRIFT_S = 300.0
_GNSS_WANDER_S = 300.0
_COMPASS_WANDER_S = 60.0
_MG = STANDARD_GRAVITY / 1000


@dataclass(frozen=True, kw_only=True)
class Model:
    """Errors are standard deviations, in SI. A drift or wander is a slow Gauss-Markov process.

    The unit's noise densities are the least that is assumed: vibration is measured on top of them. An aid's
    white noise is learnt from its innovations where it is None. `mekf` and `usque` align, from velocity alone
    unless the receiver gives `positions_only`. Their `paper-` forms sum the force over a `window`.
    `attitude` is roll, pitch and heading at the start, where they are known to within `attitude_error`.
    Fixes within `outages` are compared with the solution, and not used.
    """

    method: Method = "ukf"
    sharing: Literal["fixed", "per-state"] = "fixed"
    alpha: float = 0.4
    step: float = 0.1
    car: bool = False
    lever_arm: Triple = (0.0, 0.0, 0.0)
    lever_arm_error: float = 1.0
    positions_only: bool = False
    window: float = 10.0
    outages: tuple[tuple[float, float], ...] = ()
    attitude: Triple | None = None
    attitude_error: float = math.radians(2)

    gyro_noise: float = math.radians(0.01)
    gyro_bias: float = math.radians(3)
    gyro_drift: float = math.radians(0.02)
    accel_noise: float = 0.2 * _MG
    accel_bias: float = 30 * _MG
    accel_drift: float = 1 * _MG
    scale_error: float = 0.02

    gnss_position: float | None = None
    gnss_velocity: float | None = None
    gnss_wander: float = 1.5
    gnss_latency: float = 0.1
    compass_noise: float | None = None
    compass_wander: float = math.radians(3)

    @property
    def aligning(self) -> bool:
        return self.method in ("mekf", "usque") or self.as_written

    @property
    def as_written(self) -> bool:
        return self.method.startswith("paper-")

    @property
    def estimates_position(self) -> bool:
        return self.positions_only or not self.aligning


@dataclass(frozen=True)
class Process:
    """For each slot: its σ before any measurement, the rate at which it decays, and the density² that drives it."""

    prior: FloatArray
    decay: FloatArray
    drive: FloatArray

    @property
    def slots(self) -> NDArray[np.int64]:
        """Those that are estimated."""
        return np.flatnonzero(self.prior).astype(np.int64)


def process_of(model: Model, with_compass: bool) -> Process:
    prior, decay, drive = np.zeros((3, layout.SIZE))

    def constant(slot: int, *sigma: float) -> None:
        prior[slot : slot + len(sigma)] = sigma

    def markov(slot: int, sigma: Triple, time: float) -> None:
        constant(slot, *sigma)
        decay[slot : slot + 3] = 1 / time
        drive[slot : slot + 3] = 2 * np.square(sigma) / time

    constant(layout.ATTITUDE, *[math.radians(4)] * 3)
    constant(layout.VELOCITY, *[10.0] * 3)
    constant(layout.GYRO_BIAS, *[model.gyro_bias] * 3)
    # One process stands for the accelerometer's bias and drift: as large as both, and moving as the drift does.
    total = math.hypot(model.accel_bias, model.accel_drift)
    markov(layout.ACCEL_BIAS, (total, total, total), _DRIFT_S * (total / model.accel_drift) ** 2)
    constant(layout.GYRO_SCALE, model.scale_error)
    constant(layout.LATENCY + 1, model.gnss_latency)
    constant(layout.LEVER_ARM, *[model.lever_arm_error] * 3)
    if model.aligning:
        drive[layout.GYRO_BIAS : layout.GYRO_BIAS + 3] = 2 * model.gyro_drift**2 / _DRIFT_S
    else:
        markov(layout.GYRO_DRIFT, (model.gyro_drift,) * 3, _DRIFT_S)
    if not model.estimates_position:
        return Process(prior, decay, drive)
    constant(layout.LATENCY, model.gnss_latency)
    constant(layout.POSITION, *[100.0] * 3)
    markov(layout.GNSS_POSITION, (model.gnss_wander, model.gnss_wander, 2 * model.gnss_wander), _GNSS_WANDER_S)
    if model.method in ("federated", "central"):
        markov(layout.GNSS_VELOCITY, (model.gnss_wander / 150,) * 3, _GNSS_WANDER_S / 10)
    if with_compass:
        level = 0.4 * model.compass_wander
        markov(layout.COMPASS, (level, level, model.compass_wander), _COMPASS_WANDER_S)
    if model.car:
        constant(layout.MOUNTING, math.radians(5), math.radians(5), 1.5)
    return Process(prior, decay, drive)
