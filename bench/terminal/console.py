"""Results go to standard output. Progress, prompts and errors go to standard error."""

import logging
import re
from typing import TextIO, cast

from rich.console import Console, RenderableType
from rich.text import Text

from bench.terminal.spelling import SPELL_OUT
from bench.terminal.streams import Forgiving

out = Console(file=cast(TextIO, Forgiving("stdout")), markup=False, highlight=False, emoji=False)
err = Console(file=cast(TextIO, Forgiving("stderr")), markup=False, highlight=False, emoji=False, stderr=True)

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_TO_COPY = re.compile(r"imubench [a-z]|\S{40}")


def plain(text: object, style: str = "") -> Text:
    """Text from a user, a file or a device, which can then steer neither rich nor the terminal."""
    return Text(_CONTROL.sub("\ufffd", str(text)), style)


def in_cell(text: object) -> Text:
    """Plain text for a table on standard output. What that will spell out is spelled now, so that columns line up."""
    return plain(plain(text).plain.encode(out.encoding, SPELL_OUT).decode(out.encoding))


def say(text: object, style: str = "", console: Console = err) -> None:
    """One message. It is not wrapped where it holds something to copy: a command, or a path."""
    console.print(plain(text, style), soft_wrap=not console.is_terminal or bool(_TO_COPY.search(str(text))))


def show(renderable: RenderableType, console: Console = out) -> None:
    console.print(renderable)


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02d} min"


class LogLines(logging.Handler):
    """Shows what the packages log, such as the notice that compiling takes a while."""

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "yellow" if record.levelno >= logging.WARNING else "")
