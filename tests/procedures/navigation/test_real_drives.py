import numpy as np
import pytest

import bench
from benchmarks.navigation_studies import heading_shift, with_moved_antenna
from procedures.navigation._settings import AlignSettings, NavigateSettings


def analysed(shared, procedure, drive, imu="imu.csv.gz", **settings):
    folder = shared / "data/navigation" / drive
    settings["reference"] = str(folder / "truth.csv")
    conclusion = bench.analyse(procedure, [folder / imu, folder / "gnss.csv"], settings=settings)
    return conclusion, np.genfromtxt(folder / "truth.csv", delimiter=",", names=True)


def angle_errors(track, truth, name):
    truth = truth[(truth["t_s"] >= track["t_s"][0]) & (truth["t_s"] <= track["t_s"][-1])]
    ours = np.interp(truth["t_s"], track["t_s"], np.unwrap(track[f"{name}_deg"], period=360))
    sigma = np.interp(truth["t_s"], track["t_s"], track[f"{name}_sd_deg"])
    return truth["t_s"], (ours - truth[f"{name}_deg"] + 180) % 360 - 180, sigma


METHODS = [("align", "mekf"), ("align", "usque"), ("navigate", "ukf"), ("navigate", "federated")]


@pytest.mark.parametrize("procedure, method", METHODS)
def test_the_uav_finds_its_heading_in_flight(shared, procedure, method):
    conclusion, truth = analysed(shared, procedure, "uav-compass", method=method, span="190-550")
    t, error, _ = angle_errors(conclusion.tables["trajectory"], truth, "heading")
    assert np.sqrt(np.mean(error[t >= 370] ** 2)) < 2.5
    assert conclusion.result.verdict == "pass"


@pytest.mark.parametrize("procedure, method", METHODS)
def test_the_straight_drive_stays_within_three_sigma_with_its_raw_gyro(shared, procedure, method):
    conclusion, truth = analysed(shared, procedure, "car-straight", "imu_uncalibrated.csv", method=method)
    for name in ("roll", "pitch", "heading"):
        _, error, sigma = angle_errors(conclusion.tables["trajectory"], truth, name)
        assert np.all(np.abs(error) < 3 * sigma)
    biases = [one.value for one in conclusion.result.measurements if one.name.startswith("gyro_bias")]
    assert biases == pytest.approx([-0.6, -2.0, 3.9], abs=0.15)


@pytest.mark.parametrize("span", ["180-270", "292-382"])
def test_a_compass_start_in_a_hard_manoeuvre_does_not_lock_the_receiver_out(shared, span):
    files = [shared / "data/navigation/uav-compass" / name for name in ("imu.csv.gz", "gnss.csv", "compass.csv")]
    result = bench.analyse("navigate", files, settings={"span": span}).result
    assert next(one.value for one in result.measurements if one.name == "left_out.gnss_velocity") < 10


@pytest.mark.parametrize("vehicle, most", [("any", 24), ("car", 10)])
def test_the_car_drifts_no_further_than_pyins_through_the_command(shared, imubench, vehicle, most):
    folder = shared / "data/navigation/car-rtk"
    outages = "outages=130-160,230-260,330-360,430-460"
    done = imubench(
        *("analyse", "navigate", folder / "imu.csv.gz", folder / "gnss.csv"),
        *("--set", outages, "--set", f"vehicle={vehicle}", "--json"),
    )
    assert done.returncode == 0
    (result,) = done.json
    track = np.genfromtxt(result["files"]["trajectory"], delimiter=",", names=True)
    truth = np.genfromtxt(folder / "truth.csv", delimiter=",", names=True)
    ends = truth[np.searchsorted(truth["t_s"], [160, 260, 360, 460]) - 1]
    north, east = (np.interp(ends["t_s"], track["t_s"], track[name]) - ends[name] for name in ("lat_deg", "lon_deg"))
    drift = np.hypot(111_040 * north, 85_280 * east).mean()
    assert drift < most
    assert result["measurements"]["outage_error.mean"]["value"] == pytest.approx(drift, abs=1)


def test_smoothing_bridges_the_cars_outages_to_within_3_m(shared):
    starts = [130, 230, 330, 430]
    conclusion, truth = analysed(shared, "navigate", "car-rtk", smooth=True, outages=[f"{a}-{a + 30}" for a in starts])
    track = conclusion.tables["smoothed"]
    north, east = (np.interp(truth["t_s"], track["t_s"], track[name]) - truth[name] for name in ("lat_deg", "lon_deg"))
    miss = np.hypot(111_040 * north, 85_280 * east)
    assert np.mean([miss[(truth["t_s"] >= a) & (truth["t_s"] < a + 30)].max() for a in starts]) < 3
    assert track["heading_sd_deg"][0] < 3  # it is still parked


@pytest.mark.parametrize("kind", [AlignSettings, NavigateSettings])
def test_the_cars_heading_stays_within_its_sigma_when_the_antenna_is_moved_unannounced(shared, kind):
    assert heading_shift(*with_moved_antenna(shared / "data/navigation/car-rtk"), kind())[0] < 1
