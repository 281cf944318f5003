"""A unit's health: the same measurements for every procedure, from whatever was recorded, live or in a file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators import STANDARD_GRAVITY
from estimators.health.swings import Response, Swing, gyro_response
from procedures._health.channels import Channels
from procedures._health.survey import Survey, inertial_channels, spike_floor, survey_of
from procedures.recordings import GYRO, Recording
from reports.findings import Analysis, Defect, Limit, Measurement
from reports.limits import matches

__all__ = ["MEASUREMENTS", "Health", "RunEvidence", "assess_health", "inertial_channels", "spike_floor"]

GROSS = "a gross limit on any unit's health"
RATE_TOLERANCE = 0.1  # an uncalibrated oscillator is within a few percent
FEWEST_ROWS = 100  # of a file; fewer are a table of means, or a glimpse
LONE_SPIKES = Limit(
    high=2, note="with no neighbour to tell, a click or a slip of the logger is allowed for"
)

DEFAULT_LIMITS = {
    "lost_samples": Limit(high=10, note=GROSS),
    "frozen_samples": Limit(high=1, note=GROSS),
    "restarts": Limit(high=0, note=GROSS),
    "spikes": Limit(high=0, note=GROSS),
    "noise.*": Limit(high=50, note=GROSS),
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
    of the recordings that need no further search for spikes. `swings` are the stage's moves between the recordings.
    """

    stated_rate_hz: float | None
    lost: int
    restarts: int
    spikes: int
    had_neighbours: bool
    spikes_judged: frozenset[int]
    swings: Sequence[Swing]


@dataclass(frozen=True)
class Health:
    """The `findings` with their default `limits`. A `suspicion` is a defect that a setting could also explain."""

    findings: Analysis
    limits: Mapping[str, Limit]
    suspicion: Defect | None = None

    def added_to(self, analysis: Analysis) -> Analysis:
        """Where the procedure measures the same name, its own value stands."""
        own = {one.name for one in analysis.measurements}
        added = [one for one in self.findings.measurements if one.name not in own]
        names = [one.name for one in added]
        # That the procedure cannot give a name is no reason to drop the limit on a value that health has found.
        found = [one.name for one in added if math.isfinite(one.value)]
        excuses = {p: why for p, why in analysis.unavailable.items() if not any(matches(p, name) for name in found)}
        return replace(
            analysis,
            measurements=[*analysis.measurements, *added],
            defects=[*analysis.defects, *self.findings.defects],
            doubts=[*analysis.doubts, *([self.suspicion.reason] if self.suspicion else [])],
            unavailable={**excuses, **{name: "" for name in self.findings.unavailable if name in names}},
            screening=names,
        )


def assess_health(recordings: Sequence[Recording], live: RunEvidence | None = None, *, shaken: bool = False) -> Health:
    """`shaken` says that the procedure is one in which the unit is driven about."""
    survey = survey_of(recordings, live.spikes_judged if live else ())
    channels = Channels(survey, shaken=shaken)
    if not channels.all or (survey.samples < FEWEST_ROWS and not live):
        return Health(Analysis([]), {})
    stated = live.stated_rate_hz if live else None
    rate = _output_rate(survey, stated)
    on_time = not stated or abs(rate / stated - 1) <= RATE_TOLERANCE
    response, gain = _response(channels, live.swings if live and on_time else ())
    follow = response is Response.FOLLOW
    measurements = [*_stream(survey, live, rate), *_events(survey, live, channels, follow), *_at_rest(channels)]
    if survey.temperatures:
        measurements.append(Measurement("temperature.min", min(survey.temperatures), "°C"))
        measurements.append(Measurement("temperature.max", max(survey.temperatures), "°C"))
    limits = {m.name: limit for m in measurements for p, limit in DEFAULT_LIMITS.items() if matches(p, m.name)}
    if not (live and live.had_neighbours):
        limits["spikes"] = LONE_SPIKES
    if shaken:  # an engine that idles is no noise of the unit's
        limits = {name: limit for name, limit in limits.items() if not name.startswith(("noise.", "gyro_noise."))}
    if stated and survey.rates:
        low, high = (round(stated * (1 + side * RATE_TOLERANCE), 6) for side in (-1, 1))
        limits["output_rate"] = Limit(low, high, f"within {RATE_TOLERANCE:.0%} of rate_hz")
    defects = list(channels.defects(gyros_follow=follow))
    frozen = channels.frozen_share(gyros_follow=True) > 0  # a frozen output follows nothing, which is no news
    suspicion = None if defects or frozen else _suspicion(response, gain)
    if suspicion and suspicion.bin == "dead-axis":
        defects, suspicion = [suspicion], None
    unavailable = {one.name: "" for one in measurements if math.isnan(one.value)}
    return Health(Analysis(measurements, unavailable=unavailable, defects=defects), limits, suspicion)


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
        ("gyro_bias", channels.gyros, channels.level, deg_s, "deg/s"),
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
    if response is Response.ASTRAY:
        return Defect("dead-axis", "The gyros do not follow the turns of the stage, which the accelerometers felt.")
    return None
