from argparse import Namespace

from sdpprep import formats
from sdpprep.cli import common
from sdpprep.cli.terminal import Terminal
from sdpprep.formats.files import require_distinct
from sdpprep.model.exceptions import InputError
from sdpprep.planning.planner import Planner
from sdpprep.solving import solve


def run(arguments: Namespace, terminal: Terminal) -> int:
    backend = common.chosen_backend(arguments)
    backend.require_installed()
    passes = common.chosen_passes(arguments, backend.target, checked=True)
    if arguments.no_prep and passes not in ([], Planner(backend.target, checked=True)):
        raise InputError("--no-prep rules out the flags that choose passes")
    if arguments.out is not None:
        require_distinct([arguments.out], [arguments.problem])
    problem = common.read_problem(arguments)
    if arguments.out is not None:
        formats.require_writable_solution(problem, arguments.out)
    result = solve(
        problem,
        backend,
        prep=False if arguments.no_prep else passes,
        tol=arguments.tol,
        time_limit=arguments.time_limit,
        repair=not arguments.no_repair,
    )
    conversion, iterations = result.details["conversion"], result.details["iterations"]
    parts = result.details.get("parts", {})
    lines = [
        *conversion.report.lines(),
        f"{backend.name}: {iterations or 0} iterations",
        "seconds: " + ", ".join(f"{name} {value:.2f}" for name, value in result.seconds.items()),
        *(f"  {name}: {parts[name]:.2f}" for name in sorted(parts) if arguments.verbose),
    ]
    return common.conclude(
        result,
        terminal,
        arguments.out,
        "\n".join(lines),
        solver=backend.name,
        iterations=iterations,
        seconds=result.seconds,
        parts=parts,
        passes=conversion.report.lines(),
        plan=conversion.plan and conversion.plan.to_dict(),
    )
