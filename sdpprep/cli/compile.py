from argparse import Namespace
from time import perf_counter

from sdpprep.cli.terminal import Terminal
from sdpprep.ipm import rehearsal
from sdpprep.ipm.compiler.cache import is_writable
from sdpprep.support.exceptions import SolverError


def run(arguments: Namespace, terminal: Terminal) -> int:
    start = perf_counter()
    if not is_writable():
        raise SolverError("no cache folder can be written; set NUMBA_CACHE_DIR to one that can")
    if not rehearsal.fill_cache():
        for share in rehearsal.SHARES.values():  # here, so that the cause is seen
            share()
    seconds = perf_counter() - start
    terminal.show({"seconds": seconds}, f"The kernels are in the cache, after {seconds:.0f} s")
    return 0
