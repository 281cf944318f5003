"""Settings that state the bench's own errors. Each is a standard uncertainty. A live run has them from bench.toml."""

from pydantic import Field

from procedures import Settings


class GravitySettings(Settings):
    gravity_uncertainty_m_s2: float | None = Field(None, ge=0, le=0.1, description="of local gravity (1σ)")


class SiteSettings(GravitySettings):
    """What every calibration's budget needs. The last three size the effect of a temperature that was recorded."""

    clock_uncertainty_ppm: float | None = Field(None, ge=0, le=1e5, description="of the clock that times turns (1σ)")
    bias_mg_k: float = Field(0.5, ge=0, le=100, description="how far such a unit's bias moves per kelvin (1σ)")
    scale_ppm_k: float = Field(100, ge=0, le=1e4, description="the same for its scale")
    gyro_bias_deg_s_k: float = Field(0.02, ge=0, le=10, description="the same for its gyros' bias")


class StageSettings(SiteSettings):
    """For a procedure that moves a stage. The plain names are the spindle's."""

    angle_uncertainty_arcsec: float | None = Field(None, ge=0, le=3600, description="of each spindle angle (1σ)")
    wobble_arcsec: float | None = Field(None, ge=0, le=3600, description="of the spindle's axis, each way (1σ)")
    rate_uncertainty_ppm: float | None = Field(None, ge=0, le=1e5, description="of the spindle's rate (1σ)")
    tilt_angle_uncertainty_arcsec: float | None = Field(None, ge=0, le=3600, description="of each tilt angle (1σ)")
    tilt_wobble_arcsec: float | None = Field(None, ge=0, le=3600, description="of the tilt's axis, each way (1σ)")
    tilt_rate_uncertainty_ppm: float | None = Field(None, ge=0, le=1e5, description="of the tilt's rate (1σ)")
