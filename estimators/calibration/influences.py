"""What the usual errors of a bench do to pose means. Each effect is (poses, channels, errors): see `weighting`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from estimators import FloatArray
from estimators.calibration.repeats import Fit
from estimators.calibration.weighting import Leftovers, Source, Weighting, unbounded

_SAME_ANGLE = np.radians(0.25)
_HARMONICS = (0.4, 0.5, 0.05, 0.05)  # shares of the variance: a scale is mostly eccentric or oval
_BY_CHANCE = 9  # the rise in χ² that three standard deviations bring
_DITHERED = 8  # an output that takes this many values in a pose averages to far below one step
_TIME_CONSTANT = 0.3  # how well a warm-up's is taken to be known, as a fraction


def of_scale(fits: Sequence[Fit]) -> FloatArray:
    """Per unit of relative error in what every accelerometer's scale is measured against."""
    effects = []
    for fit in fits:
        scales = [index for index, name in enumerate(fit.names) if name.startswith("scale.")]
        effects.append(fit.jacobian[:, :, scales] @ fit.values[scales])
    return np.concatenate(effects)[:, :, None]


def at_each_angle(angles: ArrayLike, effect: FloatArray) -> FloatArray:
    """The errors of `effect` (poses, channels, k) made independent at each of the `angles` (poses,), in rad."""
    turned = np.exp(1j * np.asarray(angles))
    return in_each_group((np.abs(turned[:, None] - turned) < _SAME_ANGLE).argmax(axis=1), effect)


def in_each_group(groups: ArrayLike, effect: FloatArray) -> FloatArray:
    """The errors of `effect` (poses, channels, k) made independent for each label among the `groups` (poses,)."""
    member = np.asarray(groups)[:, None] == np.unique(groups)
    return np.asarray(np.einsum("pg,pck->pcgk", member, effect).reshape(*effect.shape[:2], -1))


def harmonics(angles: FloatArray, effect: FloatArray) -> FloatArray:
    """The errors of `effect` as smooth functions of the angle, with the same RMS as `at_each_angle` gives them."""
    phases = np.outer(angles, np.arange(1, len(_HARMONICS) + 1))
    waves = np.hstack([np.sin(phases), np.cos(phases)]) * np.sqrt(np.tile(_HARMONICS, 2))
    return np.asarray(np.einsum("pw,pck->pcwk", waves, effect).reshape(*effect.shape[:2], -1))


def warm_up(leftovers: Leftovers, fits: Sequence[Fit], others: Sequence[Source]) -> tuple[Source, float] | None:
    """A bias that fades from the start of each repeat, by its own amount on each channel, and its time constant.

    That is the one which suits the residuals best, with the `others` fitted too. None if it is as long as a repeat,
    since a drift that does not settle is no warm-up; or if the samples within the dwells do not follow it, as after
    a jump in the first positions.
    """
    spans = np.concatenate(
        [[(d.start_s, d.end_s) for d in fit.dwells] - np.array(fit.dwells[0].start_s) for fit in fits]
    )
    repeats = np.repeat(np.arange(len(fits)), [len(fit.dwells) for fit in fits])
    channels = np.eye(fits[0].residuals.shape[1])

    def fading(tau: float, *, within: bool = False) -> FloatArray:
        change = np.diff(np.exp(-spans / tau), axis=1)
        sizes = change if within else change * -tau / np.diff(spans, axis=1)
        return in_each_group(repeats, sizes[:, :, None] * channels)

    def misfit(tau: float) -> float:
        return Weighting(leftovers, [unbounded(leftovers, Source("", fading(tau))), *others], leftovers.white).misfit

    longest = float(spans.max())
    taus = np.geomspace(1.5 * longest * len(fits) / len(spans), longest, 9)
    if (best := int(np.argmin([misfit(tau) for tau in taus]))) == len(taus) - 1:
        return None
    tau = float(min(np.geomspace(taus[max(best - 1, 0)], taus[best + 1], 7), key=misfit))

    def with_stretch(*, within: bool) -> FloatArray:
        at, slower = fading(tau, within=within), fading(1.01 * tau, within=within)
        return np.concatenate([at, _TIME_CONSTANT * (slower - at) / 0.01], axis=2)

    source = Source("", with_stretch(within=False), change=with_stretch(within=True))
    changes = Weighting(leftovers, [unbounded(leftovers, source), *others]).changes[0]
    dwells = [dwell for fit in fits for dwell in fit.dwells]
    levelled = [dwell.levelled(change) for dwell, change in zip(dwells, changes, strict=True)]
    before, after = (sum(dwell.blocks.var(axis=0).sum() for dwell in each) for each in (dwells, levelled))
    return (source, tau) if after - before < _BY_CHANCE * leftovers.white else None


def rounding(samples: Sequence[FloatArray], swing: float) -> FloatArray:
    """The error (channels,) that the output's steps leave in a mean (1σ), from some `samples` (n, channels) of each
    pose. Noise smooths the steps out, and what is left follows Widrow's series. `swing` is the size of the signal."""
    channels = samples[0].shape[1]
    if np.median([len(one) for one in samples]) < 25:
        return np.zeros(channels)
    columns = [[one[:, channel] for one in samples] for channel in range(channels)]
    coarse = np.array([np.median([len(np.unique(pose)) for pose in poses]) < _DITHERED for poses in columns])
    step = _step([poses for poses, is_coarse in zip(columns, coarse, strict=True) if is_coarse], swing)
    if not step:
        return np.zeros(channels)
    dither, orders = np.linspace(0, 1, 101), np.arange(1, 200)  # in steps
    left = (np.exp(-((2 * np.pi * np.outer(dither, orders)) ** 2)) / orders**2).sum(axis=1) / (2 * np.pi**2)
    scatter = np.mean([one.var(axis=0) for one in samples], axis=0) / step**2
    # An output of increments carries each remainder into the next sample, so its running sum stays within a step.
    wander = np.max([np.ptp(np.cumsum(one - one.mean(axis=0), axis=0), axis=0) for one in samples], axis=0) / step
    carried = (wander < 2.5) & (scatter > 0.02)
    return np.asarray(step * np.sqrt(np.interp(scatter, dither**2 + 1 / 12 - left, left)) * (coarse & ~carried))


def _step(columns: Sequence[Sequence[FloatArray]], swing: float) -> float:
    """The largest step of which all differences within each channel are whole multiples, or 0 if there is none."""
    gaps = np.concatenate([[], *(np.diff(np.unique(np.concatenate(poses))) for poses in columns)])
    gaps = gaps[gaps > 1e-7 * swing]
    if len(gaps) < 4:
        return 0.0
    for step in gaps.min() / np.arange(1, 200):
        multiples = gaps / step
        # Printed digits round a step slightly, which adds up over a long gap.
        if step < 0.02 * swing and np.all(np.abs(multiples - multiples.round()) < 0.02 + 1e-4 * multiples):
            return float(step)
    return 0.0
