import io
from dataclasses import replace

import pytest
from rich.cells import cell_len
from rich.console import Console

from bench.terminal.board import board
from reports import Limit
from reports.findings import Defect
from reports.result import no_verdict
from tests.reports.samples import PROVENANCE, analysis, judged

PASS = ["▄▄▄  ▄  ▄▄▄ ▄▄▄", "█▄█ █▄█ █▄▄ █▄▄", "█   █ █ ▄▄█ ▄▄█"]


def drawn(results, sockets, width=80):
    console = Console(file=io.StringIO(), width=width)
    console.print(board(results, sockets, width))
    return console.file.getvalue().replace("\xa0", " ").splitlines()


@pytest.mark.parametrize("sockets", range(1, 17))
def test_every_socket_fits_one_screen_with_room_for_the_prompt(sockets):
    result = judged(defaults={"bias.x": Limit(high=1.4)}, attempt=2, simulated=True)
    named = {n: replace(result.provenance, unit=f"{'惯组' * 30}-{n}!") for n in range(1, sockets + 1)}
    lines = drawn({n: replace(result, provenance=provenance) for n, provenance in named.items()}, sockets)
    assert len(lines) <= 22
    assert max(map(cell_len, lines)) <= 80
    text = "\n".join(lines)
    assert all(f"-{n}!" in text for n in named)
    assert text.count("INCONCLUSIVE") == text.count("retest") == sockets
    assert "simulated" in text


def test_a_narrow_tile_keeps_the_bin():
    result = judged(analysis(defects=[Defect("output-rate", "It is slow.")]), attempt=2)
    assert "output-rate retest" in "".join(drawn({1: result}, 16))
    assert "FAIL, output-rate, retest" in "".join(drawn({1: result}, 2))


def test_each_verdict_stands_under_its_own_socket():
    results = {1: judged(unit="[bold]"), 3: judged(defaults={"bias.x": Limit(high=0)}), 4: no_verdict(PROVENANCE, "?")}
    lines = drawn(results, 5)
    tiles = [[line[20 * n : 20 * n + 19].strip() for line in lines[:5]] for n in range(4)]
    assert tiles[0] == ["1 [bold]", *PASS, "PASS"]
    assert [(tile[0], tile[4]) for tile in tiles[1:]] == [
        ("2 (empty)", ""),
        ("3 SN-0042", "FAIL, bias"),
        ("4 SN-0042", "NO VERDICT"),
    ]
