"""Cells that name their column, as sketches print them: `ax:0.1,ay:0.2`, `AcX = 12 | AcY = 34`, `acc:0.1,0.2,9.8`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from bench.tables.names import is_bare_axis
from bench.tables.text.cells import ARDUINO_PREFIX
from bench.tables.units import is_unit

Form = tuple[str, ...]
"""A line's text before, between and after its values."""

_PREFIX = r"(?:[ \t]*\d\d:\d\d:\d\d[.:]\d{3} -> )?"  # the Arduino serial monitor's
_VALUE = r"(?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan|NaN|-?inf|ovf|null)"
_LABELLED = re.compile(rf'(?:(?<=[^\W\d]|[)\]"\s])|(?<=[^\W\d]\d))[:=]\s*{_VALUE}')
# Values with no label of their own are first given one.
_LEADING_TIME = re.compile(rf"(?m)^({_PREFIX})[ \t]*+(\d++\.?\d*+)(?=[,;| \t]++[A-Za-z])".encode())
_AND = rf"[, \t]++({_VALUE})"
_THREE = re.compile(
    rf'(?<!\w)([A-Za-z]\w{{0,30}}+)"?[ \t]*+[:=][ \t(\[]*+({_VALUE}){_AND}{_AND}(?![, \t]*[-+\d])'.encode()
)
_MOST_LABELS = 64
_MOST_LINES = 6


@dataclass(frozen=True)
class Labels:
    """A sample is one line of each of `forms`, in turn. `spelled_out` is false where some values lack a label."""

    forms: Sequence[Form]
    spelled_out: bool

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(heading for form in self.forms for heading in _headings(form))

    def plain(self, text: bytes) -> bytes:
        """Each sample as a row with commas, on the first of its lines."""

        def row(sample: re.Match[bytes]) -> bytes:
            return sample[1] + b",".join(sample.groups()[1:]) + b"\n" * sample[0].count(b"\n")

        return self._sample.sub(row, text if self.spelled_out else _spelled_out(text))

    @cached_property
    def _sample(self) -> re.Pattern[bytes]:
        value = rf"[ \t]*+[:=][ \t]*+({_VALUE})[ \t]*+"
        lines = (value.join(r"[ \t]++".join(map(re.escape, piece.split())) for piece in form) for form in self.forms)
        next_line = rf"[ \t]*+\n{{1,3}}{_PREFIX}[ \t]*+"
        return re.compile(rf"(?m)^({_PREFIX})[ \t]*+{next_line.join(lines)}[ \t]*+$".encode())


def find_labels(lines: Sequence[str]) -> Labels | None:
    bare = [(line[prefix.end() :] if (prefix := ARDUINO_PREFIX.match(line)) else line)[:2000] for line in lines]
    bare = [line for line in bare if line.strip()]
    if 2 * sum(bool(_LABELLED.search(line)) for line in bare if ":" in line or "=" in line) <= len(bare):
        return None
    spelled = [_spelled_out(line.encode()).decode() for line in bare]
    forms = [tuple(" ".join(piece.split()) for piece in _LABELLED.split(line)) for line in spelled]
    counts = Counter(form for form in forms if len(form) > 1)
    if not counts:
        return None
    usual = [form for form, count in counts.items() if count > 0.8 * max(counts.values())]
    values = sum(len(form) - 1 for form in usual)
    if len(usual) > _MOST_LINES or not 1 < values <= _MOST_LABELS or 2 * sum(counts[f] for f in usual) <= len(bare):
        return None
    if any(re.search(r"\d[.,]\d|^[.,]\d", piece) for form in usual for piece in form):
        return None  # a number that no label accounts for
    return Labels(usual, spelled_out=spelled == bare)


def _spelled_out(text: bytes) -> bytes:
    return _THREE.sub(rb"\1 x:\2,\1 y:\3,\1 z:\4", _LEADING_TIME.sub(rb"\1time:\2", text))


def _headings(form: Form) -> list[str]:
    """A value's unit may follow it. In `Accel X:1 Y:2 Z:3 g`, the sensor and the unit are those of all three."""
    names, units = [], []
    for at, piece in enumerate(form):
        first, rest = re.split(r"(?=[\s,;|]|$)", piece.lstrip(")] "), maxsplit=1)
        # A unit needs a label after it, and the g of `g x:` is the gyro.
        labelled = at == len(form) - 1 or (rest and not (first in "gG" and rest.strip().lower() == "x"))
        units.append(first if at and labelled and is_unit(first) else "")
        label = re.split(r"[,;|]", rest if units[-1] else first + rest)[-1]
        names.append(" ".join(re.sub(r'[{}":>]', " ", label).split()))
    units, sensor, headings = units[1:], "", []
    for at, name in enumerate(names[:-1]):
        name = f"{sensor} {name}".strip() if is_bare_axis(name) else name
        sensor = name[:-1].strip() if name[-1:] in tuple("xyXY") else ""
        ahead = {"x": 2, "y": 1}.get(name[-1:].lower(), 0)
        unit = units[at] or "".join(units[at + ahead : at + ahead + 1])
        headings.append(f"{name} ({unit})" if unit else name)
    return headings
