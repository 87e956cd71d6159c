"""The parts that methods are built from: weak forms, linear solvers, the θ-scheme and the time loop."""

from .forms import Forms
from .galerkin import Galerkin, Solver
from .linear import LinearSolver
from .scheme import Scheme

__all__ = ["Forms", "Galerkin", "LinearSolver", "Scheme", "Solver"]
