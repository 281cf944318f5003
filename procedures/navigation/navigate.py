"""Navigate with GNSS and perhaps a compass, and coast where they fail."""

from procedures import Procedure
from procedures.navigation import _drive as drive
from procedures.navigation import _findings as findings
from procedures.navigation._live import monitors
from procedures.navigation._settings import NavigateSettings
from procedures.recordings import ACCEL, GYRO

PROCEDURE = Procedure(
    name="navigate",
    summary="Strapdown navigation aided by GNSS and a compass, with the drift in outages",
    method=(
        "Strapdown navigation on WGS 84 is corrected by an unscented filter (Jiao, Su, Wang and Wang, 2011) or a "
        "federated one (Chen, Yuan, Cheng and Cao, 2016). It starts from levelling and the compass, or else aligns in "
        "motion. A reading that fails its innovation test is left out. Angles and biases are those at the end. Errors "
        "against a reference are RMS, from the time of convergence; those of velocity and position are horizontal, and "
        "leave out the outages that were asked for."
    ),
    settings=NavigateSettings,
    steps=drive.steps,
    analyse=drive.analyse,
    measurements=(
        *findings.COMMON,
        "left_out.compass",
        "error.position",
        "error.position_max",
        "outage_error.*",
    ),
    limits=findings.limits,
    monitors=monitors,
    needs=(*ACCEL, *GYRO),
    aids=("gnss", "compass?"),
    uses_gravity=False,
    analyses_part=True,
)
