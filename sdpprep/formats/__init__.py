"""Problem and solution files, told apart by their names."""

from typing import BinaryIO

from sdpprep.formats.cbf import parse_cbf, write_cbf
from sdpprep.formats.files import FilePath, plain_text, read_bytes, reading, suffix, writing
from sdpprep.formats.npz_solution import parse_npz, write_npz
from sdpprep.formats.sdpa import parse_sdpa, write_sdpa
from sdpprep.formats.sdpa_solution import parse_solution, write_csdp_layout
from sdpprep.model.arrays import triangle
from sdpprep.model.exceptions import InputError, warn
from sdpprep.model.problem import Problem
from sdpprep.model.resources import Limits
from sdpprep.model.solution import Solution

__all__ = ["read", "write", "read_solution", "write_solution"]

_MAX_FULL_ENTRIES = 60_000_000  # about 2 GB of text


def problem_format(path: FilePath) -> str:
    return {".mat": "sedumi", ".cbf": "cbf"}.get(suffix(path), "sdpa")


def read(
    path: FilePath, *, duplicates: str = "error", relax: bool = False, limits: bool = True
) -> Problem:
    """Read a SeDuMi file (.mat), a CBF file (.cbf) or an SDPA file (any other name).

    `duplicates` gives repeated SDPA entries a meaning: "sum", "first" or "last". `relax` drops
    integer and rank-one declarations. `limits=False` lifts the limits on size.
    """
    with reading(path):
        guard = Limits(limits)
        data = read_bytes(path, guard)
        if problem_format(path) == "sedumi":
            from sdpprep.formats.sedumi import parse_sedumi

            return parse_sedumi(data, guard)
        if problem_format(path) == "cbf":
            return parse_cbf(plain_text(data), guard, relax)
        return parse_sdpa(plain_text(data), guard, duplicates, relax)


def write(problem: Problem, path: FilePath) -> None:
    """Write a problem in the format that the name implies."""
    with writing(path) as (file,):
        write_problem_to(file, problem, problem_format(path))
    if problem.offset and problem_format(path) != "cbf":
        warn(f"{path} cannot hold the objective constant {problem.offset!r}, which is left out")


def write_problem_to(file: BinaryIO, problem: Problem, format: str) -> None:
    if format == "sedumi":
        from sdpprep.formats.sedumi import write_sedumi

        write_sedumi(file, problem)
    elif format == "cbf":
        write_cbf(file, problem)
    else:
        write_sdpa(file, problem)


def read_solution(path: FilePath, problem: Problem, *, limits: bool = True) -> Solution:
    """Read a solution of `problem`: from SDPA, CSDP, DSDP or SeDuMi, or our own .npz."""
    with reading(path):
        guard = Limits(limits)
        data = read_bytes(path, guard)
        if data.startswith(b"PK") or suffix(path) == ".npz":
            solution = parse_npz(data, problem.cone, guard)
        elif suffix(path) == ".mat":
            from sdpprep.formats.sedumi import parse_sedumi_solution

            solution = parse_sedumi_solution(data, problem, guard)
        else:
            solution = parse_solution(plain_text(data), problem.cone, problem.m)
        solution.require_fit(problem)
        return solution


def write_solution(problem: Problem, solution: Solution, path: FilePath) -> None:
    """Write .npz, .mat, or under any other name CSDP's layout."""
    require_writable_solution(problem, path)
    solution.require_fit(problem)
    with writing(path) as (file,):
        if suffix(path) == ".npz":
            write_npz(file, problem, solution)
        elif suffix(path) == ".mat":
            from sdpprep.formats.sedumi import write_sedumi_solution

            write_sedumi_solution(file, problem, solution)
        else:
            write_csdp_layout(file, solution, solution.slack(problem))


def require_writable_solution(problem: Problem, path: FilePath) -> None:
    """Refuse, before any work, a format that cannot hold this problem's solution."""
    if suffix(path) == ".npz":
        return
    entries = int(triangle(problem.cone.psd_sizes).sum())
    if entries > _MAX_FULL_ENTRIES:
        raise InputError(
            f"the full solution has {entries:,} entries, too many for this format; "
            "name the output .npz, which holds thin factors",
            path,
        )
    if problem.free_count and suffix(path) != ".mat":
        raise InputError(
            "CSDP's layout has no place for free variables; name the output .npz or .mat", path
        )
