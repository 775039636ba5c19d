"""Users' arrays, checked and turned into entries."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpprep.model.cone import Cone
from sdpprep.support.arrays import Array, no_indices
from sdpprep.support.exceptions import InputError

_ASYMMETRY = 1e-12  # of the largest entry: what passes for rounding error


def number_array(value: Any, name: str, finite: bool = True) -> Any:
    """`value` as a dense or CSR array of floats, or of complex numbers if it has that type."""
    if value is None:  # NumPy would make it NaN
        raise InputError(f"{name} is None, not an array of numbers")
    try:
        array = sp.csr_array(value) if sp.issparse(value) else np.asarray(value)
        array = array.astype(complex if np.iscomplexobj(array) else float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers") from error
    if isinstance(array, sp.csr_array):
        array.sum_duplicates()  # which also sorts the rows of our copy
    if finite and not np.isfinite(array.data if sp.issparse(array) else array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return array


def number_vector(value: Any, name: str, finite: bool = True) -> Array:
    """`value` as a flat dense array; it may be a row or a column, dense or sparse."""
    array = number_array(value, name, finite)
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{name} has shape {array.shape}; it must be a vector")
    return (array.toarray() if sp.issparse(array) else array).ravel()


def real_array(value: Any, name: str, finite: bool = True) -> Any:
    return _real(number_array(value, name, finite), name)


def real_vector(value: Any, name: str, finite: bool = True) -> Array:
    return _real(number_vector(value, name, finite), name)


def real_columns(value: Any, name: str) -> Any:
    """`value` as a sparse matrix by columns, which is not copied if it is one already."""
    is_ready = sp.issparse(value) and value.format == "csc" and value.dtype == float
    if is_ready and np.isfinite(value.data).all():
        return value
    array = real_array(value, name)
    if array.ndim != 2:
        raise InputError(f"{name} has shape {array.shape}; it must be a matrix")
    return sp.csc_array(array)


def _real(array: Any, name: str) -> Any:
    if not np.iscomplexobj(array):
        return array
    if (array.imag != 0).sum():
        raise InputError(f"{name} holds complex data, but it must be real")
    return array.real.copy()


def constraint_list(A: Any, cone: Cone) -> list[Any]:
    """One item for each constraint. The rows of a matrix will do only if X is one vector."""
    is_matrix = (sp.issparse(A) or isinstance(A, np.ndarray)) and A.ndim == 2
    if is_matrix and len(cone) == 1 and len(cone.psd_sizes) == 0:
        return list(real_array(A, "A"))
    if is_matrix or not isinstance(A, Iterable):
        raise InputError("A must be a list with a matrix for each constraint; for one, write [A]")
    return list(A)


def block_entries(
    blocks: Any, name: str, cone: Cone | None = None
) -> tuple[Cone, Array, Array, Array]:
    """The cone and the upper (row, column, value) of a matrix or a list of blocks.

    Where `cone` is given the blocks must fit it, and None is a zero block. The values are complex
    if a block is Hermitian and not real.
    """
    if not isinstance(blocks, list | tuple):
        blocks = [blocks]
    elif _is_square_table(blocks):
        raise InputError(
            f"{name} is a square list of lists, which could be one matrix or {len(blocks)} "
            "blocks of nonnegative variables; make the matrix, or each block, a NumPy array"
        )
    if cone is not None and len(blocks) != len(cone):
        raise InputError(f"{name} has {len(blocks)} blocks, but {len(cone)} are expected")
    sizes, rows, cols, values = [], [no_indices()], [no_indices()], [np.zeros(0)]
    start = 0
    for k, block in enumerate(blocks):
        if block is None and cone is not None:
            size = int(cone.sizes[k])
        else:
            size, row, col, value = _upper_entries(block, f"block {k} of {name}")
            rows.append(row.astype(np.int64) + start)
            cols.append(col.astype(np.int64) + start)
            values.append(value)
        if cone is not None and size != cone.sizes[k] and not abs(size) == abs(cone.sizes[k]) == 1:
            raise InputError(
                f"block {k} of {name} has size {size}, but {cone.sizes[k]} is expected "
                "(a negative size means a vector)"
            )
        sizes.append(size)
        start += abs(size)
    cone = Cone(np.array(sizes)) if cone is None else cone
    return cone, np.concatenate(rows), np.concatenate(cols), np.concatenate(values)


def _is_square_table(rows: list[Any] | tuple[Any, ...]) -> bool:
    return len(rows) > 1 and all(
        isinstance(row, list | tuple) and len(row) == len(rows) and all(map(np.isscalar, row))
        for row in rows
    )


def _upper_entries(block: Any, name: str) -> tuple[int, Array, Array, Array]:
    block = number_array(block, name)
    if block.ndim == 0:
        raise InputError(f"{name} is a single number; give each block as a NumPy array")
    if block.ndim not in (1, 2) or block.shape[0] != block.shape[-1] or block.shape[0] == 0:
        raise InputError(f"{name} has shape {block.shape}; it must be a square matrix or a vector")
    if block.ndim == 1:
        block = real_vector(block, name)
        index = np.flatnonzero(block)
        return -len(block), index, index, block[index]
    if np.iscomplexobj(block):
        if abs(block - block.conj().T).max() > _ASYMMETRY * abs(block).max():
            raise InputError(f"{name} is complex, but not Hermitian")
        block = (block + block.conj().T) / 2
    elif abs(block - block.T).max() > _ASYMMETRY * abs(block).max():
        raise InputError(f"{name} is not symmetric")
    if sp.issparse(block):
        upper = sp.triu(block, format="coo")
        return block.shape[0], upper.row, upper.col, upper.data
    row, col = np.nonzero(np.triu(block))
    return len(block), row, col, block[row, col]
