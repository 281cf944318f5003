"""Plots as inline SVG. Traces differ in dash, marker or hatching as well as colour, so they read in grey.

The SVG is written directly: loading a plotting library and drawing with it took longer than all else in a command.
Lengths are in points, with y downward. The browser sets the text, so its width is estimated.
"""

import hashlib
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape

from estimators import FloatArray
from reports.findings import Plot, Series
from reports.pages.scales import Scale

_COLOURS = ("#17456e", "#d9822b", "#3d9970", "#8e5ea2", "#4d4d4d", "#56a8d8", "#a6761d")
_DASHES = ((), (5, 1.6), (1.2, 1.2), (6, 1.5, 1.2, 1.5), (2.8, 2.8), (11, 2), (5, 1.2, 1, 1.2, 1, 1.2), (1, 3.5))
_MARKERS = (  # paths from the centre, for a radius r and a diameter d
    "m-{r} 0a{r} {r} 0 1 0 {d} 0a{r} {r} 0 1 0-{d} 0",
    "m-{r}-{r}h{d}v{d}h-{d}z",
    "m0-{r}l{r} {d}h-{d}z",
    "m0-{r}l{r} {r}-{r} {r}-{r}-{r}z",
    "m0 {r}l{r}-{d}h-{d}z",
    "m-{r}-{r}l{d} {d}m0-{d}l-{d} {d}",
    "m-{r} 0h{d}m-{r}-{r}v{d}",
)
_HATCHES = ("", "M0 4L4 0", "M1.7 2h.6", "M0 4L4 0M0 0L4 4")
_LIMIT_COLOUR, _GUIDE_COLOUR = "#b3261e", "#5b6670"
_INCH, _FONT, _LETTER, _LINE = 72.0, 8.5, 4.9, 10.5
_KEY = 22.0  # the width of a trace's sample in the legend
_TALLER = {"equal": 1.7, "log-log": 1.35}


@dataclass(frozen=True)
class Guide:
    """A labelled line across a plot: a limit, or else a plain reference such as a mean."""

    label: str
    at: float
    vertical: bool = False
    limit: bool = True


@dataclass(frozen=True)
class _Trace:
    """A series with its looks. It is number `rank` of the `peers` that have its style."""

    series: Series
    colour: str
    rank: int = 0
    peers: int = 1
    band_only: bool = False

    def bars(self) -> tuple[FloatArray, float]:
        """Their middles, and their width."""
        x = self.series.x
        steps = np.diff(np.unique(x[np.isfinite(x)]))
        width = float(steps.min() if steps.size else 1) * 0.86 / self.peers
        return x + (self.rank - (self.peers - 1) / 2) * width, width


@dataclass(frozen=True)
class _Frame:
    """The rectangle that holds the traces."""

    left: float
    top: float
    width: float
    height: float
    x_scale: Scale
    y_scale: Scale

    def x(self, values: FloatArray | Sequence[float]) -> FloatArray:
        return self.left + self.width * self.x_scale.share(np.asarray(values))

    def y(self, values: FloatArray | Sequence[float]) -> FloatArray:
        return self.top + self.height * (1 - self.y_scale.share(np.asarray(values)))

    def reaching(self, values: FloatArray) -> FloatArray:
        """As `y`, for the end of a bar or band. On a log scale, one that reaches zero runs off the plot."""
        return self.y(np.maximum(values, 1e-300) if self.y_scale.log else values)

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height


def draw(plot: Plot, guides: Sequence[Guide] = (), width_in: float = 7.4, height_in: float = 2.5) -> Markup:
    try:
        with np.errstate(all="ignore"):
            return Markup(_svg(plot, guides, width_in * _INCH, (height_in * _TALLER.get(plot.axes, 1) - 0.6) * _INCH))
    except (ValueError, OverflowError) as error:
        # Absurd values from a broken unit must not cost it the report that says so.
        return Markup('<p class="note">These values cannot be drawn: {}</p>').format(error)


