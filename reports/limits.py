"""What limits.toml says, and which limit is in force on each measurement."""

import difflib
import fnmatch
import glob
import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self, get_args

from pydantic import BaseModel, ConfigDict

from estimators import DataError
from reports.findings import Limit, Measurement
from reports.units import EXAMPLES, factor, is_known

Rule = Literal["guarded", "simple"]

_EXAMPLE = '"bias.*" = { low = -5, high = 5 }'


def matches(pattern: str, name: str) -> bool:
    """`*` stands for any text. No other character is special."""
    return fnmatch.fnmatchcase(name, "*".join(map(glob.escape, pattern.split("*"))))


def overlap(one: str, other: str) -> bool:
    """Whether some name matches both."""
    if "*" not in one or "*" not in other:
        return matches(one, other) or matches(other, one)
    a, b = one.split("*"), other.split("*")
    return (a[0].startswith(b[0]) or b[0].startswith(a[0])) and (a[-1].endswith(b[-1]) or b[-1].endswith(a[-1]))


@dataclass(frozen=True)
class Entry:
    """One limit as it was written, with its name or pattern."""

    name: str
    limit: Limit
    origin: Literal["default", "limits", "procedure"]

    @property
    def rank(self) -> tuple[bool, bool, bool, int]:
        own, exact = self.origin != "default", "*" not in self.name
        return own, exact, self.origin == "procedure", len(self.name.replace("*", ""))

    def in_unit(self, unit: str) -> "Entry | None":
        """None if it names a unit that measures something else."""
        limit = self.limit
        if not limit.unit:
            return self
        if (times := factor(limit.unit, unit)) is None:
            return None
        low, high = (None if bound is None else float(f"{bound * times:.12g}") for bound in (limit.low, limit.high))
        return replace(self, limit=Limit(low, high, limit.note))


