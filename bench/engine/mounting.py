"""Having the units placed by hand, and knowing how they sit."""

from collections.abc import Sequence

from bench.engine.checkpoint import AS_AT_THE_START, Checkpoint
from bench.engine.progress import Progress
from bench.engine.unit import Unit
from bench.engine.waiter import Waiter
from fixtures.interfaces import UPRIGHT, Request
from procedures import Mount


class Mounter:
    """The requests to place the units, each noted in the checkpoint."""

    def __init__(self, checkpoint: Checkpoint, progress: Progress, waiter: Waiter) -> None:
        self._mounting, self._progress, self._waiter = checkpoint.mounting, progress, waiter

    def place(self, index: int, request: Request, units: Sequence[Unit]) -> None:
        """`index` is that of the Mount step which the units then sit as."""
        self._progress.restart_others(units, "the fixture was handled for another unit")
        self._mounting.set(None)
        self._waiter.ask(request)
        self._mounting.set(index)

    def put_back(self, index: int, units: Sequence[Unit]) -> None:
        """When a repeat starts again, the units may sit in a later mounting than the step at `index` calls for."""
        wanted = self._progress.mount_before(index)
        if self._mounting.get() == wanted:
            return
        mount = None if wanted == AS_AT_THE_START else self._progress.steps[wanted]
        if isinstance(mount, Mount):
            request = Request(f"Place the unit as it was after this request: {mount.text}", rotation=mount.rotation)
        else:
            request = Request("Place the unit as it was at the start of the run.", rotation=UPRIGHT)
        self.place(wanted, request, units)
