"""Seeded fuzzing of every parser of users' files: a result or a clear refusal, under a cap on memory and time.

Usage: python -m benchmarks.fuzz_logs [MUTATIONS [FORM …]]. Each form runs in a process of its own, which on Linux
may take 1 GB. A mutation may take 5 s of processor time. A warning from numpy counts as a failure.
"""

import gzip
import io
import random
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from bench.tables import ReadOptions, read_table
from bench.tables.binary.array_loader import load
from estimators import DataError
from tests.bench.tables import binary_logs as logs
from tests.bench.tables.logs import table
from tests.bench.tables.test_arrays import LAYOUTS, save_hdf5
from tests.bench.tables.test_loggers import sentence

MOST_BYTES = 2**30
MOST_SECONDS = 5
T, READINGS = logs.at_rest(24)
ROWS = [line.split(",") for line in table("", T, READINGS.round(4)).splitlines()]
WORDS = [
    b"\0" * 8,
    b"\xff" * 8,
    b"\xff\xff\xff\x7f",
    b"\0\0\0\x80",
    b"\1\0\0\0",
    b"\0\0\xc0\x7f",
    b"\0\0\x80\x7f",
    b"\xa3\x95\x80",
]
WORDS += [
    word.encode() for word in (*'\n\n,,;\t :="*$#-.e09(', "nan", "1e400", "9" * 25, " -> ", "°", "[99999]", "12:00:61")
]


def _bag(form: str) -> Callable[[Path], bytes]:
    def write(folder: Path) -> bytes:
        slow = logs.START_S + T[::8]
        topics = {
            "/imu/data": logs.imu_messages(form, T, READINGS),
            "/imu/mag": [logs.message(form, "MagneticField", t, [2e-5, 0, 4e-5]) for t in slow],
            "/fix": [logs.message(form, "NavSatFix", t, [45, 7, 100, 0]) for t in slow],
            "/vel": [logs.message(form, "TwistStamped", t, [1, 2, 3]) for t in slow],
        }
        path = logs.write_bag(folder, form, topics)
        return (path if path.is_file() else next(path.glob("log.*"))).read_bytes()

    return write


def _ulog(folder: Path) -> bytes:
    topics = {
        ("sensor_combined", 0): logs.px4_combined(T[::2], READINGS[::2]),
        ("sensor_accel", 0): logs.px4_sensor(T, READINGS[:, :3], 1),
        ("sensor_gyro", 0): logs.px4_sensor(T + 0.002, READINGS[:, 3:], 1),
        ("sensor_gps", 0): {
            "timestamp": logs.microseconds(T[::8]),
            "lat": np.full(3, 45, np.int32),
            "lon": np.full(3, 7, np.int32),
        },
    }
    return logs.ulog(topics)


def _mat(folder: Path) -> bytes:
    from scipy.io import savemat

    savemat(saved := io.BytesIO(), {"imu": {"t": T, "acc": READINGS[:, :3], "gyr": READINGS[:, 3:]}, "fs": 100})
    return saved.getvalue()


def _text(header: str, row: Callable[[int, list[str]], str]) -> Callable[[Path], bytes]:
    return lambda folder: (header + "".join(f"{row(n, cells)}\n" for n, cells in enumerate(ROWS))).encode()


_PLAIN = _text("# Fs,100\nt_s,ax,ay,az,gx_rad_s,gy_rad_s,gz_rad_s\n", lambda n, cells: ",".join(cells))
FORMS: dict[str, Callable[[Path], bytes]] = {
    "text": _PLAIN,
    "gzip": lambda folder: gzip.compress(_PLAIN(folder), mtime=0),
    "time in parts": _text(
        "HH;MM;SS;MS;ax;ay;az\n", lambda n, c: ";".join([f"10;15;{n // 20};{n * 50 % 1000}", *c[1:4]])
    ),
    "bursts": _text("t_ms,ax,ay,az\n", lambda n, c: ",".join([f"{n // 3 * 30 + n % 3 / 50}", *c[1:4]])),
    "labels": _text(
        "", lambda n, c: "10:15:0{}0 -> ax:{} g ay:{} az:{},gx={} gy={} gz={}".format(f"{T[n]:.2f}", *c[1:])
    ),
    "sentences": _text("", lambda n, c: sentence(",".join(["VNMAR,0.2,0,0.4", *c[1:]]))),
    "LabVIEW": _text(
        "LabVIEW Measurement\t\nX_Columns\tNo\nY_Unit_Label\tm/s2\tm/s2\tm/s2\n"
        "Delta_X\t0.01\nX_Value\tax\tay\taz\tComment\n",
        lambda n, cells: "\t".join(["", *cells[1:4]]),
    ),
    **{form: _bag(form) for form in ("ros1", "ros1 lz4", "db3", "mcap", "mcap storage", "mcap file")},
    "DataFlash 3.2": lambda folder: logs.ardupilot("3.2", T, READINGS),
    "DataFlash 4.6": lambda folder: logs.ardupilot("4.6", T, READINGS),
    "ULog": _ulog,
    "MAT": _mat,
    "HDF5": lambda folder: save_hdf5(folder / "log.h5", LAYOUTS["a clock for each triad"]).read_bytes(),
}
IN_A_PROCESS = ("MAT", "HDF5")


