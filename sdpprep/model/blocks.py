"""Users' arrays, checked and turned into entries."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpprep.model.arrays import Array, no_indices
from sdpprep.model.cone import Cone
from sdpprep.model.exceptions import InputError


def real_array(value: Any, name: str) -> Any:
    """`value` as a dense or CSR array of finite floats."""
    try:
        array = sp.csr_array(value) if sp.issparse(value) else np.asarray(value)
        is_complex = np.iscomplexobj(array)
        if not is_complex:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers") from error
    if is_complex:
        raise InputError(f"{name} holds complex data, which is not supported")
    if not np.isfinite(array.data if sp.issparse(array) else array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return array


def block_entries(
    blocks: Any, name: str, cone: Cone | None = None
) -> tuple[Cone, Array, Array, Array]:
    """The cone and the upper (row, column, value) of a matrix or a list of blocks.

    Where `cone` is given the blocks must fit it, and None is a zero block.
    """
    if not isinstance(blocks, list | tuple):
        blocks = [blocks]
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


def _upper_entries(block: Any, name: str) -> tuple[int, Array, Array, Array]:
    block = real_array(block, name)
    if block.ndim not in (1, 2) or block.shape[0] != block.shape[-1] or block.shape[0] == 0:
        raise InputError(f"{name} has shape {block.shape}; it must be a square matrix or a vector")
    if block.ndim == 1:
        block = block.toarray() if sp.issparse(block) else block
        index = np.flatnonzero(block)
        return -len(block), index, index, block[index]
    if abs(block - block.T).max() > 1e-12 * abs(block).max():
        raise InputError(f"{name} is not symmetric")
    if sp.issparse(block):
        upper = sp.triu(block, format="coo")
        return block.shape[0], upper.row, upper.col, upper.data
    row, col = np.nonzero(np.triu(block))
    return len(block), row, col, block[row, col]
