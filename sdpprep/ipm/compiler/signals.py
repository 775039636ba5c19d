"""Counters and flags by which the threads that run one kernel share its work.

Each is an entry of an array of 64-bit integers. What a thread wrote before it posts a flag is seen
by every thread whose `wait` for that flag has ended.
"""

from sdpprep.ipm.compiler.jit import Builtin, kernel
from sdpprep.support.arrays import Array

draw = Builtin("draw")  # (array, index): the entry, which then grows by one
post = Builtin("post")  # (array, index, value)
_peek, _let_others_run = Builtin("peek"), Builtin("let_others_run")

_PATIENCE = 300_000  # looks, some 0.1 ms; on a busy machine a core that is given up stays away long


@kernel
def wait(flags: Array, index: int, value: int) -> None:
    """Until the flag has reached this value. The thread that will post it may need our core."""
    looks = 0
    while _peek(flags, index) < value:
        looks += 1
        if looks > _PATIENCE:
            _let_others_run()
