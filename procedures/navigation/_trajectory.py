"""A solution as the columns of a trajectory file, and its errors against a reference."""

from dataclasses import dataclass

import numpy as np

from estimators import DataError, FloatArray, earth
from estimators.navigation.layout import ATTITUDE, POSITION, VELOCITY
from estimators.navigation.solution import Solution
from procedures import Recording
from procedures.navigation._logs import channels_or_nan

_WIDEST_STEP_S = 1.0


def columns(solution: Solution, with_position: bool) -> dict[str, FloatArray]:
    roll, pitch, heading = np.degrees(solution.of(ATTITUDE)).T.round(6)
    north, east, down = solution.of(VELOCITY).T.round(5)
    values = {
        "t_s": solution.time.round(6),
        "roll_deg": roll,
        "pitch_deg": pitch,
        "heading_deg": (heading % 360).round(6),
    }
    names = ["roll_sd_deg", "pitch_sd_deg", "heading_sd_deg", "vn_sd_m_s", "ve_sd_m_s", "vu_sd_m_s"]
    sigmas = [*np.degrees(solution.sigma_of(ATTITUDE)).T, *solution.sigma_of(VELOCITY).T]
    if with_position:
        latitude, longitude, height = solution.of(POSITION).T
        values |= {
            "lat_deg": np.degrees(latitude).round(9),
            "lon_deg": np.degrees(longitude).round(9),
            "h_m": height.round(4),
        }
        names += ["north_sd_m", "east_sd_m", "h_sd_m"]
        sigmas += [*solution.sigma_of(POSITION).T]
    values |= {"ve_m_s": east, "vn_m_s": north, "vu_m_s": -down}
    return values | {name: sigma.round(7) for name, sigma in zip(names, sigmas, strict=True)}


def wrapped(angle: FloatArray) -> FloatArray:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def metres(places: FloatArray, origins: FloatArray) -> FloatArray:
    """North, east and down (n, 3) from the origins, one or n, to the places. Each is latitude, longitude, height."""
    apart = places - origins
    latitude = origins[..., 0]
    meridian, across = earth.radii(float(np.nanmean(latitude)), 0.0)
    return np.column_stack([apart[:, 0] * meridian, wrapped(apart[:, 1]) * across * np.cos(latitude), -apart[:, 2]])


@dataclass(frozen=True)
class Errors:
    """The solution less the reference, and the solution's σ, at the reference's times.

    The columns are roll, pitch, heading (rad); velocity north, east, down; position north, east, down (m). They
    are NaN where either has nothing.
    """

    time: FloatArray
    error: FloatArray
    sigma: FloatArray


def errors_against(solution: Solution, reference: Recording) -> Errors:
    after = np.clip(np.searchsorted(solution.time, reference.t), 1, len(solution.time) - 1)
    inside = (reference.t >= solution.time[0]) & (reference.t <= solution.time[-1])
    reference = reference.rows(inside & (np.diff(solution.time)[after - 1] < _WIDEST_STEP_S))
    truth = channels_or_nan(reference, "roll", "pitch", "heading", "vn", "ve", "vu", "lat", "lon", "h")
    if not np.isfinite(truth).any():
        raise DataError(
            f"{reference.name} has no attitude, velocity or position from {solution.time[0]:.1f} to "
            f"{solution.time[-1]:.1f} s, so the time bases do not overlap or its columns are not a trajectory's"
        )
    slots = np.r_[ATTITUDE : VELOCITY + 3, POSITION : POSITION + 3]
    state, sigma = solution.state[:, slots], solution.sigma[:, slots]
    state[:, [0, 2, 7]] = np.unwrap(state[:, [0, 2, 7]], axis=0)
    state, sigma = (
        np.column_stack([np.interp(reference.t, solution.time, c) for c in each.T]) for each in (state, sigma)
    )
    error = np.hstack(
        [
            wrapped(state[:, :3] - truth[:, :3]),
            state[:, 3:6] - truth[:, 3:6] * (1, 1, -1),
            -metres(truth[:, 6:], state[:, 6:]),
        ]
    )
    return Errors(reference.t, np.where(sigma > 0, error, np.nan), sigma)
