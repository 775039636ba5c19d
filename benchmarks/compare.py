"""Run problems on the installed solvers, with and without preprocessing, and print the tables.

Each cell is whole-process seconds, with the largest DIMACS error on the original in brackets.
"""

import argparse
import json
import shutil
import sys
import tempfile
from dataclasses import asdict, replace
from math import inf
from pathlib import Path

from harness import (
    SDPPREP,
    Run,
    best,
    geometric_mean,
    header,
    judged,
    ours,
    peer,
    problem_files,
    row,
    warm_up,
)

import sdpprep

PROGRAMS = {"sdpa": "sdpa", "csdp": "csdp", "dsdp": "dsdp5"}
CONVERTED = ("sdpa", "csdp")
RACE_LIMIT = 30


def measure(path: Path, runs: dict[str, Run], arguments: argparse.Namespace, folder: Path) -> None:
    """Add the runs that are missing, or that were stopped well before the present cap."""
    plain, converted = folder / "plain.dat-s", folder / "converted.dat-s"
    unchanged = sdpprep.convert(sdpprep.read(path), passes=[])
    unchanged.write(plain)
    cap = arguments.cap

    def is_due(name: str) -> bool:
        return name not in runs or (runs[name].stopped and runs[name].seconds < 0.99 * cap)

    if "solve" in arguments.parts and is_due("solve"):
        runs["solve"] = ours(path, "-o", folder / "ours.npz")
    if "no-prep" in arguments.parts and is_due("no-prep"):
        runs["no-prep"] = ours(path, "--no-prep", "-o", folder / "ours.npz", cap=cap)
    for solver in arguments.solvers:
        if arguments.race:
            finished = (runs[s].seconds for s in arguments.solvers if s in runs and runs[s].error)
            cap = min(cap, RACE_LIMIT * runs["solve"].seconds, *finished)
        if is_due(solver):
            runs[solver] = judged(*peer(solver, plain, cap), unchanged)
        if "convert" in arguments.parts and solver in CONVERTED and is_due(f"{solver} convert"):
            runs[f"{solver} convert"] = best(
                [*SDPPREP, "convert", path, converted, "--target", solver]
            )
            if converted.read_bytes() != plain.read_bytes():
                way_back = sdpprep.load_map(f"{converted}.map")
                runs[f"{solver} converted"] = judged(*peer(solver, converted, cap), way_back)
    runs |= {name: replace(run, output="") for name, run in runs.items()}


def better(first: Run, second: Run) -> Run:
    """A run with an answer before one without; then the faster, or the one stopped later."""

    def rank(run: Run) -> tuple[bool, bool, float]:
        return run.error is None, run.stopped, -run.seconds if run.stopped else run.seconds

    return min(first, second, key=rank)


def conversion_table(results: dict[str, dict[str, Run]], solver: str) -> None:
    measured = {name: runs for name, runs in results.items() if f"{solver} convert" in runs}
    if measured:
        header("problem", f"{solver}, original", "converted", "speed-up", "convert")
    for name, runs in measured.items():
        before, after = runs[solver], runs.get(f"{solver} converted")
        gain = after and f"{'> ' * before.stopped}{before.seconds / after.seconds:.1f}"
        row(
            name,
            before,
            after or "left alone",
            gain or "",
            f"{runs[f'{solver} convert'].seconds:.1f}",
        )


def solve_table(
    results: dict[str, dict[str, Run]], part: str, solvers: list[str], limit: float, least: float
) -> None:
    measured, gains = {name: runs for name, runs in results.items() if part in runs}, []
    quick = []
    if not measured:
        return
    header("problem", f"sdpprep {part}", *solvers, "fastest peer / sdpprep")
    for name, runs in measured.items():
        peers = [runs[s] for s in solvers if s in runs and (runs[s].error or runs[s].stopped)]
        fastest = min((run.seconds for run in peers), default=0)
        if 0 < fastest < least:
            quick.append(runs[part].seconds - fastest)
            continue
        gain = 0 if runs[part].stopped else min(fastest / runs[part].seconds, limit)
        gains += [gain] * bool(gain)
        row(name, runs[part], *(runs.get(s, "") for s in solvers), f"{gain:.2f}" if gain else "")
    print(f"\nGeometric mean: {geometric_mean(gains):.2f}; least: {min(gains, default=0):.2f}.")
    if quick:
        print(
            f"On the other {len(quick)} problems a peer needs less than {least} s, "
            f"and sdpprep at most {max(quick):.2f} s more."
        )


def main() -> None:
    installed = [solver for solver, program in PROGRAMS.items() if shutil.which(program)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="problem files, or folders of them")
    parser.add_argument("--solvers", nargs="*", choices=[*PROGRAMS, "clarabel"], default=installed)
    parser.add_argument("--parts", nargs="*", default=["convert", "solve", "no-prep"])
    parser.add_argument("--cap", type=float, default=300, help="seconds allowed to a peer")
    parser.add_argument(
        "--race",
        action="store_true",
        help="also stop a peer at 30 times sdpprep's time, or once it cannot be the fastest",
    )
    parser.add_argument(
        "--least", type=float, default=0, help="sum up the problems that a peer solves in less"
    )
    parser.add_argument("--log", type=Path, help="keep results here, to continue after a stop")
    parser.add_argument(
        "--again", action="store_true", help="repeat the logged runs too, and keep the faster ones"
    )
    arguments = parser.parse_args()
    stored = (
        json.loads(arguments.log.read_text()) if arguments.log and arguments.log.exists() else {}
    )
    log = {name: {key: Run(**run) for key, run in runs.items()} for name, runs in stored.items()}
    results = {}
    warm_up()
    for name, path in problem_files(arguments.paths).items():
        results[name] = log.setdefault(name, {})
        runs = {} if arguments.again else dict(results[name])
        with tempfile.TemporaryDirectory() as folder:
            try:
                measure(path, runs, arguments, Path(folder))
            except sdpprep.InputError as error:
                print(f"skipped: {error}", file=sys.stderr)
        for key, run in runs.items():
            results[name][key] = better(run, results[name].get(key, run))
        if arguments.log:
            arguments.log.write_text(json.dumps(log, default=asdict))
    for solver in CONVERTED if "convert" in arguments.parts else ():
        conversion_table(results, solver)
    for part in ("no-prep", "solve"):
        if part in arguments.parts:
            limit = RACE_LIMIT if arguments.race else inf
            solve_table(results, part, arguments.solvers, limit, arguments.least)


if __name__ == "__main__":
    main()
