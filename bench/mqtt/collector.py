"""Merges the stations' results into one store. Each may arrive many times, and is stored once."""

import asyncio
import hashlib
import platform
import queue
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import aiomqtt

from bench.config.catalogue import describe_crash
from bench.mqtt.broker import Broker
from bench.mqtt.connection import TICK_S, Client, Connection, first_to_end
from bench.mqtt.messages import (
    LARGEST_NOTICE,
    LARGEST_RESULT,
    Kind,
    Progress,
    Receipt,
    State,
    collector_topic,
    station_and_kind,
    station_topic,
)
from bench.store.database import Store, StoreFault
from bench.store.results import merge_result
from estimators import DataError
from reports.encoding import decode, encode
from reports.result import Result

MOST_STATIONS = 1000
ANNOUNCE_EVERY_S = 60.0


@dataclass(frozen=True)
class Sighting:
    """What is known of a station. `verdicts` counts its tests since the collector started, but no later analysis."""

    state: str = "unknown"
    progress: Progress | None = None
    verdicts: Counter[str] = field(default_factory=Counter)
    simulated: bool = False


@dataclass(frozen=True)
class Notice:
    text: str
    warning: bool = False


class Collector(Connection):
    """Other threads read `stations`, and take from `news` each newly stored result and each notice."""

    def __init__(self, broker: Broker, store: Path) -> None:
        # The broker knows the session by this name, so it must outlast the process. Every broker takes 23 characters.
        digest = hashlib.sha256(f"{platform.node()} {store.resolve()} {broker.prefix}".encode(errors="replace"))
        name = f"imubench{digest.hexdigest()[:15]}"
        super().__init__(broker, store, collector_topic(broker.prefix, name), session=name)
        self.name = name
        self.stations: dict[str, Sighting] = {}
        self.news: queue.SimpleQueue[Result | Notice] = queue.SimpleQueue()
        self.has_listened = False

    def _changed(self) -> None:
        if self.fault and (self.has_listened or not self.refused):
            self.news.put(Notice(f"MQTT: {self.fault}. Trying again.", warning=True))
        self.stations = {name: replace(seen, state="unknown", progress=None) for name, seen in self.stations.items()}

    async def _serve(self, client: Client, store: Store) -> None:
        await first_to_end(self._listen(client, store), self._attend(client))
        await self._announce(client, State("offline", datetime.now(UTC)))

    def _subscriptions(self) -> list[tuple[str, int]]:
        """With QoS 0, states and progress take no room in the broker's queue while the collector is away."""
        kinds: dict[Kind, int] = {"result": 1, "state": 0, "progress": 0}
        return [(station_topic(self.broker.prefix, None, kind), qos) for kind, qos in kinds.items()]

    async def _attend(self, client: Client) -> None:
        prefix = self.broker.prefix
        if any(getattr(code, "is_failure", False) for code in await client.subscribe(self._subscriptions())):
            raise DataError(f"the broker at {self.broker} does not let this user read {prefix}/. Check its access list")
        await self._announce(client, State("collecting", datetime.now(UTC)))
        self.has_listened = True
        self.news.put(Notice(f"Collecting from {self.broker} into {self._path}."))
        clock = asyncio.get_running_loop().time
        announced = clock()
        while not self._closing.is_set():
            await asyncio.sleep(TICK_S)
            if clock() > announced + ANNOUNCE_EVERY_S:  # the will of an earlier connection may have come since
                await self._announce(client, State("collecting", datetime.now(UTC)))
                announced = clock()

    async def _listen(self, client: Client, store: Store) -> None:
        """A store that fails ends the connection with the message unacknowledged, so the broker sends it again."""
        async for message in client.messages:
            station, kind = station_and_kind(message.topic.value)
            stored = None
            try:
                if any(message.topic.matches(topic) for topic, _ in self._subscriptions()):
                    stored = self._take(store, station, kind, message)
            except StoreFault:
                raise
            except Exception as error:  # whatever it is, it would come back for ever if it were not acknowledged
                why = str(error) if isinstance(error, DataError) else describe_crash(error)
                self.news.put(Notice(f"Dropped a message on {message.topic.value[:200]}: {why[:300]}", warning=True))
            client.acknowledge(message)
            if stored:
                # QoS 0: a lost receipt costs one more copy of the result, and waiting for each would halve the pace.
                await client.publish(f"{message.topic.value.removesuffix(kind)}receipt", encode(Receipt(stored)))

    def _take(self, store: Store, station: str, kind: str, message: aiomqtt.Message) -> str | None:
        """Gives the identifier of a result that is now on the disk."""
        payload, seen = message.payload, self.stations.get(station, Sighting())
        if len(payload) > (largest := LARGEST_RESULT if kind == "result" else LARGEST_NOTICE):
            raise DataError(f"it has {len(payload):,} bytes, and the most is {largest:,}.")
        if kind == "result":
            result = Result.loads(payload)
            if merge_result(store, result):
                verdicts = seen.verdicts + Counter([] if result.revision else [result.verdict.value])
                self._see(station, replace(seen, verdicts=verdicts, simulated=result.provenance.simulated))
                self.news.put(result)
            return result.id
        if kind == "progress":
            progress = decode(Progress, payload)
            self._see(station, replace(seen, state="running", progress=progress, simulated=progress.simulated))
        elif not payload:  # how a retained state is cleared, when a station is retired
            self.stations = {name: other for name, other in self.stations.items() if name != station}
        elif (state := decode(State, payload).state) != seen.state:
            self._see(station, replace(seen, state=state, progress=None))
        return None

    def _see(self, station: str, seen: Sighting) -> None:
        if station not in self.stations and len(self.stations) >= MOST_STATIONS:
            return
        if seen.state != self.stations.get(station, Sighting()).state:
            self.news.put(Notice(f"{station[:100]} is {seen.state}.", warning=seen.state == "lost"))
        self.stations = {**self.stations, station: seen}
