"""SeDuMi's .mat files: min c'x subject to Ax = b and x in K."""

from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from sdpprep.formats.conic import lift, vectorise
from sdpprep.formats.matfile import load_variables, save_variables
from sdpprep.model.arrays import Array
from sdpprep.model.blocks import block_entries, real_array
from sdpprep.model.cone import Cone
from sdpprep.model.convention import Convention, Variable
from sdpprep.model.exceptions import InputError
from sdpprep.model.matrix import BlockMatrix
from sdpprep.model.problem import Problem
from sdpprep.model.resources import Limits
from sdpprep.model.solution import Solution
from sdpprep.model.space import ConicSpace, Kind

_UNSUPPORTED = {
    "xcomplex": "complex data",
    "scomplex": "complex data",
    "ycomplex": "complex data",
    "z": "complex data",
    "e": "exponential cones",
    "p": "power cones",
}
_LIFTED = ("lifted_X", "lifted_y", "lifted_z")


def parse_sedumi(data: bytes, limits: Limits) -> Problem:
    found = load_variables(data, {"A", "At", "b", "c", "C", "K", "J"}, limits)
    for names in (["A", "At"], ["b"], ["c", "C"]):
        if not any(name in found for name in names):
            raise InputError(f"the variable {names[0]} is missing; SeDuMi data is A, b, c and K")
    if "J" in found and any(_field(found["J"], "J", name).any() for name in "lqs"):
        raise InputError("J declares conic constraints (CoLO form), which are not supported")
    name = "A" if "A" in found else "At"
    A, c = _matrix(found[name], name), _matrix(found.get("c", found.get("C")), "c")
    b = _matrix(found["b"], "b")
    if "K" in found:
        space = _space(found["K"], limits)
    else:  # SeDuMi then solves a linear program
        limits.count(max(c.shape), "the length of c")
        space = ConicSpace.of([(Kind.NONNEGATIVE, max(c.shape))])
    # As in SeDuMi, the shape decides; only a square matrix is taken by its name.
    if A.shape[1] != space.length or (A.shape[0] == space.length and name == "At"):
        A = A.T
    if A.shape[1] != space.length:
        raise InputError(f"{name} has shape {A.shape}, but K describes {space.length} variables")
    m = A.shape[0]
    limits.count(m, "the number of constraints")
    right_side = np.zeros(m)
    right_side[_positions(b, m, "b")] = b.data
    variables = (Variable("x", "primal", 0, space.length), Variable("y", "multiplier", 0, m))
    return lift(
        space,
        np.r_[A.row, np.full(c.nnz, -1)],
        np.r_[A.col, _positions(c, space.length, "c")],
        np.r_[A.data, c.data],
        right_side,
        Convention("sedumi", variables=variables),
    )


def has_constraint_matrix(data: bytes, limits: Limits) -> bool:
    found = load_variables(data, {"A", "At"}, limits)
    return "A" in found or "At" in found


def write_sedumi(file: BinaryIO, problem: Problem) -> None:
    _, _, cost, matrix = vectorise(problem, Kind.PSD_FULL)
    K = {
        "f": float(problem.free_count),
        "l": float(problem.cone.scalar_count),
        "s": problem.cone.psd_sizes.astype(float)[None],
    }
    # Stored transposed, since a sparse matrix takes a pointer for every column.
    At, c = sp.csc_matrix(matrix.T), sp.csc_matrix(cost.T)
    save_variables(file, {"At": At, "b": problem.b[:, None], "c": c, "K": K})


def parse_mat_solution(data: bytes, problem: Problem, limits: Limits) -> Solution:
    """From SeDuMi's x and y, or from any set of variables that `write_mat_solution` saves."""
    found = load_variables(data, {"x", "y", "z", "X", "Y", *_LIFTED}, limits)
    if "x" in found and "y" in found and _LIFTED[0] not in found:
        return _sedumi_solution(found, problem)
    if "x" in found and "Y" in found:
        return Solution(_blocks(found, "Y", problem.cone), 0.0 - _vector(found, "x", problem.m))
    for X, y, z in (_LIFTED, ("X", "y", "z")):
        if X in found and y in found and z in found:
            return Solution(
                _blocks(found, X, problem.cone),
                _vector(found, y, problem.m),
                _vector(found, z, problem.free_count),
            )
    missing = "y" if "x" in found else "x"
    raise InputError(f"the variable {missing} is missing; a SeDuMi solution is x and y")


