"""Quicker imports, for a process that is ours alone.

They would take longer than most solves, and much of that goes into work that no command needs.
Each shortcut steps aside if its library is built differently.
"""

import dataclasses
import importlib.util
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

# NumPy loads these on first use, but importing SciPy touches each of NumPy's names. They take a
# third of the time of both imports.
_UNUSED = ("f2py", "testing", "polynomial", "fft", "ma", "ctypeslib")


def import_sparingly() -> None:
    _defer_parts_of_numpy()
    _skip_scipys_manual()
    _defer_generated_methods()


def _defer_parts_of_numpy() -> None:
    """Let these parts load when something inside them is used, and not when they are named."""
    import numpy

    for part in _UNUSED:
        name = f"numpy.{part}"
        spec = None if name in sys.modules else importlib.util.find_spec(name)
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)


def _skip_scipys_manual() -> None:
    """SciPy parses and rewrites each docstring of `linalg`. Let it see none, as under `-OO`."""
    with suppress(ImportError, AttributeError, TypeError):
        from scipy._lib import _util

        without_text = partial(_util.FunctionDoc, doc="")
        without_text(import_sparingly)
        _util.FunctionDoc = without_text


def _defer_generated_methods() -> None:
    """Before 3.13, Python compiles six methods for each dataclass, and most are never called."""
    create = getattr(dataclasses, "_create_fn", None)
    if create is None:
        return

    def deferred(name: str, *parts: Any, **options: Any) -> Callable[..., Any]:
        make = partial(create, name, *parts, **options)
        if not (options.get("globals") or {}).get("__name__", "").startswith("sdpprep."):
            return make()
        compiled = cache(make)

        def method(*arguments: Any, **named: Any) -> Any:
            return compiled()(*arguments, **named)

        method.__name__ = name
        return method

    vars(dataclasses)["_create_fn"] = deferred
