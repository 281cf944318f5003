"""A lot on two stations of four sockets. One socket is bad and one station drifts, and the report must find both."""

import itertools
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from bench.config.job import Job
from bench.config.site import Site
from bench.demos._head import MG, accelerometer, head_rig
from bench.demos._lab import Demo, Lab
from bench.station.conclusion import software
from bench.store.database import Store
from bench.store.history import Selection, history
from bench.store.results import add_result, lot_outcomes
from bench.terminal.board import print_board
from bench.terminal.lots import print_lot
from fixtures.emulators.text import TextEmulator
from fixtures.simulation.head import Head
from fixtures.simulation.imu import ImuModel, Triad
from fixtures.simulation.rig import Rig
from procedures import Recording
from reports import Limit
from reports.limits import LimitsFile
from reports.lot import write_lot_report
from reports.provenance import Provenance
from reports.result import Result, judge
from reports.verdicts import Verdict

STATIONS, SOCKETS, BATCHES = ("simulated-2", "simulated"), 4, 30
BAD_SOCKET = ("simulated", 3)
CLAMP_STRAIN = 22 * MG  # what that socket adds to the z bias
GAIN_DRIFT = 0.016  # what the first station's supply adds to the x scale, by the end of the lot
GRAVITY = Head().gravity
SETTINGS = {"dwell_s": 4, "repeats": 1}
LIMITS = LimitsFile(limits={"bias.*": Limit(-25, 25), "scale.*": Limit(0.98, 1.02)})


def unit_model(seed: int, number: int) -> Triad:
    """A part from a process that is barely capable of those limits."""
    rng = np.random.default_rng([seed, 4, number])
    scale, bias = rng.normal(1, 0.005, 3).tolist(), rng.normal(0, 9 * MG, 3).tolist()
    return replace(accelerometer(seed + number), scale=tuple(scale), bias=tuple(bias))


def rig(seed: int, defect: str | None) -> Rig:
    """The third unit has too much bias."""
    head = Head(seed)
    models = [unit_model(seed, SOCKETS * BATCHES + socket) for socket in range(SOCKETS)]
    models[2] = replace(models[2], bias=(31 * MG, *models[2].bias[1:]))
    units = [TextEmulator(ImuModel(head, model, seed=seed + n), rate_hz=50) for n, model in enumerate(models)]
    return head_rig(head, *units, speed=60, rate_deg_s=45)


def play(lab: Lab) -> None:
    job = lab.job("dividing-head", SETTINGS)
    job = job if lab.limits else replace(job, limits_file=LIMITS)
    lab.say(
        f"A simulated lot. {SOCKETS * BATCHES} units are computed from the sensor model, on two stations. "
        f"The last {SOCKETS} go through the drivers, on a simulated bench."
    )
    now = datetime.now(UTC)
    with lab.bench(rig(lab.seed, None)):
        assert lab.station
        store, lot = lab.station.store, _new_lot(lab.station.store)
        serials = [f"{lot}-{SOCKETS * BATCHES + socket:04}" for socket in range(1, SOCKETS + 1)]
        batch = lab.station.run(job, serials, lot)
    print_board({socket: conclusion.result for socket, conclusion in enumerate(batch, 1)}, SOCKETS)
    with Store(store.path) as store:
        with store.writing():
            for result in _earlier_results(job, lot, lab.seed, now):
                add_result(store, result)
        print_lot(write_lot_report(lot, lot_outcomes(store, lot), lab.folder), lab.as_json)
    lab.say(f'To see the units: imubench runs --lot {lot} --store "{store.path}"')
    lab.conclusions += [conclusion for conclusion in batch if conclusion.result.verdict == Verdict.ERROR]


def _new_lot(store: Store) -> str:
    names = (f"SIM{number}" for number in itertools.count(1))
    return next(name for name in names if not history(store, Selection(lot=name), 1))


def _earlier_results(job: Job, lot: str, seed: int, now: datetime) -> Iterator[Result]:
    """Each unit that does not pass is tested once more, in the first socket of the station that does not drift."""
    rng = np.random.default_rng([seed, 5])
    again = []

    def test(number: int, model: Triad, batch: int, station: str, socket: int, attempt: int) -> Result:
        started = now - timedelta(minutes=10 * (3 * BATCHES - batch))
        provenance = Provenance(
            run=f"{started:%Y%m%d-%H%M%S}-{zlib.crc32(f'{lot} {batch}'.encode()) >> 8:06x}",
            procedure=job.procedure.name,
            method=job.procedure.method,
            unit=f"{lot}-{number + 1:04}",
            started=started,
            finished=started + timedelta(minutes=4),
            software=software(),
            simulated=True,
            lot=lot,
            attempt=attempt,
            station=station,
            socket=socket,
            sources=("Computed from the sensor model. No raw samples are kept.",),
        )
        inputs = job.inputs([_positions(model, rng)], "x,y,z", Site(GRAVITY))
        return judge(job.procedure.analyse(inputs, job.settings), job.limits, provenance)

    for number in range(SOCKETS * BATCHES):
        batch, station, socket = number // SOCKETS, STATIONS[number // SOCKETS % 2], number % SOCKETS + 1
        model = unit_model(seed, number)
        gain = GAIN_DRIFT * batch / BATCHES * (station == STATIONS[0])
        strain = CLAMP_STRAIN * ((station, socket) == BAD_SOCKET)
        model = replace(
            model, scale=(model.scale[0] + gain, *model.scale[1:]), bias=(*model.bias[:2], model.bias[2] + strain)
        )
        result = test(number, model, batch, station, socket, 1)
        again += [number] if result.verdict != Verdict.PASS else []
        yield result
    for count, number in enumerate(again[: 2 * BATCHES]):
        yield test(number, unit_model(seed, number), BATCHES + count, STATIONS[1], 1, 2)


def _positions(model: Triad, rng: np.random.Generator) -> Recording:
    """The mean reading at each of the 24 positions. Averaging resolves far less than one count."""
    tilt, spindle = np.radians(list(itertools.product((0, 45, 90), range(0, 360, 45)))).T
    force = GRAVITY * np.column_stack([-np.sin(tilt), np.cos(tilt) * np.sin(spindle), np.cos(tilt) * np.cos(spindle)])
    ax, ay, az = replace(model, quantum=0).read(force, force, rng.normal(0, 0.02 * MG, force.shape)).T
    return Recording("positions", {"tilt": tilt, "spindle": spindle, "ax": ax, "ay": ay, "az": az})


DEMO = Demo("a lot on two stations, with its yield and a bad socket", play, rig=rig)
