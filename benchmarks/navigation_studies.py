"""Monte Carlo studies of the navigation filters on simulated drives. Name one or more, or none for all.

python -m benchmarks.navigation_studies [alignment] [consistency] [lever_arm] [spread] [scenarios]
"""

import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from bench import read_table
from bench.demos.federated import DEFLECTED, JUMPED, SETTINGS
from estimators.navigation.layout import SEES_ANGLES, SEES_POSITION
from estimators.navigation.smoother import smooth
from fixtures.simulation.drives import CUT, road_drive, ship_drive, town_drive
from fixtures.simulation.vehicle import per_metre
from procedures import Inputs, Recording
from procedures.navigation._drive import analyse, model_for, solve
from procedures.navigation._logs import checked_logs
from procedures.navigation._settings import AlignSettings, NavigateSettings
from procedures.navigation._trajectory import errors_against

# The simulated MEMS unit has no drift, scale error or latency. The defaults allow for all three.
MATCHED = {"gyro_drift_deg_s": 1e-4, "accel_drift_mg": 0.01, "gyro_scale_error": 0, "gnss_delay_sd_s": 0}
MATCHED_COMPASS = {**MATCHED, "compass_wander_deg": 1}


def inputs_of(drive, compass=False):
    logs = {name: Recording(name, channels) for name, channels in drive.logs().items()}
    return Inputs([logs["imu"]], tables={name: logs[name] for name in ("gnss", "reference", *["compass"] * compass)})


def positions_only(inputs):
    gnss = inputs.tables["gnss"]
    channels = {name: values for name, values in gnss.channels.items() if name not in ("vn", "ve", "vu")}
    return replace(inputs, tables={**inputs.tables, "gnss": replace(gnss, channels=channels)})


def solved(inputs, settings, **model):
    """The solution, smoothed if the settings say so, and its errors against the truth."""
    logs = checked_logs(inputs, settings)
    model = replace(model_for(settings, logs), **model)
    solution = smooth(model, logs.imu, logs.gnss, logs.compass).solution if settings.smooth else solve(logs, model)
    return solution, errors_against(solution, inputs.tables["reference"])


def nees(errors, after_s):
    """The mean of (error / σ)² in attitude, velocity and position. It is 1 where σ is right."""
    squares = np.concatenate([(each.error / each.sigma)[each.time >= after_s] ** 2 for each in errors])
    return squares.mean(axis=0).reshape(3, 3).mean(axis=1)


def horizontal(errors, first):
    """The size of the error in velocity (`first` = 3) or position (6)."""
    return np.hypot(errors.error[:, first], errors.error[:, first + 1])


def alignment(runs=100):
    print(f"Alignment: {runs} drives of 300 s from random headings, default settings, errors at the end")
    methods = {name: AlignSettings(method=name) for name in ("mekf", "usque", "paper-mekf", "paper-usque")}
    ends, ratios, times, costs = ({name: [] for name in methods} for _ in range(4))
    for seed in range(runs):
        inputs = inputs_of(town_drive(seed))
        logs = checked_logs(inputs, AlignSettings())
        for name, settings in methods.items():
            began = time.process_time()
            solution = solve(logs, settings.model())
            costs[name].append(time.process_time() - began)
            errors = errors_against(solution, inputs.tables["reference"])
            ends[name].append(errors.error[-1, :3])
            ratios[name].append(nees([errors], 100)[0])
            times[name].append(solution.converged_at(np.radians(2)))
    for name in methods:
        roll, pitch, heading = np.degrees(np.abs(ends[name])).T
        print(
            f"  {name:11} median roll {np.median(roll):.3f}°, pitch {np.median(pitch):.3f}°, heading "
            f"{np.median(heading):.3f}°; 95 % within {np.percentile(heading, 95):.2f}°, worst {heading.max():.2f}°; "
            f"(error / σ)² {np.mean(ratios[name]):.2f}; converged in {np.median(times[name]):.0f} s; "
            f"{1e3 * np.median(costs[name]):.0f} ms a drive"
        )
    for form in ("", "paper-"):
        share = np.median(np.divide(costs[f"{form}mekf"], costs[f"{form}usque"]))
        print(f"  {form}mekf costs {share:.0%} of {form}usque over a drive")