def _svg(plot: Plot, guides: Sequence[Guide], width: float, height: float) -> str:
    traces = _traces(plot.series)
    x_scale, y_scale, near = _scales(plot, traces, guides)
    keyed = [trace for trace in traces if trace.series.label and len(traces) > 1]
    legend = _legend_rows(keyed, width - 60)
    y_label = textwrap.wrap(plot.y_label, round((height + 40) / _LETTER))
    y_ticks = min(9, int(height / 17))
    widest = max((len(label) for _, label in y_scale.ticks(y_ticks)), default=0)
    left = max(52.0, 22 + _LETTER * widest) + _LINE * max(len(y_label) - 1, 0)
    top = 12 + 13 * len(legend) + (9 if guides and legend else 0)
    inner = width - left - 14
    if plot.axes == "equal":
        per_point = max((x_scale.high - x_scale.low) / inner, (y_scale.high - y_scale.low) / height)
        x_scale, y_scale = x_scale.widened(per_point * inner), y_scale.widened(per_point * height)
    frame = _Frame(left, top, inner, height, x_scale, y_scale)
    x_axis, depth = _named_axis(frame, plot.x_ticks) if plot.x_ticks else (_x_axis(frame), _LINE)
    total = frame.bottom + depth + 21
    box = f'x="{left:.1f}" y="{top}" width="{inner:.1f}" height="{height:.1f}"'
    parts = [
        *x_axis,
        *_y_axis(frame, y_ticks),
        f'<svg {box} viewBox="{left:.1f} {top} {inner:.1f} {height:.1f}">',  # which clips what is in it
        *_spans(frame, plot.spans),
        *(part for trace in traces for part in _marks(frame, trace)),
        "</svg>",
        _path(f"M{left:.1f} {top}V{frame.bottom:.1f}H{frame.right:.1f}", "#8a949e", 0.6),
        *_guides(frame, guides, near),
        *_legend(legend, frame.right),
        _text(plot.x_label, left + inner / 2, total - 4),
        *(_text(line, 9 + _LINE * k, top + height / 2, turn=-90) for k, line in enumerate(y_label)),
    ]
    opening = f'<svg class="plot" viewBox="0 0 {width:.1f} {total:.1f}" font-size="{_FONT}" role="img"'
    return f'{opening} aria-label="{escape(plot.title)}">{" ".join(parts)}</svg>'


def _traces(every: Sequence[Series]) -> list[_Trace]:
    # A line along zero is there only to carry its band, such as ±3σ behind the errors.
    bands = [s.style == "line" and s.spread is not None and not s.y.any() for s in every]
    drawn = [s for s, band in zip(every, bands, strict=True) if not band]
    traces = [_Trace(s, _GUIDE_COLOUR, band_only=True) for s, band in zip(every, bands, strict=True) if band]
    for index, series in enumerate(drawn):
        peers = [i for i, other in enumerate(drawn) if other.style == series.style]
        traces.append(_Trace(series, _COLOURS[index % len(_COLOURS)], peers.index(index), len(peers)))
    return traces


def _scales(plot: Plot, traces: Sequence[_Trace], guides: Sequence[Guide]) -> tuple[Scale, Scale, list[Guide]]:
    """With the guides that are near enough to draw. One that is far from the data would flatten them to a line."""
    xs, ys = [np.ravel(plot.spans).astype(float), np.arange(float(len(plot.x_ticks)))], [np.empty(0)]
    for trace in traces:
        series, reach = trace.series, trace.series.reach()
        if series.style == "line" and len(series.x) > 100 and np.isfinite(reach).any():
            # A filter's band flares as it starts. The flare may leave the plot, so that it does not flatten the rest.
            reach = np.minimum(reach, 2 * np.percentile(reach[np.isfinite(reach)], 90))
        xs.append(series.x[np.isfinite(series.y)])
        ys += [series.y, series.y - reach[0], series.y + reach[1]]
        if series.style == "bars":
            middles, width = trace.bars()
            xs, ys = [*xs, middles - width / 2, middles + width / 2], [*ys, np.zeros(1)]

    def fitted(vertical: bool, included: Sequence[Guide]) -> Scale:
        given = np.concatenate([[], *(s.x if vertical else s.y for s in plot.series)])
        values = np.concatenate([*(xs if vertical else ys), [g.at for g in included if g.vertical == vertical]])
        log = plot.axes == "log-log" or (plot.axes == "log-y" and not vertical)
        margin = 0.02 if vertical else 0.14 if included else 0.07  # with room for the guides' labels
        whole = bool(np.all(given == given.round()) and given.any())
        return Scale.around(values, margin, log, whole, not vertical and any(s.style == "bars" for s in plot.series))

    bare = {vertical: fitted(vertical, ()) for vertical in (True, False)}
    shares = [(guide, bare[guide.vertical].share(np.array(guide.at))) for guide in guides]
    near = [guide for guide, share in shares if -4 <= share <= 5 or (bare[guide.vertical].log and guide.at > 0)]
    return fitted(True, near), fitted(False, near), near


