"""The fault campaign: `imubench` processes on a simulated bench, each hit by one fault at a random moment.

    python -m benchmarks.faults [--runs 1000] [--first 0] [--jobs 2] [--fault NAME]

Each run carries a good unit and a defective one, and is resumed until it ends. It needs Linux or macOS; the
full disk needs Linux. To save time, the processes are forked from one that has done the imports, and draw no report.
"""

import argparse
import json
import math
import multiprocessing
import os
import random
import signal
import sqlite3
import sys
import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from bench.demos._head import MG, accelerometer, head_rig
from bench.demos._lab import write_bench
from fixtures.emulators.newport_esp import NewportEmulator
from fixtures.emulators.text import TextEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel
from fixtures.simulation.motion import AxisModel

SPEED = 60
RATE_HZ = 40
POSITIONS = ",".join(f"{tilt}:{spindle}" for tilt in (0, 45, 90) for spindle in (0, 90, 180, 270))
SETTINGS = [
    f"--set={one}" for one in (f"positions={POSITIONS}", "repeats=2", "dwell_s=3", "settle_s=2", "power_off_s=5")
]
STEPS = 25
STOP_WITHIN_S = 0.5
IMPORTS = ["bench.demos._lab", "bench.cli", "procedures.calibration.dividing_head", "reports.pages.certificate"]
IMPORTS += ["pyvisa_py", "scipy.linalg", "scipy.optimize", "scipy.special", "scipy.stats", "sqlite_utils"]

# A user's own procedure: dividing-head, with its dwell scaled.
PROCEDURE = """
from dataclasses import replace
from procedures import Hold
from procedures.calibration.dividing_head import PROCEDURE as OURS

def steps(settings):
    return [replace(s, dwell_s=s.dwell_s * {}) if isinstance(s, Hold) else s for s in OURS.steps(settings)]

PROCEDURE = replace(OURS, steps=steps)
"""


def imubench(folder: Path, terminal: str | None, arguments: list[str]) -> None:
    """The command, in a process of its own. With no `terminal`, nobody reads either of its streams."""
    import reports.pages.certificate
    from bench.cli import main

    reports.pages.certificate.certificate_html = lambda result: ""
    unread, writer = os.pipe()
    os.close(unread)
    line = os.open(terminal, os.O_WRONLY | os.O_NOCTTY) if terminal else writer
    sys.stdout, sys.stderr = (os.fdopen(os.dup2(line, number), "w", 1, encoding="utf-8") for number in (1, 2))
    os.chdir(folder)
    sys.argv = ["imubench", *arguments]
    main()


@dataclass
class Outcome:
    seed: int
    fault: str
    resumes: int = 0
    stop_s: float | None = None
    problems: list[str] = field(default_factory=list)