def consistency(runs=20):
    print(f"Consistency: mean (error / σ)² in attitude, velocity and position from 100 s on, {runs} drives each")
    print("The smoothed errors count from the first sample.")
    town = [inputs_of(town_drive(seed, rate_hz=50), compass=True) for seed in range(runs)]
    bare = [replace(each, tables={k: v for k, v in each.tables.items() if k != "compass"}) for each in town]
    ship = [inputs_of(ship_drive(seed, 400), compass=True) for seed in range(runs)]
    per_state = {"method": "federated", "sharing": "per-state"}
    for name, drives, settings in (
        ("mekf", bare, AlignSettings(**MATCHED)),
        ("usque", bare, AlignSettings(method="usque", **MATCHED)),
        ("ukf", bare, NavigateSettings(**MATCHED)),
        ("ukf, default settings", bare, NavigateSettings()),
        ("ukf, outages", bare, NavigateSettings(outages=("110-140", "200-260"), **MATCHED)),
        ("ukf, positions only", [positions_only(each) for each in bare], NavigateSettings(**MATCHED)),
        ("central", town, NavigateSettings(method="central", **MATCHED_COMPASS)),
        ("federated, fixed", town, NavigateSettings(method="federated", **MATCHED_COMPASS)),
        ("federated, per-state", town, NavigateSettings(**per_state, **MATCHED_COMPASS)),
        ("ship: federated, fixed", ship, NavigateSettings(**SETTINGS)),
        ("ship: federated, per-state", ship, NavigateSettings(**{**SETTINGS, **per_state})),
    ):
        values = nees([solved(inputs, settings)[1] for inputs in drives], 100)
        smoothed = nees([solved(inputs, settings.model_copy(update={"smooth": True}))[1] for inputs in drives], 0)
        print(f"  {name:28}", *(f"{value:8.3g}" for value in values), "  smoothed", *(f"{v:8.3g}" for v in smoothed))


@cache
def with_moved_antenna(folder, arm=(1.0, 0.0, -1.0)):
    """A real drive as it is, and with its fixes moved by an arm along the smoothed attitude."""
    imu, gnss = read_table(folder / "imu.csv.gz").recording, read_table(folder / "gnss.csv", kind="gnss").recording
    inputs = Inputs([imu], tables={"gnss": gnss})
    track = analyse(inputs, NavigateSettings(smooth=True, lever_arm_sd_m=0)).files["smoothed"]
    angles = np.unwrap(np.radians([track[f"{name}_deg"] for name in ("heading", "pitch", "roll")]))
    since = np.median(np.diff(gnss.t))  # this receiver's velocity is the mean since its last fix
    now, before = (
        Rotation.from_euler("ZYX", np.transpose([np.interp(t, track["t_s"], each) for each in angles])).apply(arm)
        for t in (gnss.t, gnss.t - since)
    )
    moved = now * per_metre(gnss.columns("lat", "lon", "h")), (now - before) / since * (1, 1, -1)
    changes = zip(("lat", "lon", "h", "vn", "ve", "vu"), np.hstack(moved).T, strict=True)
    channels = {**gnss.channels, **{name: gnss.channels[name] + change for name, change in changes}}
    return inputs, replace(inputs, tables={"gnss": replace(gnss, channels=channels)})


def heading_shift(inputs, moved, settings):
    """Once it has converged: the largest shift in terms of σ; and at the end, the shift and the σ in degrees."""
    one, other = (analyse(each, settings).files["trajectory"] for each in (inputs, moved))
    shift, sigma = np.abs((other["heading_deg"] - one["heading_deg"] + 180) % 360 - 180), other["heading_sd_deg"]
    return np.max((shift / sigma)[np.argmax(sigma < 2) :]), shift[-1], sigma[-1]


