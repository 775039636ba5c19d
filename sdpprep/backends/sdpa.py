"""SDPA, and programs that share its command line, such as SDPA-GMP and SDPARA."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from sdpprep.backends.base import Request
from sdpprep.backends.program import PROBLEM_FILE, SOLUTION_FILE, Program
from sdpprep.model.measures import ray_scales
from sdpprep.model.problem import Problem
from sdpprep.model.resources import core_count

# In the order of the parameter file. SDPA's own bounds of 1e5 call large optima unbounded.
_PARAMETERS: dict[str, Any] = {
    "maxIteration": 100,
    "epsilonStar": 1e-7,
    "lambdaStar": 1e2,
    "omegaStar": 2.0,
    "lowerBound": -1e30,
    "upperBound": 1e30,
    "betaStar": 0.1,
    "betaBar": 0.2,
    "gammaStar": 0.9,
    "epsilonDash": 1e-7,
}
_PRINT_FORMATS = ("xPrint", "XPrint", "YPrint", "infPrint")


def parameter_file(values: dict[str, Any]) -> str:
    """Each line needs its trailing name, or SDPA swallows the next line."""
    lines = _PARAMETERS | values | dict.fromkeys(_PRINT_FORMATS, "%+.16e")
    return "".join(f"{value}\t{name}\n" for name, value in lines.items())


@dataclass(frozen=True)
class Sdpa(Program):
    """`options` are SDPA's parameters by name, numThreads, and for SDPA-GMP precision."""

    name: ClassVar[str] = "sdpa"
    target: ClassVar[str] = "sdpa"
    executable: ClassVar[str] = "sdpa"
    debian_package: ClassVar[str] = "sdpa"
    option_names: ClassVar[tuple[str, ...]] = (*_PARAMETERS, "precision", "numThreads")
    iteration_line: ClassVar[str] = r"^ *(\d+) \d\.\de"
    verdict_line: ClassVar[str] = r"^phase\.value *= *\w+"

    def arguments(self, folder: Path, problem: Problem, request: Request) -> list[str]:
        options = {name: str(value) for name, value in self.options.items()}
        threads = options.pop("numThreads", None if self.program else str(core_count()))
        values = {"epsilonStar": request.aim, "epsilonDash": request.aim}
        if request.careful:
            start = 1e4 * max(ray_scales(problem))
            values |= {"lambdaStar": start, "betaBar": 0.3, "gammaStar": 0.8, "maxIteration": 200}
        (folder / "param.sdpa").write_text(parameter_file(values | options))
        files = ["-ds", PROBLEM_FILE, "-o", SOLUTION_FILE, "-p", "param.sdpa"]
        return files if threads is None else [*files, "-numThreads", threads]
