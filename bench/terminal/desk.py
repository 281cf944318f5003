"""The operator's desk of the batch loop, at a terminal or on standard input."""

import time
from collections.abc import Sequence
from contextlib import suppress

from bench.hardware.stopping import Interrupted, StopRequest
from bench.station.batches import Tone
from bench.station.conclusion import Conclusion
from bench.terminal.board import print_board
from bench.terminal.console import err, plain, say
from bench.terminal.prompts import Keyboard
from bench.terminal.results import print_conclusions

STYLES: dict[Tone, str] = {"plain": "", "strong": "bold", "warning": "bold yellow", "refusal": "bold red"}


class TerminalDesk:
    """A Desk that reads lines from the keyboard, until `stop`."""

    def __init__(self, stop: StopRequest, as_json: bool) -> None:
        self._keyboard, self._stop, self._as_json = Keyboard(), stop, as_json

    def scan(self, socket: int) -> str | None:
        err.print(plain(f"Serial number for socket {socket}: ", "bold"), end="", soft_wrap=True)
        try:
            while True:
                self._stop.check()
                if (line := self._keyboard.reply()) is not None:
                    if not self._keyboard.attached:
                        say(line[:200])
                    return line
                time.sleep(0.02)
        except Interrupted:
            say("")
            return None

    def drop_scanned(self) -> bool:
        dropped = False
        with suppress(Interrupted):
            while (line := self._keyboard.reply()) is not None:
                dropped |= bool(line)
        return dropped

    def tell(self, text: str, tone: Tone = "plain") -> None:
        say(text, STYLES[tone])
        if tone == "refusal":
            err.bell()

    def show(self, conclusions: Sequence[Conclusion], sockets: int) -> None:
        print_conclusions(conclusions, self._as_json)
        print_board({c.result.provenance.socket or 0: c.result for c in conclusions}, sockets)
