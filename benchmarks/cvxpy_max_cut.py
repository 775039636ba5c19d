"""Max-cut on a 4 by 250 lattice through CVXPY, whole process, modelling included.

A peer is stopped at six times sdpprep's time, or at 300 s.
"""

import sys

from harness import header, row, timed, warm_up

MODEL = """
import sys, cvxpy as cp, numpy as np, scipy.sparse as sp, sdpprep
n, i, j = sdpprep.generators.lattice(4, 250)
W = sp.coo_array((np.random.default_rng(0).choice([-1.0, 1.0], len(i)), (i, j)), shape=(n, n))
L = sp.csgraph.laplacian(W + W.T)
X = cp.Variable((n, n), PSD=True)
problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(L, X)) / 4), [cp.diag(X) == 1])
if sys.argv[1] == "sdpprep":
    problem.solve(solver=sdpprep.cvxpy.Solver())
    print(f"{problem.status}, error {problem.solver_stats.extra_stats.error:.0e}")
else:
    problem.solve(solver=sys.argv[1], **({"eps": 1e-6} if sys.argv[1] == "SCS" else {}))
    print(problem.status)
"""

if __name__ == "__main__":
    warm_up()
    header("solver", "seconds", "outcome")
    cap = 300.0
    for solver in ("sdpprep", "SCS", "CLARABEL"):
        run = timed([sys.executable, "-c", MODEL, solver], cap)
        outcome = "stopped" if run.stopped else run.output.strip() or "no answer within 16 GB"
        row(solver, f"{run.seconds:.1f}", outcome)
        cap = min(cap, 6 * run.seconds) if solver == "sdpprep" else cap
