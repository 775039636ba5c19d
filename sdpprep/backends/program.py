"""Solvers that are programs: each runs in its own folder, without a shell."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any, ClassVar

from sdpprep.backends.base import Answer, Backend, Request
from sdpprep.formats import read_solution
from sdpprep.formats.sdpa import write_sdpa
from sdpprep.model.exceptions import InputError
from sdpprep.model.problem import Problem

PROBLEM_FILE, SOLUTION_FILE = "problem.dat-s", "solution.out"
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


@dataclass(frozen=True)
class Program(Backend):
    """`program` replaces the executable, and `launcher` goes before it: ("mpirun", "-n", "8")."""

    options: dict[str, Any] = field(default_factory=dict)
    program: str | None = None
    launcher: Sequence[str] = ()

    executable: ClassVar[str]
    debian_package: ClassVar[str]
    option_names: ClassVar[tuple[str, ...]]
    iteration_line: ClassVar[str]
    verdict_line: ClassVar[str]

    def __post_init__(self) -> None:
        # The programs skip names that they do not know, and read other words as zero.
        for name, value in self.options.items():
            if name not in self.option_names:
                known = ", ".join(self.option_names)
                raise InputError(f"unknown option {name!r}; {self.name} has {known}")
            if not _NUMBER.fullmatch(str(value)):
                raise InputError(f"the option {name} takes a number, not {value!r}")

    @abstractmethod
    def arguments(self, folder: Path, problem: Problem, request: Request) -> list[str]:
        """Write any parameter file into the folder, and return the program's arguments."""

    def require_installed(self) -> None:
        self._command()

    def _command(self) -> list[str]:
        command = [*self.launcher, self.program or self.executable]
        for k in {0, len(command) - 1}:
            found = shutil.which(command[k])
            if found is None:
                raise InputError(
                    f"the program {command[k]!r} was not found; on Debian or Ubuntu, "
                    f"{self.executable} comes with: apt-get install {self.debian_package}"
                )
            command[k] = os.path.abspath(found)
        return command

    def solve(self, problem: Problem, request: Request) -> Answer:
        with tempfile.TemporaryDirectory(prefix="sdpprep-") as name:
            folder = Path(name)
            with open(folder / PROBLEM_FILE, "wb") as file:
                write_sdpa(file, problem)
            command = [*self._command(), *self.arguments(folder, problem, request)]
            start = perf_counter()
            status = run(command, folder, request.time_limit)
            details: dict[str, Any] = {"program_seconds": perf_counter() - start}
            details["log"] = log = (folder / "log").read_text(errors="replace")
            if status is None:
                return Answer(None, "time limit", stopped=True, details=details)
            counts = re.findall(self.iteration_line, log, re.MULTILINE)
            iterations = int(counts[-1]) if counts else None
            try:
                solution = read_solution(folder / SOLUTION_FILE, problem)
            except InputError as error:
                last = log.strip().splitlines()[-1:] or ["no output"]
                message = f"{self.name} left no solution ({error.cause}): {last[0].strip()}"
                return Answer(None, f"{message}; exit status {status}", details=details)
        verdicts = [" ".join(line.split()) for line in re.findall(self.verdict_line, log, re.M)]
        message = "; ".join([*verdicts, f"exit status {status}"])
        return Answer(solution, message, iterations, details=details)


def run(command: list[str], folder: Path, time_limit: float) -> int | None:
    """The exit status, or None after a time-out. No process of the command outlives this call."""
    start = perf_counter()
    with open(folder / "log", "wb") as log:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise InputError(f"cannot be started: {error.strerror}", command[0]) from None
        is_limited = time_limit < threading.TIMEOUT_MAX
        timer = threading.Timer(time_limit, _kill, [process]) if is_limited else None
        try:
            if timer is not None:
                timer.start()
            status = process.wait()
            return (
                None
                if timer is not None and status and perf_counter() - start >= time_limit
                else status
            )
        finally:
            if timer is not None:
                timer.cancel()
            _kill(process)
            process.wait()


def _kill(process: "subprocess.Popen[bytes]") -> None:
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()
