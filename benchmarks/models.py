"""CVXPY models beside Clarabel and SCS, a tiny model, and solving again with new parameters.

MODULE.py has a dictionary MODELS of functions, each of which builds a CVXPY problem. A time is
the least of several, each for `problem.solve` on a fresh model.
"""

import argparse
import runpy
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from harness import geometric_mean, header, row

import sdpprep.cvxpy

RIGHT = 1e-4  # the relative error up to which a value counts
PEERS = {"Clarabel": {"solver": "CLARABEL"}, "SCS": {"solver": "SCS", "eps": 1e-6}}
ENOUGH_SECONDS = 2.0  # of repeats, for one solver on one model
Clock = Callable[[], float]


def timed(build, clock: Clock, repeats: int, **arguments) -> tuple[float, float]:
    """The seconds, and the value if it is called optimal."""
    times, value = [], np.nan
    while len(times) < repeats and sum(times) < ENOUGH_SECONDS:
        model, start = build(), clock()
        try:
            model.solve(**arguments)
        except cp.SolverError:
            return np.inf, np.nan
        times.append(clock() - start)
        value = model.value if model.status == cp.OPTIMAL else np.nan
    return min(times), value


def against_peers(models: dict, clock: Clock, repeats: int, cap: float) -> None:
    ours = {"SDPPREP": "SDPPREP", "bundled": sdpprep.cvxpy.Solver()}
    limits = {"Clarabel": {"time_limit": cap}, "SCS": {"time_limit_secs": cap}}
    header("model", *PEERS, *ours, *(f"{name} ratio" for name in ours))
    ratios: dict[str, list[float]] = {name: [] for name in ours}
    for name, build in models.items():
        found = {key: timed(build, clock, repeats, solver=one) for key, one in ours.items()}
        value = found["SDPPREP"][1]  # verified, or else nothing counts
        for key, arguments in PEERS.items():
            found[key] = timed(build, clock, repeats, **arguments, **limits[key])
        seconds = {
            key: spent if abs(theirs - value) <= RIGHT * max(abs(value), 1e-2) else np.inf
            for key, (spent, theirs) in found.items()
        }
        fastest = min(cap, *(seconds[key] for key in PEERS))
        for key in ours:
            ratios[key].append(seconds[key] / fastest)
        times = (f"{seconds[key]:.3f}" for key in (*PEERS, *ours))
        row(name, *times, *(f"{ratios[key][-1]:.2f}" for key in ours))
    print("\nA time of inf stands for a wrong value, or none within the cap.")
    for key, values in ratios.items():
        print(f"{key}: geometric mean {geometric_mean(values):.2f}, worst {max(values):.2f}")


def tiny() -> cp.Problem:
    cost, X = np.random.default_rng(0).standard_normal((5, 5)), cp.Variable((5, 5), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace((cost + cost.T) @ X)), [cp.diag(X) == 1])


def banded_lmi(n: int) -> tuple[cp.Problem, cp.Parameter]:
    """The dual of a max-cut relaxation, in which the weights of the objective change."""
    rng, y, weights = np.random.default_rng(1), cp.Variable(n), cp.Parameter(n)
    upper = sp.diags_array([rng.standard_normal(n - k) for k in range(1, 6)], offsets=range(1, 6))
    return cp.Problem(cp.Minimize(weights @ y), [cp.diag(y) - (upper + upper.T) >> 0]), weights


def banded_constant(n: int) -> tuple[cp.Problem, cp.Parameter]:
    """The same, in which the constant of the LMI changes."""
    model, weights = banded_lmi(n)
    (y,), (lmi,) = model.variables(), model.constraints
    return cp.Problem(cp.Minimize(cp.sum(y)), [lmi.expr - cp.diag(weights) >> 0]), weights


def banded_matrices(n: int) -> tuple[cp.Problem, cp.Parameter]:
    """The same, in which the matrices of the variables change."""
    model, weights = banded_lmi(n)
    (y,), (lmi,) = model.variables(), model.constraints
    scaled = lmi.expr + cp.diag(cp.multiply(weights, y))
    return cp.Problem(cp.Minimize(cp.sum(y)), [scaled >> 0]), weights


def banded_variable(n: int) -> tuple[cp.Problem, cp.Parameter]:
    """The relaxation itself, in which the weights of the edges change."""
    i, j = sp.diags_array([1.0] * 5, offsets=range(1, 6), shape=(n, n)).nonzero()
    X, weights = cp.Variable((n, n), PSD=True), cp.Parameter(len(i))
    return cp.Problem(cp.Minimize(weights @ X[i, j]), [cp.diag(X) == 1]), weights


def again(repeats: int) -> None:
    """By the wall clock, as `Result.seconds` is. Unpacking, ours and CVXPY's, is shown apart."""
    header(
        "model",
        "first",
        "again",
        "CVXPY, unpacking",
        "iterations",
        "check",
        "rest",
        "share of ours",
    )
    larger = [(build, 1000) for build in (banded_lmi, banded_constant, banded_matrices)]
    for build, n in ((banded_lmi, 300), *larger, (banded_variable, 300)):
        (model, parameter), rng, runs = build(n), np.random.default_rng(2), []
        for _ in range(repeats + 1):
            parameter.value, start = rng.uniform(1, 2, parameter.shape), time.perf_counter()
            data, chain, inverse = model.get_problem_data("SDPPREP")
            called = time.perf_counter()
            outcome = chain.solve_via_data(model, data, warm_start=True)
            ours = time.perf_counter() - called
            model.unpack_results(outcome, chain, inverse)
            total, result = time.perf_counter() - start, model.solver_stats.extra_stats
            assert model.status == cp.OPTIMAL
            history = result.details.get("history")
            solver = (
                history[-1].seconds - history[0].seconds if history else result.seconds["solve"]
            )
            check = result.seconds["recover"]
            solver = min(solver, result.seconds["solve"])
            runs.append((total, total - ours, solver, check, ours - solver - check))
        best = min(runs[1:])
        times = (f"{seconds:.3f}" for seconds in (runs[0][0], *best))
        row(f"{build.__name__}, n = {n}", *times, f"{best[-1] / sum(best[2:]):.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("module", type=Path, nargs="?", help="without it, only the last two parts")
    parser.add_argument("names", nargs="*", help="of models; all by default")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cap", type=float, default=20, help="seconds for a peer")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu else time.perf_counter
    warnings.simplefilter("ignore")  # of peers' inaccurate answers, which the table shows
    tiny().solve(solver=sdpprep.cvxpy.Solver("ipm", kernels="compiled"))
    if arguments.module:
        models = runpy.run_path(str(arguments.module))["MODELS"]
        chosen = {name: models[name] for name in arguments.names or models}
        against_peers(chosen, clock, arguments.repeats, arguments.cap)
    ours, theirs = (timed(tiny, clock, 50, solver=name)[0] for name in ("SDPPREP", "CLARABEL"))
    print(
        f"\nA 5 by 5 block: {1e3 * ours:.1f} ms against {1e3 * theirs:.1f}, {ours / theirs:.2f}\n"
    )
    again(arguments.repeats)


if __name__ == "__main__":
    main()
