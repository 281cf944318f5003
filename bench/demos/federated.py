"""The scenario of Chen, Yuan, Cheng and Cao, with a fault put into each aid."""

from bench.demos._drives import write_logs
from bench.demos._lab import Demo, Lab
from fixtures.simulation.drives import ship_drive

DEFLECTED, JUMPED = (600.0, 720.0), (1080.0, 1200.0)

SETTINGS = {
    "method": "federated",
    "step_s": 0.5,
    "attitude_deg": (0, 0, 45.02),
    "attitude_sd_deg": 0.02,
    "gyro_noise_deg_s_rthz": 1e-7,
    "gyro_bias_deg_s": 0.01 / 3600,
    "gyro_drift_deg_s": 0.001 / 3600,
    "gyro_scale_error": 0,
    "accel_noise_mg_rthz": 0.002,
    "accel_bias_mg": 0.1,
    "accel_drift_mg": 0.005,
    "gnss_delay_sd_s": 0,
    "lever_arm_sd_m": 0,
    "gnss_position_m": 3.7,
    "gnss_wander_m": 1,
    "gnss_velocity_m_s": 0.1,
    "compass_noise_deg": 0.5,
    "compass_wander_deg": 0.1,
}


def play(lab: Lab) -> None:
    lab.say(
        "A simulated ship with navigation-grade sensors, for 30 min. Its compass is 30° wrong from minute 10 to 12, "
        "and its GNSS position 100 m from minute 18 to 20. For the paper's rule, add --set sharing=per-state."
    )
    files = write_logs(lab, ship_drive(lab.seed, deflected=[DEFLECTED], jumped=[JUMPED]))
    settings = {**SETTINGS, "reference": str(files["reference"])}
    lab.analyse("navigate", [files["imu"], files["gnss"], files["compass"]], settings)


DEMO = Demo("isolate a compass fault and a GNSS jump with the federated filter", play)
