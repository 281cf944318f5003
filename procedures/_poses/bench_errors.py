"""The influences that calibrations share: gravity, the spindle, the output's steps and the temperature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.calibration import influences
from estimators.calibration.repeats import Fit
from estimators.calibration.weighting import Source
from procedures import Inputs
from procedures._poses.assessment import Influence, WarmUp
from procedures._poses.positions import Position
from procedures._poses.stated import GravitySettings, SiteSettings

MG = STANDARD_GRAVITY / 1000
ARCSEC = math.radians(1 / 3600)

EXCUSED_MG = 3.0
"""The most by which a warm-up, or an error of the stage that nobody stated, may move a mean and not count against
the unit. It is 10′ of angle, or a MEMS part that warms by some kelvin."""

_ORDINARY_ARCSEC = 15  # RMS, of a worm gear or a single-head encoder
_ORDINARY_SQUARE_MG = 0.5  # per g², of a MEMS part
_MOVED_K = 1.0


@dataclass(frozen=True)
class Sensing:
    """How a fit sees the accelerometers. `force` (poses, 3) lies along each sensor, in m/s², and `per_sensor`
    (poses, channels, 3) is how the fit's channels move with the force that each senses."""

    force: FloatArray
    per_sensor: FloatArray

    @classmethod
    def by_axis(cls, positions: Sequence[Position], scale: FloatArray, bias: FloatArray) -> "Sensing":
        """For a fit whose channels are the last so many of the three outputs."""
        force = np.zeros((len(positions), 3))
        force[:, -len(scale) :] = (np.array([one.dwell.mean[-len(scale) :] for one in positions]) - bias) / scale
        per_sensor = np.eye(3)[-len(scale) :] * scale[:, None]
        return cls(force, np.broadcast_to(per_sensor, (len(positions), *per_sensor.shape)))

    @property
    def per_mg(self) -> FloatArray:
        """The size of 1 mg in each channel."""
        return np.asarray(MG * np.linalg.norm(self.per_sensor, axis=2).mean(axis=0))

    def warm_up(self, positions: Sequence[Position]) -> WarmUp:
        return WarmUp(self.per_mg, "mg", EXCUSED_MG, all(one.timed for one in positions))


def gravity_uncertainty(inputs: Inputs, settings: GravitySettings) -> float | None:
    stated = settings.gravity_uncertainty_m_s2
    return inputs.gravity_uncertainty if stated is None else stated


def gravity(fits: Sequence[Fit], inputs: Inputs, settings: SiteSettings) -> Influence:
    source = Source("gravity", influences.of_scale(fits) / inputs.gravity)
    return Influence(source, gravity_uncertainty(inputs, settings))


def at_rest(
    fits: Sequence[Fit], positions: Sequence[Position], sensing: Sensing, inputs: Inputs, settings: SiteSettings
) -> list[Influence]:
    """What bears on accelerometers at rest, whatever holds them."""
    outputs = np.array([one.dwell.mean for one in positions])
    swing = float(np.ptp(outputs, axis=0).max())
    steps = influences.rounding([one.last for one in positions], swing) * np.ptp(sensing.force, axis=0).max() / swing
    nearest = np.linalg.norm(sensing.force[:, None] - sensing.force, axis=2) < 20 * MG
    bench = [gravity(fits, inputs, settings), resolution(nearest.argmax(axis=1), sensing.per_sensor * steps)]
    on_bias = sensing.per_sensor * settings.bias_mg_k * MG
    on_scale = sensing.per_sensor * settings.scale_ppm_k * 1e-6 * sensing.force[:, None]
    per_kelvin = np.concatenate([on_bias, on_scale], axis=2)
    warmth = np.array([one.temperature for one in positions])
    return [*bench, temperature(warmth, per_kelvin, EXCUSED_MG * float(sensing.per_mg.mean()))]


def resolution(poses: np.typing.ArrayLike, effect: FloatArray) -> Influence:
    """A rounded output errs alike at each visit to a pose. `poses` labels them."""
    effect = influences.in_each_group(poses, effect) if effect.any() else np.zeros((*effect.shape[:2], 1))
    return Influence(Source("resolution", effect), 1.0)


