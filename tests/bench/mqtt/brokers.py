"""Real brokers on loopback, as processes that can be killed. Neither saves anything, so a kill empties it."""

import getpass
import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import threading
import time

import paho.mqtt.client as paho
import tomli_w

MOSQUITTO = shutil.which("mosquitto", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))

# amqtt keeps no session for an anonymous client. Set up like this, it takes any name with no password.
# It goes through its subscriptions for each newcomer, and awaits in that loop. If one is added meanwhile, or its
# sweep of ended sessions removes one, the loop dies and the newcomer's SUBSCRIBE is never answered. So it gets a copy.
_AMQTT = """
import asyncio, sys
from amqtt.broker import Broker

class Subscriptions(dict):
    def __iter__(self):
        return iter(list(self.keys()))

async def serve():
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{sys.argv[1]}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": False}}
    broker = Broker({"listeners": listeners, "plugins": plugins})
    await broker.start()
    broker._subscriptions = Subscriptions(broker._subscriptions)
    await asyncio.Event().wait()

asyncio.run(serve())
"""


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.03)
    return value


class Server:
    """`lines` are added to Mosquitto's configuration, after its listener."""

    def __init__(self, kind, folder, lines=("allow_anonymous true",)):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.kind, self._process = kind, None
        self._command = [sys.executable, "-c", _AMQTT, str(self.port)]
        if kind == "mosquitto":
            # Started by root, Mosquitto would become another user, who cannot read the test's files.
            config = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", *lines, ""]
            (folder / "mosquitto.conf").write_text("\n".join(config), "utf-8")
            self._command = [MOSQUITTO, "-c", str(folder / "mosquitto.conf")]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until(self._listens)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def _listens(self):
        assert self._process.poll() is None, f"{self.kind} did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def bench_file(self, folder, name="line-1", tables=None, **mqtt):
        """Write a bench.toml that reaches this broker."""
        tables = tables or {}
        station = {**tables.get("station", {}), "name": name}
        toml = {
            **tables,
            "station": station,
            "mqtt": {"host": "127.0.0.1", "port": self.port, "username": "test", **mqtt},
        }
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "bench.toml").write_text(tomli_w.dumps(toml), "utf-8")
        return folder / "bench.toml"


class Bystander:
    """Another program on the broker, written on plain paho."""

    def __init__(self, server, topic):
        self._heard, self._messages, subscribed = queue.SimpleQueue(), [], threading.Event()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.username_pw_set("test")
        self._client.message_callback_add(topic, lambda _client, _data, message: self._heard.put(message))
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.connect("127.0.0.1", server.port)
        self._client.loop_start()
        self._client.subscribe(topic, 1)
        assert subscribed.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload):
        self._client.publish(topic, payload, qos=1).wait_for_publish(30)

    def messages(self, ending=""):
        while not self._heard.empty():
            self._messages.append(self._heard.get())
        return [message for message in self._messages if message.topic.endswith(ending)]

    def payloads(self, ending):
        return [json.loads(message.payload) for message in self.messages(ending)]
