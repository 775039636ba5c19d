"""Run problems on the installed solvers, with and without preprocessing, and print the tables.

Each cell is whole-process seconds, with the largest DIMACS error on the original in brackets.
"""

import argparse
import json
import shutil
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

from harness import SDPPREP, Run, geometric_mean, header, judged, ours, peer, row, timed, warm_up

import sdpprep

PROGRAMS = {"sdpa": "sdpa", "csdp": "csdp", "dsdp": "dsdp5"}


def measure(path: Path, arguments: argparse.Namespace, folder: Path) -> dict[str, Run]:
    plain, converted = folder / "plain.dat-s", folder / "converted.dat-s"
    unchanged = sdpprep.convert(sdpprep.read(path), passes=[])
    unchanged.write(plain)
    runs = {}
    if "solve" in arguments.parts:
        runs["solve"] = ours(path, "-o", folder / "ours.npz")
    if "no-prep" in arguments.parts:
        runs["no-prep"] = ours(path, "--no-prep", "-o", folder / "ours.npz", cap=arguments.cap)
    cap = arguments.cap
    for solver in arguments.solvers:
        if arguments.race:
            finished = [
                run.seconds for run in map(runs.get, arguments.solvers) if run and run.error
            ]
            cap = min(cap, 10 * runs["solve"].seconds, *finished)
        runs[solver] = judged(*peer(solver, plain, cap), unchanged)
        if "convert" in arguments.parts and solver in ("sdpa", "csdp"):
            runs[f"{solver} convert"] = timed(
                [*SDPPREP, "convert", path, converted, "--target", solver]
            )
            if converted.read_bytes() != plain.read_bytes():
                way_back = sdpprep.load_map(f"{converted}.map")
                runs[f"{solver} converted"] = judged(*peer(solver, converted, cap), way_back)
    return {name: replace(run, output="") for name, run in runs.items()}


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


def solve_table(results: dict[str, dict[str, Run]], part: str, solvers: list[str]) -> None:
    measured, gains = {name: runs for name, runs in results.items() if part in runs}, []
    if not measured:
        return
    header("problem", f"sdpprep {part}", *solvers, "fastest peer / sdpprep")
    for name, runs in measured.items():
        peers = [runs[s] for s in solvers if s in runs and (runs[s].error or runs[s].stopped)]
        gain = min(run.seconds for run in peers) / runs[part].seconds if peers else None
        gains += [gain] * bool(gain)
        row(name, runs[part], *(runs.get(s, "") for s in solvers), f"{gain:.1f}" if gain else "")
    print(f"\nGeometric mean: {geometric_mean(gains):.1f}")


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
        help="also stop a peer at ten times sdpprep's time, or once it cannot be the fastest",
    )
    parser.add_argument("--log", type=Path, help="keep results here, to continue after a stop")
    arguments = parser.parse_args()
    stored = (
        json.loads(arguments.log.read_text()) if arguments.log and arguments.log.exists() else {}
    )
    results = {
        name: {key: Run(**run) for key, run in runs.items()} for name, runs in stored.items()
    }
    warm_up()
    for given in arguments.paths:
        files = sorted(filter(Path.is_file, given.rglob("*"))) if given.is_dir() else [given]
        for path in files:
            name = path.name.removesuffix(".gz").rpartition(".")[0]
            if name in results:
                continue
            with tempfile.TemporaryDirectory() as folder:
                try:
                    results[name] = measure(path.resolve(), arguments, Path(folder))
                except sdpprep.InputError as error:
                    print(f"skipped: {error}")
            if arguments.log:
                arguments.log.write_text(json.dumps(results, default=asdict))
    for solver in ("sdpa", "csdp"):
        conversion_table(results, solver)
    for part in ("no-prep", "solve"):
        solve_table(results, part, arguments.solvers)


if __name__ == "__main__":
    main()
