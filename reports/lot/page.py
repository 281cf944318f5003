"""The lot report's page, with a histogram and a control chart for each measurement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from reports.digits import format_value
from reports.findings import Plot, Series
from reports.lot.capability import Characteristic
from reports.lot.report import LotReport
from reports.lot.yields import causes
from reports.pages.plots import Guide, draw
from reports.pages.rendering import render
from reports.result import Outcome
from reports.verdicts import Verdict

_MOST_POINTS = 120


@dataclass(frozen=True)
class _Charted:
    measured: Characteristic
    mean: str
    deviation: str
    histogram: Markup
    control: Markup


def lot_html(report: LotReport) -> str:
    lost = [h for h in report.histories if h.last.verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.ERROR)]
    return render(
        "lot.html",
        report=report,
        sections=[(s, [_charted(c, s.tests) for c in s.measured]) for s in report.sections],
        lost=[(history, [name for name, _ in causes(history.last)]) for history in lost],
    )


def _charted(c: Characteristic, tests: Sequence[Outcome]) -> _Charted:
    label = f"{c.name} ({c.unit})" if c.unit else c.name
    return _Charted(c, *format_value(c.mean, c.deviation or None), _histogram(c, label), _control(c, label, tests))


def _histogram(c: Characteristic, label: str) -> Markup:
    """Wild values would squeeze all the others into one bar, so they are counted beside the axis instead."""
    lower, upper = np.percentile(c.values, [25, 75])
    reach = 8 * (upper - lower) or math.inf
    shown = c.values[(c.values >= lower - reach) & (c.values <= upper + reach)]
    pad = 1e-9 * np.abs(shown).max() if np.ptp(shown) else 0.05 * abs(shown[0]) or 0.5
    bins = min(max(round(math.sqrt(len(shown))), 5), 40)
    counts, edges = np.histogram(shown, bins, (shown.min() - pad, shown.max() + pad))
    if wild := len(c.values) - len(shown):
        label += f", and {wild} far outside"
    plot = Plot(f"Histogram of {c.name}", label, "Units", [Series("", (edges[1:] + edges[:-1]) / 2, counts, "bars")])
    guides = [Guide(f"limit {bound:g}", bound, vertical=True) for bound in (c.low, c.high) if bound is not None]
    return draw(plot, guides, width_in=3.6, height_in=2)


def _control(c: Characteristic, label: str, tests: Sequence[Outcome]) -> Markup:
    """Shewhart's chart of single values; in a large lot, of the means of consecutive units."""
    size = math.ceil(len(c.values) / _MOST_POINTS)
    # What does not fill a group is left off the start, because the latest units matter most.
    skipped = len(c.values) % size
    means = c.values[skipped:].reshape(-1, size).mean(axis=1)
    times = [tests[index].started for index in c.tests[skipped + size - 1 :: size]]
    x = np.arange(len(means), dtype=float)
    band = 3 * c.short_term / math.sqrt(size)
    outside = (np.abs(means - c.mean) > band) & (band > 0)
    series = [Series("", x, means), Series("", x[outside], means[outside], "points")]
    form = "%H:%M" if times[0].date() == times[-1].date() else "%d %b\n%H:%M"
    step = math.ceil(len(times) / 5)
    ticks = [f"{time:{form}}" if index % step == 0 else "" for index, time in enumerate(times)]
    order = "Units" if size == 1 else f"Means of {size} units"
    plot = Plot(f"Control chart of {c.name}", f"{order}, by time of test (UTC)", label, series, x_ticks=ticks)
    lines = (("UCL", band), ("", 0), ("LCL", -band)) if band else ()
    return draw(plot, [Guide(name, c.mean + offset, limit=False) for name, offset in lines], 3.6, 2)
