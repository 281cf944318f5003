"""Speed and drift on the car-rtk recording beside pyins, and how time and memory grow with a log's length.

OPENBLAS_NUM_THREADS=1 python -m benchmarks.navigation_speed [speed] [growth] [drift] [peer_drift]

With more threads, their idle spinning would count as processor time against pyins.
"""

import sys
import time
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pyins import filters, inertial_sensor, measurements, strapdown

from bench import ReadOptions, read_table
from estimators.navigation.inputs import Aid, Imu
from estimators.navigation.layout import SEES_POSITION
from estimators.navigation.model import Model
from estimators.navigation.navigator import navigate
from estimators.navigation.polling import mend_polling
from estimators.navigation.strapdown import integrate, state_of
from fixtures.simulation.drives import town_drive
from procedures import Inputs, Recording
from procedures.navigation._drive import analyse
from procedures.navigation._logs import fixes_of, imu_of
from procedures.navigation._settings import NavigateSettings

FOLDER = Path(__file__).resolve().parents[2] / "shared/data/navigation/car-rtk"
START_S = 52.0  # pyins needs a heading to start from, and the course gives one from here
STARTS = np.array([130, 230, 330, 430])


def best_of(count, work):
    seconds = []
    for _ in range(count):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return min(seconds)


def recordings():
    imu = read_table(FOLDER / "imu.csv.gz", ReadOptions()).recording
    return imu.rows(imu.t >= START_S), read_table(FOLDER / "gnss.csv", ReadOptions(), "gnss").recording


def arrays(imu, gnss):
    return imu_of(imu, -np.inf, None, NavigateSettings()), fixes_of(gnss, NavigateSettings())


def for_pyins(imu, gnss):
    names = [f"{triad}_{axis}" for triad in ("gyro", "accel") for axis in "xyz"]
    rates = pd.DataFrame(np.hstack([imu.gyro, imu.accel]), imu.time, names)
    fixes = pd.DataFrame(gnss.values[:, :6], gnss.time, ["lat", "lon", "alt", "VN", "VE", "VD"])[imu.time[0] :].copy()
    fixes[["lat", "lon"]] = np.degrees(fixes[["lat", "lon"]])
    course = np.degrees(np.arctan2(fixes.VE.iloc[0], fixes.VN.iloc[0]))
    return rates, fixes, pd.Series({**fixes.iloc[0], "roll": 0.0, "pitch": 0.0, "heading": course}, name=imu.time[0])


def pyins_filter(rates, fixes, start):
    gyro = inertial_sensor.EstimationModel(bias_sd=np.radians(0.5), noise=np.radians(0.05))
    accel = inertial_sensor.EstimationModel(bias_sd=0.2, noise=0.05)
    aids = [measurements.Position(fixes, 0.5), measurements.NedVelocity(fixes, 0.2)]
    increments = strapdown.compute_increments_from_imu(rates, "rate")
    return filters.run_feedback_filter(start, 1, 1, 3, 10, increments, gyro, accel, aids)


def speed():
    recorded = recordings()
    imu, gnss = arrays(*recorded)
    rates, fixes, start = for_pyins(imu, gnss)
    pyins_filter(rates[:200], fixes[: rates.index[199]], start)  # it compiles too
    inputs = Inputs([recorded[0]], tables={"gnss": recorded[1]})
    state = state_of(gnss.values[gnss.time >= START_S][0, :3], start[["VN", "VE", "VD"]].to_numpy(), np.zeros(3))
    peer = best_of(1, lambda: pyins_filter(rates, fixes, start))
    peer_alone = best_of(
        5, lambda: strapdown.Integrator(start).integrate(strapdown.compute_increments_from_imu(rates, "rate"))
    )
    print(f"car-rtk from {START_S:g} s: {len(imu.time)} samples, processor time, after compiling")
    for name, seconds, against in (
        ("pyins, feedback filter", peer, peer),
        ("navigate, whole analysis", best_of(3, lambda: analyse(inputs, NavigateSettings())), peer),
        ("  its filter alone", best_of(3, lambda: navigate(Model(), imu, gnss)), peer),
        ("  federated filter alone", best_of(2, lambda: navigate(Model(method="federated"), imu, gnss)), peer),
        ("pyins, strapdown", peer_alone, peer_alone),
        ("strapdown", best_of(5, lambda: integrate(imu, state)), peer_alone),
    ):
        print(f"  {name:26} {seconds:8.4f} s {len(imu.time) / seconds:12,.0f} samples/s {against / seconds:7.1f} ×")


def growth():
    print("The whole analysis of a simulated drive at 100 Hz with fixes at 1 Hz, as long as car-rtk and longer")
    for times in (1, 3, 10):
        logs = {name: Recording(name, channels) for name, channels in town_drive(0, 549 * times).logs().items()}
        inputs = Inputs([logs["imu"]], tables={"gnss": logs["gnss"]})
        for name, settings in (("filtered", NavigateSettings()), ("smoothed", NavigateSettings(smooth=True))):
            seconds = best_of(3, partial(analyse, inputs, settings))
            tracemalloc.start()
            analyse(inputs, settings)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            each = f"{seconds / times:.3f} s and {peak / times:.1f} MB each"
            print(f"  {times:2} ×, {name}: {seconds:5.2f} s, {peak:4.0f} MB; {each}")


def drifts(imu: Imu, gnss: Aid, model: Model, starts):
    withheld = navigate(replace(model, outages=tuple((a, a + 30) for a in starts)), imu, gnss)
    log = withheld.innovations(SEES_POSITION, withheld=True)
    return np.hypot(*log.residual[np.searchsorted(log.time, starts + 30) - 1, :2].T)


def pyins_drifts(imu: Imu, gnss: Aid):
    rates, fixes, start = for_pyins(imu, gnss)
    withheld = np.any([(fixes.index >= a) & (fixes.index < a + 30) for a in STARTS], axis=0)
    track = pyins_filter(rates, fixes[~withheld], start).trajectory
    ends = fixes.iloc[np.searchsorted(fixes.index, STARTS + 30) - 1]
    north, east = (np.interp(ends.index, track.index, track[name]) - ends[name].to_numpy() for name in ("lat", "lon"))
    return np.hypot(111_040 * north, 85_280 * east)


def drift():
    print("Drift in 30 s without GNSS. Four outages are few, so they are also moved to make 24")
    imu, gnss = arrays(*recordings())
    mended = mend_polling(imu).imu
    for name, log, model in (
        ("as logged", imu, Model()),
        ("repeats mended (default)", mended, Model()),
        ("and lever_arm_sd_m=0", mended, Model(lever_arm_error=0)),
        ("and vehicle=car", mended, Model(car=True)),
    ):
        found = np.array([drifts(log, gnss, model, STARTS + shift) for shift in (0, -34, -17, 17, 34, 50)])
        print(f"  {name:26} the four {found[0].round(1)}, mean {found[0].mean():.1f} m; all 24 {found.mean():.1f} m")


def peer_drift():
    print("The same four outages by pyins, which is given the course as its heading")
    imu, gnss = arrays(*recordings())
    for name, log in (("repeats mended", mend_polling(imu).imu), ("as logged", imu)):
        found = pyins_drifts(log, gnss)
        print(f"  {name:26} the four {found.round(1)}, mean {found.mean():.1f} m")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, growth, drift, peer_drift)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
