"""DSDP."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from sdpprep.backends.base import Request
from sdpprep.backends.program import PROBLEM_FILE, SOLUTION_FILE, Program
from sdpprep.model.problem import Problem


@dataclass(frozen=True)
class Dsdp(Program):
    """`options` are dsdp5's flags, without the dash."""

    name: ClassVar[str] = "dsdp"
    target: ClassVar[str] = "dsdp"
    executable: ClassVar[str] = "dsdp5"
    debian_package: ClassVar[str] = "dsdp"
    option_names: ClassVar[tuple[str, ...]] = (
        "gaptol", "r0", "penalty", "boundy", "maxit", "zbar", "mu0", "rho", "drho", "pnormtol",
        "reuse", "dobjmin", "bigM", "infdtol", "infptol", "maxtrustradius", "steptol", "dadd",
        "dbound", "fix", "print", "dloginfo", "dlogsummary",
    )  # fmt: skip
    iteration_line: ClassVar[str] = r"^(\d+) +-?\d\.\d+e"
    verdict_line: ClassVar[str] = r"^DSDP (?:Converged|Terminated|Primal Unb|Dual Unb)[^.\n]*"

    def arguments(self, folder: Path, problem: Problem, request: Request) -> list[str]:
        values: dict[str, Any] = {"gaptol": request.aim, "print": 1}
        if request.careful:  # by default it confines y to 1e7
            values |= {"boundy": 1e10, "penalty": 1e10, "maxit": 400}
        flags = values | self.options
        words = [word for name, value in flags.items() for word in (f"-{name}", str(value))]
        return [PROBLEM_FILE, "-save", SOLUTION_FILE, *words]
