"""The files of one analysis: the unit's own, which may hold one triad each, and those of its aids."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

from bench.tables.columns import is_gyro_file
from bench.tables.formats import format_of
from bench.tables.options import ReadOptions
from bench.tables.pairing import paired, placed
from bench.tables.physics import Finding, Stated, check_physics
from bench.tables.reader import TableRead, read_unchecked
from estimators import DataError
from fixtures.channels import ACCELEROMETERS, GYROS, MAGNETOMETERS, TriadKind
from procedures.recordings import ACCEL, GYRO, Recording

_KINDS = (ACCELEROMETERS, GYROS, MAGNETOMETERS)


@dataclass(frozen=True)
class Files:
    """`tables` are all files as they were read, and `recordings` the unit's, in its own axes.

    `notes` and `doubts` add to those of the tables. `findings` are what physics holds against the recordings.
    """

    tables: list[TableRead]
    recordings: list[Recording]
    aids: dict[str, Recording]
    notes: list[str]
    doubts: list[str]
    findings: list[Finding]


@dataclass(frozen=True)
class _Part:
    recording: Recording
    stated: Stated

    @property
    def triads(self) -> tuple[TriadKind, ...]:
        return tuple(kind for kind in _KINDS if any(name in self.recording.channels for name in kind.channels))


def read_files(paths: Sequence[Path], options: ReadOptions, aids: Sequence[str], usage: str) -> Files:
    """`aids` name the files that follow the unit's, as a procedure lists them. `usage` is said if they do not fit."""
    by_file = list(zip(paths, _options_by_file(paths, options), strict=True))
    own = [read_unchecked(*file) for file in (by_file[:1] if aids else by_file)]
    if aids and len(paths) > 2:
        own += _other_triad(own[0][0].recording, *by_file[1])
    names, others = [name.rstrip("?") for name in aids], list(paths[len(own) :])
    inside = bool(paths) and not others and names[:1] == ["gnss"] and format_of(paths[0]).streams
    others += paths[:1] if inside else []
    if not own or not sum(not name.endswith("?") for name in aids) <= len(others) <= len(aids):
        raise DataError(f"give the files to analyse: {usage}")
    aid_tables = {name: read_unchecked(path, options, name)[0] for name, path in zip(names, others, strict=False)}
    for table in aid_tables.values():
        if not table.recording.timed:
            raise DataError(f"{table.recording.name} has no time column. Add one, headed t_s, on the unit's clock.")
    notes: list[str] = []
    parts = _joined([_Part(table.recording, stated) for table, stated in own], notes)
    findings = [
        replace(finding, text=f"{part.recording.name}: {finding.text}.")
        for part in parts
        if (finding := check_physics(part.recording, part.stated))
    ]
    return Files(
        tables=[*(table for table, _ in own), *aid_tables.values()],
        recordings=[part.recording for part in parts],
        aids={name: table.recording for name, table in aid_tables.items()},
        notes=notes,
        doubts=_missing_triads(parts),
        findings=findings,
    )


def _other_triad(first: Recording, path: Path, options: ReadOptions) -> list[tuple[TableRead, Stated]]:
    """The second file, if it has the triad that the first one lacks. Otherwise it is an aid."""
    if lacking := {"ax", "gx"} - set(first.channels):
        with suppress(DataError):
            table, stated = read_unchecked(path, options)
            if lacking <= set(table.recording.channels):
                return [(table, stated)]
    return []


def _options_by_file(paths: Sequence[Path], options: ReadOptions) -> list[ReadOptions]:
    if by_file := options.columns_by_file:
        if len(by_file) > len(paths):
            raise DataError(
                f"--columns is given {len(by_file)} times. Give it once, or once for each of the unit's files."
            )
        return [replace(options, columns=by_file[min(at, len(by_file) - 1)]) for at in range(len(paths))]
    # One --columns for a pair such as imu_acc.txt and imu_gyro.txt describes the form of both.
    names = options.columns or ()
    if set(ACCEL) <= set(names) and not set(GYRO) & set(names) and any("acc" in path.name.lower() for path in paths):
        as_gyros = replace(options, columns=tuple(dict(zip(ACCEL, GYRO, strict=True)).get(n, n) for n in names))
        return [as_gyros if is_gyro_file(path.name) else options for path in paths]
    return [options] * len(paths)


def _joined(parts: list[_Part], notes: list[str]) -> list[_Part]:
    """Files that hold different triads, and none twice, make one recording: the first of each kind, and so on."""
    kinds: dict[tuple[TriadKind, ...], list[_Part]] = {}
    for part in parts:
        kinds.setdefault(part.triads, []).append(part)
    triads = [triad for kind in kinds for triad in kind]
    if len(kinds) < 2 or () in kinds or len(set(triads)) < len(triads):
        return parts
    if len({len(files) for files in kinds.values()}) > 1:
        counts = " and ".join(f"{len(files)} of {kind[0].name}s" for kind, files in kinds.items())
        raise DataError(f"these files hold one triad each, but there are {counts}. Give as many of each.")
    ordered = [kinds[kind] for kind in sorted(kinds, key=lambda kind: _KINDS.index(kind[0]))]
    return [reduce(lambda one, other: _pair(one, other, notes), files) for files in zip(*ordered, strict=True)]


def _pair(first: _Part, second: _Part, notes: list[str]) -> _Part:
    one, other = first.recording, second.recording
    name = f"{one.name} and {other.name}"
    if second.triads == (MAGNETOMETERS,) and one.timed and other.timed:
        channels = {**placed({**other.channels, "t": other.t}, one.t), **one.channels}
        how = "each reading of the field on the nearest row"
    else:
        try:
            channels, how = paired(one.channels, other.channels)
        except DataError as error:
            raise DataError(f"{name} hold one triad each, but {error}") from None
    notes.append(f"{name} were joined, {how}.")
    recording = Recording(name, channels, {**other.raw_units, **one.raw_units}, one.rate_hz)
    return _Part(recording, Stated({**second.stated.sizes, **first.stated.sizes}, by_rate=first.stated.by_rate))


def _missing_triads(parts: Sequence[_Part]) -> list[str]:
    """Recordings in a row are analysed on the channels that they all have."""
    return [
        f"{without[0]} has no {kind.name}s, although other files have, so those are not judged. "
        "Analyse files with the same sensors together."
        for kind in (ACCELEROMETERS, GYROS)
        if 0 < len(without := [part.recording.name for part in parts if kind not in part.triads]) < len(parts)
    ]
