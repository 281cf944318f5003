"""The settings of a drive, and the filter's model that they give."""

import math
import re
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from estimators import STANDARD_GRAVITY
from estimators.navigation.model import Model
from procedures import CalibrationFile, Settings, TableFile

MG = STANDARD_GRAVITY / 1000
_USUAL = Model()
_MEASURED_ARM_SD = 0.1  # m: a tape measure, and an antenna whose phase centre is not marked


def parse_span(text: str) -> tuple[float, float]:
    number = r"\s*(-?(?:\d+\.?\d*|\.\d+))\s*"
    found = re.fullmatch(f"{number}[-–]{number}", text)
    if not found or float(found[1]) >= float(found[2]):
        raise ValueError(
            f"{text!r} is not START-END in the file's seconds, with the end after the start, such as 130-160"
        )
    return float(found[1]), float(found[2])


def _checked(text: str) -> str:
    parse_span(text)
    return text


Span = Annotated[str, AfterValidator(_checked)]


def _deg(angle: float) -> float:
    return round(math.degrees(angle), 9)


class DriveSettings(Settings):
    """What `align` and `navigate` share. The errors are standard deviations."""

    duration_s: float = Field(300, gt=0, description="length of a live run")
    span: Span | None = Field(None, description="the only part of the files to use, such as 190-550")
    reference: TableFile = Field(None, description="a trajectory to measure errors against")
    calibration: CalibrationFile = Field(None, description="a calibration to apply to the unit's readings first")
    smooth: bool = Field(False, description="also write smoothed.csv, in which later readings correct earlier rows")
    samples: Literal["rates", "increments"] = Field(
        "rates", description="increments: each row is the angle and velocity gained since the row before"
    )
    lever_arm_m: tuple[float, float, float] = Field((0, 0, 0), description="from unit to antenna: forward,right,down")
    lever_arm_sd_m: float | None = Field(
        None, ge=0, le=20, description="doubt in that; the rest is estimated. Else 0.1, or 1 where the arm is 0,0,0"
    )
    gnss_delay_s: float = Field(0, description="how much later than its moment a fix is stamped")
    gnss_delay_sd_s: float = Field(_USUAL.gnss_latency, ge=0, le=1, description="doubt in that; the rest is estimated")
    gnss_velocity_m_s: float | None = Field(None, gt=0, description="noise of a fix's velocity; else it is learnt")
    gyro_noise_deg_s_rthz: float = Field(_deg(_USUAL.gyro_noise), gt=0, description="least noise; vibration adds to it")
    gyro_bias_deg_s: float = Field(_deg(_USUAL.gyro_bias), gt=0, le=30, description="size of the unknown bias")
    gyro_drift_deg_s: float = Field(_deg(_USUAL.gyro_drift), gt=0, le=10, description="its change over some minutes")
    accel_noise_mg_rthz: float = Field(round(_USUAL.accel_noise / MG, 9), gt=0, description="as for the gyro")
    accel_bias_mg: float = Field(round(_USUAL.accel_bias / MG, 9), gt=0, le=500, description="as for the gyro")
    accel_drift_mg: float = Field(round(_USUAL.accel_drift / MG, 9), gt=0, le=500, description="as for the gyro")
    gyro_scale_error: float = Field(_USUAL.scale_error, ge=0, le=0.2, description="size of the unknown scale error")
    converged_deg: float = Field(2, gt=0, le=10, description="the heading's σ at which the unit counts as aligned")
    step_s: float = Field(_USUAL.step, ge=0.001, le=0.5, description="between filter steps, and rows of the trajectory")
    alpha: float = Field(_USUAL.alpha, ge=1e-3, le=1, description="spread of an unscented filter's sigma points")

    def model(self) -> Model:
        usual_doubt = _MEASURED_ARM_SD if any(self.lever_arm_m) else _USUAL.lever_arm_error
        return Model(
            alpha=self.alpha,
            step=self.step_s,
            lever_arm=self.lever_arm_m,
            lever_arm_error=usual_doubt if self.lever_arm_sd_m is None else self.lever_arm_sd_m,
            gyro_noise=math.radians(self.gyro_noise_deg_s_rthz),
            gyro_bias=math.radians(self.gyro_bias_deg_s),
            gyro_drift=math.radians(self.gyro_drift_deg_s),
            accel_noise=self.accel_noise_mg_rthz * MG,
            accel_bias=self.accel_bias_mg * MG,
            accel_drift=self.accel_drift_mg * MG,
            scale_error=self.gyro_scale_error,
            gnss_velocity=self.gnss_velocity_m_s,
            gnss_latency=self.gnss_delay_sd_s,
        )

    @property
    def declination(self) -> float:
        return 0.0


