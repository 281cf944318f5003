"""The one way from a calibration's fits to its measurements, each with its uncertainty budget.

A procedure says what the bench may have done to its means, as `Influence`s. `assess` weights the fits by those that
were stated, adds those that the residuals reveal, and warns of any that was taken as exact and would matter.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators import FloatArray
from estimators.calibration import influences
from estimators.calibration.repeats import Average, Estimate, Fit, average, leftovers_of
from estimators.calibration.weighting import Leftovers, Source, Suspect, Weighting, reveal, unbounded
from procedures import Measurement

WARM_UP = "warm_up"

_MATTERS = 3  # an error that was taken as exact is warned of if it may move a value by this many of its σ
_ROUGH = (1.0, 0.4, 0.1, 0.01)  # the shares that are tried
_ORDINARILY_ROUGH = 0.2
_CLEARLY = 8.0  # the fall in deviance that a smoother error must bring: odds of 50 to 1
_DURING_THE_TEST = "the bias during the test. Drift that is slower than the run is not in its uncertainty"


@dataclass(frozen=True)
class Influence:
    """One kind of error. `source` is its effect per unit of its `size`, which is None where nothing was stated.

    `ordinary` is then its size on an ordinary bench, and `caution` what to say if that would matter, with {} for the
    value at stake. With a `finding` it is also looked for in the residuals, on the terms `explains` and `spread` of a
    `Suspect`; the finding has {} for its size. An error at each angle also has its effect as a `smooth` one.
    """

    source: Source
    size: float | None
    ordinary: float = 0.0
    caution: str = ""
    finding: str = ""
    explains: float = 0.85
    spread: bool = False
    smooth: FloatArray | None = None

    def sized(self, size: float, rough: float = 1.0) -> Source:
        """With the share `rough` of its variance independent at each angle, and the rest smooth."""
        source = self.source
        if self.smooth is not None and rough < 1:
            parts = [source.effect * math.sqrt(rough), self.smooth * math.sqrt(1 - rough)]
            source = replace(source, effect=np.concatenate(parts, axis=2))
        source = source.times(size)
        # An error that keeps within five of its stated σ is the bench's. Beyond that, the residuals must reveal it.
        reach = 5 * float(np.linalg.norm(source.effect, axis=2).max())
        return replace(source, excused=reach if self.smooth is not None else min(reach, source.excused))


@dataclass(frozen=True)
class WarmUp:
    """To look for a warm-up: one `unit` of the report in each channel's readings, and the largest that is excused."""

    per_unit: FloatArray
    unit: str
    excused: float
    timed: bool


@dataclass(frozen=True)
class Assessment:
    """The result of all repeats, with the sources that its budget leaves out."""

    estimate: Average
    taken_as_exact: tuple[str, ...]
    warnings: list[str]


def stated(bench: Sequence[Influence], leftovers: Leftovers | None = None) -> list[Source]:
    """An error at each angle is taken as independent there, unless the `leftovers` of a fit clearly show it to be
    smoother. It then averages down less."""
    known = [(one, one.size) for one in bench if one.size is not None]
    sources = [one.sized(size) for one, size in known]
    for index, (one, size) in enumerate(known):
        if leftovers and leftovers.spare > 0 and one.smooth is not None and size:
            trials = [[*sources[:index], one.sized(size, rough), *sources[index + 1 :]] for rough in _ROUGH]
            deviances = np.array([Weighting(leftovers, trial).deviance for trial in trials])
            deviances[0] -= _CLEARLY
            sources = trials[int(deviances.argmin())]
    return sources


def taken_as_exact(bench: Sequence[Influence], sources: Sequence[Source]) -> tuple[str, ...]:
    known = {source.name for source in sources}
    return tuple(dict.fromkeys(one.source.name for one in bench if one.source.name not in known))