def temperature(warmth: FloatArray, per_kelvin: FloatArray, excused: float = 0.0) -> Influence:
    """`warmth` (poses, 2) is each pose's mean temperature and its rise meanwhile. Results are for the mean of all."""
    if not np.isfinite(warmth).all():
        return Influence(Source("temperature", per_kelvin), None)
    effect, change = ((column[:, None, None] * per_kelvin) for column in (warmth - [warmth[:, 0].mean(), 0]).T)
    return Influence(Source("temperature", effect, excused=excused, change=change), 1.0)


def temperature_warnings(warmth: Sequence[tuple[float, float]]) -> list[str]:
    means = np.array([mean for mean, _ in warmth if math.isfinite(mean)] or [0.0])
    if np.ptp(means) < _MOVED_K:
        return []
    return [
        f"The unit's temperature moved from {means.min():.1f} to {means.max():.1f} °C. The results are for "
        f"{means.mean():.1f} °C, and their uncertainty allows for the drift of an ordinary MEMS part with it."
    ]


def spindle_angle(
    spindle: FloatArray, per_rad: FloatArray, arcsec: float | None, per_mg: float, excused_mg: float = EXCUSED_MG
) -> Influence:
    """`per_rad` (poses, channels) is what a turn of the spindle does."""
    turn = ARCSEC * per_rad[:, :, None]
    source = Source("angle", influences.at_each_angle(spindle, turn), excused=excused_mg * per_mg)
    caution = (
        "The spindle's angles were taken as exact. An ordinary spindle's error could move {} by more than its "
        "uncertainty. State angle_uncertainty_arcsec, in bench.toml or with --set."
    )
    finding = "The residuals show errors of about {:.0f}″ in the spindle's angles" + _fitted(arcsec)
    smooth = influences.harmonics(spindle, turn)
    # One wrong mean can look like one wrong angle, and that may well be the unit's doing.
    return Influence(source, arcsec, _ORDINARY_ARCSEC, caution, finding, spread=True, smooth=smooth)


def wobble(spindle: FloatArray, per_rad: FloatArray, arcsec: float | None, per_mg: float) -> Influence:
    """`per_rad` (poses, channels, 2) is what a turn about each direction across the spindle does."""
    source = Source("wobble", influences.at_each_angle(spindle, ARCSEC * per_rad), excused=EXCUSED_MG * per_mg)
    finding = "The residuals show a wobble of about {:.0f}″ in the spindle" + _fitted(arcsec)
    return Influence(
        source, arcsec, finding=finding, spread=True, smooth=influences.harmonics(spindle, ARCSEC * per_rad)
    )


def tilt_wobble(tilt: FloatArray, per_rad: FloatArray, arcsec: float | None) -> Influence:
    """The same for the tilt, which has too few angles to reveal its own. No fault of a unit looks like it."""
    return Influence(Source("tilt_wobble", influences.at_each_angle(tilt, ARCSEC * per_rad), excused=math.inf), arcsec)


def _fitted(stated: float | None) -> str:
    beyond = "" if stated is None else f", beyond the {stated:g}″ stated"
    return f"{beyond}. That was fitted as far as they show it, and the uncertainties were widened for the rest."


def one_sided(sensing: Sensing) -> list[Influence]:
    """A sensor that saw only one sign of g cannot tell a square term from its scale and bias."""
    bench = []
    for axis, felt in enumerate(sensing.force.T / STANDARD_GRAVITY):
        if min(felt.max(), -felt.min()) < 0.3 < np.ptp(felt):
            effect = sensing.per_sensor[:, :, [axis]] * MG * felt[:, None, None] ** 2
            low, high = np.round([felt.min(), felt.max()], 1) + 0.0
            caution = (
                f"{'xyz'[axis]} saw only one sign of gravity, from {low:g} to {high:g} g. An ordinary nonlinearity "
                f"({_ORDINARY_SQUARE_MG:g} mg/g²) would move {{}} by more than its uncertainty, and leave no residual. "
                "Use plan=quick, which turns the unit round."
            )
            bench.append(Influence(Source("nonlinearity", effect), None, _ORDINARY_SQUARE_MG, caution))
    return bench