@dataclass(frozen=True)
class Limits:
    """The rule and the limits in force for one procedure, from `LimitsFile.with_defaults`."""

    rule: Rule
    file: "LimitsFile"
    entries: tuple[Entry, ...]
    _procedure: str
    _declared: tuple[str, ...]
    _units: Mapping[str, str] = field(default_factory=dict)

    @property
    def own_names(self) -> list[str]:
        """The names and patterns that the file offers this procedure, whether or not it has such measurements."""
        return [*self.file.limits, *self.file.procedures.get(self._procedure, {})]

    @property
    def digest(self) -> str:
        """The SHA-256 of the rule and of every limit, defaults included. Notes, order and layout do not count."""
        bounds = {
            f"{e.origin} {e.name}": [*(b if b is None else b + 0.0 for b in (e.limit.low, e.limit.high)), e.limit.unit]
            for e in self.entries
        }
        return hashlib.sha256(json.dumps([self.rule, bounds], sort_keys=True).encode()).hexdigest()

    def for_units_of(self, measurements: Iterable[Measurement]) -> Self:
        """The same limits, which `on` then gives in these measurements' units."""
        return replace(self, _units={m.name: m.unit for m in measurements})

    def names_unit(self, pattern: str) -> bool:
        return any(e.limit.unit for e in self.entries if e.name == pattern)

    def entries_on(self, name: str) -> list[Entry]:
        """Those that match a measurement, in its unit. Where that is not known yet, in the unit that they name."""
        found = [e for e in self.entries if matches(e.name, name)]
        if named := self._named_unit(name):
            found = [e for e in found if e.limit.unit]
        return [entry for e in found if (entry := e.in_unit(self._units.get(name, named)))]

    def _named_unit(self, name: str) -> str:
        """The unit that the leading limit on a measurement names, while its own is not known."""
        found = [] if name in self._units else [e for e in self.entries if matches(e.name, name)]
        return max(found, key=lambda e: e.rank).limit.unit if found else ""

    def default_on(self, name: str) -> Limit | None:
        return replace(self, entries=tuple(e for e in self.entries if e.origin == "default")).on(name)

    def on(self, name: str, *, defaults: bool = True) -> Limit | None:
        """The limit on a measurement. Each side is looked up on its own, so setting one never lifts the other."""
        found = [e for e in self.entries_on(name) if defaults or e.origin != "default"]
        lows = [(e.rank, e.limit.low, e.limit.note) for e in found if e.limit.low is not None]
        highs = [(e.rank, -e.limit.high, e.limit.note) for e in found if e.limit.high is not None]
        # Highs are negated so that, between entries of equal rank, `max` takes the tighter on both sides.
        low_rank, low, low_note = max(lows, default=((), -math.inf, ""))
        high_rank, high, high_note = max(highs, default=((), -math.inf, ""))
        if low > -high:
            if low_rank > high_rank:
                high = -math.inf
            elif high_rank > low_rank:
                low = -math.inf
        notes = [note for bound, note in ((low, low_note), (high, high_note)) if note and bound > -math.inf]
        if low == high == -math.inf:
            return None
        return Limit(
            float(low) if low > -math.inf else None,
            float(-high) + 0.0 if high > -math.inf else None,
            " ".join(dict.fromkeys(notes)),
            self._named_unit(name),
        )

    def missing(self, measured: Sequence[str], unavailable: Iterable[str]) -> list[str]:
        """The names and patterns that have a limit, and no measurement to hold it against."""
        # A declared pattern stands for names that come and go with the plan, so it promises none.
        possible = [*(name for name in self._declared if "*" not in name), *unavailable]
        expected: list[str] = []
        for entry in self.entries:
            expected += [name for name in possible if matches(entry.name, name)] or [entry.name]
        absent = [
            name
            for name in dict.fromkeys(expected)
            if self.on(name) and not any(matches(name, found) for found in measured)
        ]
        return [name for name in absent if not any(self._stands_for(other, name) for other in absent)]

    def _stands_for(self, name: str, pattern: str) -> bool:
        """Whether reporting `name` as missing says all that reporting the wider `pattern` would."""
        own, own_pattern = self.on(name, defaults=False), self.on(pattern, defaults=False)
        return name != pattern and matches(pattern, name) and (own is not None or own_pattern is None)


class LimitsFile(BaseModel):
    """The checked content of limits.toml. With no arguments, it leaves every default in force.

    `path` is the file that it was read from. `overlooked` is another that the user may have taken to be in force.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")

    rule: Rule = "guarded"
    limits: dict[str, Limit] = {}
    procedures: dict[str, dict[str, Limit]] = {}
    path: str = ""
    overlooked: str = ""

    def says_the_same(self, other: "LimitsFile") -> bool:
        return (self.rule, self.limits, self.procedures) == (other.rule, other.limits, other.procedures)

    @classmethod
    def parse(cls, toml: Mapping[str, object], known: Callable[[], Mapping[str, Sequence[str]]]) -> Self:
        """`known` gives each procedure's declared measurements. It is not called for a file without limits."""
        rule = toml.get("rule", "guarded")
        if rule not in get_args(Rule):
            raise DataError(f"rule = {rule!r} is not a decision rule. {_nearest(str(rule), get_args(Rule))}")
        shared = _table(toml.get("limits", {}), "[limits]")
        sections = {key: value for key, value in toml.items() if key not in ("rule", "limits")}
        declared = known() if shared or sections else {}
        _check_names(shared, [name for names in declared.values() for name in names], "[limits]", "any procedure")
        procedures = {}
        for procedure, section in sections.items():
            procedures[procedure] = _section(procedure, section, declared)
            _check_names(procedures[procedure], declared[procedure], f"[{procedure}.limits]", procedure)
        return cls.model_validate({"rule": rule, "limits": shared, "procedures": procedures})

    def with_defaults(self, procedure: str, declared: Sequence[str], defaults: Mapping[str, Limit]) -> Limits:
        """Lay this file over a procedure's default limits."""
        entries = [Entry(name, limit, "default") for name, limit in defaults.items()]
        entries += [
            Entry(name, limit, "limits")
            for name, limit in self.limits.items()
            if any(overlap(name, other) for other in declared)
        ]
        entries += [Entry(name, limit, "procedure") for name, limit in self.procedures.get(procedure, {}).items()]
        return Limits(self.rule, self, tuple(entries), procedure, tuple(declared))