def lever_arm():
    print("The real drive car-rtk, with its antenna moved 1 m forward and 1 m up by calculation, and no arm stated")
    drives = with_moved_antenna(Path(__file__).resolve().parents[2] / "shared/data/navigation/car-rtk")
    for name, settings in (("estimated", NavigateSettings()), ("taken as zero", NavigateSettings(lever_arm_sd_m=0))):
        print(
            "  {}: the heading moves by at most {:.2f} σ; at the end {:.2f}°, with σ = {:.2f}°".format(
                name, *heading_shift(*drives, settings)
            )
        )
    for inputs in drives:
        found = analyse(inputs, NavigateSettings()).measurements
        print("  arm:", *(f"{m.value:.2f} ± {m.uncertainty:.2f}" for m in found if m.name.startswith("lever_arm")))


def spread(runs=30):
    print(f"Sigma-point spread: the UKF started 30° (1σ) off in heading, {runs} drives, from 30 to 120 s")
    cases = []
    for seed in range(runs):
        drive = town_drive(seed, 120, rate_hz=50)
        roll, pitch, heading = np.degrees(drive.vehicle.angles(np.array([2.0]))[0])
        cases.append((inputs_of(drive), (roll, pitch, heading + np.random.default_rng(seed).normal(0, 30))))
    for alpha in (1e-3, 0.1, 0.2, 0.4, 0.7, 1.0):
        settings = (NavigateSettings(alpha=alpha, attitude_deg=a, attitude_sd_deg=30, **MATCHED) for _, a in cases)
        errors = [solved(inputs, each)[1] for (inputs, _), each in zip(cases, settings, strict=True)]
        rms = np.degrees([np.sqrt(np.mean(each.error[each.time >= 30, 2] ** 2)) for each in errors])
        print(
            f"  α = {alpha:<6g} heading RMS: median {np.median(rms):.2f}°, worst {rms.max():.1f}°; "
            f"attitude (error / σ)² {nees(errors, 30)[0]:.2f}"
        )


def scenarios(runs=5):
    print(f"The papers' scenarios, worst of {runs} seeds")
    rows = []
    for seed in range(runs):
        inputs = inputs_of(road_drive(seed), compass=True)
        free, car = (
            solved(inputs, NavigateSettings(outages=(f"{CUT[0]}-{CUT[1]}",), vehicle=vehicle))[1]
            for vehicle in ("any", "car")
        )
        miss, t = horizontal(free, 6), free.time
        back = t[miss > 10].max() + 0.5 - CUT[1]
        rows.append((miss[t < CUT[0]].max(), miss.max(), horizontal(car, 6).max(), back, miss[t >= 24 * 60].max()))
    print(
        "  road: {:.1f} m before the cut; {:.0f} m at its end ({:.0f} m as a car); back in 10 m {:.1f} s later; "
        "{:.1f} m from minute 24".format(*np.max(rows, axis=0))
    )
    ships = [inputs_of(ship_drive(seed, deflected=[DEFLECTED], jumped=[JUMPED]), compass=True) for seed in range(runs)]
    for change in ({}, {"sharing": "per-state"}, {"method": "central"}, {"method": "ins"}):
        rows, spans = [], set()
        for inputs in ships:
            solution, errors = solved(inputs, NavigateSettings(**{**SETTINGS, **change}))
            settled, minutes = errors.time >= 30, 60 * np.degrees(np.abs(errors.error[-1, :3]))
            worst = (horizontal(errors, first)[settled].max() for first in (6, 3))
            rows.append((*worst, minutes[:2].max(), minutes[2]))
            spans |= {span for sees in (SEES_ANGLES, SEES_POSITION) for span in solution.innovations(sees).left_out()}
        place, speed, level, heading = np.max(rows, axis=0)
        print(
            f"  ship, {next(iter(change.values()), 'fixed'):9}: from 30 s within {place:.1f} m and {speed:.3f} m/s; "
            f"at the end {level:.2f}′ level and {heading:.2f}′ heading; left out {sorted(spans)[:3]}"
        )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (alignment, consistency, lever_arm, spread, scenarios)}
    print("All but lever_arm are simulated.")
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
