"""SciPy's BLAS and LAPACK, callable from cached Numba kernels, and their thread pools.

Matrices are passed as the tail of a flat array that starts at their first element, in Fortran's
column-major order. The routines are linked by name when a kernel is loaded, since an address
could not be cached.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic
from threadpoolctl import ThreadpoolController

NO, TRANSPOSE, LOWER, UPPER, LEFT, RIGHT = (np.uint8(ord(letter)) for letter in "NTLULR")


def kernel(function: Callable[..., Any], fast: bool = True) -> Any:
    """Compile on first use and cache on disk, if there is a folder that can be written."""
    options = {
        "fastmath": {"reassoc", "contract", "nsz"} if fast else False,
        "error_model": "numpy",
        "_nrt": False,  # kernels never allocate, so their views need no reference counts
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def _routine(library: str, name: str, layout: str) -> Any:
    """`layout` has a letter per argument: character, integer, double, array, or returned status."""
    symbol = f"sdpprep_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    scalar_types = {"c": types.uint8, "i": types.int32, "d": types.float64}

    def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        status = cgutils.alloca_once_value(builder, ir.IntType(32)(0))
        values = cgutils.unpack_tuple(builder, packed[0])
        addresses = []
        for letter, kind, value in zip(layout, signature.args[0], values, strict=False):
            if letter == "a":
                addresses.append(context.make_array(kind)(context, builder, value).data)
            else:
                value = context.cast(builder, value, kind, scalar_types[letter])
                addresses.append(cgutils.alloca_once_value(builder, value))
        addresses += [status] * layout.endswith("s")
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(layout))
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(function, [builder.bitcast(a, cgutils.voidptr_t) for a in addresses])
        return builder.load(status)

    def typer(context: Any, *arguments: Any) -> Any:
        return types.int32(types.StarArgTuple.from_types(arguments)), emit  # type: ignore[attr-defined]

    return intrinsic(typer)


gemm = _routine("blas", "dgemm", "cciiidaiaidai")
syrk = _routine("blas", "dsyrk", "cciidaidai")
trsm = _routine("blas", "dtrsm", "cccciidaiai")
potrf = _routine("lapack", "dpotrf", "ciais")
potri = _routine("lapack", "dpotri", "ciais")


@cache
def _pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class Threads:
    """One thread by default, and more only around large dense operations.

    NumPy and SciPy each bring a pool whose idle threads spin, so the two slow each other down.
    NumPy's stays at one thread, and all large operations go through SciPy's.
    """

    def __init__(self, count: int | None) -> None:
        self._before = [pool.num_threads for pool in _pools()]
        self._count = count or max(self._before, default=1)
        self._ours = [pool for pool in _pools() if "numpy" not in pool.filepath] or _pools()

    def __enter__(self) -> "Threads":
        for pool in _pools():
            pool.set_num_threads(1)
        return self

    def __exit__(self, *_: object) -> None:
        for pool, count in zip(_pools(), self._before, strict=True):
            pool.set_num_threads(count)

    @contextmanager
    def parallel(self, worthwhile: bool = True) -> Iterator[None]:
        for pool in self._ours if worthwhile else []:
            pool.set_num_threads(self._count)
        try:
            yield
        finally:
            for pool in self._ours if worthwhile else []:
                pool.set_num_threads(1)
