"""Reasons to distrust the motion that was found in a recording."""

from typing import TYPE_CHECKING

import numpy as np

from estimators import DataError
from estimators.gyrofree.screening import check_rest, swap_advice, unexplained_share
from procedures import Recording
from procedures.gyrofree._array import KnownArray, moves

if TYPE_CHECKING:
    from estimators.gyrofree.rates import Motion

_UNEXPLAINED = 0.18
_TRIAL_SAMPLES = 800
_NOTABLE_RATE = np.radians(3)
_FAINT_SIGMAS = 15  # below this, a weaker move nearby may have been missed


def misfit(array: KnownArray, recording: Recording, best: "Motion") -> list[str]:
    """A doubt if the outputs fit no rigid motion. Raises DataError if swapping two channels would mend that."""
    outputs = array.outputs(recording)
    for _, _, rest in moves(best.moving):  # a swap across axes shows only where gravity falls unequally on them
        check_rest(outputs[rest].mean(axis=0), array.measured)
    share = unexplained_share(best.t, outputs, array.measured, best.rate, best.moving)
    if share < _UNEXPLAINED:
        return []
    rows = slice(max(best.moving.argmax() - _TRIAL_SAMPLES // 4, 0), best.moving.argmax() + _TRIAL_SAMPLES)
    t, moving = best.t[rows], best.moving[rows]

    def share_if_swapped(pair: tuple[int, int]) -> float:
        trial = outputs[rows].copy()
        trial[:, pair] = trial[:, pair[::-1]]
        rates = array.estimator(t, "best").whole(t, trial, moving).rate
        return unexplained_share(t, trial, array.measured, rates, moving)

    parallel = np.argwhere(np.triu(abs(array.measured.directions @ array.measured.directions.T) > 0.9))
    pair = min(map(tuple, parallel), key=share_if_swapped)
    if share_if_swapped(pair) < min(0.7 * _UNEXPLAINED, share_if_swapped((0, 0)) / 2):
        raise DataError(f"In {recording.name}, {swap_advice(*pair)}")
    return [
        f"In {recording.name}, {share:.0%} of the signal fits no rigid motion of this geometry, so the rates are "
        "not to be trusted. Check the order of the channels, and that no sensor is dead, loose or saturated."
    ]


def is_faint(best: "Motion", move: slice) -> bool:
    """Whether a detected move stands too little out of the noise for its ends to be trusted."""
    return bool(abs(best.rate[move]).max() < _FAINT_SIGMAS * np.median(best.rate_sigma[move][best.moving[move]]))


def rest_warnings(array: KnownArray, recording: Recording, best: "Motion") -> list[str]:
    """Where the rests, as given or as detected, may be wrong."""
    if array.moving(recording) is not None:
        found = array.detected_motion(recording, "best")
        clear = abs(found.rate) > np.maximum(_FAINT_SIGMAS * found.rate_sigma, _NOTABLE_RATE)
        missed = ~best.moving & clear.any(axis=1)
        if not missed.any():
            return []
        return [
            f"The array seems to turn at t = {best.t[missed.argmax()]:.2f} s, where the moving column says that it "
            "rests, so its rate is given as zero there. Correct the column, or use --set detect_rests=true."
        ]
    if not best.moving.any():
        return ["No motion was detected. If there was some, it is too slow for this array: give a moving column."]
    faint = [move for _, move, _ in moves(best.moving) if is_faint(best, move)]
    if not faint:
        return []
    return [
        f"Some of the detected moves hardly stand out of the noise ({len(faint)}, the first at "
        f"t = {best.t[faint[0].start]:.1f} s). Rests near them may be wrong, and the rates far outside their "
        "uncertainty. Give a moving column, or move faster."
    ]
