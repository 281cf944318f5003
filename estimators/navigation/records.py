"""Records: numpy structures that Python and the compiled loops both read and change in place.

A record is declared like a dataclass, and starts as zeros. It has no methods, since compiled code could not call them.
"""

from collections.abc import Sequence
from inspect import get_annotations
from typing import Any, ClassVar, Self, cast, get_args

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.void]
"""An array of records."""

Indices = NDArray[np.int64]

_CACHE_LINE = 64  # bytes. Rows that straddle one take twice as long to load
_PLAIN: dict[object, Any] = {float: np.float64, int: np.int64, bool: np.bool_}


class Record:
    """A field is a float, int, bool or record, or else `Annotated[FloatArray, *shape]`, `Annotated[Indices, length]`
    or `Annotated[Sequence[SomeRecord], length]`."""

    _layout: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        cls._layout = _dtype(cls)

    @classmethod
    def zeros(cls, count: int) -> Rows:
        size = count * cls._layout.itemsize
        space = np.zeros(size + _CACHE_LINE, np.uint8)
        start = -space.ctypes.data % _CACHE_LINE
        return space[start : start + size].view(cls._layout)

    @classmethod
    def new(cls, **values: object) -> Self:
        record = cls.zeros(1)[0]
        for name, value in values.items():
            record[name] = value
        return cast(Self, record)

    @classmethod
    def each(cls, rows: Rows) -> Sequence[Self]:
        return cast(Sequence[Self], rows)


def _dtype(kind: Any) -> np.dtype[np.void]:
    fields = [(name, *_field(hint)) for name, hint in get_annotations(kind).items()]
    packed = np.dtype(fields, align=True)
    if packed.itemsize > 16 * _CACHE_LINE:  # one that holds matrices, which it lists first
        packed = np.dtype([*fields, ("padding", np.uint8, (_CACHE_LINE - packed.itemsize % _CACHE_LINE,))], align=True)
    return np.dtype((np.record, packed))


def _field(hint: Any) -> tuple[Any, tuple[int, ...]]:
    if not get_args(hint):
        return _PLAIN.get(hint) or hint._layout, ()
    array, *shape = get_args(hint)
    if getattr(array, "__origin__", None) is Sequence:
        return get_args(array)[0]._layout, tuple(shape)
    return np.int64 if array == Indices else np.float64, tuple(shape)