def _x_axis(frame: _Frame) -> list[str]:
    ticks = frame.x_scale.ticks(min(9, int(frame.width / 26)))
    if (needed := sum(_LETTER * len(label) + 8 for _, label in ticks)) > frame.width:
        ticks = ticks[:: math.ceil(needed / frame.width)]
    major, minor = frame.x([value for value, _ in ticks]), frame.x(frame.x_scale.minor_ticks())
    labels = [_text(label, x, frame.bottom + 11) for x, (_, label) in zip(major, ticks, strict=True)]
    return [*_grid(f"M{{:.1f}} {frame.top}v{frame.height:.1f}", major, minor), *labels]


def _y_axis(frame: _Frame, most: int) -> list[str]:
    ticks = frame.y_scale.ticks(most)
    major, minor = frame.y([value for value, _ in ticks]), frame.y(frame.y_scale.minor_ticks())
    labels = [_text(label, frame.left - 4, y + 3, "end") for y, (_, label) in zip(major, ticks, strict=True)]
    return [*_grid(f"M{frame.left:.1f} {{:.1f}}h{frame.width:.1f}", major, minor), *labels]


def _grid(line: str, major: FloatArray, minor: FloatArray) -> list[str]:
    kinds = ((minor, "#f0f2f4"), (major, "#e3e7eb"))
    return [_path("".join(map(line.format, places)), colour, 0.5) for places, colour in kinds if len(places)]


def _named_axis(frame: _Frame, names: Sequence[str]) -> tuple[list[str], float]:
    """The labels, which are slanted and thinned where they would not fit, and the depth that they take."""
    named = [position for position, name in enumerate(names) if name]
    longest = max((len(line) for name in names for line in name.splitlines()), default=0)
    slanted = (_LETTER * longest + 6) * len(named) > frame.width
    named = named[:: math.ceil(15 * len(named) / frame.width) if slanted else 1]
    labels, y = [], frame.bottom + 11
    for x, position in zip(frame.x(named), named, strict=True):
        if slanted:
            labels.append(_text(" ".join(names[position].splitlines()), x + 2, y - 2, "end", turn=-40))
        else:
            labels += [_text(line, x, y + _LINE * k) for k, line in enumerate(names[position].splitlines())]
    lines = max(len(name.splitlines()) for name in names)
    return labels, _LINE + 3.2 * min(max(map(len, names)), 30) if slanted else _LINE * max(lines, 1)


def _spans(frame: _Frame, spans: Sequence[tuple[float, float]]) -> Iterator[str]:
    for start, stop in frame.x(np.reshape(spans, (-1, 2))):
        if math.isfinite(start + stop):
            yield f'<path d="M{start:.1f} {frame.top}H{stop:.1f}v{frame.height:.1f}H{start:.1f}z" opacity=".06"/>'


def _marks(frame: _Frame, trace: _Trace) -> Iterator[str]:
    series = trace.series
    x, y = frame.x(series.x), frame.y(series.y)
    below, above = (
        frame.reaching(series.y + sign * reach) for sign, reach in zip((-1, 1), series.reach(), strict=True)
    )
    if series.style == "line":
        if series.spread is not None:
            outlines = (
                _points([*x[run], *x[run][::-1]], [*below[run], *above[run][::-1]]) for run in _runs(x, below, above)
            )
            yield _band("".join(f"M{outline}z" for outline in outlines), trace)
        if not trace.band_only:
            runs = _runs(x, y)
            yield _line("".join(f"M{_points(x[run], y[run])}" for run in runs), trace)
            if alone := [run.start for run in runs if run.stop - run.start == 1]:
                yield _markers(x[alone], y[alone], _Trace(series, trace.colour))
        return
    if series.style == "points":
        yield _markers(x, y, trace)
    else:
        middles, width = trace.bars()
        x, base = frame.x(middles), frame.reaching(np.zeros(1))[0]
        corners = _finite(frame.x(middles - width / 2), y, frame.x(middles + width / 2))
        yield _bars("".join(f"M{a:.1f} {base:.1f}V{b:.1f}H{c:.1f}V{base:.1f}z" for a, b, c in corners), trace)
    if series.spread is not None:
        whiskers = "".join(f"M{a:.1f} {b:.1f}V{c:.1f}" for a, b, c in _finite(x, below, above))
        yield _path(whiskers, "black" if series.style == "bars" else trace.colour, 0.7)


def _runs(*columns: FloatArray) -> list[slice]:
    """The stretches in which all are finite."""
    edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(columns).all(axis=0), False]))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def _finite(*columns: FloatArray) -> list[list[float]]:
    rows: list[list[float]] = np.column_stack(columns)[np.isfinite(columns).all(axis=0)].tolist()
    return rows


def _points(x: FloatArray | Sequence[float], y: FloatArray | Sequence[float]) -> str:
    return " ".join(map("{:.2f}".format, np.column_stack([x, y]).ravel().tolist()))


