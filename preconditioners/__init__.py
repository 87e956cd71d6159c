"""Overlapping Schwarz preconditioners and nonlinear solvers, on compiled and threaded kernels."""

from .coarse.geneo import GenEO
from .coarse.level import CoarseSpace
from .coarse.multiscale import Multiscale
from .coarse.nicolaides import Nicolaides
from .coarse.trefftz import Trefftz
from .decomposition import Decomposition
from .errors import ConvergenceError, SingularError
from .krylov.cg import cg
from .krylov.gmres import gmres
from .krylov.stationary import stationary
from .krylov.system import LinearResult
from .nonlinear.fixed_point import Anderson, NonlinearRAS
from .nonlinear.newton import Newton, NewtonKrylovSchwarz
from .nonlinear.problem import NonlinearProblem
from .nonlinear.raspen import ASPIN, RASPEN
from .nonlinear.solver import NonlinearResult
from .nonlinear.two_step import TwoStep
from .schwarz import Schwarz

__all__ = [
    "ASPIN",
    "RASPEN",
    "Anderson",
    "CoarseSpace",
    "ConvergenceError",
    "Decomposition",
    "GenEO",
    "LinearResult",
    "Multiscale",
    "Newton",
    "NewtonKrylovSchwarz",
    "Nicolaides",
    "NonlinearProblem",
    "NonlinearRAS",
    "NonlinearResult",
    "Schwarz",
    "SingularError",
    "Trefftz",
    "TwoStep",
    "cg",
    "gmres",
    "stationary",
]
