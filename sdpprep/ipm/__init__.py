"""The bundled primal-dual interior-point method. `method` has the iteration, `steps` its rules.

cones       what the iteration asks of a cone, and each cone's answers
newton      the ways to solve the Newton equations
schur       assembling and factoring the Schur complement
extended    the same with more digits
compiler    Numba, and BLAS from inside it

Compiled code is in the files named `*kernels.py`, and in `compiler`. Every kernel has a twin in
NumPy, and `engine` chooses between them. Nothing imports Numba until the kernels are chosen.
"""

from sdpprep.ipm.method import minimise
from sdpprep.ipm.options import Iteration, Options, Outcome, Reason

__all__ = ["Iteration", "Options", "Outcome", "Reason", "minimise"]
