"""The noise terms of a record at rest, read from its Allan variance once its tones have been taken out.

A term is given only where the curve shows it: it must stand out from chance, lead the curve somewhere, and lie
nowhere above it. Any other gets the bound that the curve puts on it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimators import DataError, FloatArray
from estimators.calibration import power_laws
from estimators.calibration.power_laws import FILTER, FLICKER, QUANTISATION, RAMP, WALK, WHITE, Curve, LawFit, shapes
from estimators.calibration.spectrum import Spectrum, slowed, without_tones

FEWEST_SAMPLES = 200

FLOOR = math.sqrt(2 * math.log(2) / math.pi)
"""The Allan deviation of flicker noise, per bias instability."""

_SPANS = 10  # a term counts as seen only at averaging times that fit into the record this often
_FILTERED_S = 1.0  # below this, a unit's low-pass filter may hold the curve under its terms
_VAGUE = 0.25  # a term that is known less well than this share of itself could be off by a factor of two
_BOUND = 0.99  # confidence at each point. The lowest point counts, which leaves about 95 %
_CONTRADICTS = 0.9995
_PRECISE = 0.03  # of a density: one that is known this well needs no second look
_LEVEL = 0.8  # of a point's variance: a neighbour that is lower shows that it lies on a slope
_LEADS = 0.5  # of the variance


@dataclass(frozen=True)
class Term:
    value: float
    sigma: float
    dof: float = math.inf


@dataclass(frozen=True)
class Bounds:
    """The largest terms whose lines stay under the curve, at about 95 % confidence. Other noise only adds."""

    quantisation: float
    density: float
    instability: float
    walk: float
    ramp: float


@dataclass(frozen=True)
class NoiseTerms:
    """One channel's Allan curve as recorded, and its terms in the channel's unit. One that is not resolved is None.

    `quantisation` is Q, times s. `density` is N, per √Hz: the white line at τ = 1 s. `instability` is the floor of
    the curve over 0.664. `walk` is K, per √s. `ramp` is R, per s: a steady trend, as in warming up.
    `buried` says that quantisation or vibration leads the curve where the density would be read.
    """

    tau: FloatArray
    deviation: FloatArray
    dof: FloatArray
    quantisation: Term | None
    density: Term | None
    instability: Term | None
    walk: Term | None
    ramp: Term | None
    at_most: Bounds
    buried: bool
    spectrum: Spectrum

    @property
    def drifting(self) -> bool:
        return self.ramp is not None

    def band(self) -> tuple[FloatArray, FloatArray]:
        """The lower and upper ends of the deviation's 95 % interval."""
        return self.deviation * np.sqrt(_over(self.dof, 0.025)), self.deviation * np.sqrt(_over(self.dof, 0.975))

    def walk_at_most(self) -> float:
        return self.at_most.walk


def noise_terms(samples: FloatArray, rate_hz: float) -> NoiseTerms:
    """`samples` is (n,), evenly spaced, with NaN where one is missing. It must not be constant."""
    from estimators.calibration.allan import allan_variance

    count = int(np.isfinite(samples).sum())
    if count < FEWEST_SAMPLES:
        raise DataError(f"{count} samples are too few to show noise. Record {FEWEST_SAMPLES} at the least.")
    spectrum, quiet = without_tones(samples, rate_hz)
    if (reading := _Reading.of(quiet, rate_hz, _step(samples))) is None:
        raise DataError("the record is too broken by gaps, or too regular, to show noise. Record it again.")
    density = reading.law(WHITE)
    if spectrum.tones and not (density and density.sigma < _PRECISE * density.value):
        found = filter(None, (density, _under_the_tones(quiet, rate_hz, spectrum, reading)))
        density = min(found, key=lambda term: term.sigma / term.value, default=None)
    sizes = reading.curve.sizes
    return NoiseTerms(
        tau=sizes / rate_hz,
        deviation=np.sqrt(allan_variance(samples, sizes.astype(np.int64))[0]),
        dof=reading.dof,
        quantisation=reading.quantisation(),
        density=density,
        instability=reading.floor(),
        walk=reading.law(WALK),
        ramp=reading.ramp,
        at_most=reading.at_most(_BOUND),
        buried=density is None and reading.falls_steeply,
        spectrum=spectrum,
    )


