"""Split against eliminated, after Tables 2, 3, 6 and 15 of Kobayashi, Nakata and Kojima (2006).

Arguments are SDPA files for Table 15. Cells are solver seconds, with the error on the original.
"""

import sys
import tempfile
from pathlib import Path

from harness import Run, header, judged, peer, row, warm_up

import sdpprep
from sdpprep import generators as make
from sdpprep import passes

CAP = 30


def cases(paths):
    for density in (0.1, 1.0):
        sparse = make.random_sdp(100, 200, 0.002)
        yield (
            f"2: sparse, m=200, n=100, p=40, q={density}",
            make.with_free_variables(sparse, 40, density),
        )
    for count in (10, 50, 90):
        yield (
            f"3: dense, m=n=100, p={count}",
            make.with_free_variables(make.random_sdp(100, 100), count),
        )
    for count in (20, 80):
        yield f"6: norm, m=n=100, p={count}", with_optimal_costs(make.norm(50, 50, 99), count, 1.0)
    for path in paths:
        problem = sdpprep.read(path)
        yield (
            f"15: {path.name.partition('.')[0]}, p=m/3",
            with_optimal_costs(problem, problem.m // 3, 0.1),
        )


def with_optimal_costs(problem, count, density):
    return make.with_free_variables(problem, count, density, y=sdpprep.solve(problem).solution.y)


def measure(problem, chosen, solver, folder):
    if solver == "ipm":
        result = sdpprep.solve(problem, prep=chosen, repair=False)
        return Run(result.seconds["solve"], error=result.error)
    conversion = sdpprep.convert(problem, solver, chosen)
    conversion.write(folder / "p.dat-s")
    return judged(*peer(solver, folder / "p.dat-s", CAP, quick=0.5), conversion)


if __name__ == "__main__":
    forms = {
        "split": passes.SplitFree(),
        "eliminated": passes.EliminateFree(max_growth=float("inf")),
    }
    columns = {
        f"{solver}, {form}": (forms[form], solver)
        for solver in ("sdpa", "csdp", "ipm")
        for form in forms
    }
    columns["sdpa, QR basis"] = (passes.EliminateFree("qr"), "sdpa")
    warm_up()
    header("table: problem", *columns)
    with tempfile.TemporaryDirectory() as name:
        for label, problem in cases(map(Path, sys.argv[1:])):
            row(label, *(measure(problem, *how, Path(name)) for how in columns.values()))
