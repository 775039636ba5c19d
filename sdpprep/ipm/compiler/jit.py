"""Numba kernels that are cached on disk, and that still run when the cache cannot be used."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar

from numba.core import config
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from sdpprep.support.exceptions import warn

log = logging.getLogger(__name__)

_NO_JIT = (
    "NUMBA_DISABLE_JIT does not apply to the bundled method, whose kernels cannot be "
    "interpreted; they are cached as usual, in NUMBA_CACHE_DIR if that is set"
)
_NO_CACHE = (
    "the bundled method's kernels cannot be cached ({}), so every run compiles them again; "
    "set NUMBA_CACHE_DIR to a folder that can be written"
)


def kernel(function: Callable[..., Any], fast: bool = True) -> Any:
    """Compile on first use and cache on disk."""
    options = {
        "nopython": True,
        "nogil": True,
        "fastmath": {"reassoc", "contract", "nsz"} if fast else False,
        "error_model": "numpy",
        "_nrt": False,  # kernels never allocate, so their views need no reference counts
    }
    compiled = _Kernel(function, targetoptions=options)
    try:
        compiled._cache = _ForgivingCache(function)
    except (RuntimeError, OSError):
        _Kernel.troubles.setdefault(_NO_CACHE, "no folder for them can be written")
    return compiled


class _Kernel(CPUDispatcher):
    troubles: ClassVar[dict[str, str]] = {}  # a warning, and the cause that fills its braces
    _reported: ClassVar[set[str]] = set()
    _depth: ClassVar[int] = 0

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock:
            disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
            _Kernel._depth += 1
            try:
                entry_point = super().compile(signature)
            finally:
                _Kernel._depth -= 1
                config.DISABLE_JIT = disabled
            if disabled:
                self.troubles[_NO_JIT] = ""
            if not _Kernel._depth:  # Numba intercepts warnings while it compiles a caller
                for message in sorted(self.troubles.keys() - self._reported):
                    self._reported.add(message)
                    warn(message.format(self.troubles[message]))
        return entry_point


class _ForgivingCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, and not the solve."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first set up all that it can compile, which takes as long as its import.
        # Cached code needs only the symbols of the runtime.
        rtsys.initialize(context)
        try:
            found = self._load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            found = None
        if found is None and _Kernel._depth == 1:
            log.info("compiling %s; later runs find it in the cache", self._py_func.__name__)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            _Kernel.troubles.setdefault(_NO_CACHE, getattr(error, "strerror", None) or str(error))
