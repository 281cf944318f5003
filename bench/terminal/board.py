"""Each socket's verdict, large enough to be read from the bench. Sixteen sockets fit 80 by 24 characters."""

from collections.abc import Mapping
from contextlib import suppress

from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from bench.terminal.console import err, plain, say, show
from bench.terminal.verdicts import STYLES, verdict_word
from reports.result import Result

# The shapes differ as much as the colours do, for those who cannot tell red from green.
_SIGNS = {"pass": "PASS", "fail": "FAIL", "inconclusive": "????", "unjudged": "DONE", "error": "ERR"}
_COLOURS = {
    "pass": "black on green",
    "fail": "bright_white on red",
    "inconclusive": "black on yellow",
    "unjudged": "bright_white on blue",
    "error": "black on white",  # some themes draw magenta as red, and a bench fault must not look like a failed unit
}
_LETTERS = {
    "A": ".#. #.# ### #.# #.#",
    "D": "##. #.# #.# #.# ##.",
    "E": "### #.. ##. #.. ###",
    "F": "### #.. ##. #.. #..",
    "I": "### .#. .#. .#. ###",
    "L": "#.. #.. #.. #.. ###",
    "N": "### #.# #.# #.# #.#",
    "O": "### #.# #.# #.# ###",
    "P": "### #.# ### #.. #..",
    "R": "##. #.# ##. #.# #.#",
    "S": "### #.. ### ..# ###",
    "?": "### ..# .## ... .#.",
}
_HALVES = {"..": " ", "#.": "▀", ".#": "▄", "##": "█"}


def print_board(results: Mapping[int, Result], sockets: int) -> None:
    """`results` are by socket. Where large letters cannot be drawn, each socket gets a line."""
    with suppress(UnicodeError):
        if err.is_terminal and not err.is_dumb_terminal and "▀▄█".encode(err.encoding):
            show(board(results, sockets, min(err.width, 100)), err)
            return
    for socket, result in results.items():
        marks = ", ".join([*_caption(result), *["simulated"] * result.provenance.simulated])
        say(f"Socket {socket}: {marks}  {result.provenance.unit}", STYLES[result.verdict])


def board(results: Mapping[int, Result], sockets: int, width: int) -> RenderableType:
    """A socket keeps its place from batch to batch, even when it is empty."""
    across = max(1, min(sockets, 2 if sockets <= 4 else 4, width // 18))
    tile_width = (width + 1) // across - 1
    size = 2 if sockets <= 4 and tile_width >= 32 else 1
    simulated = any(result.provenance.simulated for result in results.values())
    grid = Table.grid(padding=(0, 1))
    grid.caption = Text("simulated", "bold magenta") if simulated else None
    tiles = [_tile(socket, results.get(socket), tile_width, size) for socket in range(1, sockets + 1)]
    for first in range(0, sockets, across):
        grid.add_row(*tiles[first : first + across])
    return grid


def _tile(socket: int, result: Result | None, width: int, size: int) -> Text:
    if result is None:
        return Text(f"{socket} (empty)".ljust(width), "dim")
    label = Text(f"{socket} ") + plain(_ending(result.provenance.unit, width - len(f"{socket} ")), "bold")
    lines = [*_large(_SIGNS[result.verdict], size), _fitted(_caption(result), width)]
    style = _COLOURS[result.verdict]
    # A no-break space, because rich would strip ordinary ones, and their colour with them.
    return Text("\n").join([label, *(Text(line.center(width).replace(" ", "\xa0"), style) for line in lines)])


def _caption(result: Result) -> list[str]:
    failed_as = [plain(result.bin).plain] if result.verdict == "fail" and result.bin else []
    return [verdict_word(result.verdict), *failed_as, *["retest"] * (result.provenance.attempt > 1)]


def _fitted(caption: list[str], width: int) -> str:
    """Where room is short, a bin is kept rather than the word FAIL, which stands above it in large letters."""
    shortest = " ".join(caption[1:] if caption[0] == "FAIL" and len(caption) > 1 else caption)
    return next((text for text in (", ".join(caption), " ".join(caption)) if len(text) <= width), shortest[:width])


def _ending(serial: str, width: int) -> str:
    """The serial numbers of one batch differ at their ends."""
    if cell_len(serial) <= width:
        return serial
    while cell_len(serial) > width - 3 and serial:
        serial = serial[1:]
    return f"...{serial}"


def _large(word: str, size: int) -> list[str]:
    """A character cell holds two dots, one above the other."""
    rows = [".".join(parts) for parts in zip(*(_LETTERS[letter].split() for letter in word), strict=True)]
    dots = ["".join(dot * size for dot in row) for row in ["." * len(rows[0]), *rows] for _ in range(size)]
    pairs = zip(dots[::2], dots[1::2], strict=True)
    return ["".join(_HALVES[upper + lower] for upper, lower in zip(*pair, strict=True)) for pair in pairs]
