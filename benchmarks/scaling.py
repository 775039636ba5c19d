"""Time and memory at one and ten times the size, and the speed of reading."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import SDPPREP, header, ours, row, timed, warm_up

import sdpprep
from sdpprep import generators as make
from sdpprep import passes
from sdpprep.model.cone import Cone
from sdpprep.model.matrix import BlockMatrix


def tiny_blocks(n):
    first = np.arange(n)[np.arange(n) % 4 < 3]
    return replace(make.max_cut((n, first, first + 1)), cone=Cone(np.full(n // 4, 4)))


SHAPES = {
    "lattice": lambda n: make.max_cut(make.lattice(4, n // 4)),
    "star": lambda n: make.max_cut((n, np.zeros(n - 1, dtype=int), np.arange(1, n))),
    "path": lambda n: make.max_cut(make.lattice(1, n)),
    "tiny blocks": tiny_blocks,
}


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def stages(problem, path):
    sdpprep.write(problem, path)
    with_free = make.with_free_variables(problem, problem.m // 2, 1 / problem.m)
    split = passes.SplitFree().apply(with_free).problem
    chordal = passes.Chordal(merge=sdpprep.CostMerge("ipm"))
    conversion = sdpprep.convert(problem, "ipm", chordal)
    inner = conversion.problem
    index = np.arange(inner.cone.order)
    identity = BlockMatrix(inner.cone, index, index, np.ones(len(index)))
    y = np.where(np.arange(inner.m) < problem.m, -1.0 * problem.m, 0)
    return {
        "read": lambda: sdpprep.read(path),
        "presolve": lambda: passes.Presolve().apply(problem),
        "find-free": lambda: passes.FindFree().apply(split),
        "eliminate": lambda: passes.EliminateFree().apply(with_free),
        "chordal": lambda: chordal.apply(problem),
        "dualize": lambda: passes.Dualize().apply(inner),
        "recover": lambda: conversion.recover(sdpprep.Solution(identity, y)),
    }


def growth(folder, small=5000):
    for k, (name, build) in enumerate(SHAPES.items()):
        one, ten = (stages(build(n), folder / f"{n}.dat-s") for n in (small, 10 * small))
        if k == 0:
            header("time, memory at ten times the size", *one)
        cells = []
        for stage in one:
            slower = seconds(ten[stage]) / seconds(one[stage], 2)
            cells.append(f"{slower:.0f}, {peak_bytes(ten[stage]) / peak_bytes(one[stage]):.0f}")
        row(name, *cells)


def lattices(folder):
    header("max-cut lattice", "convert, s", "MB", "solve, s (error)", "MB")
    for length in (2500, 25000):
        path = folder / "lattice.dat-s"
        subprocess.run(
            [*SDPPREP, "generate", "max-cut", path, "--lattice", f"4x{length}"],
            stdout=subprocess.DEVNULL,
        )
        convert, solve = (
            timed([*SDPPREP, "convert", path, folder / "out.dat-s"]),
            ours(path, "-o", folder / "out.npz"),
        )
        row(
            f"4 by {length:,}",
            f"{convert.seconds:.1f}",
            round(convert.megabytes),
            solve,
            round(solve.megabytes),
        )


def reading_and_elimination(folder):
    path = folder / "large.dat-s"
    sdpprep.write(make.random_sdp(400, 420, 0.045), path)
    own, numpys = (
        seconds(lambda: sdpprep.read(path), 3),
        seconds(lambda: np.loadtxt(path, skiprows=4), 3),
    )
    print(
        f"\nReading {path.stat().st_size / 1e6:.0f} MB: {own:.2f} s,",
        f"{own / numpys:.2f} x loadtxt",
    )
    problem = make.with_free_variables(make.max_cut(make.lattice(4, 25000)), 50000, 2e-5)
    step = sdpprep.passes.Pipeline(passes.EliminateFree()).apply(problem)
    print(
        f"50,000 free variables in 100,000 constraints: {step.report.seconds:.1f} s, {step.report}"
    )
    print(f"--help: {min(timed([*SDPPREP, '--help']).seconds for _ in range(3)):.2f} s")


if __name__ == "__main__":
    parts = {"lattices": lattices, "reading": reading_and_elimination, "growth": growth}
    warm_up()
    with tempfile.TemporaryDirectory() as name:
        for part in sys.argv[1:] or parts:
            parts[part](Path(name))
