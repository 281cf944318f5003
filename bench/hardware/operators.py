"""Who does the work at the bench: a person, the hand of a simulated bench, both, or nobody."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from bench.config.bench_file import SimulationSettings
from bench.hardware.stopping import Interrupted
from fixtures import BenchFault, Operator, PortSettings, Request
from fixtures.links import open_link
from fixtures.simulated_operator import SimulatedOperator


@contextmanager
def operator_of(simulation: SimulationSettings | None, person: Operator | None) -> Iterator[Operator]:
    person = person or _Nobody()
    if not (simulation and simulation.operator):
        yield person
        return
    try:
        link = open_link(PortSettings(driver="operator", port=simulation.operator))
    except BenchFault:
        raise BenchFault("the simulated bench does not answer. Start it with: imubench simulate") from None
    with closing(link):
        hand = SimulatedOperator(link)
        yield hand if simulation.cranks else _Assisted(person, hand)


class _Nobody:
    """The operator of an unattended run, which ends where it needs one after all."""

    def show(self, request: Request) -> None:
        if request.confirm:
            raise Interrupted(f"Nobody is at a terminal to do this: {request.text}")

    def reply(self) -> str | None:
        return None

    def dismiss(self) -> None:
        pass


class _Assisted:
    """A person who confirms each manual axis of a simulated bench, while the simulated hand does the work."""

    def __init__(self, person: Operator, hand: Operator) -> None:
        self._person, self._hand = person, hand
        self._asking = False

    def show(self, request: Request) -> None:
        self._hand.show(request)
        self._asking = request.axis is not None
        if self._asking:
            self._person.show(request)

    def reply(self) -> str | None:
        self._asking = self._asking and self._person.reply() is None
        return None if self._asking else self._hand.reply()

    def dismiss(self) -> None:
        self._person.dismiss()
