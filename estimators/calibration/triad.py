"""An accelerometer triad in known poses: the exact model, and its fit to any set of poses.

After Gao, Chen and Ren, "Calibration Method for MEMS Accelerometers Based on Dividing Head":

    f      = g · (−sin β′, cos β′ sin α, cos β′ cos α)      β′ = β + Δβ, with one Δβ for each setting of the tilt
    output = diag(scale) · N · exp(−[δθ×]) · T · f + bias   one δθ for each mounting

N has unit rows (1, 0, 0), (γ_yx, ·, 0), (γ_zx, γ_zy, ·). T is the turn of the unit about its own z axis with
which it was mounted. Angles are in rad, g in m/s², and the output and bias in any one unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators import DataError, FloatArray
from estimators.calibration.drift import Dwell
from estimators.calibration.repeats import Fit

UNIT_PARAMETERS = (
    *(f"{name}.{axis}" for name in ("scale", "bias") for axis in "xyz"),
    *(f"nonorthogonality.{pair}" for pair in ("yx", "zx", "zy")),
)

BASE_LEVEL = "base_level"

_LARGEST_GAIN = 100  # beyond this, 0.1 mg on a mean becomes 10 mg or 1 %


@dataclass(frozen=True)
class Pose:
    """Where the head stood. Poses with the same `tilt_setting` share one unknown tilt error; None has none."""

    tilt: float
    spindle: float
    turn: float = 0.0
    tilt_setting: str | None = None


@dataclass(frozen=True)
class Model:
    """The outputs at these poses, as a function of the parameters in `names`.

    A base that is `off_level` adds a last one: its turn about x, across the tilt. Along the tilt it is a tilt error.
    """

    poses: Sequence[Pose]
    off_level: bool = False

    @cached_property
    def _turns(self) -> list[float]:
        return sorted({pose.turn for pose in self.poses}, key=abs)

    @cached_property
    def _settings(self) -> list[tuple[float, str]]:
        return list(dict.fromkeys((p.turn, p.tilt_setting) for p in self.poses if p.tilt_setting is not None))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The unit's nine, then the fixture's. Those of a second mounting end in its turn: `mounting.x_180`."""
        ends = {turn: f"_{np.degrees(turn):.0f}" for turn in self._turns} | {self._turns[0]: ""}
        tilts = [
            np.median([pose.tilt for pose in self.poses if (pose.turn, pose.tilt_setting) == setting])
            for setting in self._settings
        ]
        return (
            *UNIT_PARAMETERS,
            *(f"mounting.{axis}{ends[turn]}" for turn in self._turns for axis in "xyz"),
            *(
                f"tilt_error.{round(np.degrees(tilt))}{ends[turn]}"
                for tilt, (turn, _) in zip(tilts, self._settings, strict=True)
            ),
            *([BASE_LEVEL] if self.off_level else []),
        )

    @property
    def nominal(self) -> FloatArray:
        """The parameters of a perfect unit on a perfect head."""
        return np.concatenate([np.ones(3), np.zeros(len(self.names) - 3)])

    def force(self, values: FloatArray, gravity: float) -> FloatArray:
        """Specific force in the unit's orthogonal frame (..., poses, 3), for parameters (..., n)."""
        return gravity * self.into_unit(values, self.up(values))

    def up(self, values: FloatArray) -> FloatArray:
        """The vertical (..., poses, 3) in the frame that tilts with the head, and does not turn with the spindle."""
        first = 9 + 3 * len(self._turns)
        shares = np.array([[(p.turn, p.tilt_setting) == one for p in self.poses] for one in self._settings])
        errors = values[..., first : first + len(self._settings)] @ shares.reshape(-1, len(self.poses))
        tilt = np.array([pose.tilt for pose in self.poses]) + errors
        level = values[..., -1:] * self.off_level + np.zeros_like(tilt)
        return np.stack([-np.sin(tilt) * np.cos(level), np.sin(level), np.cos(tilt) * np.cos(level)], -1)

    def into_unit(self, values: FloatArray, vectors: FloatArray) -> FloatArray:
        """Vectors (..., poses, 3) from the frame that tilts to the unit's orthogonal frame."""
        spindle, turn = np.array([(pose.spindle, pose.turn) for pose in self.poses]).T
        x, y, z = np.moveaxis(vectors, -1, 0)
        y, z = y * np.cos(spindle) + z * np.sin(spindle), z * np.cos(spindle) - y * np.sin(spindle)
        held = np.stack([x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn), z], -1)
        mountings = values[..., 9 : 9 + 3 * len(self._turns)].reshape(*values.shape[:-1], -1, 3)
        mounting = mountings[..., [self._turns.index(pose.turn) for pose in self.poses], :]
        angle = np.linalg.norm(mounting, axis=-1, keepdims=True) / np.pi
        across = np.cross(mounting, held)  # Rodrigues' formula
        return np.asarray(held - np.sinc(angle) * across + np.sinc(angle / 2) ** 2 / 2 * np.cross(mounting, across))

    def per_turn(self, values: FloatArray, gravity: float) -> FloatArray:
        """How the outputs move per rad of a small turn about each axis of the frame that tilts: (poses, 3, axes)."""
        moved = [self.into_unit(values, np.cross(self.up(values), axis)) for axis in np.eye(3)]
        return gravity * sensitivity(values) @ np.stack(moved, axis=-1)

    def outputs(self, values: FloatArray, gravity: float) -> FloatArray:
        return self.force(values, gravity) @ sensitivity(values).mT + values[..., None, 3:6]

    def jacobian(self, values: FloatArray, gravity: float) -> FloatArray:
        """(poses, 3, n), by central differences, which are good to 1e-10 here."""
        steps = 1e-5 * np.eye(len(values))
        change = self.outputs(values + steps, gravity) - self.outputs(values - steps, gravity)
        return np.moveaxis(change, 0, -1) / 2e-5

    def noise_gains(self) -> FloatArray:
        """Each parameter's standard deviation per unit of independent noise on the means, both in g."""
        design = self.jacobian(self.nominal, 1.0).reshape(-1, len(self.names))
        strength, modes = np.linalg.eigh(design.T @ design)
        return np.asarray(np.sqrt(modes**2 @ (1 / np.maximum(strength, 1e-12))))

    def determined(self) -> bool:
        return bool(self.noise_gains().max() <= _LARGEST_GAIN)

    def require_determined(self) -> None:
        loose = [name for name, gain in zip(self.names, self.noise_gains(), strict=True) if gain > _LARGEST_GAIN]
        if loose:
            raise DataError(
                f"the positions leave {', '.join(dict.fromkeys(loose))} undetermined. "
                "Record at least three tilts with the spindle at three or more angles each, or use plan=quick"
            )