def write_mat_solution(file: BinaryIO, problem: Problem, solution: Solution) -> None:
    """The input's own variables, and whatever else it takes to read the solution back."""
    variables: dict[str, Any] = solution.variables(problem)
    if problem.convention.space is None:
        variables["Y" if problem.convention.swapped else "X"] = _cells(solution.X)
        variables["S"] = _cells(solution.slack(problem))
    elif problem.convention.format != "sedumi":
        variables |= zip(_LIFTED, (_cells(solution.X), solution.y, solution.z), strict=True)
    save_variables(file, variables)


def _sedumi_solution(found: dict[str, Any], problem: Problem) -> Solution:
    space, index = problem.convention.space, np.arange(problem.cone.order)
    if problem.convention.format != "sedumi" or space is None:
        space, index, _, _ = vectorise(problem, Kind.PSD_FULL)
    X, z = space.lifted(_vector(found, "x", space.length))
    X = BlockMatrix.from_entries(problem.cone, index[X.row], index[X.col], X.values)
    return Solution(X, _vector(found, "y", problem.m), z)


def _cells(matrix: BlockMatrix) -> Array:
    cells = np.empty(len(matrix), dtype=object)
    for k, block in enumerate(matrix):
        cells[k] = block
    return cells


def _blocks(found: dict[str, Any], name: str, cone: Cone) -> BlockMatrix:
    cells = found[name]
    if cells.dtype != object or cells.size != len(cone):
        raise InputError(f"{name} is not a cell array of the problem's {len(cone)} blocks")
    # MATLAB has no vectors, so a diagonal block comes back as a column.
    pairs = zip(cells.flat, cone.sizes, strict=True)
    blocks = [np.ravel(cell) if size < 0 else cell for cell, size in pairs]
    return BlockMatrix.from_entries(*block_entries(blocks, name, cone))


def _vector(found: dict[str, Any], name: str, length: int) -> Array:
    given, vector = _matrix(found[name], name), np.zeros(length)
    vector[_positions(given, length, name)] = given.data
    return vector


def _matrix(value: Any, name: str) -> sp.coo_array:
    """Floats throughout: MATLAB stores whole numbers in the smallest integer type."""
    if sp.issparse(value):
        try:
            value.check_format(full_check=True)
        except ValueError as error:
            raise InputError(f"the sparse matrix {name} is damaged ({error})") from None
        entries = sp.coo_array(value)
        return sp.coo_array((real_array(entries.data, name), entries.coords), shape=entries.shape)
    if value.ndim != 2 or value.dtype.kind not in "biufc":
        raise InputError(f"{name} is not a matrix of numbers")
    return sp.coo_array(real_array(value, name))


def _positions(vector: sp.coo_array, length: int, name: str) -> Array:
    """Where the nonzeros of a row or column are. A lone 0 stands for any zero vector."""
    size = vector.shape[0] * vector.shape[1]
    is_zero = size <= 1 and vector.nnz == 0
    if not is_zero and (size != length or min(vector.shape) > 1):
        raise InputError(f"{name} has shape {vector.shape}, but {length} values are expected")
    return vector.row.astype(np.int64) + vector.col


def _field(structure: Any, label: str, name: str) -> Array:
    if sp.issparse(structure) or structure.dtype.names is None or structure.size != 1:
        raise InputError(f"{label} is not a structure")
    if name not in structure.dtype.names:
        return np.zeros(0)
    entries = _matrix(structure[name].item(), f"{label}.{name}")
    values = entries.data[np.lexsort(entries.coords)]
    if (values < 0).any() or (values % 1).any():
        raise InputError(f"{label}.{name} must hold whole numbers that are not negative")
    return values[values > 0]


def _space(K: Any, limits: Limits) -> ConicSpace:
    for name, what in _UNSUPPORTED.items():
        if _field(K, "K", name).any():
            raise InputError(f"K.{name} declares {what}; that is not supported")
    sizes = {name: _field(K, "K", name) for name in "flqrs"}
    limits.count(sum(part.sum() for part in sizes.values()), "the sum of the sizes in K")
    if (sizes["r"] < 2).any():
        raise InputError("a rotated cone in K.r needs at least 2 variables")
    kinds = [Kind.FREE, Kind.NONNEGATIVE, Kind.SECOND_ORDER, Kind.ROTATED, Kind.PSD_FULL]
    pairs = zip(kinds, sizes.values(), strict=True)
    return ConicSpace.of([(kind, int(size)) for kind, part in pairs for size in part])
