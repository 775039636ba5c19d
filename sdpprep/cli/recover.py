from argparse import Namespace
from math import inf

from sdpprep import formats
from sdpprep.cli import common
from sdpprep.cli.terminal import Terminal
from sdpprep.conversion import load_map, recover
from sdpprep.formats.files import require_distinct


def run(arguments: Namespace, terminal: Terminal) -> int:
    require_distinct([arguments.out], [arguments.map, arguments.solution])
    limits = not arguments.no_limits
    conversion = load_map(arguments.map, limits=limits)
    formats.require_writable_solution(conversion.original, arguments.out)
    result = recover(
        conversion,
        arguments.solution,
        limits=limits,
        tol=arguments.tol,
        completion=arguments.completion,
        polish=arguments.polish,
        time_limit=inf if arguments.time_limit is None else arguments.time_limit,
    )
    hint = "--polish may win the missing digits back." * (not (result.verified or arguments.polish))
    return common.conclude(result, terminal, arguments.out, hint)
