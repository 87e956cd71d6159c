"""Overlapping Schwarz preconditioners and nonlinear solvers, on compiled and threaded kernels."""

from . import coarse, compiled, parallel, sparse, vectors
from .coarse.geneo import GenEO
from .coarse.level import CoarseSpace, Upwinded
from .coarse.multiscale import Multiscale
from .coarse.nicolaides import Nicolaides
from .coarse.trefftz import Trefftz
from .decomposition import Decomposition
from .decomposition.stack import Stack
from .direct.batch import BatchLU
from .errors import ConvergenceError, SingularError
from .krylov.cg import cg
from .krylov.gmres import gmres
from .krylov.stationary import stationary
from .krylov.system import LinearResult
from .nonlinear.fixed_point import Anderson, NonlinearRAS
from .nonlinear.local import LocalProblems
from .nonlinear.newton import Newton, NewtonKrylovSchwarz
from .nonlinear.problem import NonlinearProblem
from .nonlinear.raspen import ASPIN, RASPEN
from .nonlinear.solver import NonlinearResult, NonlinearSolver, Run
from .nonlinear.two_step import TwoStep
from .schwarz import Schwarz

__all__ = [
    "ASPIN",
    "RASPEN",
    "Anderson",
    "BatchLU",
    "CoarseSpace",
    "ConvergenceError",
    "Decomposition",
    "GenEO",
    "LinearResult",
    "LocalProblems",
    "Multiscale",
    "Newton",
    "NewtonKrylovSchwarz",
    "Nicolaides",
    "NonlinearProblem",
    "NonlinearRAS",
    "NonlinearResult",
    "NonlinearSolver",
    "Run",
    "Schwarz",
    "SingularError",
    "Stack",
    "Trefftz",
    "TwoStep",
    "Upwinded",
    "cg",
    "coarse",
    "compiled",
    "gmres",
    "parallel",
    "sparse",
    "stationary",
    "vectors",
]
