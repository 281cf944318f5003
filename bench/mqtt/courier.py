"""Carries the outbox to the collector.

A broker's acknowledgement proves little: a broker that is killed forgets what it has not saved, and one whose queue
is full drops the rest. So a result leaves the outbox only on a collector's receipt. Until then it is sent again,
but only while a collector says that it is there: where there is none, each result is published once.
"""

import asyncio
import logging
import math
import time
from collections import Counter
from contextlib import suppress

from bench.config.bench_file import BenchFile
from bench.mqtt.broker import broker_of
from bench.mqtt.connection import ANSWER_S, TICK_S, Client, Connection, first_to_end
from bench.mqtt.messages import LARGEST_NOTICE, LARGEST_RESULT, Kind, Receipt, State, collector_topic, station_topic
from bench.station.checkup import Finding
from bench.store import outbox
from bench.store.database import Store
from bench.store.results import result_text
from estimators import DataError
from reports.encoding import decode

BATCH = 20
RECEIPT_S = 5.0
LONGEST_RECEIPT_S = 600.0
LAST_RECEIPT_S = 1.0
CHECK_S = 60.0

log = logging.getLogger("imubench")


class Courier(Connection):
    """All that it takes from the broker are receipts and the collectors' states. It knows no hardware.

    Unless it is `announced`, it leaves the station's state alone, so that it can work beside a run.
    """

    def __init__(self, bench: BenchFile, *, announced: bool = False) -> None:
        broker = broker_of(bench)
        self.station = bench.station.name
        super().__init__(
            broker, bench.store, station_topic(broker.prefix, self.station, "state") if announced else None
        )
        self.collectors: set[str] = set()
        self._tries: Counter[str] = Counter()
        self._due: dict[str, float] = {}
        self._oversized: set[str] = set()
        self._sent: list[str] = []
        self._received: list[str] = []
        self._last_sent = -math.inf

    def waiting(self) -> int:
        """The results that no broker has taken, and those that a collector which is there has not signed for."""
        with Store(self._path) as store:
            return outbox.tally(store, sent=False) + (outbox.tally(store, sent=True) if self.collectors else 0)

    def _topic(self, kind: Kind) -> str:
        return station_topic(self.broker.prefix, self.station, kind)

    def _changed(self) -> None:
        """Whoever asked for a delivery reads `fault` at the end."""

    async def _serve(self, client: Client, store: Store) -> None:
        self.collectors.clear()
        self._due.clear()
        try:
            await first_to_end(self._listen(client), self._deliver(client, store))
        finally:
            self._settle(store)

    async def _listen(self, client: Client) -> None:
        async for message in client.messages:
            client.acknowledge(message)
            if len(message.payload) > LARGEST_NOTICE:
                continue
            with suppress(DataError):
                if message.topic.value == self._topic("receipt"):
                    self._received.append(decode(Receipt, message.payload).id)
                elif not message.topic.matches(collector_topic(self.broker.prefix)):
                    continue  # amqtt hands a newcomer what is retained for other clients' subscriptions too
                elif decode(State, message.payload).state == "collecting":
                    self.collectors.add(message.topic.value)
                    if not message.retain:  # it has only now come, so what it lacks need not wait
                        self._due.clear()
                else:
                    self.collectors.discard(message.topic.value)

    async def _deliver(self, client: Client, store: Store) -> None:
        await client.subscribe([(self._topic("receipt"), 1), (collector_topic(self.broker.prefix), 1)])
        await asyncio.sleep(TICK_S)  # for the retained states
        while True:
            closing = self._closing.is_set()
            batch = self._next_batch(store)
            for identifier in batch:
                await self._send(client, store, identifier)
            self._settle(store)
            if closing and not batch and not self._expects_receipts(store):
                return
            await asyncio.sleep(TICK_S)

    def _next_batch(self, store: Store) -> list[str]:
        """The least tried go first, so that one that makes the broker hang up holds back no other."""
        count, now = BATCH + len(self._tries), time.monotonic()
        waiting = outbox.oldest(store, sent=False, count=count)
        if self.collectors:
            overdue = sum(tries > 2 for tries in self._tries.values())
            waiting += [
                one for one in outbox.oldest(store, sent=True, count=BATCH + overdue) if self._due.get(one, 0) <= now
            ]
        return sorted((one for one in waiting if one not in self._oversized), key=self._tries.__getitem__)[:BATCH]

    async def _send(self, client: Client, store: Store, identifier: str) -> None:
        text = result_text(store, identifier) or ""
        self._tries[identifier] += 1
        if len(text) > LARGEST_RESULT:
            self._oversized.add(identifier)
            log.warning(f"The result {identifier} is too large for a collector, and stays in the outbox.")
            return
        # A slow line is given its time. The keep-alive finds a dead one.
        await client.publish(self._topic("result"), text, qos=1, timeout=LONGEST_RECEIPT_S)
        self._sent.append(identifier)
        self._last_sent = time.monotonic()
        patience_s = RECEIPT_S * 2 ** min(self._tries[identifier] - 1, 10)
        self._due[identifier] = self._last_sent + min(patience_s, LONGEST_RECEIPT_S)

    def _settle(self, store: Store) -> None:
        outbox.settle(store, self._sent, self._received)
        for identifier in self._received:
            self._tries.pop(identifier, None)
            self._due.pop(identifier, None)
        self._sent.clear()
        self._received.clear()

    def _expects_receipts(self, store: Store) -> bool:
        recent = time.monotonic() < self._last_sent + LAST_RECEIPT_S
        return bool(self.collectors and recent and outbox.oldest(store, sent=True, count=1))


def check_broker(bench: BenchFile) -> Finding:
    """Log in, and send what waits in the outbox."""
    courier = Courier(bench)
    broker = courier.broker
    courier.start()
    try:
        answered = courier.tried.wait(ANSWER_S)
    finally:
        courier.close(CHECK_S)
    found = Finding("mqtt", f"mqtt ({broker})", fault=courier.fault)
    if not answered:
        found.fault = f"the broker at {broker} does not answer. Check host, port and tls"
    elif not found.fault:
        found.identity = f"{'with' if broker.tls else 'without'} TLS; collectors present: {len(courier.collectors)}"
    if count := courier.waiting():
        found.warnings.append(f"results left in the outbox: {count:,}")
    if broker.username and broker.password() and not broker.tls:
        found.warnings.append("without TLS, the password crosses the network as it is. Set tls = true")
    return found
