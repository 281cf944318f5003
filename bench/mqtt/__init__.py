"""Many stations and their collector, over MQTT. asyncio stays in here, in threads of its own.

With no [mqtt] table, nothing below this module is even imported.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from bench.config.bench_file import BenchFile
from bench.engine.status import Watcher


@contextmanager
def publishing(bench: BenchFile, *, announced: bool = True) -> Iterator[list[Watcher]]:
    """Send the outbox meanwhile, and if `announced` the station's state, from what the watchers are told.

    Starting takes no time. Leaving takes a moment to hand over the last results, if the broker is there.
    """
    if bench.mqtt is None:
        yield []
        return
    from bench.mqtt.publisher import Publisher

    publisher = Publisher(bench, announced=announced)
    publisher.start()
    try:
        yield [publisher]
    finally:
        publisher.leave()


def send_outbox(bench: BenchFile) -> None:
    """For a command that is over before a connection could be made. It waits a moment for the broker's answer."""
    if bench.mqtt is None:
        return
    from bench.mqtt.publisher import GOODBYE_S, Publisher

    publisher = Publisher(bench, announced=False)
    publisher.start()
    try:
        publisher.tried.wait(GOODBYE_S)
    finally:
        publisher.leave()
