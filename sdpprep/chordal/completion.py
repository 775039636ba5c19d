"""PSD completion of a matrix that is known on the cliques of a chordal graph.

Solvers return clique blocks that are nearly singular and slightly indefinite, and an inverse of
such a separator loses half the digits. So nothing is inverted here. The diagonal is raised just
enough to make every clique definite, each clique is factored on its own, and the factors are
joined by orthogonal maps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, svd

from sdpprep.chordal.tree import CliqueTree
from sdpprep.model.arrays import Array, groups
from sdpprep.model.exceptions import InputError
from sdpprep.model.matrix import psd_root

# The values at arrays of rows and columns.
Entries = Callable[[Array, Array], Array]

_RELATIVE_SHIFT = 1e-14


def low_rank_completion(tree: CliqueTree, known: Any) -> Array:
    """U such that UU' has the known entries, with as many columns as the largest clique.

    `known` is a symmetric matrix, or a function of rows and columns. For n vertices and largest
    clique w, this takes O(nw) memory and O(w^3) work per clique.
    """
    return joined_factor(tree, range(len(tree)), clique_roots(tree, known), tree.vertex_count)


def max_determinant_completion(tree: CliqueTree, known: Any) -> Array:
    """The dense completion whose inverse has the chordal pattern."""
    roots = clique_roots(tree, known)
    U = joined_factor(tree, range(len(tree)), roots, tree.vertex_count, independent=True)
    completed = U @ U.T
    row, col = (np.r_[ends, np.arange(tree.vertex_count)] for ends in tree.edges())
    completed[row, col] = completed[col, row] = _as_function(known)(row, col)
    return completed


def clique_roots(tree: CliqueTree, known: Any) -> list[Array]:
    """For each clique a square V, such that VV' is its block with the raised diagonal."""
    entries, stacks = _as_function(known), []
    shift = np.zeros(tree.vertex_count)
    for size, cliques in groups(tree.sizes):
        vertices = tree.members[tree.starts[cliques, None] + np.arange(size)]
        i, j = np.triu_indices(size)
        stack = np.empty((len(cliques), size, size))
        values = entries(vertices[:, i].ravel(), vertices[:, j].ravel())
        if not np.isfinite(values).all():
            raise InputError("the matrix to be completed holds NaN or infinity")
        stack[:, i, j] = stack[:, j, i] = values.reshape(len(cliques), -1)
        np.maximum.at(shift, vertices, _deficits(stack))
        stacks.append((cliques, vertices, stack))

    roots: list[Array] = [np.zeros(0)] * len(tree)
    for cliques, vertices, stack in stacks:
        diagonal = np.einsum("kii->ki", stack)
        diagonal += shift[vertices]
        diagonal *= 1 + _RELATIVE_SHIFT
        try:
            factors = np.linalg.cholesky(stack)
        except np.linalg.LinAlgError:
            scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))[:, :, None]
            factors = scale * psd_root(stack / scale / scale.transpose(0, 2, 1))
        for clique, factor in zip(cliques.tolist(), factors, strict=True):
            roots[clique] = factor
    return roots


def joined_factor(
    tree: CliqueTree,
    cliques: range | list[int],
    roots: list[Array],
    order: int,
    first_vertex: int = 0,
    independent: bool = False,
) -> Array:
    """Rows first_vertex..first_vertex+order of a factor, from the cliques that hold them.

    Going down from the roots, the separator's rows of U are fixed already, and they equal the
    clique's own factor up to a rotation. That rotation gives the supernode's rows. With
    `independent`, what the separator does not explain gets columns of its own, and this maximises
    the determinant.
    """
    width = order if independent else max((len(roots[k]) for k in cliques), default=0)
    U, used = np.zeros((order, width)), 0
    members, starts = tree.members - first_vertex, tree.starts
    for clique in reversed(cliques):
        V, fresh = roots[clique], tree.supernode_sizes[clique]
        vertices = members[starts[clique] : starts[clique + 1]]
        new, separator = vertices[:fresh], vertices[fresh:]
        if independent:
            if len(separator):
                V = V @ np.linalg.qr(V[fresh:].T, mode="complete")[0]
                rotation = _rotation(V[fresh:, : len(separator)], U[separator, :used])
                U[new, :used] = V[:fresh, : len(separator)] @ rotation
            U[new, used : used + fresh] = V[:fresh, len(separator) :]
            used += fresh
        elif len(separator):
            U[new] = V[:fresh] @ _rotation(V[fresh:], U[separator])
        else:
            U[new, :fresh] = V
    return U


def _rotation(own: Array, fixed: Array) -> Array:
    """Q with orthonormal rows that brings own @ Q closest to `fixed`, each row weighted alike."""
    squares = np.einsum("ij,ij->i", own, own) + 1e-300
    product = own.T @ (fixed / squares[:, None])
    left, _, right, failure = lapack.dgesdd(product, full_matrices=0)
    if failure:
        left, _, right = svd(product, full_matrices=False, lapack_driver="gesvd")
    return left @ right


def _deficits(stack: Array) -> Array:
    """How much each diagonal entry must rise for its matrix to be PSD."""
    try:
        np.linalg.cholesky(stack)
        return np.zeros(stack.shape[:2])
    except np.linalg.LinAlgError:
        # With some margin, so that the separators are safely definite afterwards.
        lowest = np.linalg.eigvalsh(stack)[:, :1]
        return np.broadcast_to(1.1 * np.maximum(-lowest, 0), stack.shape[:2])


def _as_function(known: Any) -> Entries:
    if callable(known):
        return known
    matrix = sp.csr_array(known) if sp.issparse(known) else np.asarray(known, dtype=float)
    return lambda row, col: np.asarray(matrix[row, col]).ravel() if len(row) else np.zeros(0)
