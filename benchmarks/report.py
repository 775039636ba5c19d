"""Run the benchmarks, and write their tables into docs/benchmarks.md and the README.

A page marks the place of a table by <!-- NAME --> and <!-- end -->. With <!-- NAME: A B --> it
gets only the rows of those problems.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import problem_files

HERE = Path(__file__).parent
PAGES = [HERE.parent / "docs" / "benchmarks.md", HERE.parent / "README.md"]
# In the commands, {corpus} and {models} are the arguments, and any other name is that problem.
RACE = "--parts solve --race --solvers"
TABLES = {
    "sparse": "compare.py {norm5} {norm20} {mcp4x2500} {qpG11} {trto5} {shmup4} {opf1354} "
    f"{{sensor2Dim1000D}} {RACE} sdpa dsdp csdp",
    "sdplib": f"compare.py {{sdplib}} --least 0.5 {RACE} dsdp sdpa csdp",
    "start-up": "start_up.py {control2} {theta1} {truss1} {qap5} {hinf1}",
    "models": "models.py {models} --cap 10",
    "lattices": "lattices.py",
    "phases": "phases.py {toruspm3-15-50} {opf6468} {shmup4}",
    "conversion": "compare.py {norm5} {mcp4x250} {maxG11} --parts convert --solvers sdpa csdp",
    "release": "release.py {corpus} --cap 120",
    "ill-posed": "ill_posed.py --seeds 2",
}


def measured(command: str, paths: dict[str, Path]) -> str:
    words = [str(paths[word[1:-1]]) if word[0] == "{" else word for word in command.split()]
    script = [sys.executable, HERE / words[0], *words[1:]]
    output = subprocess.check_output(script, text=True)
    output = re.sub(r"^WARNING.*\n", "", output, flags=re.MULTILINE)  # SCS prints these
    return re.sub(r"\n{3,}", "\n\n", output).strip()


def only_rows(text: str, names: list[str]) -> str:
    """The tables alone, with their headers and these rows."""
    lines = text.splitlines()
    kept = [
        line
        for line, below in zip(lines, [*lines[1:], ""], strict=True)
        if not line or "| --- |" in line + below or line[2:].partition(" |")[0] in names
    ]
    return "\n".join(kept).strip()


def insert(name: str, text: str) -> None:
    def filled(match: re.Match) -> str:
        body = only_rows(text, match[2].split()) if match[2] else text
        return f"{match[1]}\n{body}\n\n<!-- end -->"

    for page in PAGES:
        place = rf"(<!-- {name}(?:: (.*?))? -->\n).*?<!-- end -->"
        page.write_text(re.sub(place, filled, page.read_text(), flags=re.DOTALL))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of the public problems, and of sdplib/")
    parser.add_argument("--models", type=Path, help="a module of CVXPY models; see models.py")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, HERE / "make_problems.py", folder], check=True)
        paths = problem_files([arguments.corpus, Path(folder)])
        paths |= {"corpus": arguments.corpus, "sdplib": arguments.corpus / "sdplib"}
        paths |= {"models": arguments.models}
        for name in arguments.tables:
            if name == "models" and arguments.models is None:
                continue
            insert(name, measured(TABLES[name], paths))


if __name__ == "__main__":
    main()
