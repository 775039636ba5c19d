"""Compiles every kernel at one time, by using it on a tiny problem.

Otherwise each would be compiled at its own first use, and a quick solve could stall long after
the first. The work is shared by child processes, each of which runs this module.
"""

import logging
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from sdpprep.chordal.fronts import incidence, schur_fronts
from sdpprep.ipm.compiler import cache
from sdpprep.ipm.cones.base import Terms
from sdpprep.ipm.cones.semidefinite import Blocks
from sdpprep.ipm.method import minimise
from sdpprep.ipm.options import Options
from sdpprep.ipm.schur.complement import Schur
from sdpprep.ipm.state import Data
from sdpprep.model.cone import Cone
from sdpprep.model.problem import Problem
from sdpprep.support.threads import Threads

log = logging.getLogger(__name__)


def fill_cache() -> bool:
    """Whether it succeeded. If not, each kernel is still compiled when it is first used."""
    # A program that embeds Python, or freezes it, may name itself here.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if getattr(sys, "frozen", False) or not (is_python and cache.is_writable()):
        return False
    log.info("compiling the kernels; later runs find them in the cache")
    paths = [str(Path(os.path.abspath(__file__)).parents[2]), *filter(None, sys.path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    quiet = subprocess.DEVNULL
    with suppress(OSError), ExitStack() as cleanup:
        children = []
        for share in SHARES:
            command = [sys.executable, "-P", "-m", __name__, share]
            child = subprocess.Popen(
                command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment
            )
            children.append(cleanup.enter_context(child))
            cleanup.callback(child.kill)
        return not any(child.wait() for child in children)
    return False


def _path(order: int) -> Problem:
    """Max-cut on a path, whose one block is sparse."""
    index = np.arange(order)
    matrix, row = np.r_[index, np.full(order - 1, -1)], np.r_[index, index[:-1]]
    cone, ones = Cone(np.array([order])), np.ones(len(row))
    return Problem.from_triplets(cone, matrix, row, np.r_[index, index[1:]], ones, ones[:order])


def _chain(count: int = 200) -> Problem:
    """Blocks of order 2, each tied to the next, so that the Schur complement is sparse."""
    index = np.arange(2 * count)
    cone, ones = Cone(np.full(count, 2)), np.ones(2 * count)
    return Problem.from_triplets(cone, (index + 1) // 2, index, index, ones, ones[: count + 1])


def _dense(order: int = 25, count: int = 80) -> Problem:
    halves = np.random.default_rng(0).standard_normal((count, order, order))
    return Problem.from_matrices(np.eye(order), list(halves + halves.mT), np.ones(count))


def _in_double_precision() -> None:
    for problem in _chain(), _dense(), _path(300):
        minimise(problem, Options(kernels="compiled", precision="double", max_iterations=1))


def _in_extended_precision() -> None:
    """The twins do the rest, so that nothing is compiled in both processes."""
    with Threads(1) as threads:
        data = Data(problem := _chain(), None, threads)
        data.engine.extended.is_compiled, blocks = True, data.cones
        assert isinstance(blocks, Blocks)
        X = blocks.dense(blocks.identity)
        linearisation = blocks.linearised("hkm", X, X, X)
        schur = Schur(blocks, data.A, data.D, schur_fronts(incidence(problem)))
        schur.assemble(linearisation, parts=2)
        schur.factorise(0.0)
        linearisation.extended_primal_step(Terms(X.copy()), data.extended_slack(data.c, data.b))


SHARES = {"double": _in_double_precision, "extended": _in_extended_precision}

if __name__ == "__main__":
    SHARES[sys.argv[1]]()
