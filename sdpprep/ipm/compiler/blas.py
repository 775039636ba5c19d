"""SciPy's BLAS and LAPACK, callable from kernels.

Matrices are passed as the tail of a flat array that starts at their first element, in Fortran's
column-major order.
"""

import numpy as np

from sdpprep.ipm.compiler.jit import Builtin

NO, TRANSPOSE, LOWER, VECTORS = (np.uint8(ord(key)) for key in "NTLV")


def _routine(library: str, name: str, layout: str) -> Builtin:
    """`layout` has a letter per argument: character, integer, double, array, or returned status."""
    return Builtin("routine", library, name, layout)


gemm = _routine("blas", "dgemm", "cciiidaiaidai")
gemv = _routine("blas", "dgemv", "ciidaiaidai")
symv = _routine("blas", "dsymv", "cidaiaidai")
potrf = _routine("lapack", "dpotrf", "ciais")
potri = _routine("lapack", "dpotri", "ciais")
stev = _routine("lapack", "dstev", "ciaaaias")
