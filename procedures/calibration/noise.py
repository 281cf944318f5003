"""Characterise the noise of a unit at rest by its Allan deviation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from estimators import DataError, FloatArray, UnitFault
from estimators.calibration.noise_terms import FEWEST_SAMPLES, NoiseTerms, noise_terms
from estimators.calibration.timing import sample_slots
from estimators.health.blocks import quantum
from procedures import (
    Analysis,
    Hold,
    HoldSettings,
    Inputs,
    Limit,
    Procedure,
    Recording,
    Step,
    repeated,
)
from procedures._poses.gyro_findings import combined
from procedures._poses.triad_findings import GROSS
from procedures.calibration._noise_findings import (
    ACCELEROMETERS,
    GYROS,
    TERMS,
    Kind,
    noise_findings,
    three_terms,
    unresolved,
)
from procedures.recordings import ACCEL, GYRO, joined
from reports.calibration import Calibration, Noise

_PART_S = 600  # the most that an interruption can cost
# Rounding passes noise on faithfully only if that is about half a step or more (Widrow, Kollár and Liu, “Statistical
# Theory of Quantization”). The rounded output then has 0.58 of a step; an output on the edge of two values has 0.5.
_RESOLVED = 0.55


class NoiseSettings(HoldSettings):
    dwell_s: float = Field(3600, gt=0, le=1e7, description="time recorded; random walk often needs several hours")
    settle_s: float = Field(60, ge=0, description="warm-up before a live recording")
    skip_s: float = Field(0, ge=0, description="time left out of the analysis at the start, such as a file's warm-up")


def steps(settings: NoiseSettings) -> Iterator[Step]:
    parts = math.ceil(settings.dwell_s / _PART_S)
    holds = [
        Hold(f"at rest, part {k + 1}", dwell_s=settings.dwell_s / parts, settle_s=0 if k else settings.settle_s)
        for k in range(parts)
    ]
    return repeated(holds, settings.repeats, settings.power_off_s)


def analyse(inputs: Inputs, settings: NoiseSettings) -> Analysis:
    record, slots, rate_hz, warnings = _on_a_grid(list(inputs.recordings), settings.skip_s)
    findings, noises = Analysis([], warnings=warnings), {}
    kinds = ((ACCELEROMETERS, ACCEL, "accelerometer_noise"), (GYROS, GYRO, "gyro_noise"))
    for kind, triad, part in kinds:
        names = [name for name in triad if name in record.channels] or record.array_channels * (triad == ACCEL)
        families = (*(kind.prefix + term for term in TERMS), kind.per_hour)
        absent = {f"{family}.{name[1]}": "" for name in triad if name not in names for family in families}
        findings = combined(findings, Analysis([], unavailable=absent))
        if names:
            kind = kind.in_unit(record.raw_units.get(names[0]))
            channels = {name: _channel(record, name, slots, rate_hz) for name in names}
            coarse = [name for name in names if _is_coarse(record.channels[name])]
            found = noise_findings(kind, channels, names[0] in record.raw_units)
            findings = combined(findings, unresolved(found, coarse))
            findings = combined(findings, Analysis([], warnings=_disturbances(record, names, rate_hz)))
            if record.has(*triad) and not coarse:
                noises[part] = _worst_axis(kind, [channels[name] for name in triad], rate_hz)
    if not findings.measurements:
        raise DataError(f"{record.name} has no accelerometer or gyro. Name its columns in their order with --columns.")
    return replace(findings, calibration=Calibration.model_validate(noises) if noises else None)


def _on_a_grid(recordings: Sequence[Recording], skip_s: float) -> tuple[Recording, NDArray[np.int64], float, list[str]]:
    """All samples, each one's place on an even grid, the grid's rate, and warnings about what is missing."""
    if len({frozenset(one.raw_units.items()) for one in recordings}) > 1:
        raise DataError("the files are not all in the same units. Give files from one logger.")
    if skip_s:
        start = recordings[0].t[0] + skip_s
        recordings = [one.rows(one.t >= (start if one.tags else one.t[0] + skip_s)) for one in recordings]
    record = joined(recordings)
    if len(record) < FEWEST_SAMPLES:
        raise DataError(f"{len(record)} samples are too few to show noise. Record for longer, or lower skip_s.")
    t = np.concatenate([one.t for one in recordings])
    slots, period = sample_slots(t)
    steps, seams = np.diff(slots), np.cumsum([len(one) for one in recordings])
    # No cluster may span a restart, or two files that do not follow each other: the bias may have changed there.
    repeats = np.repeat([one.tags.get("repeat", 1) for one in recordings], np.diff(seams, prepend=0))
    breaks = (np.diff(t) < -1) | (np.diff(repeats) != 0)
    losses = np.where(breaks, 0, steps - 1)
    if record.tags:  # a live run pauses for a moment between its parts
        losses[seams[:-1] - 1] = 0
    lost, gaps = int(losses.sum()), np.count_nonzero(losses)
    longest = len(record) // 7  # no pair of clusters bridges this much, so a longer gap need not be laid out
    steps = np.minimum(np.where(breaks, longest, steps), longest)
    if steps.sum() > 20 * len(record):
        raise DataError(f"{record.name} is nearly all gaps. Check its time column, or analyse one part of it.")
    warnings = []
    if gaps:
        warnings.append(
            f"Gaps in the record: {gaps}, of {lost * period:.3g} s in all ({lost / (lost + len(record)):.2%}). "
            "Nothing was filled in, and averages that lack over a quarter of their samples were left out."
        )
    if breaks.any():
        warnings.append(f"The record is in {breaks.sum() + 1} separate parts, and no average spans two of them.")
    return record, np.append(0, np.cumsum(steps)), 1 / period, warnings


def _channel(record: Recording, name: str, slots: NDArray[np.int64], rate_hz: float) -> NoiseTerms:
    samples = record.channels[name]
    if np.ptp(samples) == 0:
        raise UnitFault(
            f"{name} is stuck: it never changes. Check its wiring, the columns, and the number of digits.",
            "dead-axis",
            certain=False,
        )
    grid = np.full(slots[-1] + 1, np.nan)
    grid[slots] = samples
    return noise_terms(grid, rate_hz)


def _is_coarse(samples: FloatArray) -> bool:
    return bool(np.sqrt(np.mean(np.diff(samples) ** 2) / 2) < _RESOLVED * quantum(samples))


def _disturbances(record: Recording, names: Sequence[str], rate_hz: float) -> list[str]:
    """A warning if some seconds of the record are far more restless than is usual in it."""
    block = max(round(rate_hz), 20)
    whole = len(record) // block * block
    if whole < 5 * block:
        return []
    spread = np.sqrt(sum(record.channels[name][:whole].reshape(-1, block).var(axis=1) for name in names))
    restless = np.flatnonzero(spread > 4 * np.median(spread[spread > 0]))
    if not len(restless):
        return []
    return [
        f"The unit was not at rest throughout: {', '.join(names)} are restless for "
        f"{len(restless) * block / rate_hz:.0f} s, first at row {restless[0] * block + 1}. "
        "The figures include that. Cut it out of the file, or record again."
    ]


def _worst_axis(kind: Kind, axes: Sequence[NoiseTerms], rate_hz: float) -> Noise:
    """Each term's largest value among the axes that resolve it."""
    density, instability, walk = (
        max((term.value for term in one if term), default=None) for one in zip(*map(three_terms, axes), strict=True)
    )
    return Noise.model_validate(
        {
            "unit": kind.si_unit,
            "rate_hz": rate_hz,
            "density": density,
            "bias_instability": instability,
            "random_walk": walk,
            "random_walk_at_most": None if walk else max(axis.walk_at_most() for axis in axes),
        }
    )


