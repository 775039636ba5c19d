"""Convert the example, then solve it with and without preprocessing."""

from pathlib import Path

import sdpprep

path = Path(__file__).parent / "data" / "max-cut-4x250.dat-s"
problem = sdpprep.read(path)
print(f"{path.name}, converted for the bundled method:\n\n{sdpprep.convert(problem, 'ipm')}\n")

print("Loading the solver (the first time, this compiles it) ...\n", flush=True)
sdpprep.solve(sdpprep.generators.max_cut(sdpprep.generators.lattice(2, 100)), prep=False)

for label, prep in (("without preprocessing", False), ("with preprocessing", True)):
    result = sdpprep.solve(problem, prep=prep)
    print(
        f"{label:22} {result.seconds['total']:5.2f} s  {result.status}  "
        f"objective {result.objective:.6f}  largest DIMACS error {result.error:.1e}"
    )
