"""Joining the cliques' own factors into one, by orthogonal Procrustes rotations."""

from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.linalg import get_lapack_funcs, svd

from sdpprep.chordal.tree import CliqueTree
from sdpprep.support.arrays import Array, groups, locate, ranges

_BLOCK_SIZE = 64  # the most reflections that LAPACK applies together
_NARROW, _MANY = 32, 16  # columns and cliques, for which the calls cost more than the arithmetic
_BATCH_ENTRIES = 200_000  # of cliques that are joined together, so that they stay in the cache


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
    is_complex = any(np.iscomplexobj(roots[k]) for k in cliques)
    U, used = np.zeros((order, width), dtype=complex if is_complex else float), 0
    if not independent and width <= _NARROW and len(cliques) >= _MANY:
        with suppress(np.linalg.LinAlgError):
            numbers, step = np.asarray(cliques), _BATCH_ENTRIES // width**2
            for stop in range(len(numbers), 0, -step):
                _join_together(tree, numbers[max(stop - step, 0) : stop], roots, U, first_vertex)
            return U
    join, starts = _Joint(U), tree.starts
    for clique in reversed(cliques):
        V, fresh = roots[clique], int(tree.supernode_sizes[clique])
        vertices, shared = tree.members[starts[clique] : starts[clique + 1]], len(V) - fresh
        vertices = vertices - first_vertex
        new, separator = vertices[:fresh], vertices[fresh:]
        if independent:
            if shared:
                U[new, :used] = join(V[:, :shared], U[separator, :used])
            U[new, used : used + fresh] = V[:fresh, shared:]
            used += fresh
        elif shared:
            U[new] = join(V, U.take(separator, axis=0))
        else:
            U[new, :fresh] = V
    return U


def _join_together(
    tree: CliqueTree, cliques: Array, roots: list[Array], U: Array, first_vertex: int
) -> None:
    """Many narrow cliques, in increasing order, whose other ancestors have their rows already.

    Each is fitted to its parent's own factor, which can be done for all at once. Only the products
    of these rotations are then formed in turn.
    """
    count, width = len(cliques), U.shape[1]
    V = np.zeros((count, width, width), dtype=U.dtype)
    for padded, clique in zip(V, cliques.tolist(), strict=True):
        order = len(roots[clique])
        padded[:order, :order] = roots[clique]
    starts, fresh = tree.starts[cliques], tree.supernode_sizes[cliques]
    parent, separator_sizes = tree.parent[cliques], tree.separator_sizes[cliques]
    up, follows = locate(cliques, parent)
    follows &= separator_sizes > 0

    rotations = np.empty_like(V)
    for shared, chosen in groups(separator_sizes):
        rows = fresh[chosen, None] + np.arange(shared)
        separators, inside = tree.members[starts[chosen, None] + rows], follows[chosen]
        fixed, later = U[separators - first_vertex], chosen[inside, None]
        slots = tree.find(parent[later], separators[inside])[0]
        fixed[inside] = V[up[later], slots - starts[up[later]]]
        rotations[chosen] = _rotations(V[chosen[:, None], rows, :shared], fixed)
    frames, children = list(rotations), np.flatnonzero(follows)[::-1]
    for child, above in zip(children.tolist(), up[children].tolist(), strict=True):
        frames[child][...] = frames[child].dot(frames[above])
    is_new = np.arange(width) < fresh[:, None]
    U[tree.members[ranges(starts, fresh)] - first_vertex] = (V @ rotations)[is_new]


def _rotations(own: Array, fixed: Array) -> Array:
    """The whole Q of `_Joint`, for stacks of the separator's rows in V and in U."""
    shared = own.shape[1]
    if shared == 0:
        return np.eye(fixed.shape[2])
    basis, target = np.linalg.qr(fixed.conj().mT, mode="complete")
    lengths = np.vecdot(own, own).real[:, None, :] + 1e-300
    left, _, right = np.linalg.svd((target[:, :shared] / lengths) @ own)
    basis[:, :, :shared] = basis[:, :, :shared] @ (left @ right)
    return basis.conj().mT


class _Joint:
    """LAPACK is called directly, since the checks of its wrappers cost more than a small clique."""

    def __init__(self, like: Array) -> None:
        names = "geqrf", "unmqr" if np.iscomplexobj(like) else "ormqr", "gesdd"
        self._qr, self._times_q, self._svd = get_lapack_funcs(names, (like,))

    def __call__(self, V: Array, fixed: Array) -> Array:
        """The first rows of VQ, for the rotation Q that brings its last rows closest to `fixed`.

        Each row is weighted alike. After a QR factorisation of `fixed`, only a rotation of the
        separator's order is left to find.
        """
        shared, width = fixed.shape
        own = V[-shared:, :shared]
        reflectors, scales, *_ = self._qr(fixed.conj().T)
        target = reflectors[:shared] * _upper_ones(shared)
        product = (target / (np.vecdot(own, own).real + 1e-300)) @ own
        left, _, right, failed = self._svd(product)
        if failed:
            left, _, right = svd(product, lapack_driver="gesvd")
        columns = np.zeros((len(V) - shared, width), dtype=fixed.dtype).T
        columns[: V.shape[1]] = V[:-shared].conj().T
        columns[:shared] = left @ right @ columns[:shared]
        room = _BLOCK_SIZE * (len(V) + _BLOCK_SIZE + 1)
        return self._times_q("L", "N", reflectors, scales, columns, room, 1)[0].conj().T


@lru_cache(maxsize=64)
def _upper_ones(order: int) -> Array:
    return np.tri(order, dtype=bool).T
