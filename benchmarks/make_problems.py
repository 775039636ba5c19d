"""Write the generated benchmark problems into a folder."""

import sys
from pathlib import Path

import sdpprep
from sdpprep import generators as make

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    problems = {f"norm{rows}": make.norm(rows, 1000 - rows) for rows in (1, 5, 20)}
    for width, length in ((4, 250), (10, 100), (4, 2500)):
        problems[f"mcp{width}x{length}"] = make.max_cut(make.lattice(width, length))
    problems["gpp4x250"] = make.equipartition(make.lattice(4, 250))
    problems["gpp4x250signed"] = make.equipartition(make.lattice(4, 250), signed=True)
    for name, problem in problems.items():
        sdpprep.write(problem, folder / f"{name}.dat-s")
