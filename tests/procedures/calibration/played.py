"""A procedure's steps played on the simulator's head and unit, with no wires and no waiting."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel, Triad
from fixtures.simulation.noise import NoiseLevels
from procedures import Hold, Inputs, Mount, PowerCycle, Recording, Turn
from procedures.recordings import joined
from reports.limits import LimitsFile
from reports.verdicts import judge_measurements

G = 9.80665
MG = G / 1000
DEGREE = math.radians(1)
SPIN_UP = 150 * DEGREE


def random_accelerometer(rng, rate_hz=50, white_mg=0.3, drift_mg=0.0, **more):
    return Triad(
        scale=tuple(rng.uniform(0.97, 1.03, 3)),
        bias=tuple(rng.uniform(-80, 80, 3) * MG),
        nonorthogonality=tuple(rng.uniform(-0.02, 0.02, 3)),
        noise=NoiseLevels(white=white_mg * MG * rate_hz**0.5, drift=drift_mg * MG),
        **more,
    )


def random_gyro(rng, rate_hz=50, white_deg_s=0.01, drift_deg_s=0.0, **more):
    gyro = Triad(
        scale=tuple(rng.uniform(0.97, 1.03, 3)),
        bias=tuple(rng.uniform(-2, 2, 3) * DEGREE),
        nonorthogonality=tuple(rng.uniform(-0.02, 0.02, 3)),
        mounting=tuple(rng.uniform(-0.02, 0.02, 3)),
        noise=NoiseLevels(white=white_deg_s * DEGREE * rate_hz**0.5, drift=drift_deg_s * DEGREE),
    )
    return replace(gyro, **more)


def play(steps, accelerometer, gyro=None, seed=0, rate_hz=50, tilt_deg=0, jitter_s=0.0, **site):
    """The inputs of a live run. The spindle is read 20 times a second, at moments known to `jitter_s`."""
    head, rng = Head(seed, **{"tilt_error": 0, **site}), np.random.default_rng(seed)
    unit = ImuModel(head, accelerometer, gyro, seed)
    head.tilt.move_to(-100, math.radians(tilt_deg), 1, 1)
    now, recordings = 0.0, []

    def go(axis, angle, rate=30 * DEGREE):
        start = axis.angle(now)
        axis.move_to(now, start if angle is None else angle, rate, SPIN_UP)
        return now if angle is None else now + abs(angle - start) / rate + rate / SPIN_UP

    for step in steps:
        tags, until = {"repeat": step.repeat}, now
        if isinstance(step, PowerCycle):
            unit.power_on()
            now = until = now + step.off_s
        elif isinstance(step, Mount):
            until = head.place(now, step.rotation, step.turns) + step.record_s
            now = now if step.record_s else until
        else:
            now = max(go(head.tilt, step.tilt), go(head.spindle, step.spindle)) + step.settle_s
            angles = {"tilt": step.tilt, "spindle": step.spindle}
            tags |= {**step.tags, **{name: angle for name, angle in angles.items() if angle is not None}}
            until = now + step.dwell_s if isinstance(step, Hold) else go(head.spindle, step.to, step.rate) + 1
        t = np.arange(math.ceil(now * rate_hz), math.ceil(until * rate_hz)) / rate_hz
        if len(t):
            channels = {"t": t, **unit.sample(t)}
            if isinstance(step, Turn):
                polls = np.arange(now, until, 0.05)
                read = [head.spindle.angle(moment) for moment in polls + rng.normal(0, jitter_s, len(polls))]
                channels["spindle"] = np.interp(t, polls, read)
            recordings.append(Recording(step.key, channels, rate_hz=rate_hz, tags=tags))
        now = until
    return Inputs(recordings, head.gravity, head.latitude)


def as_file(inputs, **channels):
    """The same run as one plain log. Each keyword changes a channel by a function, or with None drops it."""
    log = joined(inputs.recordings)
    changed = {**log.channels, **{name: change and change(log.channels[name]) for name, change in channels.items()}}
    kept = {name: values for name, values in changed.items() if values is not None}
    return replace(inputs, recordings=[Recording("log.csv", kept, rate_hz=log.rate_hz)])


def in_counts(inputs, per_m_s2=400.0, per_rad_s=4800.0, zero=32768):
    def convert(one):
        sizes = {f"{kind}{axis}": size for kind, size in (("a", per_m_s2), ("g", per_rad_s)) for axis in "xyz"}
        counts = {name: np.round(one.channels[name] * size + zero) for name, size in sizes.items()}
        return replace(one, channels={**one.channels, **counts}, raw_units=dict.fromkeys(sizes, "counts"))

    return replace(inputs, recordings=[convert(one) for one in inputs.recordings])


def gyro_truth(gyro):
    truth = {}
    for i, one in enumerate("xyz"):
        truth |= {f"gyro_scale.{one}": gyro.scale[i], f"gyro_bias.{one}": gyro.bias[i] / DEGREE}
        truth |= {f"gyro_misalignment.{one}{to}": 1e3 * gyro.directions()[i, j] for j, to in enumerate("xyz") if i != j}
    return truth


def accelerometer_truth(unit):
    names = [f"{term}.{axis}" for term in ("scale", "bias") for axis in "xyz"]
    names += [f"nonorthogonality.{pair}" for pair in ("yx", "zx", "zy")]
    values = [*unit.scale, *np.array(unit.bias) / MG, *np.array(unit.nonorthogonality) * 1e3]
    return dict(zip(names, values, strict=True))


def tumble_truth(unit):
    """For a unit whose y and z sensors lie across the spindle."""
    _, y, z = unit.directions()
    turns = {"y": math.atan2(-y[2], y[1]), "z": math.atan2(z[1], z[2])}
    truth = {"nonorthogonality.zy": 1e3 * unit.nonorthogonality[2]}
    for i, axis in ((1, "y"), (2, "z")):
        truth |= {
            f"scale.{axis}": unit.scale[i],
            f"bias.{axis}": unit.bias[i] / MG,
            f"misalignment.{axis}": 1e3 * turns[axis],
            f"second_order.{axis}": unit.quadratic[i] * 1e3 * G,
            f"third_order.{axis}": unit.cubic[i] * 1e3 * G**2,
        }
    return truth


def ladder_truth(gyro, rates_deg_s):
    """By the definitions, from the noise-free curve of each gyro at the ladder's rates."""
    truth, positive = gyro_truth(gyro), np.radians(rates_deg_s)
    rates = np.append(-positive, positive)
    for i, axis in enumerate("xyz"):
        u = rates * gyro.directions()[i, i]
        reading = gyro.scale[i] * (u + gyro.quadratic[i] * u**2 + gyro.cubic[i] * u**3 + gyro.asymmetry[i] * abs(u))
        line = np.polyfit(rates, reading, 1)
        up, down = (np.polyfit(rates[side], reading[side], 1)[0] for side in (rates > 0, rates < 0))
        truth[f"gyro_scale.{axis}"] = line[0] / gyro.directions()[i, i]
        truth[f"gyro_asymmetry.{axis}"] = 1e6 * (up - down) / line[0]
        truth[f"gyro_nonlinearity.{axis}"] = 1e6 * abs(reading - np.polyval(line, rates)).max() / line[0] / rates.max()
        for other in "xyz".replace(axis, ""):
            truth[f"gyro_misalignment.{axis}{other}"] *= gyro.scale[i] / truth[f"gyro_scale.{axis}"]
    return truth


def values(analysis):
    return {one.name: one.value for one in analysis.measurements}


def inside(analysis, truth):
    """Whether each true value lies in its 95 % interval."""
    found = {one.name: one for one in analysis.measurements}
    return {
        name: abs(found[name].value - true) <= stdtrit(min(found[name].dof, 1e6), 0.975) * found[name].uncertainty
        for name, true in truth.items()
    }


def verdicts(procedure, analysis):
    """The names that do not pass the default limits, with their verdicts."""
    defaults = procedure.default_limits(procedure.settings())
    limits = LimitsFile().with_defaults(procedure.name, procedure.measurements, defaults)
    judged = judge_measurements(analysis, limits)[0]
    return {one.name: one.verdict.value for one in judged if one.verdict.value not in ("pass", "unjudged")}
