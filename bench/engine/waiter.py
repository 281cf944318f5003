"""The engine's one loop. Every wait goes through it, so samples are stored and faults heeded all the while."""

import time
from collections.abc import Callable

from bench.engine.acquisition import Acquisition
from bench.engine.reporter import Reporter
from bench.hardware.hardware import Hardware
from fixtures import Operator, Request

TICK_S = 0.04
FOR_YOU = "waiting for you"


class Waiter:
    """The ways to wait. `activity` is what the display shows meanwhile."""

    def __init__(self, hardware: Hardware, acquisition: Acquisition, reporter: Reporter) -> None:
        self._hardware, self._acquisition, self._reporter = hardware, acquisition, reporter
        self._clock = hardware.clock

    def until(self, activity: str, done: Callable[[], object]) -> None:
        while True:
            self._hardware.stop.check()
            self._hardware.stage.check()
            self._acquisition.collect()
            self._reporter.report(activity)
            if done():
                return
            time.sleep(max(0.005, TICK_S / self._clock.speed))

    def pause(self, activity: str, seconds: float) -> None:
        """`seconds` are on the run's clock."""
        end = self._clock.now() + seconds
        self.until(activity, lambda: self._clock.now() >= end)

    def ask(self, request: Request) -> None:
        """Have the operator do something. A person is the one thing that is waited for with no deadline."""
        self._reply(request, self._hardware.operator)

    def agrees(self, question: str) -> bool | None:
        """Put a question to the person who attends the run. None if nobody does."""
        while person := self._hardware.person:
            reply = self._reply(Request(f"{question} Type yes or no."), person).strip().lower()
            if reply in ("y", "yes", "n", "no"):
                return reply.startswith("y")
        return None

    def _reply(self, request: Request, operator: Operator) -> str:
        reply = None

        def answered() -> bool:
            nonlocal reply
            reply = operator.reply()
            return reply is not None

        operator.show(request)
        try:
            self.until(FOR_YOU, answered)
        finally:
            operator.dismiss()
        return reply or ""