class AlignSettings(DriveSettings):
    method: Literal["mekf", "usque", "paper-mekf", "paper-usque"] = Field(
        "mekf", description="the multiplicative EKF, or its unscented form; paper- gives the paper's six states"
    )
    window_s: float = Field(_USUAL.window, ge=0.1, le=120, description="over which the paper's filters sum the force")

    @model_validator(mode="after")
    def _can_smooth(self) -> Self:
        if self.smooth and self.model().as_written:
            raise ValueError("the paper's filters have no smoother. With smooth=true, use method=mekf or usque")
        return self

    def model(self) -> Model:
        return replace(super().model(), method=self.method, window=self.window_s)


class NavigateSettings(DriveSettings):
    method: Literal["ukf", "federated", "central", "ins"] = Field(
        "ukf", description="central is one linearised filter; ins is left unaided once it has aligned"
    )
    sharing: Literal["fixed", "per-state"] = Field("fixed", description="how the federated filter shares information")
    vehicle: Literal["any", "car"] = Field("any", description="a car neither slips sideways nor moves while it stands")
    outages: tuple[Span, ...] = Field((), description="when to withhold GNSS, such as 130-160,230-260")
    gnss_position_m: float | None = Field(None, gt=0, description="noise of a fix's position; else it is learnt")
    gnss_wander_m: float = Field(_USUAL.gnss_wander, ge=0, description="its slow error; 0 for RTK")
    declination_deg: float = Field(0, ge=-180, le=180, description="added to the compass; east is positive")
    compass_noise_deg: float | None = Field(None, gt=0, description="noise of the heading; else it is learnt")
    compass_wander_deg: float = Field(_deg(_USUAL.compass_wander), ge=0, le=30, description="its slow error")
    attitude_deg: tuple[float, float, float] | None = Field(
        None, description="roll,pitch,heading at the start, if known"
    )
    attitude_sd_deg: float = Field(_deg(_USUAL.attitude_error), gt=0, le=30, description="doubt in that")

    @model_validator(mode="after")
    def _can_smooth(self) -> Self:
        if self.smooth and self.method == "ins":
            raise ValueError("method=ins takes no readings, so there is nothing to smooth. Choose another method")
        return self

    def model(self) -> Model:
        roll, pitch, heading = map(math.radians, self.attitude_deg or (0, 0, 0))
        spans = map(parse_span, self.outages)
        return replace(
            super().model(),
            method=self.method,
            sharing=self.sharing,
            car=self.vehicle == "car",
            outages=tuple((round(a - self.gnss_delay_s, 6), round(b - self.gnss_delay_s, 6)) for a, b in spans),
            gnss_position=self.gnss_position_m,
            gnss_wander=self.gnss_wander_m,
            compass_noise=self.compass_noise_deg and math.radians(self.compass_noise_deg),
            compass_wander=math.radians(self.compass_wander_deg),
            attitude=(roll, pitch, heading) if self.attitude_deg else None,
            attitude_error=math.radians(self.attitude_sd_deg),
        )

    @property
    def declination(self) -> float:
        return math.radians(self.declination_deg)
