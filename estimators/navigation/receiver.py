"""What a receiver's log shows of the receiver, before any filter has run."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray, earth
from estimators.navigation.inputs import Aid

_SPARSE_S = 1.5  # fixes further apart than this show the manoeuvres, not the noise


@dataclass(frozen=True)
class NoiseGuess:
    """Generous first guesses at the white noise of a fix, in m and m/s, from which the filter learns."""

    position: float = 3.0
    velocity: float = 0.25


def gives_velocity(gnss: Aid) -> bool:
    return bool(np.isfinite(gnss.values[:, 3] + gnss.values[:, 4]).sum() >= 2)


def ground_track(gnss: Aid) -> tuple[FloatArray, NDArray[np.complex128]]:
    """Times, and the velocity as north + i · east. If the fixes have none, it is their mean over four seconds."""
    if gives_velocity(gnss):
        return gnss.time, gnss.values[:, 3] + 1j * gnss.values[:, 4]
    time, places = _places(gnss)
    rows = np.unique(time // 1, return_index=True)[1]
    time, track = time[rows], places[rows, 0] + 1j * places[rows, 1]
    return (time[4:] + time[:-4]) / 2, (track[4:] - track[:-4]) / (time[4:] - time[:-4])


def guess_noise(gnss: Aid) -> NoiseGuess:
    """From differences of an order that manoeuvres seldom reach. That of the position matters only if it is alone."""
    usual = NoiseGuess()
    if len(gnss.time) < 5 or np.median(np.diff(gnss.time)) > _SPARSE_S:
        return usual
    if gives_velocity(gnss):
        return NoiseGuess(velocity=_scatter(gnss.values[:, 3:5], 3, 0.15, 1.5) or usual.velocity)
    return NoiseGuess(position=_scatter(_places(gnss)[1], 4, 0.3, 10.0) or usual.position)


def _places(gnss: Aid) -> tuple[FloatArray, FloatArray]:
    """The times of the positions, and those roughly in metres north and east."""
    fixes = gnss.rows(np.isfinite(gnss.values[:, 0] + gnss.values[:, 1]))
    latitude, longitude = fixes.values[:, :2].T
    return fixes.time, earth.EQUATORIAL_RADIUS * np.column_stack(
        [latitude, np.unwrap(longitude) * np.cos(latitude[:1])]
    )


def _scatter(values: FloatArray, order: int, least: float, most: float) -> float | None:
    changes = np.abs(np.diff(values, order, axis=0))
    changes = changes[np.isfinite(changes)]
    gain = 0.6745 * math.sqrt(math.comb(2 * order, order))  # the median difference of white noise of unit σ
    return float(np.clip(1.3 * np.median(changes) / gain, least, most)) if len(changes) else None