def _under_the_tones(samples: FloatArray, rate_hz: float, spectrum: Spectrum, whole: "_Reading") -> Term | None:
    """The density of what is slower than the tones. Their skirts may bury it in the whole record's curve."""
    factor = int(rate_hz / max(spectrum.tones, key=lambda tone: tone.amplitude / tone.frequency).frequency)
    if len(samples) < FEWEST_SAMPLES * factor or not (slow := _Reading.of(slowed(samples, factor), rate_hz / factor)):
        return None
    density = slow.law(WHITE)
    return density if density and density.value <= whole.at_most(_CONTRADICTS).density else None


def _sizes(count: int, rate_hz: float) -> NDArray[np.int64]:
    """Cluster sizes about an octave apart, up to a quarter of the record, with 1 s among them."""
    octaves = np.round(rate_hz * 2.0 ** np.arange(-30, 40))
    return np.unique(np.append(octaves[(octaves >= 1) & (octaves <= count / 4)], 1).astype(np.int64))


def _slope(samples: FloatArray) -> float:
    """The least-squares trend, per sample."""
    present = np.flatnonzero(np.isfinite(samples))
    centred = present - present.mean()
    return float(centred @ samples[present] / (centred @ centred))


def _step(samples: FloatArray) -> float:
    """The step between the values that the samples take, or 0 if they hardly ever repeat one."""
    some = samples[np.isfinite(samples)][:20000]
    values = np.unique(some)
    return float(np.quantile(np.diff(values), 0.25)) if 1 < len(values) < len(some) / 10 else 0.0


def _over(dof: FloatArray, level: float) -> FloatArray:
    """By how much the true variance may exceed one that was measured, at this level of confidence."""
    from scipy.special import chdtri

    return np.asarray(dof / chdtri(dof, level))


