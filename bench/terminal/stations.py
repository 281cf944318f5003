"""What `imubench collect` shows: a line for each result, and on a terminal a live table of the stations below."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from bench.mqtt.collector import Collector, Notice, Sighting
from bench.terminal.console import duration, err, plain, say
from bench.terminal.results import print_json
from bench.terminal.verdicts import STYLES, headline

STATE_STYLES = {"running": "bold cyan", "idle": "green", "lost": "bold red"}


@contextmanager
def live_stations(collector: Collector) -> Iterator[None]:
    if not err.is_terminal or err.is_dumb_terminal:
        yield
        return
    with Live(console=err, refresh_per_second=2, redirect_stdout=False, get_renderable=lambda: render(collector)):
        yield


def print_news(collector: Collector, as_json: bool) -> None:
    while not collector.news.empty():
        news, now = collector.news.get(), time.strftime("%H:%M:%S")
        if isinstance(news, Notice):
            say(f"{now} {_one_line(news.text)}", "yellow" if news.warning else "")
        elif as_json:
            print_json(news.summary({}))
        else:
            text = f"{news.provenance.station[:100]}: {headline(news)}"
            say(f"{now} {_one_line(text)}", STYLES[news.verdict])


def render(collector: Collector) -> RenderableType:
    table = Table(box=box.SIMPLE_HEAD, expand=True, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("Station", max_width=18, no_wrap=True)
    table.add_column("State", no_wrap=True)
    table.add_column("Now", ratio=1, no_wrap=True)
    for heading in ("Pass", "Fail", "Other"):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, seen in sorted(collector.stations.items()):
        passed, failed = seen.verdicts["pass"], seen.verdicts["fail"]
        counts = (passed, "green"), (failed, "red"), (seen.verdicts.total() - passed - failed, "yellow")
        cells = [plain(_one_line(name), "bold"), plain(seen.state, STATE_STYLES.get(seen.state, "dim")), _doing(seen)]
        table.add_row(*cells, *(plain(count, style if count else "dim") for count, style in counts))
    footer = Text(f"Connected to {collector.broker}. Ctrl-C ends it.", "dim")
    return Group(Text(), table, footer if collector.connected else plain(f"Not connected: {collector.fault}", "red"))


def _doing(seen: Sighting) -> Text:
    text = Text("simulated " if seen.simulated else "", "magenta")
    if now := seen.progress:
        if troubled := [str(unit.socket) for unit in now.units if unit.problem]:
            text += Text(f"check socket {', '.join(troubled)} ", "red")
        text += plain(_one_line(f"{now.fraction:.0%}, {duration(now.left_s)} left, {now.procedure}"), "default")
    return text


def _one_line(text: str) -> str:
    return text.replace("\n", " ")
