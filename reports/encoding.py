"""Results as strict, versioned JSON, for the store and the wire. NaN travels as {"$float": "nan"}."""

import dataclasses
import functools
import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date
from typing import Any, NoReturn, TypeVar

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError

from estimators import DataError

FORMAT = 1

# For a result that must not count as a test. A release that would count it refuses this format.
FORMAT_UNCOUNTED = 2

T = TypeVar("T")

_adapter: Callable[[Any], TypeAdapter[Any]] = functools.cache(TypeAdapter)


def finite(number: float | None) -> float | None:
    """For the JSON that users read, where null stands for any number that is not finite."""
    return number if number is not None and math.isfinite(number) else None


def encode(record: object) -> str:
    return json.dumps({"format": _format_of(record), **_plain(record)}, allow_nan=False, separators=(",", ":"))


def _format_of(record: object) -> int:
    return getattr(record, "format", FORMAT)


def decode(kind: type[T], text: str | bytes) -> T:
    what = kind.__name__.lower()
    try:
        fields = json.loads(text, object_hook=_float_or_object, parse_constant=_refuse)
    except (ValueError, RecursionError) as error:
        raise DataError(f"this {what} is not JSON: {error}") from None
    version = fields.get("format") if isinstance(fields, dict) else None
    if type(version) is not int or version < 1:
        raise DataError(f"this {what} has no format number, so imubench did not write it.")
    if version == FORMAT:
        return _validated(kind, fields)
    with suppress(DataError):
        if _format_of(record := _validated(kind, fields)) == version:
            return record
    raise DataError(f"this {what} has format {version}, from a newer imubench. Upgrade.")


def _validated(kind: type[T], fields: object) -> T:
    what = kind.__name__.lower()
    try:
        record: T = _adapter(kind).validate_python(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise DataError(f"this {what} is damaged at {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    except (OverflowError, TypeError) as error:
        raise DataError(f"this {what} is damaged: {error}") from None
    return record


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        # A file name in another encoding arrives with lone surrogates, which no file or database takes.
        return value.encode("utf-8", "backslashreplace").decode("utf-8")
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": str(value)}
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, BaseModel):
        return _plain(value.model_dump())
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, Iterable) else str(value)


def _float_or_object(fields: dict[str, object]) -> object:
    if "$float" in fields and fields["$float"] in ("nan", "inf", "-inf"):
        return float(str(fields["$float"]))
    return fields


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not a JSON number")
