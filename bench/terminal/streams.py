"""Standard streams that may be closed, or may close at any moment, as with `| head`."""

import errno
import os
import sys
from contextlib import suppress
from typing import Any, Literal, TextIO

from bench.terminal.spelling import SPELL_OUT


class Forgiving:
    """Standard output or error, as it is at each call. What it cannot take is dropped.

    A run must not end, nor its exit status change, because nobody reads its output any more.
    """

    def __init__(self, name: Literal["stdout", "stderr"], stream: TextIO | None = None) -> None:
        self._name, self._stream = name, stream

    def __getattr__(self, attribute: str) -> Any:
        return getattr(self._target(), attribute)

    def write(self, text: str) -> int:
        try:
            self._target().write(text)
        except UnicodeError:
            raise
        except (OSError, ValueError, AttributeError) as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._target().flush()
        except (OSError, ValueError, AttributeError) as error:
            self._give_up(error)

    def _target(self) -> Any:
        stream = self._stream or getattr(sys, self._name)
        return getattr(stream, "rich_proxied_file", stream)  # a live display sends the streams through its console

    def _give_up(self, error: Exception) -> None:
        """What is still in the buffer would fail again at exit, and Python would then set a status of its own."""
        if not self._stream:  # the stream of a program that uses imubench is left as it is
            return
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), self._stream.fileno())
        if self._name == "stdout" and isinstance(error, OSError) and error.errno == errno.ENOSPC:
            print("Standard output is incomplete: its disk is full.", file=sys.stderr)


def secure_streams() -> None:
    """For the command: after this, no printing fails, and no port can be opened in a standard stream's place."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    names: tuple[Literal["stdout", "stderr"], ...] = ("stdout", "stderr")
    for name in names:
        if isinstance(getattr(sys, name), Forgiving):  # a program may call the command more than once
            continue
        stream = getattr(sys, name) or open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123, SIM115
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL_OUT)
        setattr(sys, name, Forgiving(name, stream))
