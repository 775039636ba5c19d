"""Solvers behind one interface."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sdpprep.backends.auto import Auto
from sdpprep.backends.base import Answer, Backend, Request, Stop
from sdpprep.backends.bundled import Ipm
from sdpprep.backends.clarabel import Clarabel
from sdpprep.backends.csdp import Csdp
from sdpprep.backends.dsdp import Dsdp
from sdpprep.backends.scs import Scs
from sdpprep.backends.sdpa import Sdpa
from sdpprep.cost.traits import SDPA_CONES, ConeKind, Factoring, Traits, unliftable_cones
from sdpprep.model.problem import Problem
from sdpprep.support.exceptions import InputError

__all__ = [
    "Answer", "Auto", "Backend", "ConeKind", "Factoring", "Request", "Stop", "Traits",
    "Clarabel", "Csdp", "Dsdp", "Ipm", "Scs", "Sdpa",
]  # fmt: skip

BACKENDS: dict[str, Any] = {
    backend.name: backend for backend in (Ipm, Sdpa, Csdp, Dsdp, Clarabel, Scs)
}
SOLVERS = (*BACKENDS, "auto")
# What a converted file must suit when the user names no solver.
ANY = (Sdpa, Csdp)


def as_backend(solver: str | Backend, options: Mapping[str, Any] | None = None) -> Backend:
    if not isinstance(solver, str):
        if options:
            raise InputError("give the options to the backend itself, or name the solver")
        return solver
    if solver not in BACKENDS:
        raise InputError(f"unknown solver {solver!r}; choose one of {', '.join(SOLVERS)}")
    return BACKENDS[solver](options=dict(options or {}))


def traits_of(backend: Backend) -> Traits:
    """Its own traits, or else its target's, in the form that it asks for.

    It gets curved cones only if it says so itself.
    """
    traits = backend.traits or BACKENDS.get(backend.target, Backend).traits or Traits()
    cones = traits.cones if backend.traits and not backend.sdpa_form else traits.cones & SDPA_CONES
    cones = (cones if backend.sdpa_form else cones | {ConeKind.FREE}) - backend.declined_cones
    if (traits.sdpa_form, traits.cones) == (backend.sdpa_form, cones):
        return traits
    return replace(traits, sdpa_form=backend.sdpa_form, cones=cones)


def takes(backend: Backend, problem: Problem) -> bool:
    """Whether it can be given the problem's cones. Second-order ones can always be lifted."""
    return problem.cone.is_plain or unliftable_cones(problem.cone) <= traits_of(backend).cones


def require_cones(problem: Problem, cones: frozenset[ConeKind], taker: str) -> None:
    """Refuse by name the cones that are not among these, and say which solvers take them."""
    if missing := unliftable_cones(problem.cone) - cones:
        names = " or ".join(sorted(kind.value for kind in missing))
        able = " and ".join(name for name, one in BACKENDS.items() if takes(one(), problem))
        raise InputError(f"{taker} cannot take {names} cones; {able} can, and a .cbf file")
