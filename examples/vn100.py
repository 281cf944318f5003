"""A sensor driver of your own: a VectorNav VN-100's $VNIMU lines, and the registers that hold a calibration.

In bench.toml: `driver = "examples/vn100.py"`. The built-in `vectornav` does more, such as keeping the unit's time.
"""

import time
from functools import reduce
from operator import xor

import numpy as np
from pydantic import Field

from fixtures import BenchFault, Compensation, Driver, NoReply, Programmable, Samples, SensorSettings, Stream

CHANNELS = ("ax", "ay", "az", "gx", "gy", "gz", "temperature")  # in m/s², rad/s and °C, as the unit sends them
REGISTERS = {"accelerometer": 25, "gyro": 84}
PATIENCE_S = 2


class Settings(SensorSettings):
    """Its table in bench.toml. `port`, `baud` and `axes` are inherited."""

    rate_hz: int = Field(50, gt=0, le=200)


def framed(text):
    return b"$%s*%02X\r\n" % (text, reduce(xor, text, 0))


def fields(line):
    """The fields of a line, or none if it is damaged."""
    text = line[1:].partition(b"*")[0]
    return text.decode("ascii", "replace").split(",") if framed(text) == line + b"\r\n" else []


def numbers(texts, count):
    """`count` finite numbers, or None."""
    try:
        return np.asarray_chkfinite(texts, float).reshape(count)
    except ValueError:
        return None


class VN100(Programmable):
    """A `Sensor` has `identity`, `stream` and `read`. The methods of `Programmable` add `write-back`."""

    def __init__(self, settings, wiring):
        self._link = wiring.link(settings)
        self._unfinished = b""
        self.identity = " ".join(self._command("VNRRG,01") + self._command("VNRRG,03"))
        self.stream = Stream(rate_hz=settings.rate_hz)
        self._command(f"VNWRG,07,{settings.rate_hz}")
        self._command("VNWRG,06,19")  # send $VNIMU

    def read(self):
        """All that has arrived. A line that makes no sense is counted, and is no fault."""
        *lines, self._unfinished = (self._unfinished[-300:] + self._link.read()).split(b"\r\n")
        rows = [numbers(found[4:11], 7) for found in map(fields, lines) if found[:1] == ["VNIMU"]]
        table = np.reshape([row for row in rows if row is not None], (-1, 7))
        return Samples(dict(zip(CHANNELS, table.T, strict=True)), skipped=len(lines) - len(table))

    def compensation(self, triad):
        if not np.array_equal(numbers(self._command("VNRRG,26"), 9), np.eye(3).ravel()):
            raise BenchFault("register 26 turns its axes, which this driver does not allow for. Use vectornav")
        values = numbers(self._command(f"VNRRG,{REGISTERS[triad]}"), 12)
        if values is None:
            raise BenchFault(f"register {REGISTERS[triad]} does not hold 12 numbers. Check the unit's firmware")
        *matrix, bias = map(tuple, values.reshape(4, 3).tolist())
        return Compensation(tuple(matrix), bias)

    def compensate(self, triad, compensation):
        values = np.append(compensation.matrix, compensation.bias)
        self._command(f"VNWRG,{REGISTERS[triad]}," + ",".join(f"{value:.7f}" for value in values))

    def save(self):
        """This also stores the stream's type and rate."""
        self._command("VNWNV")

    def _command(self, text):
        """The values in the reply, which comes among the samples. The bench puts the port in front of a fault."""
        self._unfinished = b""
        self._link.write(framed(text.encode()))
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            reply = fields(self._link.read_until(b"\r\n", PATIENCE_S))
            if reply[:2] == text.split(",")[:2]:
                return reply[2:]
            if reply[:1] == ["VNERR"]:
                raise BenchFault(f"it refused {text[:8]} with {','.join(reply)}. Check rate_hz and baud")
        raise NoReply("it sends, but does not answer. Check the wire to its RX pin")


DRIVER = Driver(Settings, VN100)