def mutated(data: bytes, rng: random.Random) -> bytes:
    result = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        # Definitions and headers stand at the start, and a database is mostly empty.
        places = (int(rng.random() ** rng.choice([1, 1, 3]) * len(result)) for _ in range(5))
        at = next((at for at in places if any(result[at : at + 4])), 0)
        word, other = rng.choice(WORDS), rng.randrange(len(result) + 1)
        match rng.randrange(8):
            case 0 | 1:
                result[at : at + 1] = rng.randbytes(1)
            case 2 | 3:
                result[at : at + len(word)] = word
            case 4:
                result[at:at] = word
            case 5:
                del result[at : at + rng.choice([1, 4, 40])]
            case 6:
                result[at : at + 30] = result[other : other + 30]
            case _:
                result[at:] = bytes(rng.choice([0, 0, 600]))
    return bytes(result)


class TooSlow(BaseException):
    """No parser may take this for damage."""


@contextmanager
def _time_limit() -> Iterator[None]:
    def stop(*_: object) -> None:
        raise TooSlow

    if sys.platform == "win32":
        yield
        return
    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def _check(path: Path, kind: str) -> str:
    try:
        with _time_limit(), warnings.catch_warnings(action="error", category=RuntimeWarning):
            found = read_table(path, ReadOptions(), kind).recording
    except DataError as refusal:
        assert str(refusal).startswith(str(path)), refusal
        return "refused"
    assert len({len(values) for values in found.channels.values()}) == 1 and len(found)
    assert all(np.isfinite(found.channels.get(name, 0)).all() for name in ("t", "ax", "ay", "az", "gx", "gy", "gz"))
    return "read"


def fuzz(form: str, mutations: int, folder: Path) -> tuple[Counter[str], list[str]]:
    """How the mutations ended, and the failures."""
    data, path = FORMS[form](folder), folder / "mutated"
    path.write_bytes(data)
    assert _check(path, "unit") == "read"
    ends, failures = Counter[str](), []
    for seed in range(mutations):
        path.write_bytes(mutated(data, random.Random(f"{form} {seed}")))
        try:
            ends[_check(path, "gnss" if seed % 8 == 7 else "unit")] += 1
        except (Exception, TooSlow):
            failures.append(f"{form}, seed {seed}: {traceback.format_exc(-2)}")
    return ends, failures


def _forked(command: list[str], **options: Any) -> subprocess.CompletedProcess[bytes]:
    """The loader of MAT and HDF5 in a copy of this process, which saves its start-up 10,000 times."""
    import os

    with tempfile.TemporaryFile() as out:
        if not (child := os.fork()):
            try:
                signal.alarm(MOST_SECONDS)  # in use, the time-out of its process does this
                warnings.simplefilter("ignore")
                load(Path(command[-2]), int(command[-1]), out)
                out.flush()
            finally:
                os._exit(0)
        status = os.waitpid(child, 0)[1]
        out.seek(0)
        return subprocess.CompletedProcess(command, status, out.read())


def run(form: str, mutations: int) -> int:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
        if form in IN_A_PROCESS:
            patch("bench.tables.binary.arrays.subprocess.run", _forked).start()
    with tempfile.TemporaryDirectory() as folder:
        ends, failures = fuzz(form, mutations, Path(folder))
    kinds = {failure.splitlines()[-1][:50]: failure for failure in failures}
    counts = f"{ends['read']:>7,} read {ends['refused']:>7,} refused {len(failures):>5} failed"
    print(f"{form:<15}{counts} {time.process_time():5.0f} s")
    print(*kinds.values(), sep="", end="", flush=True)
    return bool(failures)


if __name__ == "__main__":
    count, *forms = sys.argv[1:] or ["10000"]
    if len(forms) == 1:
        sys.exit(run(forms[0], int(count)))
    runs = [subprocess.run([sys.executable, "-m", "benchmarks.fuzz_logs", count, form]) for form in forms or FORMS]
    sys.exit(any(done.returncode for done in runs))
