"""A unit's health: the same measurements for every procedure, from whatever was recorded, live or in a file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators import STANDARD_GRAVITY
from estimators.health.swings import Response, Swing, gyro_response
from procedures._health.channels import LOST_G, Channels
from procedures._health.survey import Survey, survey_of
from procedures.recordings import GYRO, Recording
from reports.findings import Analysis, Defect, Limit, Measurement
from reports.limits import matches

GROSS = "a gross limit on any unit's health"
RATE_TOLERANCE = 0.1  # an uncalibrated oscillator is within a few percent
FEWEST_ROWS = 100  # of a file; fewer are a table of means, or a glimpse
LONE_SPIKES = Limit(high=2, note="with no neighbour to tell, a click or a slip of the logger is allowed for")
MOST_FROZEN = 1  # %
MOST_NOISE = 50  # mg
ASTRAY = Defect("dead-axis", "The gyros do not follow the turns of the stage, which the accelerometers felt.")
UNTESTED = "No move of the stage could show whether the gyros respond, so they were judged only at rest."

DEFAULT_LIMITS = {
    "lost_samples": Limit(high=10, note=GROSS),
    "frozen_samples": Limit(high=MOST_FROZEN, note=GROSS),
    "restarts": Limit(high=0, note=GROSS),
    "spikes": Limit(high=0, note=GROSS),
    "noise.*": Limit(high=MOST_NOISE, note=GROSS),
    "gyro_noise.*": Limit(high=2, note=GROSS),
    "gyro_bias.*": Limit(-20, 20, GROSS),
    "temperature.*": Limit(-60, 150, GROSS),
}
MEASUREMENTS = (
    *("output_rate", "lost_samples", "frozen_samples", "restarts", "spikes", "temperature.min", "temperature.max"),
    *(f"{family}.{axis}" for family in ("noise", "gyro_noise", "gyro_bias") for axis in "xyz"),
    "noise.a*",
)


@dataclass(frozen=True)
class RunEvidence:
    """What a live run knows beyond its kept recordings. It counts only what was the unit's own doing.

    `spikes` are those that the neighbours did not share, in every attempt at a step. `spikes_judged` has the indices
    of the recordings that need no further search for spikes. `garbled` are the times at which the link mangled lines.
    `swings` are the stage's moves between the recordings. Every unit had a fault in the `shared` families.
    """

    stated_rate_hz: float | None
    lost: int
    restarts: int
    spikes: int
    had_neighbours: bool
    spikes_judged: frozenset[int]
    garbled: Sequence[tuple[float, float]]
    swings: Sequence[Swing]
    shared: Sequence[str]


@dataclass(frozen=True)
class Health:
    """The `findings` with their default `limits`. A `suspicion` is a defect that a setting could also explain.

    The `shared` measurements have no default limit, since the unit's neighbours are beyond it too.
    """

    findings: Analysis
    limits: Mapping[str, Limit]
    suspicion: Defect | None = None
    shared: Sequence[str] = ()

    def added_to(self, analysis: Analysis) -> Analysis:
        """Where the procedure measures the same name, its own value stands."""
        own = {one.name for one in analysis.measurements}
        added = [one for one in self.findings.measurements if one.name not in own]
        names = [one.name for one in added]
        return replace(
            analysis,
            measurements=[*analysis.measurements, *added],
            warnings=[*analysis.warnings, *self.findings.warnings],
            defects=[*analysis.defects, *self.findings.defects],
            doubts=[*analysis.doubts, *([self.suspicion.reason] if self.suspicion else [])],
            unavailable={**analysis.unavailable, **{name: "" for name in self.findings.unavailable if name in names}},
            screening=names,
        )


def assess_health(recordings: Sequence[Recording], live: RunEvidence | None = None, *, shaken: bool = False) -> Health:
    """`shaken` says that the procedure is one in which the unit is driven about."""
    survey = survey_of(recordings, live.spikes_judged, live.garbled) if live else survey_of(recordings)
    channels = Channels(survey, shaken=shaken)
    if not channels.all or (survey.samples < FEWEST_ROWS and not live):
        return Health(Analysis([]), {})
    stated = live.stated_rate_hz if live else None
    rate = _output_rate(survey, stated)
    at_rest = list(_at_rest(channels))
    # A unit that is off its rate, frozen or drowned in noise follows nothing, which is no news.
    sound = not (stated and abs(rate / stated - 1) > RATE_TOLERANCE)
    sound &= 100 * channels.frozen_share(gyros_follow=True) <= MOST_FROZEN
    sound &= not any(m.value > MOST_NOISE for m in at_rest if m.name.startswith("noise."))
    response, gain = _response(channels, live.swings if live and sound else ())
    follow = response is Response.FOLLOW
    measurements = [
        *_stream(survey, live, rate),
        *_events(survey, live, channels, follow),
        *at_rest,
        *_temperatures(survey),
    ]
    defects = [*channels.defects(gyros_follow=follow), *([ASTRAY] if response is Response.ASTRAY else [])]
    suspicion = None if defects else _suspicion(response, gain) or (_weightless(channels) if live else None)
    untested = live and sound and channels.gyros and channels.was_held and response is Response.UNTESTED
    findings = Analysis(
        measurements,
        warnings=[UNTESTED] if untested and not defects else [],
        unavailable={one.name: "" for one in measurements if math.isnan(one.value)},
        defects=defects,
    )
    limits = _limits(measurements, live, shaken=shaken)
    shared = [name for name in limits if live and name.partition(".")[0] in live.shared]
    return Health(findings, {name: limit for name, limit in limits.items() if name not in shared}, suspicion, shared)


def _limits(measurements: Sequence[Measurement], live: RunEvidence | None, *, shaken: bool) -> dict[str, Limit]:
    by_pattern = dict(DEFAULT_LIMITS)
    if not (live and live.had_neighbours):
        by_pattern["spikes"] = LONE_SPIKES
    if shaken:  # an engine that idles is no noise of the unit's
        del by_pattern["noise.*"], by_pattern["gyro_noise.*"]
    if live and live.stated_rate_hz:
        low, high = (round(live.stated_rate_hz * (1 + side * RATE_TOLERANCE), 6) for side in (-1, 1))
        by_pattern["output_rate"] = Limit(low, high, f"{GROSS}: within {RATE_TOLERANCE:.0%} of rate_hz")
    return {m.name: limit for m in measurements for pattern, limit in by_pattern.items() if matches(pattern, m.name)}


def _temperatures(survey: Survey) -> Iterator[Measurement]:
    if survey.temperatures:
        yield Measurement("temperature.min", min(survey.temperatures), "°C")
        yield Measurement("temperature.max", max(survey.temperatures), "°C")


def _weightless(channels: Channels) -> Defect | None:
    """A file's reader asks the same of its units."""
    if not (size := channels.gravity()) < LOST_G:
        return None
    return Defect(
        "dead-axis",
        f"The accelerometers feel at most {size:.2g} g at rest. If the unit is sound, check its accel_unit, and that "
        "it sends its raw acceleration.",
    )


