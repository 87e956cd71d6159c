"""Overlapping Schwarz preconditioners and nonlinear solvers, on compiled and threaded kernels."""

from .coarse.geneo import GenEO
from .coarse.level import CoarseSpace
from .coarse.nicolaides import Nicolaides
from .coarse.trefftz import Trefftz
from .decomposition import Decomposition
from .errors import ConvergenceError, SingularError
from .krylov.cg import cg
from .krylov.gmres import gmres
from .krylov.stationary import stationary
from .krylov.system import LinearResult
from .nonlinear.newton import Newton, NewtonKrylovSchwarz
from .nonlinear.problem import NonlinearProblem
from .nonlinear.solver import NonlinearResult
from .schwarz import Schwarz

__all__ = [
    "CoarseSpace",
    "ConvergenceError",
    "Decomposition",
    "GenEO",
    "LinearResult",
    "Newton",
    "NewtonKrylovSchwarz",
    "Nicolaides",
    "NonlinearProblem",
    "NonlinearResult",
    "Schwarz",
    "SingularError",
    "Trefftz",
    "cg",
    "gmres",
    "stationary",
]
