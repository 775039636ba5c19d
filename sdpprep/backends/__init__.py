"""Solvers behind one interface."""

from collections.abc import Mapping
from typing import Any

from sdpprep.backends.base import Answer, Backend, Request
from sdpprep.backends.bundled import Ipm
from sdpprep.backends.clarabel import Clarabel
from sdpprep.backends.csdp import Csdp
from sdpprep.backends.dsdp import Dsdp
from sdpprep.backends.scs import Scs
from sdpprep.backends.sdpa import Sdpa
from sdpprep.model.exceptions import InputError

__all__ = ["Answer", "Backend", "Request", "Clarabel", "Csdp", "Dsdp", "Ipm", "Scs", "Sdpa"]

BACKENDS: dict[str, Any] = {
    backend.name: backend for backend in (Ipm, Sdpa, Csdp, Dsdp, Clarabel, Scs)
}


def as_backend(solver: str | Backend, options: Mapping[str, Any] | None = None) -> Backend:
    if not isinstance(solver, str):
        if options:
            raise InputError("give the options to the backend itself, or name the solver")
        return solver
    if solver not in BACKENDS:
        raise InputError(f"unknown solver {solver!r}; choose one of {', '.join(BACKENDS)}")
    return BACKENDS[solver](options=dict(options or {}))