def _output_rate(survey: Survey, stated: float | None) -> float:
    """Of the recording that is furthest from the stated rate, since a wrong one may show only after a while."""
    if not survey.rates:
        return math.nan
    return (
        max(survey.rates, key=lambda rate: abs(math.log(rate / stated))) if stated else float(np.median(survey.rates))
    )


def _stream(survey: Survey, live: RunEvidence | None, rate: float) -> Iterator[Measurement]:
    if survey.rates:
        lost = live.lost if live else survey.lost
        yield Measurement("output_rate", rate, "Hz")
        yield Measurement("lost_samples", 100 * lost / (lost + survey.samples), "%")


def _events(survey: Survey, live: RunEvidence | None, channels: Channels, follow: bool) -> Iterator[Measurement]:
    yield Measurement("frozen_samples", 100 * channels.frozen_share(gyros_follow=follow), "%")
    if live:
        yield Measurement("restarts", live.restarts, "")
    yield Measurement("spikes", survey.spikes + (live.spikes if live else 0), "")


def _at_rest(channels: Channels) -> Iterator[Measurement]:
    mg, deg_s = 1000 / STANDARD_GRAVITY, math.degrees(1)
    kinds = [
        ("noise", channels.accelerometers, channels.noise, mg, "mg"),
        ("gyro_noise", channels.gyros, channels.noise, deg_s, "deg/s"),
        ("gyro_bias", channels.gyros, channels.bias, deg_s, "deg/s"),
    ]
    for family, names, measure, factor, unit in kinds:
        for channel in names:
            name, raw_unit = (
                f"{family}.{channel if channel[1].isdigit() else channel[1]}",
                channels.all[channel].raw_unit,
            )
            if raw_unit:
                yield Measurement(name, math.nan, unit, note="the size of its readings is not known")
            elif math.isnan(value := measure(channel)):
                yield Measurement(name, math.nan, unit, note="the unit is never at rest")
            else:
                yield Measurement(name, value * factor, unit)


def _response(channels: Channels, swings: Sequence[Swing]) -> tuple[Response, float]:
    if not (swings and channels.gyros == list(GYRO) and channels.at_rest.any()):
        return Response.UNTESTED, math.nan
    bias = np.array([channels.level(name) for name in GYRO])
    return gyro_response(swings, bias, in_si=not channels.all[GYRO[0]].raw_unit)


def _suspicion(response: Response, gain: float) -> Defect | None:
    if response is Response.REARRANGED:
        return Defect(
            "wrong-axes",
            "The gyros are swapped or reversed against the accelerometers, as the stage's moves show. "
            "If the unit is sound, check the order of its columns.",
        )
    if response is Response.RESCALED:
        return Defect(
            "gyro_scale",
            f"The gyros read {gain:.3g} times the turns of the stage. If the unit is sound, check its gyro_unit.",
        )
    return None
