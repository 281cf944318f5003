"""What Windows and macOS do otherwise, as far as any system can stand in for them."""

import math
import os
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from bench.hardware import clock
from bench.store.database import Store
from bench.terminal.spelling import SPELL_OUT
from fixtures.emulators.labjack_t7 import LabJackEmulator
from fixtures.sensors import labjack_t7
from fixtures.simulation import rig
from tests.command import COMMAND, ROOT
from tests.fixtures.streams import Constant, Direct, joined
from tests.fixtures.wiring import Wiring


@pytest.fixture
def windows_time(monkeypatch):
    """The clocks of Windows before Python 3.13, on a time that passes only in `sleep`."""
    true = SimpleNamespace(s=1000.0)
    fake = SimpleNamespace(
        monotonic=lambda: math.floor(true.s * 64) / 64,
        perf_counter=lambda: true.s - 900,
        sleep=lambda seconds: setattr(true, "s", true.s + seconds),
    )
    for module in (clock, labjack_t7, rig):
        monkeypatch.setattr(module, "time", fake)
    monkeypatch.setattr(clock, "sys", SimpleNamespace(platform="win32"))
    return fake


@pytest.mark.parametrize("make_clock", [clock.Clock, rig.Rig])
def test_a_labjack_keeps_its_rate_where_the_monotonic_clock_is_coarse(windows_time, make_clock):
    now, link = make_clock().now, Direct(LabJackEmulator(Constant()))
    settings = labjack_t7.DRIVER.settings(driver="labjack-t7", port="x", rate_hz=500)
    device, blocks, end = labjack_t7.DRIVER.connect(settings, Wiring(link, now)), [], windows_time.perf_counter() + 1
    while windows_time.perf_counter() < end:
        blocks.append(device.read())
    t = joined([block for block in blocks if len(block)]).channels["t"]
    assert len(t) == pytest.approx(500, abs=2)
    assert np.diff(t) == pytest.approx(0.002, abs=0.0006)


def test_a_limit_keeps_its_sign_in_output_that_windows_redirects(tmp_path):
    (tmp_path / "limits.toml").write_text('[limits]\n"mounting.x" = { low = -70 }\n', "utf-8")
    done = subprocess.run(
        [*COMMAND, "analyse", "dividing-head", ROOT / "examples/gao-2016-table-1.csv", "--unit", "样1"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        encoding="cp1252",
    )
    assert done.returncode == 0, done.stderr
    assert [text in done.stdout for text in ("<= 0.7", ">= -70", "± 95 %", r"\u68371", "?")] == [True] * 4 + [False]
    assert len({len(line) for line in done.stdout.splitlines() if line.startswith("|")}) == 1


@pytest.mark.parametrize(
    ("encoding", "spelled"),
    [
        ("cp1252", "-3 µg/sqrt Hz ± 2 sigma, 10^-³ m/s², 45°"),
        ("ascii", "-3 ug/sqrt Hz +/- 2 sigma, 10^-3 m/s2, 45deg"),
    ],
)
def test_signs_are_spelled_out_only_where_the_encoding_lacks_them(encoding, spelled):
    assert "−3 µg/√Hz ± 2 σ, 10⁻³ m/s², 45°".encode(encoding, SPELL_OUT).decode(encoding) == spelled


def test_every_connection_asks_macos_to_empty_the_disks_own_cache(tmp_path):
    for _ in ("new", "opened again"):
        with Store(tmp_path / "bench.db") as store:
            found = [row for name in ("fullfsync", "synchronous") for row in store.rows(f"PRAGMA {name}")]
        assert found == [{"fullfsync": 1}, {"synchronous": 2}]
