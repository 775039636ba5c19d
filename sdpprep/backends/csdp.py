"""CSDP."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from sdpprep.backends.base import Request
from sdpprep.backends.program import PROBLEM_FILE, SOLUTION_FILE, Program
from sdpprep.model.problem import Problem


@dataclass(frozen=True)
class Csdp(Program):
    """`options` are the lines of param.csdp."""

    name: ClassVar[str] = "csdp"
    target: ClassVar[str] = "csdp"
    executable: ClassVar[str] = "csdp"
    debian_package: ClassVar[str] = "coinor-csdp"
    option_names: ClassVar[tuple[str, ...]] = (
        "axtol", "atytol", "objtol", "pinftol", "dinftol", "maxiter", "minstepfrac", "maxstepfrac",
        "minstepp", "minstepd", "usexzgap", "tweakgap", "affine", "printlevel", "perturbobj",
        "fastmode",
    )  # fmt: skip
    iteration_line: ClassVar[str] = r"^Iter: *(\d+)"
    verdict_line: ClassVar[str] = r"^(?:Success|Partial Success|Failure|Maximum iter|.*iving up).*"

    def arguments(self, folder: Path, problem: Problem, request: Request) -> list[str]:
        values: dict[str, Any] = dict.fromkeys(("axtol", "atytol", "objtol"), request.aim)
        if request.careful:
            values |= {"perturbobj": 0, "maxiter": 200}
        lines = values | self.options
        (folder / "param.csdp").write_text("".join(f"{k}={v}\n" for k, v in lines.items()))
        return [PROBLEM_FILE, SOLUTION_FILE]