def _nearest(wrong: str, choices: Iterable[str]) -> str:
    names = sorted(set(choices))
    if close := difflib.get_close_matches(wrong.lower(), names, n=1):
        return f'Did you mean "{close[0]}"?'
    return f"Choose from: {', '.join(names)}."


def _section(procedure: str, section: object, declared: Mapping[str, Sequence[str]]) -> dict[str, Limit]:
    if procedure not in declared:
        if any(overlap(f"{procedure}*", name) for names in declared.values() for name in names):
            raise DataError(f'the limit on "{procedure}" is outside any table. Put the line [limits] above it.')
        raise DataError(
            f'"{procedure}" is not a key or a procedure. {_nearest(procedure, ["rule", "limits", *declared])}'
        )
    if not isinstance(section, Mapping):
        raise DataError(f'"{procedure}" must be a table. Write [{procedure}.limits], and its limits below.')
    for key in section:
        if key != "limits":
            cure = "It goes on the file's first line" if key == "rule" else f"Limits go under [{procedure}.limits]"
            raise DataError(f'[{procedure}] has no key "{key}". {cure}.')
    return _table(section.get("limits", {}), f"[{procedure}.limits]")


def _table(table: object, where: str) -> dict[str, Limit]:
    if not isinstance(table, Mapping):
        raise DataError(f"{where} must be a table, with lines such as {_EXAMPLE}")
    limits = {}
    for name, fields in _dotted(table):
        if name == "rule":
            raise DataError(f'"rule" stands under {where}. Move it to the first line, above every table.')
        if name in limits:
            raise DataError(f'{where} has "{name}" twice. Keep one.')
        limits[name] = _limit(fields, f'{where} "{name}"')
    return limits


def _dotted(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """TOML reads an unquoted bias.x as a table within a table: join such names again."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and all(isinstance(v, Mapping) for v in value.values()):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _limit(fields: object, where: str) -> Limit:
    if not isinstance(fields, Mapping) or not fields.keys() - {"note", "unit"}:
        raise DataError(f"{where} needs low, high or both, as in {_EXAMPLE}")
    for key in fields:
        if key not in ("low", "high", "note", "unit"):
            raise DataError(f'{where} has no key "{key}". {_nearest(key, ["low", "high", "note", "unit"])}')
    low, high = (_bound(fields.get(side), f"{where}: {side}") for side in ("low", "high"))
    unit = fields.get("unit", "")
    if not (isinstance(unit, str) and len(unit) < 40 and is_known(unit)):
        raise DataError(f"{where}: unit = {unit!r} is not known. Leave it out, or give one such as {EXAMPLES}.")
    try:
        return Limit(low, high, str(fields.get("note", "")), unit.strip())
    except DataError as error:
        raise DataError(f"{where}: {error}. Low must not be above high.") from None


def _bound(value: object, where: str) -> float | None:
    if value is None:
        return None
    if type(value) is float and not math.isnan(value):
        return value
    if type(value) is int and abs(value) < 2**63:
        return float(value)
    raise DataError(f"{where} = {value!r} is not a number. Write it in the measurement's unit, without quotes.")


def _check_names(limits: Iterable[str], declared: Sequence[str], where: str, owner: str) -> None:
    for name in limits:
        if not any(overlap(name, other) for other in declared):
            families = [other.rpartition(".")[0] + ".*" for other in declared if "." in other]
            choices = families if "*" in name or f"{name}.*" in families else declared
            raise DataError(
                f'{where} "{name}" matches no measurement of {owner}. {_nearest(name, choices or declared)}'
            )
