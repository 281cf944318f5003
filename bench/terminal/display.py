"""The live display of a run, and its stand-in where the output is not a terminal."""

import logging
import math
import time
from collections import deque

from rich import box
from rich.console import Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bench.engine.status import Glance, Status, UnitStatus, Watcher
from bench.terminal.console import duration, err, plain, say
from bench.terminal.prompts import Keyboard, instruction

PLAIN_EVERY_S = 30.0


def display_for(keyboard: Keyboard) -> Watcher:
    return LiveDisplay(keyboard) if err.is_terminal and not err.is_dumb_terminal else PlainLines()


class PlainLines:
    """The display for a log: a line for each step, and one now and then during a long step."""

    def __init__(self) -> None:
        self._step: tuple[str, int] | None = None
        self._said = 0.0

    def status(self, status: Status) -> None:
        if self._step is None:
            say(f"{status.procedure}, run {status.run}{' (simulated)' if status.simulated else ''}")
        line = f"[{status.step}/{status.steps}] {status.title}, {duration(status.left_s)} left"
        if self._step == (status.run, status.step):
            if time.monotonic() < self._said + PLAIN_EVERY_S:
                return
            shown = [f"{unit.serial}: {label} {text}" for unit in status.units for label, text in unit.shown.items()]
            line = "; ".join([line, status.activity, *shown])
        self._step, self._said = (status.run, status.step), time.monotonic()
        say(line)

    def event(self, text: str) -> None:
        say(text)

    def ended(self) -> None:
        self._step = None


class LiveDisplay(logging.Handler):
    """The full-screen display. rich's own thread draws it, so a stalled terminal cannot hold up the engine."""

    def __init__(self, keyboard: Keyboard) -> None:
        super().__init__()
        self._keyboard = keyboard
        self._status: Status | None = None
        self._events: deque[str] = deque(maxlen=4)
        self._live: Live | None = None

    def status(self, status: Status) -> None:
        self._status = status
        if self._live is None:
            self._keyboard.drawn = True
            logging.getLogger("imubench").addHandler(self)
            self._live = Live(console=err, screen=True, refresh_per_second=5, get_renderable=self.render)
            self._live.start(refresh=True)

    def event(self, text: str) -> None:
        self._events.append(f"{time.strftime('%H:%M:%S')} {text}")

    def emit(self, record: logging.LogRecord) -> None:
        self.event(record.getMessage())

    def ended(self) -> None:
        logging.getLogger("imubench").removeHandler(self)
        if self._live:
            self._live.stop()
        self._live, self._keyboard.drawn = None, False
        self._events.clear()

    def render(self) -> RenderableType:
        assert self._status
        status, request = self._status, self._keyboard.request
        parts: list[RenderableType] = [_heading(status)]
        if request:
            text = plain(instruction(request), "bold")
            text.justify = "center"
            parts.append(Panel(text, box.HEAVY, title="YOUR TURN", style="black on yellow", padding=(1, 2)))
        parts += [_progress(status), _units(status.units)]
        parts += [plain(event, "yellow") for event in list(self._events)]
        return Group(*parts, Text("Ctrl-C stops the stage and keeps what was recorded.", "dim"))


def _heading(status: Status) -> Table:
    heading = Table.grid(expand=True)
    heading.add_column()
    heading.add_column(justify="right")
    title = plain(status.procedure, "bold") + Text("  SIMULATED" if status.simulated else "", "bold magenta")
    heading.add_row(title, plain(f"run {status.run}", "dim"))
    return heading


def _progress(status: Status) -> Panel:
    bar = Table.grid(expand=True, padding=(0, 2))
    bar.add_column(ratio=1)
    bar.add_column(justify="right")
    bar.add_row(ProgressBar(1, status.fraction), f"{status.fraction:.0%}, {duration(status.left_s)} left")
    angles = [f"{role} {angle:8.3f}°" for role, angle in status.angles.items() if math.isfinite(angle)]
    now = Text("    ").join([plain(f"{status.activity:<22}", "cyan"), *map(plain, angles)])
    return Panel(Group(plain(status.title, "bold"), now, bar), title=f"step {status.step} of {status.steps}")


def _units(units: tuple[UnitStatus, ...]) -> Table:
    table = Table("", "Unit", "Mean", box=box.SIMPLE_HEAD, expand=True, show_edge=False, pad_edge=False)
    table.columns[1].max_width, table.columns[2].ratio = 20, 1
    table.add_column("Noise", justify="right")
    table.add_column("Samples/s", justify="right")
    for unit in units:
        cells = [plain(unit.problem, "red")] if unit.problem else [Text(cell) for cell in readings(unit.glance)]
        table.add_row(str(unit.socket), plain(unit.serial, "bold"), *cells)
        for label, text in unit.shown.items():
            table.add_row("", plain(label, "dim"), plain(text))
    return table


def readings(glance: Glance | None) -> tuple[str, str, str]:
    """The mean, the noise and the sample rate, as text."""
    if glance is None:
        return "", "", ""
    places = 0 if glance.unit == "counts" else 4 if len(glance.mean) <= 3 else 2
    mean = " ".join(f"{value:+.{places}f}" for value in glance.mean)
    noise = (
        f"{1e3 * glance.noise:.2f} m{glance.unit}" if glance.unit in ("g", "V") else f"{glance.noise:.3g} {glance.unit}"
    )
    return f"{mean} {glance.unit}", noise, f"{glance.rate_hz:.1f}"
