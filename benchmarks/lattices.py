"""Max-cut on lattices of up to a million vertices, against the last release and our own time."""

import argparse
import tempfile
from pathlib import Path

from harness import RELEASE, SDPPREP, Run, header, row, timed, warm_up
from release import ROOT, installed, solved

SINGLE_RUN_SECONDS = 30


def fastest(path: Path, folder: Path, cap: float) -> tuple[Run, str]:
    """The better of two runs, unless one is long enough to even out other load on the host."""
    runs = [solved(path, folder, cap)]
    if runs[0][0].seconds < SINGLE_RUN_SECONDS:
        runs.append(solved(path, folder, cap))
    run, answer = min(runs, key=lambda pair: pair[0].seconds)
    status = answer.get("status", "optimal")
    return run, str(run) if status == "optimal" else f"{run}, {status}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lengths", nargs="+", type=int, default=[25_000, 50_000, 250_000])
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--cap", type=float, default=900, help="seconds allowed to each run")
    arguments = parser.parse_args()
    release, seconds = installed(arguments.commit), {}
    warm_up()
    header("lattice", "release", "MB", "now", "MB", "now / release")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lattice.dat-s")
        for length in arguments.lengths:
            timed([*SDPPREP, "generate", "max-cut", path, "--lattice", f"4x{length}"], folder=ROOT)
            now, now_shown = fastest(path, ROOT, arguments.cap)
            then, then_shown = fastest(path, release, arguments.cap)
            seconds[length] = now.seconds
            cells = then_shown, f"{then.megabytes:,.0f}", now_shown, f"{now.megabytes:,.0f}"
            row(f"4 by {length:,}", *cells, f"{now.seconds / then.seconds:.2f}")
    for length in seconds:
        if 10 * length in seconds:
            growth = seconds[10 * length] / seconds[length]
            print(f"\nTen times 4 by {length:,} takes {growth:.1f} times as long.")


if __name__ == "__main__":
    main()
