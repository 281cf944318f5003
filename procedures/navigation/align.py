"""Align in motion, from any heading, against GNSS velocity."""

from procedures import Procedure
from procedures.navigation import _drive as drive
from procedures.navigation import _findings as findings
from procedures.navigation._live import monitors
from procedures.navigation._settings import AlignSettings
from procedures.recordings import ACCEL, GYRO

PROCEDURE = Procedure(
    name="align",
    summary="Find attitude and gyro bias in motion, from any heading, with GNSS velocity",
    method=(
        "Between fixes, the specific force that the unit integrates is matched to the same vector as GNSS velocity, "
        "gravity and the Earth's rate give it (Fang, Gao and Xue, 2016). The first pair levels the unit. Once the "
        "velocity changes, filters start from eight headings, and the likeliest carries on. Angles and biases are "
        "those at the end. Errors against a reference are RMS, from the time of convergence."
    ),
    settings=AlignSettings,
    steps=drive.steps,
    analyse=drive.analyse,
    measurements=findings.COMMON,
    limits=findings.limits,
    monitors=monitors,
    needs=(*ACCEL, *GYRO),
    aids=("gnss",),
    uses_gravity=False,
    analyses_part=True,
)
