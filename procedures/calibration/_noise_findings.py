"""The noise of one kind of sensor as it is reported: its terms, its Allan curves and its spectra."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators import STANDARD_GRAVITY, FloatArray
from estimators.calibration.noise_terms import FLOOR, NoiseTerms, Term
from procedures import Analysis, Measurement, Plot, Series, Table
from procedures.recordings import ACCEL, GYRO, UNKNOWN
from reports.digits import format_bound, format_value
from reports.verdicts import expand

TERMS = ("noise_density", "bias_instability", "random_walk")

_NAMED_TONES = 5
_ROOT_HOUR = 60


@dataclass(frozen=True)
class Unit:
    """`size` is in the unit of the readings, and seconds."""

    name: str
    size: float


@dataclass(frozen=True)
class Kind:
    """A kind of sensor, with the units of its readings, its bias instability and its readings' integral.

    `per_hour` names its noise density as a random walk of that integral. `gross` is the default limit on the density.
    """

    title: str
    prefix: str
    si_unit: str
    reading: Unit
    floor: Unit
    integral: Unit
    per_hour: str
    gross: float

    def in_unit(self, raw_unit: str | None) -> "Kind":
        if raw_unit is None:
            return self
        unit = Unit("file units" if raw_unit == UNKNOWN else raw_unit, 1)
        return replace(self, si_unit=raw_unit, reading=unit, floor=unit, integral=Unit(f"{unit.name}·s", 1))


_MICRO_G, _DEGREE = Unit("µg", STANDARD_GRAVITY / 1e6), math.radians(1)
ACCELEROMETERS = Kind("accelerometers", "", "m/s2", _MICRO_G, _MICRO_G, Unit("m/s", 1), "vrw", 2000)
GYROS = Kind(
    "gyros",
    "gyro_",
    "rad/s",
    Unit("deg/s", _DEGREE),
    Unit("deg/h", _DEGREE / 3600),
    Unit("deg", _DEGREE),
    "gyro_arw",
    0.1,
)


def three_terms(terms: NoiseTerms) -> tuple[Term | None, ...]:
    """Those of `TERMS`."""
    return terms.density, terms.instability, terms.walk


@dataclass(frozen=True)
class _Row:
    """A line of the table of terms: a field of `NoiseTerms` and of its bounds, and its measurement if it is one."""

    title: str
    field: str
    unit: Unit
    family: str = ""


def _rows(kind: Kind, raw: bool) -> list[_Row]:
    name, size = kind.reading.name, kind.reading.size
    density, instability, walk = (kind.prefix + term for term in TERMS)
    walked = "Angle" if kind.prefix else "Velocity"
    per_hour = Unit(f"{kind.integral.name}/√h", kind.integral.size / _ROOT_HOUR)
    return [
        _Row("Quantisation", "quantisation", kind.integral),
        _Row("Noise density", "density", Unit(f"{name}/√Hz", size), density),
        *([] if raw else [_Row(f"{walked} random walk", "density", per_hour, kind.per_hour)]),
        _Row("Bias instability", "instability", kind.floor, instability),
        _Row("Random walk", "walk", Unit(f"{name}/√s", size), walk),
        _Row("Random walk", "walk", Unit(f"{kind.floor.name}/√h", kind.floor.size / _ROOT_HOUR)),
        _Row("Ramp", "ramp", Unit(f"{kind.floor.name}/h", kind.floor.size / 3600)),
    ]


def _measurement(row: _Row, channel: str, terms: NoiseTerms) -> Measurement:
    name, unit = f"{row.family}.{channel[1] if channel in (*ACCEL, *GYRO) else channel}", row.unit
    if term := getattr(terms, row.field):
        return Measurement(name, term.value / unit.size, unit.name, term.sigma / unit.size, term.dof)
    bound = getattr(terms.at_most, row.field) / unit.size
    return Measurement(name, math.nan, unit.name, note="not resolved", at_most=bound)


def unresolved(findings: Analysis, channels: Sequence[str]) -> Analysis:
    """The findings without the values of these channels, whose steps hide their noise."""
    if not channels:
        return findings
    why = f"the noise of {', '.join(channels)} is smaller than the steps of the output. Set a finer range on the unit"
    endings = tuple(f".{name[1] if name in (*ACCEL, *GYRO) else name}" for name in channels)
    measurements = [
        Measurement(one.name, math.nan, one.unit, note="not resolved") if one.name.endswith(endings) else one
        for one in findings.measurements
    ]
    hidden = {one.name: "" for one in findings.measurements if one.name.endswith(endings)}
    return replace(
        findings,
        measurements=measurements,
        warnings=[*findings.warnings, f"Not resolved: {why}. Its curves and terms are those of the rounding."],
        unavailable={**findings.unavailable, **hidden},
    )


def noise_findings(kind: Kind, channels: Mapping[str, NoiseTerms], raw: bool) -> Analysis:
    rows = _rows(kind, raw)
    found = {row: [_measurement(row, channel, terms) for channel, terms in channels.items()] for row in rows}
    unavailable = {}
    if raw:
        reason = f"the {kind.title} read in {kind.reading.name} of unknown size"
        unavailable = {f"{kind.prefix}noise_density.*": reason, f"{kind.per_hour}.*": ""}
    for density, terms in zip(found[rows[1]], channels.values(), strict=True):
        if not raw and terms.buried and (density.at_most or math.inf) <= kind.gross:
            unavailable[density.name] = "the curve's bound on it is already within them"
    cells = [[row.title, row.unit.name, *map(_stated, found[row])] for row in rows]
    note = "With 95 % intervals. “≤” is the most that the curve allows of a term that it does not resolve."
    return Analysis(
        [one for row in rows if row.family for one in found[row]],
        [
            Table(f"Noise terms of the {kind.title}", ["Term", "Unit", *channels], cells, note=note),
            *_tones(kind, channels),
            _deviations(kind, channels),
        ],
        [_allan_plot(kind, channels), _spectrum_plot(kind, channels)],
        _warnings(channels),
        unavailable=unavailable,
        files={f"{kind.prefix}allan": _columns(kind, channels)},
    )


def _stated(one: Measurement) -> str:
    if one.uncertainty is None:
        return f"≤ {format_bound(one.at_most)}"
    return " ± ".join(format_value(one.value, expand(one.uncertainty, one.dof)))


def _warnings(channels: Mapping[str, NoiseTerms]) -> list[str]:
    warnings = []
    if drifting := [channel for channel, terms in channels.items() if terms.drifting]:
        warnings.append(
            f"A steady drift, as in warming up, lifts the curve of {', '.join(drifting)}. It may hide the random walk, "
            "and add to the bias instability. Let the unit warm up, or set skip_s."
        )
    # A tone matters once it gives a tenth of the variance at half its period, where it shows most.
    loud = {
        channel: tone
        for channel, terms in channels.items()
        for tone in terms.spectrum.tones[:1]
        if (2 * tone.amplitude / math.pi) ** 2 > 0.1 * np.interp(0.5 / tone.frequency, terms.tau, terms.deviation) ** 2
    }
    if loud:
        named = "; ".join(f"{channel}, {tone.frequency:.4g} Hz" for channel, tone in loud.items())
        warnings.append(
            f"Tones, as of vibration or of a steady rate counted in steps, lift the curve ({named}). "
            "They were taken out before the terms were read."
        )
    if buried := [channel for channel, terms in channels.items() if terms.buried]:
        warnings.append(
            f"Quantisation or vibration buries the noise density of {', '.join(buried)}. Record for longer."
        )
    return warnings


def _allan_plot(kind: Kind, channels: Mapping[str, NoiseTerms]) -> Plot:
    size, series = kind.reading.size, []
    for channel, terms in channels.items():
        spread = np.abs(np.array(terms.band()) - terms.deviation) / size
        series.append(Series(channel, terms.tau, terms.deviation / size, spread=spread))
    slopes = {
        "quantisation, slope −1": ("quantisation", -1, math.sqrt(3)),
        "noise density, −½": ("density", -0.5, 1),
        "floor, 0": ("instability", 0, FLOOR),
        "random walk, +½": ("walk", 0.5, math.sqrt(1 / 3)),
        "ramp, +1": ("ramp", 1, math.sqrt(1 / 2)),
    }
    for label, (field, power, factor) in slopes.items():
        lines = []
        for terms in channels.values():
            if term := getattr(terms, field):
                line = factor * term.value * terms.tau**power
                near = line > terms.deviation.min() / 3
                near &= (line > terms.deviation / 3) | ~(line > terms.deviation / 3).any()
                lines.append(np.append([terms.tau[near], line[near] / size], [[np.nan], [np.nan]], axis=1))
        if lines:  # one trace holds this slope for every channel
            x, y = np.hstack(lines)
            series.append(Series(label, x, y))
    note = (
        "The bands are 95 % intervals, and the straight lines the fitted terms. "
        "A term is “not resolved” unless it shows within a tenth of the record."
    )
    labels = ("Averaging time (s)", f"Allan deviation ({kind.reading.name})")
    return Plot(f"Allan deviation of the {kind.title}", *labels, series, "log-log", note=note)


def _spectrum_plot(kind: Kind, channels: Mapping[str, NoiseTerms]) -> Plot:
    spectra = {channel: terms.spectrum for channel, terms in channels.items()}
    series = [Series(channel, one.frequency, one.density / kind.reading.size) for channel, one in spectra.items()]
    tones = [(tone, one) for one in spectra.values() for tone in one.tones]
    named: dict[str, Series] = {}
    for tone, one in sorted(tones, key=lambda pair: pair[0].amplitude):
        at = int(np.abs(one.frequency - tone.frequency).argmin())
        label, peak = f"{tone.frequency:.3g} Hz", one.density[max(at - 1, 0) : at + 2].max() / kind.reading.size
        named.pop(label, None)  # the strongest channel's stands for a tone that several share
        named[label] = Series(label, np.array([tone.frequency]), np.array([peak]), "points")
    return Plot(
        f"Spectrum of the {kind.title}",
        "Frequency (Hz)",
        f"Density ({kind.reading.name}/√Hz)",
        [*series, *list(named.values())[::-1][:_NAMED_TONES]],
        "log-log",
        note="Two-sided, so white noise lies at the noise density. A tone above half the rate shows at its alias.",
    )


def _tones(kind: Kind, channels: Mapping[str, NoiseTerms]) -> list[Table]:
    rows = [
        (channel, format_value(tone.frequency)[0], format_value(tone.amplitude / kind.reading.size)[0])
        for channel, terms in channels.items()
        for tone in terms.spectrum.tones[:_NAMED_TONES]
    ]
    headings = ["Channel", "Frequency (Hz)", f"Amplitude ({kind.reading.name})"]
    return [Table(f"Tones in the {kind.title}", headings, rows)] * bool(rows)


def _deviations(kind: Kind, channels: Mapping[str, NoiseTerms]) -> Table:
    rows: dict[float, list[str | float]] = {}
    for column, terms in enumerate(channels.values()):
        for tau, *values in zip(terms.tau, terms.deviation, *terms.band(), strict=True):
            value, low, high = np.array(values) / kind.reading.size
            places = max(0, 2 - math.floor(math.log10(value))) if value > 0 else 0
            row = rows.setdefault(tau, [f"{tau:.4g}", *[""] * len(channels)])
            row[column + 1] = f"{value:.{places}f} ({low:.{places}f} to {high:.{places}f})"
    headings = ["Averaging time (s)", *(f"{channel} ({kind.reading.name})" for channel in channels)]
    return Table(
        f"Allan deviation of the {kind.title}, with 95 % intervals", headings, [rows[tau] for tau in sorted(rows)]
    )


def _columns(kind: Kind, channels: Mapping[str, NoiseTerms]) -> dict[str, FloatArray]:
    """The curves for a file, in the units of the readings."""
    taus = np.unique(np.concatenate([terms.tau for terms in channels.values()]))
    columns, unit = {"tau_s": taus}, kind.si_unit.replace("/", "_")
    for channel, terms in channels.items():
        for part, values in zip(("", "_low", "_high"), (terms.deviation, *terms.band()), strict=True):
            column = columns[f"{channel}{part}_{unit}"] = np.full(len(taus), np.nan)
            column[np.searchsorted(taus, terms.tau)] = values
    return columns
