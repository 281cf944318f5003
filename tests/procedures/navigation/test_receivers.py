"""An antenna that is not where it was said to be, and receivers that give positions only, or their own σ."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bench import read_table
from benchmarks.navigation_studies import MATCHED, inputs_of, nees, positions_only, solved
from estimators import DataError
from fixtures.simulation.drives import mems_drive, town_drive
from fixtures.simulation.vehicle import Leg, Vehicle
from procedures import Step
from procedures.navigation._live import LiveFilter
from procedures.navigation._settings import AlignSettings, NavigateSettings
from tests.procedures.navigation.drives import GYROS, changed, during, found, town

BOTH = pytest.mark.parametrize("settings", [AlignSettings(), NavigateSettings()], ids=["align", "navigate"])


def with_columns(inputs, **columns):
    gnss = inputs.tables["gnss"]
    channels = {**gnss.channels, **{name: value + 0 * gnss.t for name, value in columns.items()}}
    return replace(inputs, tables={**inputs.tables, "gnss": replace(gnss, channels=channels)})


@pytest.mark.parametrize("kind", [AlignSettings, NavigateSettings])
def test_an_unstated_lever_arm_is_found_in_the_turns(kind):
    drive = town_drive(2, 200, rate_hz=25)
    drive.receiver.lever_arm_m = (1.5, -0.8, -1)
    values, analysis = found(inputs_of(drive), kind(**MATCHED))
    assert (values["lever_arm.x"], values["lever_arm.y"]) == pytest.approx((1.5, -0.8), abs=0.25)
    assert values["error.within_3sd"] > 98
    assert "The antenna seems to be" in analysis.warnings[0]


def test_an_arm_that_a_wrong_scale_feigns_is_not_blamed_on_the_antenna_alone():
    warnings = found(changed(positions_only(town()), ay=lambda v, _: 1.1 * v))[1].warnings
    assert "check the accelerometers' scale" in warnings[0]


def test_a_lever_arm_that_the_drive_does_not_show_widens_the_sigma_and_is_not_claimed():
    """The gyro's bias makes the unit seem to turn while it stands, with an antenna that does not swing."""
    drive = mems_drive(Vehicle([Leg(60), Leg(8, speed_up=10), Leg(20), Leg(6, speed_up=-6)], speed=0), 1, 120, 25)
    drive.receiver.lever_arm_m, drive.receiver.position_m, drive.receiver.wander_m = (1, 0, -1), 0.02, 0
    inputs = changed(inputs_of(drive), gz=lambda v, _: v + math.radians(3))
    for doubt, honest in ((None, True), (0, False)):
        settings = NavigateSettings(gnss_wander_m=0, lever_arm_sd_m=doubt)
        errors = solved(inputs, settings)[1]
        assert (np.abs(errors.error / errors.sigma)[:, 6:].max() < 3) == honest
        assert not [name for name in found(inputs, settings)[0] if name.startswith("lever_arm")]


@pytest.mark.parametrize("kind", [AlignSettings, NavigateSettings])
def test_positions_alone_give_the_heading_and_a_true_sigma(kind):
    errors = [solved(positions_only(town(seed)), kind(**MATCHED))[1] for seed in range(10)]
    assert np.degrees(np.abs([each.error[-1, 2] for each in errors])).max() < 2
    assert np.all(np.abs(np.log(nees(errors, 100))) < math.log(1.6))


@BOTH
def test_positions_alone_are_judged_by_their_own_innovations(settings):
    values, analysis = found(positions_only(town()), settings)
    assert not analysis.doubts and values["innovation.position"] < 1.5
    assert "innovation.velocity" in analysis.unavailable


@BOTH
@pytest.mark.parametrize("speed", [0, 20])
def test_positions_alone_claim_no_heading_on_a_steady_course(settings, speed):
    inputs = positions_only(inputs_of(mems_drive(Vehicle(speed=speed, heading=3.0), 3, 200, 25)))
    assert "did not reveal the heading" in found(inputs, settings)[1].doubts[0]


@pytest.mark.parametrize(
    "table, changes",
    [
        (None, {"ay": lambda v, _: -v}),
        (None, {"ay": lambda v, _: 1.5 * v}),
        (None, {"gy": lambda v, _: v + math.radians(45)}),
        ("gnss", {"t": lambda v, _: v + 18}),
    ],
    ids=["reversed", "scale", "huge bias", "leap seconds"],
)
def test_a_unit_that_cannot_follow_the_positions_does_not_pass(table, changes):
    """It also speeds up and brakes. At one speed, a reversed ay is all but the same as driving backwards."""
    legs = [Leg(8, turn=1.5), Leg(6, speed_up=8), Leg(8, turn=-1.2), Leg(6, speed_up=-8)] * 8
    inputs = positions_only(inputs_of(mems_drive(Vehicle(legs), 1, 200, 25)))
    assert not found(inputs)[1].doubts
    assert found(changed(inputs, table, **changes))[1].doubts