class _Reading:
    """The terms of one curve. The curve and its fit have time in samples, and the first point's variance as unit."""

    @classmethod
    def of(cls, samples: FloatArray, rate_hz: float, step: float = 0.0) -> "_Reading | None":
        from estimators.calibration.allan import allan_variance

        count = int(np.isfinite(samples).sum())
        if count < FEWEST_SAMPLES:
            return None
        sizes = _sizes(count, rate_hz)
        variance, pairs = allan_variance(samples, sizes)
        usable = (pairs >= sizes) & (variance > 0)
        if usable.sum() < power_laws.FEWEST_POINTS:
            return None
        unit = float(variance[usable][0])
        curve = Curve.of(sizes[usable], variance[usable] / unit, pairs[usable], step**2 / 4 / unit)
        return cls(curve, count, rate_hz, unit, _slope(samples) / math.sqrt(unit))

    def __init__(self, curve: Curve, count: int, rate_hz: float, unit: float, slope: float) -> None:
        self.curve, self._count, self._slope = curve, count, slope
        # From the root of each law's coefficient to its term, with time in seconds.
        self._factors = math.sqrt(unit) * np.array(
            [0, 3**-0.5 / rate_hz, rate_hz**-0.5, 1 / FLOOR, rate_hz**0.5, rate_hz]
        )
        filtered = _FILTERED_S * rate_hz
        self._seen = curve.sizes <= max(count / _SPANS, curve.sizes[0])
        self._unfiltered = curve.sizes >= min(filtered, curve.sizes[self._seen][-1] / 4)
        self._whole = power_laws.fit_where_it_holds(curve, filtered)
        if self._whole:
            unfiltered = self._whole.terms[FILTER] <= 0.1 * curve.variance * curve.sizes**2
            self._unfiltered &= unfiltered | (curve.sizes >= curve.sizes[self._seen][-1])
        self.dof = curve.dof(self._fit.terms if self._fit else np.ones(6))

    @cached_property
    def ramp(self) -> Term | None:
        """The samples' own trend, if it leads the curve and no random walk or flicker would give one so steep."""
        size, variance = self.curve.sizes[self._seen][-1], self.curve.variance[self._seen][-1]
        if (self._slope * size) ** 2 / 2 < _LEADS * variance or not self._whole:
            return None
        terms = self._whole.terms + np.sqrt(np.diag(self._whole.covariance))
        sigma = math.sqrt(terms[WHITE:RAMP] @ [12 / self._count**3, 6.5 / self._count**2, 1.2 / self._count])
        factor = float(self._factors[RAMP])
        return Term(abs(self._slope) * factor, sigma * factor) if sigma < _VAGUE * abs(self._slope) else None

    @cached_property
    def _fit(self) -> LawFit | None:
        """A ramp that the curve does not need would only take from the random walk."""
        whole = self._whole
        return whole if whole is None or self.ramp or not (plain := whole.less(RAMP)).holds else plain

    @property
    def falls_steeply(self) -> bool:
        """Whether the curve falls much faster than white noise, from its start to the last point that counts."""
        level = (self.curve.variance * self.curve.sizes)[self._seen]
        return bool(level.max() > 4 * level[level.argmax() :].min())

    def _bounds(self, level: float) -> FloatArray:
        """The largest coefficient (6,) of each law that the curve allows."""
        highest = self.curve.variance * _over(self.dof, level)
        bounds = (highest[:, None] / np.abs(shapes(self.curve.sizes)))[self._unfiltered].min(axis=0)
        bounds[QUANTISATION] = max(bounds[QUANTISATION], self.curve.steps * self.curve.is_steep)
        return np.asarray(bounds)

    def at_most(self, level: float) -> Bounds:
        return Bounds(*(np.sqrt(self._bounds(level)) * self._factors)[QUANTISATION:].tolist())

    def _term(self, law: int, coefficient: float, doubt: float) -> Term | None:
        """`doubt` is the coefficient's relative standard deviation. None if it is vague, or lies above the curve."""
        if doubt / 2 > _VAGUE or coefficient > 1.1 * self._bounds(_CONTRADICTS)[law]:
            return None
        value = math.sqrt(coefficient) * float(self._factors[law])
        return Term(value, value * doubt / 2, 2 / doubt**2)

    def _shares(self, fit: LawFit) -> FloatArray:
        """Each law's share (points, 6) of the fitted variance, at the points that count."""
        parts = shapes(self.curve.sizes[fit.points[self._seen[fit.points]]]).clip(0) * fit.terms
        return np.asarray(parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300))

    def law(self, law: int) -> Term | None:
        fit = self._fit
        if fit is None or self._shares(fit)[:, law].max(initial=0) < _LEADS:
            return None
        # In a short record the other laws can join to imitate white noise, but no sensor does so.
        only_white = law == WHITE and fit.less(QUANTISATION, FLICKER, WALK, RAMP).holds and not fit.ragged
        if not (only_white or fit.shows(law)):
            return None
        doubt = math.sqrt(fit.covariance[law, law]) / float(fit.terms[law])
        if law == WALK and self._whole and self._whole.terms[WALK] < fit.terms[WALK] / 2:
            return None  # a ramp explains the rise as well
        if law == WHITE and fit.ragged and doubt > _VAGUE:
            return None  # so may the steps of an output that is counted in increments
        return self._term(law, fit.terms[law], doubt)

    def quantisation(self) -> Term | None:
        """Only where it follows its law from the first point on. Vibration does not."""
        fit = self._fit
        return self.law(QUANTISATION) if fit and fit.points[0] == 0 and not fit.ragged else None

    def floor(self) -> Term | None:
        """The fitted curve's lowest point, or the measured one's where the laws do not hold that far."""
        fit = self._fit
        if fit and (floor := self._fitted_floor(fit)):
            return floor
        return self._measured_floor() if fit is None or fit.points[-1] < len(self._seen) - 1 else None

    def _fitted_floor(self, fit: LawFit) -> Term | None:
        shares = self._shares(fit)
        if not len(shares) or shares[-1, :FLICKER].sum() > 1 / 3 or shares[0, WALK:].sum() > _LEADS:
            return None
        laws = shapes(np.geomspace(self.curve.sizes[fit.points[0]], self.curve.sizes[fit.points[-1]], 200)).clip(0)
        lowest = laws[np.argmin(laws @ fit.terms)]
        variance, sigma = float(lowest @ fit.terms), math.sqrt(lowest @ fit.covariance @ lowest)
        return self._term(FLICKER, variance, sigma / variance) if fit.shows(FLICKER, WALK, RAMP) else None

    def _measured_floor(self) -> Term | None:
        """The first point that cannot be told from the lowest, which is the best known, if the curve stays there."""
        counted = np.flatnonzero(self._seen & self._unfiltered)
        variance, dof = self.curve.variance, self.dof
        scatter = 1 + np.sqrt(2 / dof)
        at = int(counted[np.argmax(variance[counted] <= (variance * scatter)[counted].min())])
        later = variance[at + 1 : at + 3]
        if at == 0 or len(later) < 2 or min(variance[at - 1], later.mean()) < _LEVEL * variance[at]:
            return None
        return self._term(FLICKER, variance[at], math.sqrt(2 / dof[at]))
