"""Text that is a table in all but its form. A dialect rewrites it as plain rows, line for line."""

import binascii
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest
from operator import xor

from bench.tables.loggers import SENTENCES
from bench.tables.options import Remarks
from bench.tables.text.cells import ARDUINO_PREFIX, is_comment
from bench.tables.text.labels import find_labels
from estimators import DataError

_SENTENCE = re.compile(r"(?P<before>[^$]{0,60})(?P<tag>\$\w{2,12}),[^$*]*\*(?:[0-9A-Fa-f]{2}|[0-9A-Fa-f]{4}|XX)\s*")
_SAMPLE_LINES = 300


@dataclass(frozen=True)
class Dialect:
    """`plain` rewrites whole lines. `headings` are empty where the dialect has none. `description` ends a note."""

    description: str
    headings: tuple[str, ...]
    plain: Callable[[bytes], bytes]
    delimiter: str | None = ","
    rate_hz: float | None = None


def find_dialect(lines: Sequence[str], remarks: Remarks) -> Dialect | None:
    """`lines` are the first of the file that are not blank."""
    if lines and lines[0].startswith("LabVIEW Measurement"):
        return _labview(lines)
    rows = [line for line in lines if not is_comment(line)]
    if dialect := _sentences(rows[-_SAMPLE_LINES:], remarks):
        return dialect
    labels = find_labels(rows[:_SAMPLE_LINES])
    return Dialect("named by their labels", labels.headings, labels.plain) if labels else None


def _labview(lines: Sequence[str]) -> Dialect:
    """An .lvm file. Its settings are rows of the table, and may come again before each segment."""
    delimiter = "," if lines[0].startswith("LabVIEW Measurement,") else "\t"
    settings: dict[str, list[str]] = {}
    for line in lines:
        name, *cells = (cell.strip() for cell in line.split(delimiter))
        settings[name] = cells
        if name == "X_Value":
            break
    else:
        raise DataError("this LabVIEW file has no line of headings that starts with X_Value. Save it with its header.")
    if (dimension := settings.get("X_Dimension", [])[:1]) not in ([], ["Time"]):
        raise DataError(
            f"this LabVIEW file runs over {dimension[0][:40]!r}, not over time. Save the samples themselves."
        )
    time = "" if settings.get("X_Columns", [])[:1] == ["No"] else "t_s"
    names = settings["X_Value"]
    units = zip_longest(names, settings.get("Y_Unit_Label", [])[: len(names)], fillvalue="")
    headings = [time if name == "X_Value" else f"{name} ({unit})" if name and unit else name for name, unit in units]
    step = "".join(settings.get("Delta_X", [])[:1]).replace(",", ".")
    step_s = float(step) if not time and re.fullmatch(r"\d{1,6}\.?\d*([eE][-+]?\d)?", step, re.ASCII) else 0
    return Dialect(
        "as LabVIEW saves them",
        (time, *headings),
        lambda text: re.sub(rb"(?m)^[A-Za-z*].*", b"", text),
        delimiter,
        1 / step_s if 1e-9 < step_s < 1e6 else None,
    )


def _sentences(lines: Sequence[str], remarks: Remarks) -> Dialect | None:
    """Lines such as `$VNYMR,…*6A`. One kind of sentence is read, and a row with a wrong checksum is skipped."""
    matches = [match for line in lines if "$" in line and (match := _SENTENCE.fullmatch(line))]
    if 2 * len(matches) <= len(lines):
        return None
    tags = Counter(match["tag"] for match in matches)
    tag = next((known for known in SENTENCES if tags[known] > len(matches) / 10), tags.most_common(1)[0][0])
    ours = [match for match in matches if match["tag"] == tag]
    checked = 2 * sum(_checks(match[0][match.start("tag") + 1 :].strip().encode()) for match in ours) > len(ours)
    if not checked:
        remarks.warnings.append("most checksums do not match their sentences, so a damaged row cannot be told")
    if others := sorted(set(tags) - {tag}):
        remarks.notes.append(f"sentences not used: {', '.join(others[:8])}")
    # A logger may put its own time before each sentence.
    before = ours[len(ours) // 2]["before"]
    stamped = bool(before.strip()) and not ARDUINO_PREFIX.fullmatch(before)
    whole = re.compile(re.escape(tag[1:].encode()) + rb",[^$*]*\*\w{2,4}")

    def row(line: re.Match[bytes]) -> bytes:
        start, sentence = line[1], line[2].rstrip()
        if not sentence.startswith(tag[1:].encode() + b","):
            return b""
        if not whole.fullmatch(sentence) or (checked and not _checks(sentence)):
            return b"wrong checksum"
        start = start.strip(b" \t,;:[]") + b"," if stamped else start if b" -> " in start else b""
        return start + b"$" + sentence.rpartition(b"*")[0]

    headings = (*("time",) * stamped, "sentence", *SENTENCES[tag]) if tag in SENTENCES else ()
    return Dialect(f"as {tag} sentences", headings, lambda text: re.sub(rb"(?m)^([^$\n]*)\$(.*)", row, text))


def _checks(sentence: bytes) -> bool:
    """Whether `body*sum` agrees with its sum: NMEA's exclusive or, or the CRC-16 that VectorNav offers."""
    body, _, stated = sentence.rpartition(b"*")
    found = b"%04X" % binascii.crc_hqx(body, 0) if len(stated) == 4 else b"%02X" % reduce(xor, body, 0)
    return found == stated.upper()