class Trial:
    def __init__(self, seed: int, fault: str, folder: Path) -> None:
        self.random = random.Random(seed)
        self.outcome = Outcome(seed, fault)
        self.folder = folder
        self.head = Head(seed)
        self.truth = accelerometer(seed)
        triads = (self.truth, accelerometer(seed + 1, "nonlinear"))
        timings = self.random.sample([("t",), ("counter",)], 2)
        if fault == "computer sleeps":
            timings[self.random.randrange(2)] = ()
        self.units = [
            TextEmulator(ImuModel(self.head, triad, seed=seed + n), RATE_HZ, columns=(*timing, "ax", "ay", "az"))
            for n, (triad, timing) in enumerate(zip(triads, timings, strict=True))
        ]
        self.unit = self.random.choice(self.units)
        self.rig = head_rig(self.head, *self.units, speed=SPEED, rate_deg_s=60)
        [self.controller] = [one for one in self.rig.emulators if isinstance(one, NewportEmulator)]
        self.may_repeat = False
        self.mend: Callable[[], object] = lambda: None
        toml = self.rig.bench_toml()
        toml["station"]["reconnect_s"] = 3
        if self.random.random() < 0.8:  # the rest go through pyvisa, which takes far longer
            toml["spindle"]["port"] = toml["tilt"]["port"] = self.rig.port(self.controller)
        write_bench(toml, folder / "bench.toml")
        (folder / "own.py").write_text(PROCEDURE.format(1), "utf-8")

    def play(self) -> Outcome:
        with self.rig:
            self.start("run", "own.py", "--unit=GOOD", "--unit=BAD", *SETTINGS)
            steps = self.random.randrange(1, STEPS - 2)
            while len(self.finished()) < 2 * steps and self.process.is_alive():
                time.sleep(0.05)
            time.sleep(self.random.uniform(0, 0.15))
            before = self.finished()
            FAULTS[self.outcome.fault](self)
            status = self.wait()
            while status in (3, -signal.SIGKILL) and self.outcome.resumes < 3:
                told = "imubench resume" in self.said or status != 3 or self.outcome.fault == "hang-up"
                self.expect(told, "no word of resume")
                self.mend()
                self.outcome.resumes += 1
                self.start("resume")
                status = self.wait()
        # A resumed run may be of the good unit alone.
        self.expect(status == 1 or (status == 0 and self.outcome.resumes), f"exit status {status}")
        self.judge(self.results(), before)
        return self.outcome

    def start(self, *arguments: str) -> None:
        self.terminal, self.line = os.openpty()
        os.set_blocking(self.terminal, False)
        os.environ.update(TERM="dumb", COLUMNS="500", OPENBLAS_NUM_THREADS="1")
        forks = multiprocessing.get_context("forkserver")
        forks.set_forkserver_preload(IMPORTS)
        terminal = None if self.outcome.fault == "output closed" else os.ttyname(self.line)
        self.process = forks.Process(target=imubench, args=(self.folder, terminal, list(arguments)))
        self.process.start()
        self.said = ""

    def send(self, number: int) -> None:
        if self.process.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self.process.pid, number)

    def wait(self) -> int:
        """Gives the exit status."""
        deadline = time.monotonic() + 120
        while True:
            ended = not self.process.is_alive()
            with suppress(OSError):
                while data := os.read(self.terminal, 65536):
                    self.said += data.decode(errors="replace")
            if ended:
                break
            if time.monotonic() > deadline:
                self.process.kill()
                self.process.join()
                self.expect(False, "it hung")
            time.sleep(0.05)
        os.close(self.terminal)
        os.close(self.line)
        self.expect("Traceback" not in self.said and "imubench failed" not in self.said, "it crashed")
        self.expect(not self.moving(), "a motor was left moving")
        results = self.results()
        for unit, wrong in (("GOOD", ("fail", "inconclusive")), ("BAD", ("pass", "unjudged"))):
            if unit in results:
                self.expect(results[unit]["verdict"] not in wrong, f"{unit}: {results[unit]['reasons']}")
        return self.process.exitcode

    def results(self) -> dict[str, dict]:
        found = [json.loads(path.read_text("utf-8")) for path in self.folder.glob("results/*/*/result.json")]
        return {result["unit"]: result for result in found}

    def judge(self, results: dict[str, dict], before: set[tuple]) -> None:
        verdicts = {unit: result["verdict"] for unit, result in results.items()}
        self.expect(verdicts == {"GOOD": "pass", "BAD": "fail"}, f"it ended with {verdicts}")
        if verdicts.get("GOOD") == "pass":
            found = results["GOOD"]["measurements"]
            scale, bias = (np.array([found[f"{name}.{axis}"]["value"] for axis in "xyz"]) for name in ("scale", "bias"))
            self.expect(np.abs(scale - self.truth.scale).max() < 3e-4, f"the scale is {scale}")
            self.expect(np.abs(bias - np.array(self.truth.bias) / MG).max() < 0.5, f"the bias is {bias}")
        self.expect(self.query("PRAGMA integrity_check") == [("ok",)], "the store is damaged")
        kept = {row[0] for row in self.query("SELECT DISTINCT recording FROM chunks")}
        self.expect(all(recording in kept for *_, recording in before if recording), "a recording was lost")
        self.expect(self.may_repeat or before <= self.finished(), "a finished step was repeated")

    def expect(self, good: object, problem: str) -> None:
        if not good:
            self.outcome.problems.append(f"{problem}\n{self.said[-1500:]}")

    def query(self, sql: str) -> list[tuple]:
        try:
            with closing(sqlite3.connect(f"file:{self.folder / 'bench.db'}?mode=ro", uri=True)) as store:
                return store.execute(sql).fetchall()
        except sqlite3.OperationalError:
            return []

    def finished(self) -> set[tuple]:
        return set(self.query("SELECT source, position, recording FROM steps"))

    def moving(self) -> bool:
        with self.rig.paused() as t:
            return self.head.spindle.moving(t) or self.head.tilt.moving(t)

    def when_moving(self, act: Callable[[float], object]) -> bool:
        while self.process.is_alive():
            with self.rig.paused() as t:
                if self.head.spindle.moving(t):
                    act(t)
                    return True
            time.sleep(0.002)
        return False

    def creep(self, t: float) -> None:
        for axis in (self.head.spindle, self.head.tilt):
            axis.move_to(t, axis.angle(t) + 1, 1e-4, 1)

    def run_away(self, axis: AxisModel, t: float, way: float, rate_deg_s: float) -> None:
        axis.move_to(t, math.copysign(1e5, way), math.radians(rate_deg_s), 10)

    def spindle_runs_away(self, way: int, rate_deg_s: float) -> None:
        """`way` is 1 for the way that it was going."""
        spindle = self.head.spindle
        self.when_moving(lambda t: self.run_away(spindle, t, way * spindle.rate(t), rate_deg_s))

    def tilt_sets_off(self) -> None:
        with self.rig.paused() as t:
            self.run_away(self.head.tilt, t, self.random.choice([-1, 1]), self.random.uniform(1, 90))

    def sleep(self) -> None:
        self.send(signal.SIGSTOP)
        time.sleep(self.random.uniform(1.2, 4))
        self.send(signal.SIGCONT)

    def lag(self) -> None:
        """For the next two seconds, the link holds every sample back for 0.9 s."""
        poll, on_the_way, until = self.unit.poll, deque(), self.rig.now() + 2 * SPEED

        def late(t: float) -> bytes:
            on_the_way.append((min(t + 0.9 * SPEED, max(t, until)), poll(t)))
            return b"".join(on_the_way.popleft()[1] for due, _ in list(on_the_way) if due <= t)

        self.unit.poll = late

    def lock_store(self, *, interrupt: bool) -> None:
        with closing(sqlite3.connect(self.folder / "bench.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            time.sleep(self.random.uniform(0.3, 1.5))
            if interrupt:
                self.send(signal.SIGINT)
                self.process.join(15)
                self.expect(not self.process.is_alive(), "the lock held up the stop")

    def edit_dwell(self) -> None:
        self.send(signal.SIGINT)
        if self.wait() == 3:
            (self.folder / "own.py").write_text(PROCEDURE.format(0.1), "utf-8")
            self.start("resume")
            self.expect(self.wait() == 2, "the edited procedure was resumed")
            (self.folder / "own.py").write_text(PROCEDURE.format(1), "utf-8")
            self.outcome.resumes += 1
            self.start("resume")
        else:  # the run ended first
            self.start("runs")

    def interrupt(self, *numbers: int) -> None:
        """In two runs of three, during a move, and with both axes creeping so that only a stop command ends it."""
        moving = self.random.random() < 2 / 3 and self.when_moving(self.creep)
        sent = self.rig.now()
        for number in numbers:
            self.send(number)
            time.sleep(self.random.uniform(0, 0.03))
        while moving and (self.head.spindle.stopped_at or -1) < sent - 1 and self.rig.now() < sent + 5 * SPEED:
            time.sleep(0.005)
        if moving:
            stopped = self.head.spindle.stopped_at or -1
            self.outcome.stop_s = max(0, stopped - sent) / SPEED if stopped >= sent - 1 else math.inf
            self.expect(self.outcome.stop_s < math.inf, "no stop command came")

    def hang_up(self) -> None:
        os.close(self.terminal)
        self.terminal = os.open(os.devnull, os.O_RDONLY)
        self.interrupt(signal.SIGHUP)

    def kill(self) -> None:
        if self.random.random() < 0.5:
            self.when_moving(lambda t: None)
        self.process.kill()
        time.sleep(10 / SPEED)  # a move must end by itself

    def power_cut(self) -> None:
        self.process.kill()
        self.reset(self.controller)
        for unit in self.units:
            self.restart(unit, announced=False)

    def reset(self, emulator: NewportEmulator) -> None:
        with self.rig.paused() as t:
            emulator.restart(t)

    def restart(self, unit: TextEmulator, *, announced: bool) -> None:
        self.may_repeat = True
        with self.rig.paused() as t:
            boot = unit.restart(t)
            self.rig.send(unit, boot if announced else b"")

    def unplug(self, emulator: NewportEmulator | TextEmulator, seconds: float | None) -> None:
        """With no `seconds`, until the run has given up."""
        self.rig.plug(emulator, False)
        self.mend = lambda: self.rig.plug(emulator, True)
        if seconds is not None:
            time.sleep(seconds)
            self.mend()
        else:  # the others go on through a power cycle, after which this one's repeat cannot stand
            self.may_repeat = isinstance(emulator, TextEmulator)

    def babble(self) -> None:
        for _ in range(20):
            with self.rig.paused() as t:
                lines = self.unit.poll(t + 0.1)  # these never arrive whole
                cut = self.random.randrange(len(lines) + 1)
                noise = self.random.choice([b"", b"Boot v1.2\r\n", self.random.randbytes(40)])
                self.rig.send(self.unit, lines[:cut] + noise + lines[cut + self.random.randrange(60) :])
            time.sleep(0.02)

    def knock(self) -> None:
        for _ in range(3):
            with self.rig.paused() as t:
                self.head.knock(t, self.random.uniform(0.05, 5))
            time.sleep(self.random.uniform(0.1, 0.3))

    def fill_disk(self) -> None:
        size = (self.folder / "bench.db-wal").stat().st_size
        psutil.Process(self.process.pid).rlimit(psutil.RLIMIT_FSIZE, (size // 2, size // 2))


FAULTS: dict[str, Callable[[Trial], object]] = {
    "ctrl-c": lambda trial: trial.interrupt(signal.SIGINT),
    "ctrl-c again and again": lambda trial: trial.interrupt(*[signal.SIGINT] * 8),
    "terminate": lambda trial: trial.interrupt(signal.SIGTERM),
    "hang-up": Trial.hang_up,
    "kill": Trial.kill,
    "power cut": Trial.power_cut,
    "unit's cable pulled": lambda trial: trial.unplug(trial.unit, trial.random.uniform(0.1, 1.5)),
    "unit dead": lambda trial: trial.unplug(trial.unit, None),
    "stage's cable pulled": lambda trial: trial.unplug(trial.controller, trial.random.uniform(0.1, 1.5)),
    "stage dead": lambda trial: trial.unplug(trial.controller, None),
    "garbage and lost samples": Trial.babble,
    "unit restarts": lambda trial: trial.restart(trial.unit, announced=trial.random.random() < 0.5),
    "knock": Trial.knock,
    "stall": lambda trial: trial.when_moving(lambda t: trial.head.spindle.trip(t, "stall")),
    "limit switch": lambda trial: trial.when_moving(lambda t: trial.head.spindle.trip(t, "limit")),
    "refused move": lambda trial: trial.head.spindle.trip(0, "refuse"),
    "controller reset": lambda trial: trial.reset(trial.controller),
    "runaway past the target": lambda trial: trial.spindle_runs_away(1, 90),
    "runaway the wrong way": lambda trial: trial.spindle_runs_away(-1, 60),
    "runaway at speed": lambda trial: trial.spindle_runs_away(1, 400),
    "resting axis sets off": Trial.tilt_sets_off,
    "dwell edited in a break": Trial.edit_dwell,
    "output closed": lambda trial: None,
    "computer sleeps": Trial.sleep,
    "link lags": Trial.lag,
    "store locked": lambda trial: trial.lock_store(interrupt=False),
    "store locked, and ctrl-c": lambda trial: trial.lock_store(interrupt=True),
    **({"full disk": Trial.fill_disk} if sys.platform == "linux" else {}),
}


def run_trial(seed: int, fault: str | None = None) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        return Trial(seed, fault or list(FAULTS)[seed % len(FAULTS)], Path(folder)).play()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--fault", choices=FAULTS, help="only this one")
    options = parser.parse_args()
    outcomes = []
    seeds = range(options.first, options.first + options.runs)
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in pool.map(run_trial, seeds, [options.fault] * options.runs):
            outcomes.append(outcome)
            print(f"{outcome.seed:4} {outcome.fault:26} {outcome.resumes} resumes", *outcome.problems, flush=True)
    wrong = Counter(outcome.fault for outcome in outcomes if outcome.problems)
    stops = [outcome.stop_s for outcome in outcomes if outcome.stop_s is not None]
    resumed = sum(outcome.resumes > 0 for outcome in outcomes)
    print(f"{len(outcomes)} simulated runs, {resumed} resumed, {wrong.total()} with a problem {dict(wrong) or ''}")
    print(f"slowest of {len(stops)} stop commands: {max(stops, default=math.nan):.3f} s after the signal")
    return bool(wrong) or max(stops, default=0) > STOP_WITHIN_S


if __name__ == "__main__":
    sys.exit(main())
