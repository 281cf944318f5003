"""What happens during a run, told to the store and to whoever watches."""

from collections.abc import Sequence

from bench.engine.status import Watcher
from bench.engine.unit import Unit
from bench.store.runs import StoredRun


class Journal:
    """A run's events and warnings. Both reach the report: that of one `unit`, or of all."""

    def __init__(self, run: StoredRun, watchers: Sequence[Watcher]) -> None:
        self._run, self._watchers = run, watchers
        self._warned: set[str] = set()

    def event(self, text: str, unit: Unit | None = None) -> None:
        self._write(text, unit, warning=False)

    def warn(self, text: str, unit: Unit | None = None) -> None:
        """Each warning is given once."""
        self._write(text, unit, warning=True)

    def _write(self, text: str, unit: Unit | None, *, warning: bool) -> None:
        text = f"{unit.label}: {text}" if unit else text
        if warning:
            if text in self._warned:
                return
            self._warned.add(text)
        self._run.log(text, unit.setup.socket if unit else None, warning=warning)
        for watcher in self._watchers:
            watcher.event(text)