PROCEDURE = Procedure(
    name="noise",
    summary="noise density, bias instability and random walk, from the Allan deviation of a unit at rest",
    method=(
        "The unit lies undisturbed, and each channel's overlapping Allan deviation is taken at averaging times an "
        "octave apart. The noise density is the line of slope −½ read at 1 s, and the random walk the line of slope "
        "+½ read at 3 s; both are fitted to the whole curve, with quantisation and a ramp, once the tones in the "
        "spectrum have been taken out. The bias instability is that curve's floor over 0.664. "
        "The intervals allow for the kind of noise found, and for the samples that the points share."
    ),
    settings=NoiseSettings,
    steps=steps,
    analyse=analyse,
    measurements=[f"{prefix}{term}.{axis}" for prefix in ("", "gyro_") for term in TERMS for axis in "xyz"]
    + [f"{kind.per_hour}.{axis}" for kind in (ACCELEROMETERS, GYROS) for axis in "xyz"]
    + [f"{term}.a*" for term in (*TERMS, ACCELEROMETERS.per_hour)],
    limits={f"{kind.prefix}noise_density.*": Limit(high=kind.gross, note=GROSS) for kind in (ACCELEROMETERS, GYROS)},
    monitors=lambda inputs, settings: (),
    needs=(),
    uses_gravity=False,
)
