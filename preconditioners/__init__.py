"""Overlapping Schwarz preconditioners and nonlinear solvers, on compiled and threaded kernels."""

from .coarse.level import CoarseSpace
from .coarse.trefftz import Trefftz
from .decomposition import Decomposition
from .errors import ConvergenceError, SingularError
from .krylov.gmres import gmres
from .krylov.system import LinearResult
from .nonlinear.newton import Newton, NewtonKrylovSchwarz
from .nonlinear.problem import NonlinearProblem
from .nonlinear.solver import NonlinearResult
from .schwarz import Schwarz

__all__ = [
    "CoarseSpace",
    "ConvergenceError",
    "Decomposition",
    "LinearResult",
    "Newton",
    "NewtonKrylovSchwarz",
    "NonlinearProblem",
    "NonlinearResult",
    "Schwarz",
    "SingularError",
    "Trefftz",
    "gmres",
]