def sensitivity(values: FloatArray) -> FloatArray:
    """diag(scale) · N, shape (..., 3, 3), from parameters that begin with `UNIT_PARAMETERS`."""
    yx, zx, zy = np.moveaxis(values[..., 6:9], -1, 0)
    zero = np.zeros_like(yx)
    rows = [zero + 1, zero, zero, yx, np.sqrt(1 - yx**2), zero, zx, zy, np.sqrt(1 - zx**2 - zy**2)]
    return np.asarray(np.stack(rows, -1).reshape(*yx.shape, 3, 3) * values[..., :3, None])


def corrected(values: FloatArray, outputs: FloatArray) -> FloatArray:
    """Specific force (poses, 3) in the unit's orthogonal frame, from its outputs (poses, 3)."""
    return np.asarray(np.linalg.solve(sensitivity(values), (outputs - values[3:6]).T).T, dtype=float)


def fit_triad(poses: Sequence[Pose], dwells: Sequence[Dwell], gravity: float, off_level: bool = False) -> Fit:
    """Least squares on the exact model, every position with the same weight."""
    return _fit(Model(poses, off_level), dwells, gravity, np.broadcast_to(np.eye(3), (len(poses), 3, 3)))


def fit_placed(poses: Sequence[Pose], dwells: Sequence[Dwell], gravity: float) -> Fit:
    """The fit for poses set by hand, which are some mrad off. A pose counts once, however often it occurs.

    Such an error moves the reading across gravity, and along it only at second order. So the part along gravity
    decides what it can (scale and bias), and the part across it decides the rest and shows the hand's scatter.
    """
    model = Model(poses)
    counts = np.array([dwell.counts.sum() for dwell in dwells])
    share = counts / (np.array([[pose == other for other in poses] for pose in poses]) @ counts)
    rough = fit_triad(poses, dwells, gravity)
    # "Along gravity" holds for the force, so take the outputs back through the unit's own errors.
    up = model.force(rough.values, 1.0)
    along = up[:, :, None] * up[:, None, :]
    across = np.eye(3) - along
    response = sensitivity(rough.values)
    weights = np.sqrt(share)[:, None, None] * (along + 1e-3 * across) @ np.linalg.inv(response)
    fit = _fit(model, dwells, gravity, weights)

    off = fit.residuals @ np.linalg.inv(response).T / gravity
    scatter = share @ (off**2).sum(1) / (3 * share.sum() - len(fit.names))  # rad², about each level axis
    # Visits to one face may share their error (the housing's), so they are not taken to average it down.
    error = gravity**2 * (scatter * across + 2 * scatter**2 * along) / share[:, None, None]
    placement = np.einsum("ipa,pab,jpb->ij", fit.gain, response @ error @ response.T, fit.gain)
    return replace(fit, placement=placement)


def _fit(model: Model, dwells: Sequence[Dwell], gravity: float, weights: FloatArray) -> Fit:
    """Gauss-Newton from the nominal unit. `weights` (poses, 3, 3) multiply the residuals."""
    model.require_determined()
    means = np.array([dwell.mean for dwell in dwells])
    values = model.nominal
    ideal = model.force(values, gravity)
    values[:3] = size = float(np.sqrt(means.var(0).sum() / ideal.var(0).sum()))
    units = np.concatenate([np.full(3, size), np.full(3, size * gravity), np.ones(len(values) - 6)])
    with np.errstate(invalid="ignore"):
        for _ in range(100):
            jacobian, residuals = model.jacobian(values, gravity), means - model.outputs(values, gravity)
            if not np.isfinite(jacobian).all() or not np.isfinite(residuals).all() or size == 0:
                break
            inverse = np.linalg.pinv((weights @ jacobian * units).reshape(-1, len(values))) * units[:, None]
            gain = np.einsum("npa,pab->npb", inverse.reshape(len(values), -1, 3), weights)
            step = np.tensordot(gain, residuals)
            if np.abs(step / units).max() < 1e-9:
                values = values + step
                return Fit(model.names, values, dwells, means - model.outputs(values, gravity), jacobian, gain)
            values = values + step
    raise DataError(
        "the readings do not follow the positions, so no calibration fits them. "
        "Check that the angles are in degrees and belong to their rows, and that the unit is clamped"
    )