def test_positions_alone_still_show_gyros_in_the_wrong_unit():
    with pytest.raises(DataError, match="radians, not degrees"):
        found(positions_only(changed(town(), **dict.fromkeys(GYROS, lambda v, _: np.radians(v)))))


def test_a_velocity_that_stops_coming_is_done_without():
    inputs = changed(town(), "gnss", ve=lambda v, t: np.where(t > 30, np.nan, v))
    values, analysis = found(inputs)
    assert not analysis.doubts and values["error.heading"] < 2 and values["error.within_3sd"] > 97


def test_a_live_alignment_follows_a_receiver_that_gives_positions_only():
    inputs = positions_only(town())
    imu, gnss, monitor = inputs.recordings[0], inputs.tables["gnss"], LiveFilter(inputs, AlignSettings())
    monitor.begin(Step("drive"))
    for start in range(0, 200, 2):
        monitor.aid("gnss", gnss.rows(during(gnss.t, start, start + 2)))
        advice = monitor.feed(imu.rows(during(imu.t, start, start + 2)))
    assert advice.files["trajectory"]["heading_sd_deg"][-1] < 2


def test_a_receivers_own_sigma_is_followed_as_it_loses_and_regains_its_precision():
    drive = town_drive(1, 200, rate_hz=25)
    drive.receiver.position_m = drive.receiver.wander_m = 0
    inputs, rng = inputs_of(drive), np.random.default_rng(0)
    sigma = np.where(during(inputs.tables["gnss"].t, 100, 140), 8.0, 0.02)
    inputs = changed(inputs, "gnss", **dict.fromkeys(("lat", "lon"), lambda v, _: v + rng.normal(0, sigma) / 6.4e6))
    known = {"lever_arm_sd_m": 0, **MATCHED}
    assert found(inputs, **known)[0]["left_out.gnss_position"] > 10
    for columns in ({"north_sd": sigma, "east_sd": sigma}, {"horizontal_sd": sigma}):
        values, analysis = found(with_columns(inputs, **columns), **known)
        assert values["left_out.gnss_position"] == 0 and values["error.within_3sd"] > 98
        track = analysis.files["trajectory"]
        assert track["north_sd_m"][-1] < 0.05 < 0.3 < track["north_sd_m"][track["t_s"] == 139]


def test_a_sigma_that_is_zero_negative_or_far_too_small_does_no_harm():
    plain = found(town())[0]
    assert found(with_columns(town(), horizontal_sd=0, speed_sd=-1))[0] == plain
    values, analysis = found(with_columns(town(), horizontal_sd=0.05, h_sd=0.05, speed_sd=0.005))
    assert not analysis.doubts and values["left_out.gnss_velocity"] < 2 and values["error.heading"] < 1.5


@pytest.mark.parametrize("column, told", [("horizontal_sd", "position as about 121 m,"), ("speed_sd", "121 m/s")])
def test_a_sigma_too_wide_to_be_one_is_named(column, told):
    assert told in found(with_columns(town(), **{column: 121}))[1].warnings[0]


@pytest.mark.parametrize("headings", ["eph_m,horizontalAccuracy (m)", "eph_m,epv (vdop)"])
def test_an_unclear_sigma_column_does_not_cost_the_file(tmp_path, headings):
    rows = [f"t_s,lat_deg,lon_deg,{headings}", *(f"{t},45,10,1,2" for t in range(5))]
    (tmp_path / "gnss.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    table = read_table(tmp_path / "gnss.csv", kind="gnss")
    assert {name: values[0] for name, values in table.recording.channels.items() if "sd" in name} == {
        "horizontal_sd": 1
    }
    assert "so it was not read" in table.warnings[0]


@pytest.mark.parametrize(
    "headings, channels",
    [
        ("north_sd_m,east_sd_m,h_sd_m,vn_sd_m_s,ve_sd_m_s,vu_sd_m_s", "north east h vn ve vu"),
        ("sdn(m),sde(m),sdu(m),sdvn(m/s),sdve(m/s),sdvu(m/s)", "north east h vn ve vu"),
        ("horizontalAccuracy (m),verticalAccuracy (m),speedAccuracy (m/s)", "horizontal h speed"),
        ("eph_m,epv_m", "horizontal h"),
    ],
)
def test_a_receivers_sigma_columns_are_read(tmp_path, headings, channels):
    values = ",".join(str(k + 1) for k in range(len(channels.split())))
    rows = [f"t_s,lat_deg,lon_deg,h_m,{headings}", *(f"{t},45,10,100,{values}" for t in range(5))]
    (tmp_path / "gnss.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    gnss = read_table(tmp_path / "gnss.csv", kind="gnss").recording
    assert [gnss.channels[f"{name}_sd"][0] for name in channels.split()] == list(map(float, values.split(",")))
    assert gnss.channels["h"][0] == 100
