"""A plan's digest, which tells whether a plan that is made again after a break is the same."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import MISSING, Field, fields, is_dataclass
from numbers import Real
from typing import Any

from bench.engine.steps import kind_of, known_class
from procedures import Step

PREFIX = "2:"


def digest(steps: Sequence[Step]) -> str:
    """Of every field of every step."""
    return PREFIX + hashlib.sha256(json.dumps(list(map(_outline, steps)), sort_keys=True).encode()).hexdigest()


def matches(steps: Sequence[Step], stored: str) -> bool:
    return stored == (digest(steps) if is_whole(stored) else _digest_of_angles(steps))


def is_whole(stored: str) -> bool:
    """A store of format 1 may hold a digest of only the steps' keys and angles."""
    return stored.startswith(PREFIX)


def _digest_of_angles(steps: Sequence[Step]) -> str:
    outline = [(step.repeat, step.key, [f"{move.angle:.9f}" for move in kind_of(step).moves(step)]) for step in steps]
    return hashlib.sha256(repr(outline).encode()).hexdigest()


def _outline(step: Step) -> list[object]:
    """A field of ours that is at its default is left out, so a later version can add one and still resume this run."""
    known = known_class(step)
    defaults = {field.name: _plain(default) for field in fields(known) if (default := _default(field)) is not MISSING}
    values = {field.name: _plain(getattr(step, field.name)) for field in fields(step)}
    return [known.__name__, {name: value for name, value in values.items() if value != defaults.get(name, MISSING)}]


def _default(field: Field[Any]) -> object:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _plain(value: object) -> object:
    """The value as JSON that is the same in every process, and on a machine that rounds the last digit otherwise."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Real):
        return f"{round(float(value), 9) + 0.0:.9f}"
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Set):
        return sorted(map(_plain, value), key=str)
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Iterable):
        return list(map(_plain, value))
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)
