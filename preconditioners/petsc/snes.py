"""The nonlinear solvers as Python types of PETSc's SNES."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..compiled import Vector
from ..errors import ConvergenceError
from ..nonlinear import fixed_point, raspen, two_step
from ..nonlinear.problem import NonlinearProblem
from ..nonlinear.solver import NonlinearSolver
from .halo import Halo, Settings


class _Problem(NonlinearProblem):
    """The function and the Jacobian of a SNES, on one rank's unknowns and ghosts. Every call is collective."""

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec, halo: Halo) -> None:
        self._snes, self._halo, self.communicator = snes, halo, halo.communicator
        self._x, self._f = x.duplicate(), x.duplicate()

    def residual(self, u: Vector) -> Vector:
        self._x.array[:] = u[self.communicator.owned]
        self._snes.computeFunction(self._x, self._f)  # PETSc subtracts the right-hand side, if there is one
        return self._halo.communicator.with_ghosts(self._f.array_r)

    def norm(self, F: Vector) -> float:
        return self.communicator.norm(F)

    def jacobian(self, u: Vector) -> sp.csr_array:
        self._x.array[:] = u[self.communicator.owned]
        if not self._halo.fits(J := _jacobian(self._snes, self._x)):
            raise ValueError("the Jacobian must keep its structure: store its zeros too")
        return self._halo.matrix(J)


def _jacobian(snes: PETSc.SNES, x: PETSc.Vec) -> PETSc.Mat:
    J, P, _ = snes.getJacobian()
    snes.computeJacobian(x, J, P)
    return P


class _Method:
    """What the SNES types share. They use the function, the Jacobian and the tolerances of the SNES."""

    solver: ClassVar[Callable[..., NonlinearSolver]]

    def __init__(self) -> None:
        self._halo: Halo | None = None
        self._outcome = "not yet solved"

    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        """Solve F(x) = b, until ‖F(x) − b‖₂ ≤ max(rtol ‖F(x0) − b‖₂, atol). PETSc calls this.

        The monitors of the SNES are called for all iterations once the solve has ended. A failure sets a negative
        converged reason and leaves x unchanged; `view` then gives the cause.

        Parameters
        ----------
        snes : petsc4py.PETSc.SNES
            The solver. Its Jacobian must be of type AIJ, and must keep its pattern during the solve.
        b : petsc4py.PETSc.Vec or None
            The right-hand side, which the SNES itself subtracts.
        x : petsc4py.PETSc.Vec
            The first guess x0, which the solution overwrites.
        """
        J, reasons = _jacobian(snes, x), PETSc.SNES.ConvergedReason
        if not (self._halo and self._halo.fits(J)):
            settings = Settings.read(snes.getOptionsPrefix())
            self._halo = Halo(J, settings)
            self._solver = type(self).solver(self._halo.decomposition, settings.coarse)
        communicator, (rtol, atol, _, most) = self._halo.communicator, snes.getTolerances()
        try:
            problem = _Problem(snes, x, self._halo)
            result = self._solver.solve(
                problem, communicator.with_ghosts(x.array_r), rtol=rtol, atol=atol, max_iterations=most
            )
        except ConvergenceError as error:
            residuals, linear, self._outcome = error.residuals, error.linear_iterations, str(error)
            reason = reasons.DIVERGED_MAX_IT if len(residuals) > most else reasons.DIVERGED_INNER
        else:
            residuals, linear, self._outcome = result.residuals, result.linear_iterations, "converged"
            reason = reasons.CONVERGED_FNORM_ABS if residuals[-1] <= atol else reasons.CONVERGED_FNORM_RELATIVE
            x.array[:] = result.u[communicator.owned]
        for iteration, residual in enumerate(residuals):
            snes.setIterationNumber(iteration)
            snes.setFunctionNorm(float(np.nan_to_num(residual, nan=np.inf)))
            snes.logConvergenceHistory(residual)
            snes.monitor(iteration, residual)
        self._outcome += f", with {linear:,} linear iterations"
        snes.setConvergedReason(reason)

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        """Describe the subdomains and the outcome of the last solve. PETSc calls this.

        Parameters
        ----------
        snes : petsc4py.PETSc.SNES
            The solver that this object implements.
        viewer : petsc4py.PETSc.Viewer
            Where to write. Only an ASCII viewer gets any text.
        """
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"  {self._halo or 'no subdomains'}\n  {self._outcome}\n")


class RASPEN(_Method):
    """`preconditioners.RASPEN` as a Python type of SNES, with the options that `preconditioners.petsc` lists.

    Choose it by ``-snes_type python -snes_python_type preconditioners.petsc.RASPEN``.
    """

    solver = raspen.RASPEN


class TwoStep(_Method):
    """`preconditioners.TwoStep` as a Python type of SNES, with the options that `preconditioners.petsc` lists.

    Choose it by ``-snes_type python -snes_python_type preconditioners.petsc.TwoStep``.
    """

    solver = two_step.TwoStep


class Anderson(_Method):
    """`preconditioners.Anderson` as a Python type of SNES, with the options that `preconditioners.petsc` lists.

    Choose it by ``-snes_type python -snes_python_type preconditioners.petsc.Anderson``.
    """

    solver = fixed_point.Anderson
