"""Simulated drives as a procedure's inputs, and ways to spoil them."""

from dataclasses import replace
from functools import cache

from benchmarks.navigation_studies import inputs_of
from fixtures.simulation.drives import town_drive
from procedures.navigation._drive import analyse
from procedures.navigation._settings import NavigateSettings

GYROS, ACCELS = ("gx", "gy", "gz"), ("ax", "ay", "az")


@cache
def town(seed=1, compass=False, duration_s=200):
    return inputs_of(town_drive(seed, duration_s, rate_hz=25), compass)


def changed(inputs, table=None, **changes):
    """Each change is a function of a channel's values and times."""
    old = inputs.tables[table] if table else inputs.recordings[0]
    new = replace(old, channels={**old.channels, **{k: f(old.channels[k], old.t) for k, f in changes.items()}})
    return replace(inputs, tables={**inputs.tables, table: new}) if table else replace(inputs, recordings=[new])


def during(t, start, end):
    return (t >= start) & (t < end)


def found(inputs, settings=None, **changes):
    analysis = analyse(inputs, settings or NavigateSettings(**changes))
    return {one.name: one.value for one in analysis.measurements}, analysis
