"""Writing a simulated bench's bench.toml, without losing what a user has written there."""

import hashlib
import re
import secrets
from collections.abc import Mapping
from pathlib import Path

import tomli_w

from bench.config.checking import read_text, read_toml
from bench.terminal.console import say
from estimators import DataError
from reports.writing import write_text

HEADING = "# A simulated bench. Its ports last as long as what serves them.\n"

# The second line holds the ports as they were written, and a digest of the rest without them.
_STAMP = re.compile(r"^# Keep this line, by which edits are found: ([0-9a-f]{12})((?: \d+)*)\n", re.MULTILINE)
_PORT = re.compile(r"(127\.0\.0\.1::?)(\d+)")


def write_bench(toml: Mapping[str, object], path: Path, keep_edits: bool = False) -> bool:
    """Replace nothing but an earlier simulation's file, as it was written. Gives whether edits were kept.

    With `keep_edits`, an edited file of the same simulated bench gets the new ports, and stays as it is otherwise.
    """
    body = "\n" + tomli_w.dumps(toml)
    edited = _edited_text(path)
    text = _with_ports_of(body, edited) if edited else HEADING + _stamp(body) + body
    if edited and not (keep_edits and text):
        raise DataError(f"{path} has been edited, and was left alone. Delete it, or name another folder with --out.")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)
    return bool(edited)


def _edited_text(path: Path) -> str:
    """The text of the file that is there, if a user has changed it."""
    if not path.exists():
        return ""
    if "simulation" not in read_toml(path):
        raise DataError(f"{path} describes a real bench, and was left alone. Name another folder with --out DIR.")
    text = read_text(path)
    if text.startswith(HEADING + "\n"):  # earlier releases wrote no stamp, so their edits cannot be told
        copy = path.rename(path.with_name(f"{path.stem}.{secrets.token_hex(3)}{path.suffix}"))
        say(f"The earlier {path.name} is kept as {copy}.")
        return ""
    body = _STAMP.sub("", text.removeprefix(HEADING), count=1)
    return "" if text == HEADING + _stamp(body) + body else text


def _with_ports_of(body: str, edited: str) -> str:
    """The edited text with the ports of `body`. Empty unless both began as the same bench, at the same speed."""
    stamp = _STAMP.search(edited)
    if not stamp or stamp[1] != _digest(body) or "\ufffd" in edited:  # a letter that could not be read would be lost
        return ""
    ports = dict(zip(stamp[2].split(), _ports(body), strict=False))
    moved = _PORT.sub(lambda port: port[1] + ports.get(port[2], port[2]), edited)
    return moved.replace(stamp[0], _stamp(body))


def _stamp(body: str) -> str:
    return f"# Keep this line, by which edits are found: {' '.join([_digest(body), *_ports(body)])}\n"


def _digest(body: str) -> str:
    return hashlib.sha256(_PORT.sub(r"\1", body).encode()).hexdigest()[:12]


def _ports(body: str) -> list[str]:
    return [number for _, number in _PORT.findall(body)]
