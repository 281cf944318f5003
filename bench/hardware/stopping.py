"""The request to stop. It is only ever a flag, so it cannot cut a command or a write in half."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fixtures import BenchFault


class Interrupted(BenchFault):
    """A run that was stopped on request, or for want of a person."""


class StopRequest:
    """A request to stop, which stands once `event` is set. Any thread may set it, and any may check it."""

    def __init__(self, event: threading.Event | None = None) -> None:
        self._event = event or threading.Event()

    def cause(self) -> str | None:
        """Who or what asked to stop, if any has."""
        return "the program that started it" if self._event.is_set() else None

    def check(self) -> None:
        if cause := self.cause():
            raise Interrupted(f"Stopped by {cause}")

    @contextmanager
    def heeded(self) -> Iterator[None]:
        """The stretch in which the request is checked often. A subclass listens to its own sources only then."""
        yield
