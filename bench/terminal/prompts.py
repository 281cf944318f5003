"""The operator at the keyboard."""

import queue
import sys
import threading
from contextlib import suppress
from functools import cache

from bench.hardware.stopping import Interrupted
from bench.terminal.console import err, say
from fixtures.interfaces import Request


@cache
def _typed() -> "queue.SimpleQueue[str | None]":
    """Lines from standard input, then None. One thread reads them, since no portable call waits with a time-out."""
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def read() -> None:
        with suppress(OSError, ValueError, AttributeError):
            # Unbuffered: a thread that sits in the buffered reader holds a lock that Python needs to exit.
            for line in sys.stdin.buffer.raw:  # type: ignore[union-attr]
                lines.put(line.decode(sys.stdin.encoding, "replace").strip().lstrip("\ufeff"))
        lines.put(None)

    threading.Thread(target=read, name="keyboard", daemon=True).start()
    return lines


def _drop_unread_keys() -> None:
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


class Keyboard:
    """The operator at a terminal, if one is `attached`. A live display draws `request`; otherwise it is printed."""

    def __init__(self) -> None:
        self.attached = sys.stdin is not None and sys.stdin.isatty()
        self.request: Request | None = None
        self.drawn = False

    def show(self, request: Request) -> None:
        # A key that was pressed earlier must not confirm what has only now been asked.
        if request.confirm:
            _drop_unread_keys()
            while not _typed().empty():
                self._next_line()
        self.request = request
        if not self.drawn:
            say(f">>> {instruction(request)}")
        err.bell()

    def reply(self) -> str | None:
        if _typed().empty():
            return None
        self.request = None
        return self._next_line()

    def dismiss(self) -> None:
        self.request = None

    def _next_line(self) -> str:
        if (line := _typed().get()) is None:
            _typed().put(None)
            raise Interrupted("Stopped by the end of the terminal's input")
        return line


def instruction(request: Request) -> str:
    return f"{request.text} Then press Enter." if request.confirm else request.text
