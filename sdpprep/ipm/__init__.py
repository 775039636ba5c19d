"""The bundled primal-dual interior-point method."""

from sdpprep.ipm.method import minimise
from sdpprep.ipm.options import Iteration, Options, Outcome

__all__ = ["Iteration", "Options", "Outcome", "minimise"]
