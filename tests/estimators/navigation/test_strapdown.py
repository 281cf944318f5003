import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from estimators import earth
from estimators.navigation import layout
from estimators.navigation.inputs import Imu
from estimators.navigation.strapdown import gather, integrate, state_of
from fixtures.simulation.vehicle import Leg, Vehicle
from procedures.navigation._trajectory import metres, wrapped

CONE, PACE = np.radians(10), 2 * np.pi * 2
LEGS = [Leg(10, speed_up=40), Leg(15, turn=2.5, climb=0.2), Leg(15, turn=-4, climb=-0.2), Leg(20, speed_up=-20)]


def uneven(duration, step):
    return np.r_[0, np.cumsum(np.random.default_rng(0).uniform(0.6, 1.4, round(duration / step)) * step)]


def coning_attitude(t):
    return Rotation.from_rotvec(CONE * np.array([0, np.cos(PACE * t), np.sin(PACE * t)]))


def coning_rate(t):
    along = np.full(len(t), -2 * np.sin(CONE / 2) ** 2)
    return PACE * np.column_stack([along, -np.sin(CONE) * np.sin(PACE * t), np.sin(CONE) * np.cos(PACE * t)])


def coning_angle(t):
    along = -2 * PACE * np.sin(CONE / 2) ** 2 * t
    return np.column_stack([along, np.sin(CONE) * np.cos(PACE * t), np.sin(CONE) * np.sin(PACE * t)])


def coning_error(imu):
    epochs = np.linspace(0, imu.time[-1], 74)
    motions = np.zeros((73, layout.MOTION_SIZE))
    gather(imu.time, imu.gyro, imu.accel, imu.averaged, np.zeros((len(imu.time), 15)), epochs, motions)
    attitude = coning_attitude(0)
    for turn in motions[:, layout.TURN : layout.TURN + 3]:
        attitude = attitude * Rotation.from_rotvec(turn)
    return np.degrees((attitude.inv() * coning_attitude(epochs[-1])).magnitude())


@pytest.mark.parametrize("t", [np.arange(2001) / 200, uneven(10, 0.005)], ids=["even", "uneven"])
def test_coning_follows_its_closed_form(t):
    """Twenty turns of a 10° cone. With no coning term, it would end 0.07° off."""
    angles = np.diff(coning_angle(np.r_[2 * t[0] - t[1], t]), axis=0)
    assert coning_error(Imu.from_increments(t, angles, 0 * angles)) < 0.003
    assert coning_error(Imu(t, coning_rate(t), 0 * angles)) < 0.003


def flown(t, **place):
    vehicle = Vehicle(LEGS, sway=0.3, heading=6.0, **place)
    motion = vehicle.kinematics(t)
    truth = np.hstack([vehicle.position(t), vehicle.velocity(t), vehicle.angles(t)])
    imu = Imu(t, motion.rate, motion.force)
    return imu, truth, integrate(imu, state_of(*truth[0].reshape(3, 3)))


@pytest.mark.parametrize("place", [{}, {"latitude": -1.2, "longitude": np.pi - 2e-5, "height": 9000.0}])
def test_uneven_samples_give_the_simulated_flight_across_north_and_the_date_line(place):
    _, truth, track = flown(uneven(60, 0.01), **place)
    assert np.abs(metres(track[:, :3], truth[:, :3])).max() < 0.03
    assert np.abs(track[:, 3:6] - truth[:, 3:6]).max() < 1e-3
    assert np.abs(wrapped(track[:, 6:] - truth[:, 6:])).max() < 3e-6
    assert np.abs(track[:, [1, 8]]).max() <= np.pi


def test_it_agrees_with_pyins():
    import pandas as pd
    from pyins import strapdown

    imu, truth, track = flown(np.arange(6001) / 100)
    names = [f"{triad}_{axis}" for triad in ("gyro", "accel") for axis in "xyz"]
    increments = strapdown.compute_increments_from_imu(
        pd.DataFrame(np.hstack([imu.gyro, imu.accel]), imu.time, names), "rate"
    )
    to_theirs = np.where([1, 1, 0, 0, 0, 0, 1, 1, 1], 180 / np.pi, 1)
    start = pd.Series(
        truth[0] * to_theirs, ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"], name=0.0
    )
    theirs = strapdown.Integrator(start).integrate(increments).to_numpy() / to_theirs
    assert np.abs(metres(track[:, :3], theirs[:, :3])).max() < 0.05
    assert np.abs(track[:, 3:6] - theirs[:, 3:6]).max() < 2e-3
    # pyins joins the rates by chords, which costs it a microradian here. That error is all that parts the two.
    ours_off, theirs_off = (np.abs(wrapped(each[:, 6:] - truth[:, 6:])).max() for each in (track, theirs))
    assert ours_off < 0.2 * theirs_off < 1e-6


def test_a_velocity_error_swings_with_schulers_period():
    t, latitude = np.arange(0, 2700.0, 0.5), 0.0
    rate = np.tile([earth.ROTATION_RATE, 0, 0], (len(t), 1))
    force = np.tile([0, 0, -earth.normal_gravity(latitude, 0)], (len(t), 1))
    north = integrate(Imu(t, rate, force), state_of(np.zeros(3), np.array([0.1, 0, 0]), np.zeros(3)))[:, 3]
    assert 4 * t[np.argmax(north < 0)] / 60 == pytest.approx(84.3, abs=0.2)