def revealed(
    fits: Sequence[Fit], bench: Sequence[Influence], warm_up: WarmUp | None = None
) -> tuple[list[Source], list[str]]:
    """The stated errors and those that the residuals show beyond them, with what to say of the latter."""
    leftovers = leftovers_of(fits)
    known = stated(bench, leftovers)
    if Weighting(leftovers, known).is_enough:
        return known, []
    sought = {one.source.name: one for one in bench if one.finding}
    suspects = [Suspect(one.source, one.explains, one.spread) for one in sought.values()]
    fading = None
    if warm_up and leftovers.white:
        fading = influences.warm_up(leftovers, fits, [*known, *(unbounded(leftovers, s.source) for s in suspects)])
    if warm_up and fading:
        excused = warm_up.excused * float(warm_up.per_unit.mean())
        suspects.append(Suspect(replace(fading[0], name=WARM_UP, excused=excused)))
    found = reveal(leftovers, known, suspects)
    sources, warnings = [*known, *found], []
    for source, shift in zip(found, Weighting(leftovers, sources).shifts[len(known) :], strict=True):
        blamed = " It is too large to excuse, and is left in the residuals." * int(np.abs(shift).max() > source.excused)
        if one := sought.get(source.name):
            size = float(np.linalg.norm(source.effect) / np.linalg.norm(one.source.effect))
            warnings.append(one.finding.format(size) + blamed)
            if one.smooth is not None:  # the harmonics that the fit absorbs are likely as large as those that it left
                sources.append(replace(source, effect=one.smooth * size))
        elif warm_up and fading:
            warnings.append(_warmed_up(warm_up, shift, fading[1]) + blamed)
            # The bias lies between its mean over the run and where one exponential says that it settles.
            between = np.diag(shift.mean(axis=0)) / math.sqrt(3)
            sources.append(Source(WARM_UP, np.broadcast_to(between, (len(shift), *between.shape))))
    return sources, warnings


def _warmed_up(warm_up: WarmUp, shift: FloatArray, tau_s: float) -> str:
    pace = f", with a time constant of about {float(f'{tau_s:.2g}'):g} s" * warm_up.timed
    return (
        f"The unit was still warming up: its bias settled by {np.abs(shift / warm_up.per_unit).max():.2g} "
        f"{warm_up.unit}{pace}. Wait before recording, or set warm_up_s in bench.toml. "
        "The warm-up was fitted, and the bias given is the settled one."
    )


def assess(
    fits: Sequence[Fit], of_unit: Collection[str], bench: Sequence[Influence], warm_up: WarmUp | None = None
) -> Assessment:
    """`of_unit` names the parameters that are the unit's own, and not the fixture's."""
    sources, warnings = revealed(fits, bench, warm_up)
    estimate = average(fits, of_unit, sources)
    exact = taken_as_exact(bench, sources)
    sigmas, own = np.sqrt(np.diag(estimate.covariance)), np.isin(estimate.names, list(of_unit))
    for one in bench:
        if one.source.name in exact and one.ordinary:
            stakes = estimate.at_stake(one.sized(one.ordinary, _ORDINARILY_ROUGH)) / np.maximum(sigmas, 1e-300)
            stakes = np.nan_to_num(stakes * own)
            if stakes.max() > _MATTERS:
                warnings.append(one.caution.format(estimate.names[int(np.argmax(stakes > _MATTERS))]))
    return Assessment(estimate, exact, warnings)


def measured(
    estimate: Estimate, units: Mapping[str, tuple[str, float]], exact: tuple[str, ...] = ()
) -> list[Measurement]:
    """The values of each family in `units`, which gives its unit in the report and the factor that takes it there."""
    measurements, dof = [], estimate.dof
    for index, name in enumerate(estimate.names):
        if (family := name.partition(".")[0]) not in units:
            continue
        unit, factor = units[family]
        budget = {source: sigma * factor for source, sigma in estimate.budget.sigmas(index).items()}
        sigma = math.hypot(*budget.values())
        measurement = Measurement(name, float(estimate.values[index] * factor), unit)
        if math.isfinite(sigma):
            note = _DURING_THE_TEST * (family in ("bias", "gyro_bias") and WARM_UP not in budget)
            measurement = replace(
                measurement, uncertainty=sigma, dof=float(dof[index]), note=note, budget=budget, taken_as_exact=exact
            )
        measurements.append(measurement)
    return measurements