def _band(outline: str, trace: _Trace) -> str:
    return f'<path d="{outline}" fill="{trace.colour}" opacity=".2"/>'


def _line(path: str, trace: _Trace) -> str:
    width = 1.3 if len(trace.series.x) <= 300 else 1
    return _path(path, trace.colour, width, _DASHES[trace.rank % len(_DASHES)])


def _markers(x: FloatArray, y: FloatArray, trace: _Trace) -> str:
    count = len(trace.series.x)
    size = 4.2 if count <= 100 else 2.8 if count <= 300 else 1.8
    shape = _MARKERS[trace.rank % len(_MARKERS)].format(r=size / 2, d=size)
    path = "".join(f"M{a:.1f} {b:.1f}{shape}" for a, b in _finite(x, y))
    return _path(path, trace.colour, 0.8, fill="none" if trace.rank % 2 else trace.colour)


def _bars(path: str, trace: _Trace) -> str:
    bars = f'<path d="{path}" fill="{trace.colour}"/>'
    if not (hatch := _HATCHES[trace.rank % len(_HATCHES)]):
        return bars
    name = "hatch" + hashlib.sha256(path.encode()).hexdigest()[:10]  # names are shared by the whole page
    pattern = f'<pattern id="{name}" width="4" height="4" patternUnits="userSpaceOnUse">{_path(hatch, "white", 0.6)}'
    return f'{bars}{pattern}</pattern><path d="{path}" fill="url(#{name})"/>'


def _guides(frame: _Frame, guides: Sequence[Guide], near: Sequence[Guide]) -> Iterator[str]:
    small = f' font-size="{_FONT - 1}"'
    for guide in near:
        colour = _LIMIT_COLOUR if guide.limit else _GUIDE_COLOUR
        looks = f'{small} fill="{colour}" stroke="white" stroke-width="2" paint-order="stroke"'
        if guide.vertical:
            x = frame.x([guide.at])[0]
            line, label = f"M{x:.1f} {frame.top}v{frame.height:.1f}", _text(guide.label, x, frame.top - 3, looks=looks)
        else:
            y = frame.y([guide.at])[0]
            below = len(guides) > 1 and guide.at == min(other.at for other in guides)
            line = f"M{frame.left:.1f} {y:.1f}h{frame.width:.1f}"
            label = _text(guide.label, frame.right, y + (9 if below else -3), "end", looks=looks)
        yield _path(line, colour, 1.1 if guide.limit else 0.7, (7, 3)) + label
    if beyond := [guide.label for guide in guides if guide not in near]:
        note = f"Off the scale: {', '.join(beyond)}"
        yield _text(note, frame.left, frame.top - 3, "start", looks=f'{small} fill="{_GUIDE_COLOUR}"')


def _key_width(trace: _Trace) -> float:
    return _KEY + 14 + _LETTER * len(trace.series.label)


def _legend_rows(traces: Sequence[_Trace], width: float) -> list[list[_Trace]]:
    rows: list[list[_Trace]] = []
    for trace in traces:
        if not rows or sum(map(_key_width, [*rows[-1], trace])) > width:
            rows.append([])
        rows[-1].append(trace)
    return rows


def _legend(rows: Sequence[Sequence[_Trace]], right: float) -> Iterator[str]:
    for number, row in enumerate(rows):
        x, y = max(right + 8 - sum(map(_key_width, row)), 0), 13.0 * number + 13
        for trace in row:
            patch = f"M{x:.1f} {y - 3}h{_KEY}v6h-{_KEY}z"
            if trace.band_only:
                yield _band(patch, trace)
            elif trace.series.style == "bars":
                yield _bars(patch, trace)
            elif trace.series.style == "line":
                yield _line(f"M{x:.1f} {y}h{_KEY}", trace)
            else:
                yield _markers(np.array([x + _KEY - 5]), np.array([y]), trace)
            yield _text(trace.series.label, x + _KEY + 3, y + 3, "start")
            x += _key_width(trace)


def _path(path: str, colour: str, width: float, dashes: Sequence[float] = (), fill: str = "none") -> str:
    style = f' style="stroke-dasharray: {",".join(f"{dash * width:.3g}" for dash in dashes)};"' if dashes else ""
    return f'<path d="{path}" fill="{fill}" stroke="{colour}" stroke-width="{width}" stroke-linejoin="round"{style}/>'


def _text(text: str, x: float, y: float, anchor: str = "middle", turn: float = 0, looks: str = "") -> str:
    turned = f' transform="rotate({turn} {x:.1f} {y:.1f})"' if turn else ""
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{turned}{looks}>{escape(text)}</text>'
