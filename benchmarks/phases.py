"""Where the time of `sdpprep solve` goes, and the flop rates that it reaches beside dgemm's.

Shares are of the whole process. Flops are those of one Cholesky factor of the Schur complement in
each iteration, and of the blocks' factors and products; extra correctors and digits do not count.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from harness import header, ours, problem_files, row, warm_up
from scipy.linalg import blas

import sdpprep
from sdpprep.ipm.newton.direct import schur_complement
from sdpprep.ipm.options import Options
from sdpprep.ipm.state import Data
from sdpprep.support.threads import Threads

PARTS = "assembly", "factorisation", "directions", "step_lengths"
GEMM_ORDER = 2000


def gemm_rate() -> float:
    matrix, times = np.ones((GEMM_ORDER, GEMM_ORDER), order="F"), []
    for _ in range(5):
        start = time.perf_counter()
        blas.dgemm(1.0, matrix, matrix)
        times.append(time.perf_counter() - start)
    return 2 * GEMM_ORDER**3 / min(times)


def iteration_flops(path: Path) -> tuple[float, float]:
    """In the Schur complement's factor, and in the blocks."""
    problem = sdpprep.Planner("ipm", checked=True).apply(sdpprep.read(path)).problem
    data = Data(problem, None, Threads(1), kernels="compiled")
    data.cones.choose_kernels("hkm")
    schur = schur_complement(data, Options())
    return schur.fronts.flops, schur.blocks.iteration_flops


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, help="problem files, or folders of them")
    arguments = parser.parse_args()
    warm_up()
    phases = "start, read", "plan", *(part.replace("_", " ") for part in PARTS), "check", "rest"
    header("problem", "seconds", *phases, "Gflop/s, factorisation", "Gflop/s, iterations")
    for name, path in problem_files(arguments.paths).items():
        run = ours(path, quick=0)
        answer = json.loads(run.output)
        seconds, parts = answer["seconds"], answer["solver_seconds"]
        outside = run.seconds - seconds["total"], seconds["prepare"]
        times = [*outside, *(parts[part] for part in PARTS), seconds["recover"]]
        shares = (f"{one / run.seconds:.0%}" for one in (*times, run.seconds - sum(times)))
        in_schur, in_blocks = answer["iterations"] * np.array(iteration_flops(path))
        rates = in_schur / parts["factorisation"], (in_schur + in_blocks) / seconds["solve"]
        row(name, run, *shares, *(f"{rate / 1e9:.1f}" for rate in rates))
    print(f"\ndgemm reaches {gemm_rate() / 1e9:.0f} Gflop/s at order {GEMM_ORDER:,}.")


if __name__ == "__main__":
    main()
