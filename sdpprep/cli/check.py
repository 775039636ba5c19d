from argparse import Namespace

from sdpprep.cli import common
from sdpprep.cli.terminal import Terminal
from sdpprep.formats import read_solution
from sdpprep.model.measures import check


def run(arguments: Namespace, terminal: Terminal) -> int:
    problem = common.read_problem(arguments)
    solution = read_solution(arguments.solution, problem, limits=not arguments.no_limits)
    return common.conclude(check(problem, solution, arguments.tol), terminal)
