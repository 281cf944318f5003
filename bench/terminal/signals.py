"""Signals as a request to stop."""

import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from bench.hardware.stopping import StopRequest

CAUSES = {
    "SIGINT": "Ctrl-C",
    "SIGTERM": "a request to terminate",
    "SIGHUP": "the terminal closing",
    "SIGQUIT": "a request to quit",
    "SIGBREAK": "Ctrl-Break",
}
SIGNALS = {getattr(signal, name): cause for name, cause in CAUSES.items() if hasattr(signal, name)}


class Signals(StopRequest):
    """A request to stop that Ctrl-C and its kin make too, where it is heeded from the main thread.

    Python runs a handler only when the main thread is free. The wake-up socket is written at once, so the
    stage's thread sees the signal even while the main one waits for the disk.
    """

    def __init__(self, event: threading.Event | None = None) -> None:
        super().__init__(event)
        self._signalled: str | None = None
        self._woken: socket.socket | None = None

    def cause(self) -> str | None:
        if (woken := self._woken) and not self._signalled:
            with suppress(OSError):
                for number in woken.recv(64):
                    self._signalled = self._signalled or SIGNALS.get(number)
        return self._signalled or super().cause()

    @contextmanager
    def heeded(self) -> Iterator[None]:
        self._signalled = None
        with ExitStack() as undo:
            if threading.current_thread() is threading.main_thread():
                self._take_over(undo)
            try:
                yield
            finally:
                self.cause()
                self._woken = None

    def _take_over(self, undo: ExitStack) -> None:
        woken, waking = map(undo.enter_context, socket.socketpair())
        woken.setblocking(False)
        waking.setblocking(False)
        undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(waking.fileno(), warn_on_full_buffer=False))
        for number in SIGNALS:
            name = signal.Signals(number).name
            if not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):  # under nohup
                undo.callback(signal.signal, number, signal.signal(number, lambda *_: None))
        self._woken = woken
