"""The Schur complement as an object: analysed once, then assembled, factored and solved."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import blas

from sdpprep.chordal.fronts import Fronts
from sdpprep.ipm import sweeps
from sdpprep.ipm.cones.base import Linearisation
from sdpprep.ipm.cones.directions import Direction
from sdpprep.ipm.cones.semidefinite import Blocks
from sdpprep.ipm.extended import orthogonal
from sdpprep.ipm.schur import factor
from sdpprep.ipm.schur.shares import Shares
from sdpprep.ipm.schur.slices import Slices, density_class
from sdpprep.ipm.schur.structure import Structure
from sdpprep.ipm.schur.supernodal import Supernodal
from sdpprep.support.arrays import (
    Array,
    Sparse,
    entry_rows,
    for_vectors,
    inverse_permutation,
    owners,
    ranges,
    sparse,
    sums,
)

_MAX_SPARSE_BORDER = 10  # free variables; each takes a solve, and their border about as many
_HEAVY_FREE_WEIGHT = 1e4
_WORK_SECONDS, _FLOP_SECONDS, _ENTRY_SECONDS = 1.5e-9, 3e-11, 3e-9
_EXTENDED_FLOP_SECONDS = 0.1e-9
_SPARSE_LOSS = 1.5  # such runs are longer, and often load Numba for extended precision anyway
_LONG_ROWS, _LONG_ROWS_LOSS = 1000, 0.4  # NumPy fills such rows of a dense one at its best rate
_POWER_ITERATIONS = 30
_PARALLEL_PIVOTS = 700  # in the front where a typical flop is spent; threads slow smaller ones


class Schur:
    """M_ij = <A_i, P A_j Q> + sum_k rho_k D_ik D_jk. The second term keeps M definite."""

    def __init__(
        self, blocks: Blocks, A: Sparse, D: Sparse, fronts: Fronts, assembles_free: bool = True
    ) -> None:
        self.blocks, self.fronts, self.is_dense = blocks, fronts, len(fronts.sizes) <= 1
        self._order, rows = fronts.layout()
        if self.is_dense:  # any order will do, so take the one in which entries are computed
            counts = sums(entry_rows(A), blocks.orders[blocks.block[A.indices]] > 1, A.shape[0])
            self._order = np.argsort(-density_class(counts), kind="stable")
        self._position = inverse_permutation(self._order)
        self._structure = Structure.of(fronts, rows)
        self._parts = np.zeros((1, int(fronts.entries)))  # more than one in extended precision
        self._factors: tuple[Array, Array] | None = None  # P and Q, while QR is to factor M
        self._largest = int(fronts.sizes.max(initial=0))
        work = fronts.pivots * fronts.sizes.astype(float) ** 2
        self._parallel = bool(work @ fronts.pivots >= _PARALLEL_PIVOTS * work.sum())

        self._take_squares(A, D)
        self._diagonal = np.sort(blocks.upper[blocks.i == blocks.j])
        self._ends = blocks.firsts[blocks.block] + np.array([blocks.i, blocks.j])  # of each entry
        # With many free variables, D' inv(M) D is left to conjugate gradients. A heavy rho then
        # makes it nearly diagonal.
        self.has_explicit_border = self.is_dense or D.shape[1] <= _MAX_SPARSE_BORDER
        self.free_weight = 1.0 if self.has_explicit_border else _HEAVY_FREE_WEIGHT

        # A free variable enters like a scalar variable, in a block of its own.
        D = D if assembles_free else D[:, :0]
        self._slices = slices = self._sliced(A, D, np.r_[A.data, D.data])
        self._sources: Array | None = None  # of the slices' values, once those have changed
        self._supernodal = Supernodal(slices, self._structure, blocks.engine.double, blocks.threads)
        self._shares = Shares(blocks, A, self._order, slices, self._structure, self._supernodal)

    def take_values(self, A: Sparse, D: Sparse) -> bool:
        """Serve other values on the same pattern; or decline, if the shares rest on the old."""
        if not self._shares.are_by_slices:
            return False
        slices, values = self._slices, np.r_[A.data, D.data]
        halves = np.where(slices.i == slices.j, 0.5, 1.0)
        if self._sources is None:
            numbered = self._sliced(A, D, np.arange(len(values), dtype=float))
            self._sources = (numbered.values / halves).astype(np.int64)
        slices.values[:] = halves * values[self._sources]
        self._supernodal.forget_values()
        self._take_squares(A, D)
        return True

    def _take_squares(self, A: Sparse, D: Sparse) -> None:
        self._squares, self._free_squares = for_vectors(A) ** 2, for_vectors(D).T ** 2
        self._free_lengths = sums(D.indices, D.data**2, D.shape[1])

    def _sliced(self, A: Sparse, D: Sparse, values: Array) -> Slices:
        blocks = self.blocks
        free, entry, corner = D.shape[1], A.indices, np.zeros(D.nnz, dtype=np.int64)
        return Slices.of(
            np.r_[blocks.orders, np.ones(free, dtype=np.int64)],
            np.r_[blocks.offsets[:-1], blocks.length + np.arange(free)],
            np.r_[blocks.block[entry], len(blocks.orders) + D.indices.astype(np.int64)],
            self._position[np.r_[entry_rows(A), entry_rows(D)]],
            np.r_[blocks.i[entry], corner],
            np.r_[blocks.j[entry], corner],
            values,
        )

    @property
    def _values(self) -> Array:
        return self._parts[0]

    @property
    def seconds(self) -> float:
        """Roughly what it takes to assemble and factor it."""
        flops, entries = self.fronts.flops, self.fronts.entries
        return _WORK_SECONDS * self._shares.work + _FLOP_SECONDS * flops + _ENTRY_SECONDS * entries

    @property
    def extended_seconds(self) -> float:
        """Roughly what one factorisation in extended precision takes."""
        return 1e-9 * self._shares.extended_work + _EXTENDED_FLOP_SECONDS * self.fronts.flops

    @property
    def iteration_loss(self) -> float:
        """Roughly the seconds that the twins lose against the kernels in each iteration."""
        loss = self._shares.iteration_loss + factor.iteration_loss(self._structure)
        if not self.is_dense:
            return _SPARSE_LOSS * loss
        return _LONG_ROWS_LOSS * loss if self._largest >= _LONG_ROWS else loss

    @property
    def extended_iteration_loss(self) -> float:
        """Negative where the data is dense, which suits QR."""
        return orthogonal.seconds(self._slices, self._structure) - self.extended_seconds

    def forget_run(self) -> None:
        """Before it serves another run."""

    def assemble(self, linearisation: Linearisation, parts: int = 1) -> None:
        assert isinstance(linearisation, Direction)
        P, Q = linearisation.P, linearisation.Q
        self._note_noise(self._uncancelled_diagonal(P, Q))
        if len(self.rho):
            P, Q = np.concatenate([P, self.rho]), np.concatenate([Q, np.ones(len(self.rho))])
        self._assemble_blocks(P, Q, parts)

    def _note_noise(self, noise: Array) -> None:
        """Each rho adds about as much as its rows have on the diagonal already."""
        self._noise, self.rho, lengths = noise[self._order], np.zeros(0), self._free_lengths
        if len(lengths):
            if not noise.all():
                typical = np.median(noise[noise > 0]) if noise.any() else 1.0
                noise = np.where(noise > 0, noise, typical)
            pull = self._free_squares @ noise
            self.rho = self.free_weight * pull / np.where(lengths > 0, lengths, 1) ** 2

    def _assemble_blocks(self, P: Array, Q: Array, parts: int) -> None:
        self._factors = None
        if parts > 1 and not self.blocks.engine.extended.is_compiled:
            self._factors, parts = (P, Q), 1  # QR needs only the diagonal of what is assembled
        if len(self._parts) == parts:
            sweeps.cleared(self.blocks.threads, self._parts.reshape(-1))
        else:
            self._parts = np.zeros((parts, len(self._values)))
        if parts > 1:
            self._shares.add_extended(P, Q, *self._parts[:2])
        else:
            self._shares.add(P, Q, self._values)

    def _uncancelled_diagonal(self, P: Array, Q: Array) -> Array:
        """The size of the terms that add up to each M_ii, which sets its rounding error."""
        sizes = np.sqrt(P[self._diagonal] * Q[self._diagonal])
        return self._squares @ (sizes[self._ends[0]] * sizes[self._ends[1]])

    def factorise(self, regularisation: float) -> bool:
        """Factor what was assembled, with its diagonal raised by this relative amount."""
        structure, diagonal = self._structure, self._structure.diagonal
        assembled = sweeps.taken(self.blocks.threads, self._values, diagonal)
        scale = np.maximum(assembled, self._noise)
        scale[~(scale > 0)] = 1.0
        if len(self._parts) > 1:
            from sdpprep.ipm.extended.factor import factorise

            self._parts[1, diagonal] += regularisation * scale
            factorise(self._supernodal.schedule, self._parts, scale)
            return True
        if self._factors is not None:
            with self.blocks.threads.parallel(self._parallel):
                pieces = self._pieces(*self._factors)
                orthogonal.factorise(structure, self._values, pieces, regularisation * scale)
            return True
        self._values[diagonal] = assembled + regularisation * scale
        with self.blocks.threads.parallel(self._parallel and self._supernodal.factors_by_lapack):
            return self._supernodal.factor.factorise(self._values, scale)

    def _pieces(self, P: Array, Q: Array) -> Iterator[orthogonal.Piece]:
        """The rows of a matrix B with B'B = M."""
        return orthogonal.pieces(
            self._slices, self._structure, self._supernodal.twin_assembly, P, Q
        )

    def solve(self, right_side: Array) -> Array:
        x = right_side[self._order]
        self._supernodal.factor.substitute(self._values, x, True, True)
        return x[self._position]

    def solve_roughly(self, right_side: Array, is_negligible: Callable[[Array], bool]) -> Array:
        """It may leave a residual that is negligible, where that saves time."""
        return self.solve(right_side)

    def congruent_inverse(self, D: Sparse) -> Array:
        """D' inv(M) D, as a dense matrix."""
        if not self.is_dense or D.shape[0] == 0:
            columns = D.toarray().T
            return np.array([columns @ self.solve(column) for column in columns])
        with self.blocks.threads.parallel(self._parallel):
            columns = D.toarray(order="F").T.take(self._order, axis=1).T
            half = blas.dtrsm(1.0, self.dense_matrix(), columns, lower=1, overwrite_b=1)
            return blas.dgemm(1.0, half, half, trans_a=1)

    def dense_matrix(self) -> Array:
        """A single front. Its lower triangle has M, and later M's Cholesky factor."""
        return self._values.reshape(self._largest, self._largest).T

    def condition(self) -> float:
        """An estimate of M's condition number, by power iterations on its factor."""
        L = self._factor_matrix()
        start = np.random.default_rng(0).standard_normal(L.shape[0])
        estimate = 1.0
        for apply in (lambda v: L @ (L.T @ v) + self._left_out(v), self.solve):
            vector = start
            for _ in range(_POWER_ITERATIONS):
                vector = apply(vector / np.linalg.norm(vector))
            estimate *= float(np.linalg.norm(vector))
        return estimate

    def _left_out(self, vector: Array) -> Array:
        """(M - LL') vector, in elimination order."""
        return np.zeros_like(vector)

    def _factor_matrix(self) -> Sparse:
        structure = self._structure
        front = structure.front_of
        within = np.arange(len(front)) - structure.firsts[front]
        lengths = self.fronts.sizes[front] - within
        rows = structure.rows[ranges(structure.row_starts[front] + within, lengths)]
        values = self._values[ranges(structure.diagonal, lengths)]
        return sparse(rows, owners(lengths), values, (len(front),) * 2)
