from argparse import Namespace

from sdpprep.cli import common
from sdpprep.cli.terminal import Terminal
from sdpprep.diagnosis import diagnose
from sdpprep.formats import read_solution


def run(arguments: Namespace, terminal: Terminal) -> int:
    chordal = common.forced_chordal(arguments, "ipm")
    problem, solution = common.read_problem(arguments), None
    if arguments.solution is not None:
        solution = read_solution(arguments.solution, problem, limits=not arguments.no_limits)
    tree = None if chordal is None else chordal.tree(problem)
    diagnosis = diagnose(problem, solution, tree=tree, rank_tolerance=arguments.rank_tol)
    terminal.show(diagnosis.to_dict(), str(diagnosis))
    return 0
