"""Two-level Schwarz as a Python PC."""

from typing import Any

from petsc4py import PETSc

from ..schwarz import Schwarz as SchwarzOperator
from .halo import Halo, Settings


class Schwarz:
    """The two-level Schwarz preconditioner, as a Python type of PETSc's PC, for a square matrix of type AIJ.

    Choose it by ``-pc_type python -pc_python_type preconditioners.petsc.Schwarz``. It takes the options that
    `preconditioners.petsc` lists. ``-dd_method`` (``ras`` or ``additive``) and ``-dd_correction`` are the arguments
    `method` and `correction` of `preconditioners.Schwarz`. PETSc calls the methods below.
    """

    _M: SchwarzOperator

    def __init__(self) -> None:
        self._halo: Halo | None = None
        self._counts = {"analyses": 0, "factorisations": 0}

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the matrix. The subdomains and the coarse basis are kept if only its values have changed.

        Parameters
        ----------
        pc : petsc4py.PETSc.PC
            The preconditioner that this object implements.
        """
        A = pc.getOperators()[1]
        if self._halo and self._halo.fits(A):
            self._M.update(self._halo.matrix(A))
        else:
            options, settings = PETSc.Options(pc.getOptionsPrefix()), Settings.read(pc.getOptionsPrefix())
            method: Any = options.getString("dd_method", "ras")
            correction: Any = options.getString("dd_correction", "") or None
            self._halo, halo = None, Halo(A, settings)
            self._M = SchwarzOperator(
                halo.matrix(A), halo.decomposition, settings.coarse, method=method, correction=correction
            )
            self._halo = halo
            self._counts["analyses"] += 1
        self._counts["factorisations"] += 1

    def apply(self, pc: PETSc.PC, r: PETSc.Vec, x: PETSc.Vec) -> None:
        """Apply the preconditioner.

        Parameters
        ----------
        pc : petsc4py.PETSc.PC
            The preconditioner that this object implements.
        r : petsc4py.PETSc.Vec
            The residual.
        x : petsc4py.PETSc.Vec
            The vector that receives M r.
        """
        assert self._halo
        x.array[:] = self._M.matvec(self._halo.communicator.with_ghosts(r.array_r))[self._halo.communicator.owned]

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Describe the subdomains and the two levels, and count the analyses and factorisations so far.

        Parameters
        ----------
        pc : petsc4py.PETSc.PC
            The preconditioner that this object implements.
        viewer : petsc4py.PETSc.Viewer
            Where to write. Only an ASCII viewer gets any text.
        """
        if self._halo and viewer.getType() == "ascii":
            M, counts = self._M, ", ".join(f"{count} {what}" for what, count in self._counts.items())
            second = f"{M.correction}, {M.coarse!r}: {M.coarse_level}" if M.coarse_level else "none"
            viewer.printfASCII(f"  {self._halo}\n  first level: {M.method}\n  second level: {second}\n  {counts}\n")
