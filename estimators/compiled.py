"""The one way to compile a per-sample loop. Importing this loads numba, so import it when first needed."""

import hashlib
import logging
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}  # a multiply and an add may round once; NaN is kept
_CALLED = {**_OPTIONS, "no_cfunc_wrapper": True, "_nrt": False}  # with no arrays to count, it compiles twice as fast
LEAF = {**_CALLED, "forceinline": True}
_PROGRESS_S = 5.0


def compiled(function: Function) -> Function:
    """Compile `function` on its first call, and cache the result wherever a folder can be written.

    numba notices a change only in the function's own file, and would go on running old code from the files that it
    calls. So the name in the cache carries a digest of their sources.
    """
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the installation nor the user's cache folder is writable
        dispatcher._cache = _QuickCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Leave `function` plain Python, and let compiled loops take it in. It must not make or return an array."""
    return cast(Function, register_jitable(**_CALLED)(function))


def leaf(function: Function) -> Function:
    """As `inlined`, but always copied into its caller, so that a loop over it can be vectorised."""
    return cast(Function, register_jitable(**LEAF)(function))


@cache
def _digest(folder: Path) -> str:
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:8]


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, but for one thing: before it loads anything, numba imports all that it would need to compile,
    scipy included. That is a fifth of a whole command, and finished code needs only the memory allocator."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            try:
                return self._load_overload(signature, context)
            except (EOFError, pickle.UnpicklingError):  # cut short, as by a loss of power: compile anew
                self.flush()
                return None


class _Progress(event.Listener):  # type: ignore[misc]
    """Says that numba is compiling, and every few seconds that it still is."""

    def __init__(self) -> None:
        self._began: float | None = None
        self._said = 0.0
        self._done = 0

    def on_start(self, _: object) -> None:
        if self._began is None:
            self._began = self._said = time.monotonic()
            logging.getLogger("imubench").info("Compiling the filters. This takes up to a minute, the first time only.")

    def on_end(self, _: object) -> None:
        self._done += 1
        if self._began is not None and (now := time.monotonic()) > self._said + _PROGRESS_S:
            self._said = now
            logging.getLogger("imubench").info(f"Compiling: {self._done} functions done in {now - self._began:.0f} s.")


event.register("numba:compile", _Progress())
