"""A sparse factorisation and its substitutions, shared among threads."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from sdpprep.chordal.fronts import schur_fronts
from sdpprep.ipm.extended import factor as extended_factor
from sdpprep.ipm.schur import schedule
from sdpprep.ipm.schur.compiled_factor import CompiledFactor
from sdpprep.ipm.schur.structure import Structure
from sdpprep.support.arrays import sparse
from sdpprep.support.threads import Threads


def overlapping(parents, size, seed):
    """Constraints by blocks, where a block shares some with its parent, if it has one."""
    rng, blocks, count = np.random.default_rng(seed), [], 0
    for parent in parents:
        own = int(rng.integers(size // 2, size))
        shared = rng.choice(blocks[parent][-size // 2 :], size // 3) if parent >= 0 else []
        blocks.append(np.r_[np.unique(shared), count + np.arange(own)].astype(int))
        count += own
    owner = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    return sparse(np.concatenate(blocks), owner, 1, (count, len(blocks)))


SHAPES = {
    "chain": (range(-1, 7), 130),
    "chain of small fronts": (range(-1, 120), 8),
    "tree": ([(k - 1) // 3 for k in range(22)], 50),
    "forest": ([-1, 0, 1, 2, -1, 4, 4, 5, -1], 90),
}


def with_bounds(touched):
    """Two thirds of the constraints each share a scalar with a new one."""
    m = touched.shape[0]
    held = np.flatnonzero(np.arange(m) % 3)
    scalars = sparse(held, np.arange(len(held)), 1, (m, len(held)))
    return sp.block_array([[touched, scalars], [None, sp.eye_array(len(held))]], format="csr")


@pytest.fixture(params=[*SHAPES, "bounded"])
def touched(request, monkeypatch):
    monkeypatch.setattr(schedule, "_TASK_FLOPS", 1e4)
    monkeypatch.setattr(schedule, "_TASK_ENTRIES", 500)
    monkeypatch.setattr("sdpprep.chordal.fronts._WORTH_THREADS", 0)
    if request.param == "bounded":
        return with_bounds(overlapping(range(-1, 7), 70, seed=0))
    return overlapping(*SHAPES[request.param], seed=0)


@pytest.mark.parametrize("parts", [1, 2, 3])
def test_any_number_of_threads_gives_the_same_solution(touched, parts):
    fronts, rng = schur_fronts(touched).centred(), np.random.default_rng(1)
    order, rows = fronts.layout()
    structure, B = Structure.of(fronts, rows), touched[order].astype(float)
    B.data = rng.standard_normal(B.nnz)
    M, b = (B @ B.T).toarray() + np.eye(len(order)), rng.standard_normal(len(order))
    row, column = np.nonzero(np.tril(M))

    def solved(count):
        stored, x = np.zeros((parts, structure.value_starts[-1])), b.copy()
        stored[0, structure.places(row, column)] = M[row, column]
        with Threads(count) as threads:
            plan = schedule.Schedule(structure, threads)
            assert min(len(plan.factorisation.begins), len(plan.substitution.begins)) >= 8
            factor = CompiledFactor(plan)
            if parts == 1:
                assert factor.factorise(stored[0], M.diagonal().copy())
            else:
                extended_factor.factorise(plan, stored, M.diagonal())
            factor.substitute(stored[0], x, True, count == 1)
            factor.substitute(stored[0], x, False, count > 1)
        return x

    x = solved(1)
    assert M @ x == pytest.approx(b, abs=1e-11)
    assert np.array_equal(solved(2), x)


def test_centring_adds_no_fill(touched):
    fronts = schur_fronts(touched)
    centred = fronts.centred()
    assert sorted(centred.sizes) == sorted(fronts.sizes)
    assert centred.flops == pytest.approx(fronts.flops)


def test_a_chain_is_centred_in_its_middle():
    links = np.arange(40 * 100)
    block = np.r_[links // 100, links // 100 + 1]
    tree = schur_fronts(sparse(np.r_[links, links], block, 1, (len(links), 41))).centred().tree
    depths = np.zeros(len(tree) + 1, dtype=int)
    for front in reversed(range(len(tree))):
        depths[front] = depths[tree.parent[front]] + 1
    assert len(tree) == 39 and depths.max() <= 21


def test_a_failure_leaves_no_thread_waiting(touched):
    fronts = schur_fronts(touched)
    structure = Structure.of(fronts, fronts.layout()[1])
    values, scale = np.zeros(structure.value_starts[-1]), np.ones(len(structure.diagonal))
    values[structure.diagonal] = np.r_[np.nan, scale[1:]]
    with Threads(2) as threads:
        assert not CompiledFactor(schedule.Schedule(structure, threads)).factorise(values, scale)


AFTER_THE_MAIN_THREAD = """
import threading

def work():
    threading.main_thread().join()
    from sdpprep.support.threads import Threads
    with Threads(2) as threads:
        print(threads.map(abs, [-1, -2, -3]))

threading.Thread(target=work).start()
"""


@pytest.mark.parametrize("before", ["", "import concurrent.futures.thread"])
def test_work_goes_on_after_the_main_thread_has_ended(before):
    command = [sys.executable, "-c", before + AFTER_THE_MAIN_THREAD]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout == "[1, 2, 3]\n", run.stderr
