"""The bundled primal-dual interior-point method. `method` has the iteration, `steps` its rules.

cones       what the iteration asks of a cone, and each cone's answers
newton      the ways to solve the Newton equations
schur       assembling and factoring the Schur complement
extended    the same with more digits
compiler    how kernels are written, compiled by Numba, cached and loaded

Compiled code is in the files named `*kernels.py`, and in `compiler`. Every kernel has a twin in
NumPy, and `engine` chooses between them. Numba is imported only to fill the cache: see `rehearsal`.
"""

from sdpprep.ipm.method import minimise
from sdpprep.ipm.options import Iteration, Options, Outcome, Reason

__all__ = ["Iteration", "Options", "Outcome", "Reason", "minimise"]
