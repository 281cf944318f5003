"""The spectrum of a record at rest, the tones in it, and the record without them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators import FloatArray

_LOWEST_LINE = 16  # cycles in the record: anything slower is drift
_BAND_LINES = 24  # the fewest over which the noise under a tone is found
_BAND_RATIO = 1.15
_LOBE = 4  # lines to each side of a tone that the window spreads it over
_SKIRT = 3  # the ratio of frequencies within which the noise beside a tone is looked for
_FITTED = 6  # the strongest tones are fitted one by one
_SHOWN_POINTS = 300


@dataclass(frozen=True)
class Tone:
    """`amplitude` is that of a sine wave of the same power."""

    frequency: float
    amplitude: float


@dataclass(frozen=True)
class Spectrum:
    """`density` is two-sided, per √Hz, so white noise lies at its noise density. The strongest tone is first."""

    frequency: FloatArray
    density: FloatArray
    tones: tuple[Tone, ...]


def without_tones(samples: FloatArray, rate_hz: float) -> tuple[Spectrum, FloatArray]:
    """The spectrum of `samples` (n,), which have NaN where one is missing, and the samples less their tones.

    A steady tone is fitted and taken off. What is left of one that wanders is cut down to the noise around it.
    """
    from scipy.fft import irfft, rfft

    missing = ~np.isfinite(samples)
    trend, rest = _trend_and_rest(samples)
    lines = _Lines.of(rest)
    tones = sorted(map(lines.tone, lines.peaks()), key=lambda tone: -tone.amplitude)
    frequency, power = lines.shown()
    in_hz = tuple(Tone(tone.frequency * rate_hz, tone.amplitude) for tone in tones)
    spectrum = Spectrum(frequency * rate_hz, np.sqrt(power / rate_hz), in_hz)
    if not tones:
        return spectrum, samples
    for tone in tones[:_FITTED]:
        waves = (
            np.array([wave(math.tau * tone.frequency * np.arange(len(rest))) for wave in (np.sin, np.cos)]) * ~missing
        )
        rest = rest - np.linalg.lstsq(waves @ waves.T, waves @ rest, rcond=1e-9)[0] @ waves
    if peaks := (lines := _Lines.of(rest)).peaks():
        transform = rfft(rest, lines.length)
        for band, level in map(lines.skirt, peaks):
            transform[band] = np.exp(1j * np.angle(transform[band])) * math.sqrt(level * len(rest))
        rest = irfft(transform, lines.length)[: len(rest)]
    return spectrum, np.where(missing, np.nan, rest + trend)


def slowed(samples: FloatArray, factor: int) -> FloatArray:
    """The record at a rate `factor` times lower, with all that is too fast for that cut out of its spectrum.

    Unlike a mean, this lets nothing fast leak through. White noise keeps its density, and stays white.
    """
    from scipy.fft import irfft, rfft

    count = len(samples) // factor
    trend, rest = _trend_and_rest(samples[: count * factor])
    missing = ~np.isfinite(samples[: count * factor]).reshape(count, factor).all(axis=1)
    return np.where(missing, np.nan, irfft(rfft(rest), count) / factor + trend[::factor])


def _trend_and_rest(samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The straight line through the samples, and what they have beyond it. Gaps are bridged."""
    rows, present = np.arange(len(samples), dtype=np.float64), np.isfinite(samples)
    filled = samples if present.all() else np.interp(rows, rows[present], samples[present])
    rows -= rows.mean()
    trend = filled.mean() + rows * (rows @ filled) / (rows @ rows)
    return trend, filled - trend


@dataclass(frozen=True)
class _Lines:
    """A periodogram through a Hann window, and the noise under it. Frequencies are in cycles per sample."""

    power: FloatArray
    noise: FloatArray
    length: int

    @classmethod
    def of(cls, samples: FloatArray) -> "_Lines":
        from scipy.fft import next_fast_len, rfft

        window, length = np.hanning(len(samples)), next_fast_len(len(samples), real=True)
        power = np.abs(rfft(samples * window, length)) ** 2 / (window @ window)
        edges = [1]
        while (edge := max(edges[-1] + _BAND_LINES, round(edges[-1] * _BAND_RATIO))) < len(power) - _BAND_LINES:
            edges.append(edge)
        bands = np.split(power, edges)[1:]
        levels = np.array([np.median(band) for band in bands]) / math.log(2) + 1e-300
        centres = edges + np.array([len(band) for band in bands]) / 2
        return cls(power, np.exp(np.interp(np.arange(len(power)), centres, np.log(levels))), length)

    def peaks(self) -> list[slice]:
        """The lines of each tone. Noise alone passes the threshold in under one record in a hundred."""
        above = np.flatnonzero(self.power > 1.5 * (math.log(len(self.power)) + 6) * self.noise)
        above = above[above >= _LOWEST_LINE]
        apart = np.flatnonzero(np.diff(above) > np.maximum(2 * _LOBE, 0.02 * above[1:])) + 1
        return [slice(int(one[0]) - _LOBE, int(one[-1]) + _LOBE + 1) for one in np.split(above, apart) if len(one)]

    def skirt(self, peak: slice) -> tuple[slice, float]:
        """The lines that a tone lifts, and the level to which the noise falls on both sides of it."""
        start, stop = peak.start, min(peak.stop, len(self.noise) - 1)
        below, above = self.noise[start // _SKIRT : start + 1], self.noise[stop : _SKIRT * stop]
        level = float(max(below.min(), above.min()))
        lower, upper = np.argmax(below[::-1] <= 1.2 * level), np.argmax(above <= 1.2 * level)
        reach = (stop - start) // 2
        first, last = max(start - max(int(lower), reach), _LOWEST_LINE // 2), stop + max(int(upper), reach)
        edges = self.noise[[first, min(last, len(self.noise) - 1)]]
        return slice(first, last), float(np.sqrt(edges.prod()))

    def tone(self, peak: slice) -> Tone:
        power = self.power[peak]
        top = int(power.argmax())
        near = np.arange(max(top - _LOBE, 0), min(top + _LOBE + 1, len(power)))
        line = peak.start + power[near] @ near / power[near].sum()
        excess = max(float((power - self.noise[peak]).sum()), 0.0)
        return Tone(float(line) / self.length, math.sqrt(4 * excess / self.length))

    def shown(self) -> tuple[FloatArray, FloatArray]:
        """Means over bands that are even on a logarithmic axis."""
        edges: NDArray[np.int64] = np.unique(np.geomspace(2, len(self.power), _SHOWN_POINTS).astype(np.int64))
        means = np.add.reduceat(self.power, edges[:-1]) / np.diff(edges)
        return (edges[:-1] + edges[1:] - 1) / 2 / self.length, means
