"""The filter as a monitor: it shows the solution, and writes it out, while the drive goes on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.navigation.checks import check_gravity
from estimators.navigation.inputs import Aid, Imu
from estimators.navigation.model import Model
from procedures import Advice, Inputs, Monitor, Recording, Step
from procedures.navigation._logs import compass_of, fixes_of, imu_of, timed_from
from procedures.navigation._settings import DriveSettings
from procedures.navigation._trajectory import columns

if TYPE_CHECKING:
    from estimators.navigation.navigator import Navigator

_HOLD_S = 1.0  # a fix may arrive this long after its moment
_BATCH_S = 0.2
_CHECKED_SAMPLES = 200
_BARE_FIXES = 3  # with no velocity, after which an alignment starts over with the positions


def monitors(inputs: Inputs, settings: DriveSettings) -> Sequence[Monitor]:
    _compile(_live_model(settings))
    return [LiveFilter(inputs, settings)]


def _live_model(settings: DriveSettings) -> Model:
    """The paper's filters choose their heading from the whole drive, so the display follows the usual one."""
    model = settings.model()
    return replace(model, method="mekf") if model.as_written else model


class LiveFilter(Monitor):
    def __init__(self, inputs: Inputs, settings: DriveSettings) -> None:
        self._calibration, self._settings, self._model = inputs.calibration, settings, _live_model(settings)
        self.begin(Step(""))

    def begin(self, step: Step) -> None:
        self._navigator = _navigator(self._model)
        self._bare_fixes: float = 0  # so far with no velocity; infinite once the kind of receiver is known
        self._waiting = Imu(np.empty(0), np.empty((0, 3)), np.empty((0, 3)))
        self._last = self._last_fix = -math.inf
        self._origin: float | None = None
        self._aids: list[tuple[str, Recording]] = []
        self._checked = False
        self._shown = {"heading": "waiting for two fixes"}

    def aid(self, name: str, block: Recording) -> None:
        self._aids.append((name, block))

    def _pass_on(self, name: str, block: Recording) -> None:
        if name == "gnss":
            fixes = fixes_of(block, self._settings)
            self._bare_fixes += math.inf if np.isfinite(fixes.values[:, 3]).any() else len(fixes.time)
            if self._model.aligning and _BARE_FIXES <= self._bare_fixes < math.inf:
                self._navigator, self._bare_fixes = _navigator(replace(self._model, positions_only=True)), math.inf
            self._navigator.add_aids(gnss=fixes)
            self._last_fix = fixes.time.max(initial=self._last_fix)
        else:
            self._navigator.add_aids(compass=compass_of(block, self._settings))

    def feed(self, block: Recording) -> Advice:
        self._origin = block.t[0] if self._origin is None else self._origin
        block = timed_from(self._origin, block)
        self._waiting = self._waiting.then(imu_of(block, self._last, self._calibration, self._settings))
        self._last = max(self._last, block.t.max())
        time = self._waiting.time
        if not self._checked and len(time) >= _CHECKED_SAMPLES:
            check_gravity(self._waiting.accel)
            self._checked = True
        if not self._checked or not len(time) or time[-1] - time[0] < _BATCH_S:
            return Advice(shown=self._shown)
        return self._filter(_HOLD_S + max(self._settings.gnss_delay_s, 0))

    def end(self) -> Advice:
        return self._filter(0.0)

    def _filter(self, hold_s: float) -> Advice:
        for name, block in self._aids:
            self._pass_on(name, timed_from(self._origin or 0.0, block))
        self._aids.clear()
        solution = self._navigator.feed(self._waiting, hold_s)
        self._waiting = self._waiting.rows(slice(0))
        if not len(solution.time):
            return Advice(shown=self._shown)
        rows = columns(solution, with_position=not self._model.aligning)
        self._shown = _shown(rows, self._last - self._last_fix)
        return Advice(shown=self._shown, files={"trajectory": rows})


def _navigator(model: Model) -> "Navigator":
    from estimators.navigation.navigator import Navigator

    return Navigator(model, with_compass=not model.aligning)


def _shown(rows: dict[str, FloatArray], since_fix: float) -> dict[str, str]:
    now = {name: values[-1] for name, values in rows.items()}
    known = now["heading_sd_deg"] < 45
    shown = {
        "heading": f"{now['heading_deg']:.1f}° ± {now['heading_sd_deg']:.1f}°"
        if known
        else "unknown: turn or speed up",
        "roll, pitch": f"{now['roll_deg']:.2f}°, {now['pitch_deg']:.2f}°",
        "speed": f"{math.hypot(now['ve_m_s'], now['vn_m_s']):.1f} m/s",
        "GNSS": "valid" if since_fix < 3 else f"none for {since_fix:.0f} s",
    }
    if "lat_deg" in now:
        sigma = math.hypot(now["north_sd_m"], now["east_sd_m"])
        shown["position"] = f"{now['lat_deg']:.6f}°, {now['lon_deg']:.6f}° ± {sigma:.1f} m"
    return shown


def _compile(model: Model) -> None:
    """Filter a few made-up seconds, so that nothing has to be compiled while samples arrive."""
    from estimators.navigation.navigator import navigate

    time, ticks = np.arange(40) / 10, np.arange(4.0)
    imu = Imu(time, np.zeros((40, 3)), np.tile([0, 0, -STANDARD_GRAVITY], (40, 1)))
    navigate(replace(model, outages=()), imu, Aid(ticks, np.zeros((4, 6))))
