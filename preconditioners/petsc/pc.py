"""The Schwarz preconditioner as a Python PC."""

from collections.abc import Callable
from contextlib import suppress
from textwrap import indent
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..coarse.low_energy import LowEnergy
from ..coarse.trefftz import Trefftz
from ..compiled import Indices, Vector
from ..defaults import has_mixed_diagonal, why_sound
from ..errors import SingularError
from ..schwarz import Schwarz as SchwarzOperator
from .halo import Halo, Settings, check_type, structure_of
from .level import SYSTEM
from .matrices import local_block

_CHOICES = "dd_subdomain_size", "dd_overlap", "dd_coarse", "dd_method", "dd_correction"


class Schwarz:
    """The Schwarz preconditioner, as a Python type of PETSc's PC, for a square matrix of type AIJ, BAIJ or SBAIJ.

    Choose it by ``-pc_type python -pc_python_type preconditioners.petsc.Schwarz``. With no options, it chooses its
    subdomains and levels as `preconditioners.Schwarz` does for a matrix alone. It takes the block size and the near
    null space of the matrix. It also takes the options that `preconditioners.petsc` lists, and ``-dd_method`` and
    ``-dd_correction``, which are the arguments `method` and `correction`. PETSc calls the methods below.
    """

    _M: SchwarzOperator

    def __init__(self) -> None:
        self._halo: Halo | None = None
        self._structure: tuple[int, int] | None = None  # of a matrix on one rank, which needs no halo
        self._counts = {"analyses": 0, "factorisations": 0}

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the matrix. The subdomains and the coarse basis are kept if only its values have changed.

        Parameters
        ----------
        pc : petsc4py.PETSc.PC
            The preconditioner that this object implements.
        """
        A = pc.getOperators()[1]
        if A.getType().endswith("baij"):
            A, null_space = A.convert("aij", PETSc.Mat()), A.getNearNullSpace()
            A.setNearNullSpace(null_space)
        if self._halo and self._halo.fits(A):
            self._M.update(self._halo.matrix(A))
        elif self._structure and self._structure == structure_of(A):
            self._M.update(local_block(A))
        else:
            self._halo = self._structure = None
            self._analyse(A, pc.getOptionsPrefix())
            self._counts["analyses"] += 1
        self._counts["factorisations"] += 1

    def _analyse(self, A: PETSc.Mat, prefix: str | None) -> None:
        check_type(A)
        options, (near_null, nodes) = PETSc.Options(prefix), _system(A)
        given = any(options.hasName(name) for name in _CHOICES)
        if not given and A.comm.size == 1:
            self._M = SchwarzOperator(local_block(A), near_null=near_null, block_size=A.getBlockSize())
            self._structure = structure_of(A)
        elif given or not self._try_small_subdomains(Halo(A, Settings(prefix or "", None), near_null, nodes)):
            settings = Settings.read(prefix)
            coarse = LowEnergy() if near_null is not None and not options.hasName("dd_coarse") else settings.coarse
            halo = Halo(A, settings, *(() if isinstance(coarse, Trefftz) else (near_null, nodes)))
            choices: Any = {name: options.getString(f"dd_{name}", "") or None for name in ("method", "correction")}
            self._M = SchwarzOperator(halo.pattern.matrix(halo.values), halo.decomposition, coarse, **choices)
            self._halo = halo

    def _try_small_subdomains(self, halo: Halo) -> bool:
        pattern, values, communicator = halo.pattern, halo.values, halo.communicator
        if not communicator.any(has_mixed_diagonal(values[pattern.diagonal])):
            with suppress(SingularError):
                M = SchwarzOperator(pattern.matrix(values), halo.decomposition, LowEnergy(), correction="symmetric")
                if why_sound(pattern, values, M.matvec, M.basis, communicator):
                    self._M, self._halo = M, halo
        return self._halo is not None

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
        self._multiply(self._M.matvec, r, x)

    def applyTranspose(self, pc: PETSc.PC, r: PETSc.Vec, x: PETSc.Vec) -> None:
        """Apply the transpose of the preconditioner.

        Parameters
        ----------
        pc : petsc4py.PETSc.PC
            The preconditioner that this object implements.
        r : petsc4py.PETSc.Vec
            The residual.
        x : petsc4py.PETSc.Vec
            The vector that receives Mᵀ r.
        """
        self._multiply(self._M.T.matvec, r, x)

    def _multiply(self, M: Callable[[Vector], Vector], r: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._halo:
            x.array[:] = M(self._halo.communicator.with_ghosts(r.array_r))[self._halo.communicator.owned]
        else:
            x.array[:] = M(r.array_r.copy())  # kernels are compiled anew for an array that is read-only

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Describe the subdomains and the levels, and count the analyses and factorisations so far.

        Parameters
        ----------
        pc : petsc4py.PETSc.PC
            The preconditioner that this object implements.
        viewer : petsc4py.PETSc.Viewer
            Where to write. Only an ASCII viewer gets any text.
        """
        if viewer.getType() == "ascii" and (self._halo or self._structure):
            M, counts = self._M, ", ".join(f"{count} {what}" for what, count in self._counts.items())
            second = f"{M.correction}, {M.coarse!r}: {M.coarse_level}" if M.coarse_level else "none"
            text = f"{self._halo}\nfirst level: {M.method}\nsecond level: {second}" if self._halo else str(M)
            viewer.printfASCII(indent(f"{text}\n{counts}\n".replace("%", "%%"), "  "))


def _system(A: PETSc.Mat) -> tuple[Vector | None, Indices | None]:
    """Return the near null space of a matrix and the node of each row, on this rank, or None for either."""
    if coarse := A.getAttr(SYSTEM):
        return coarse
    rows, size, space = A.getLocalSize()[0], A.getBlockSize(), A.getNearNullSpace()
    modes = [vector.array_r for vector in space.getVecs()] + [np.ones(rows)] * space.hasConstant() if space else []
    nodes = np.arange(rows, dtype=np.int32) // size if size > 1 else None
    if modes:
        return np.column_stack(modes), nodes
    return None if nodes is None else np.tile(np.eye(size), (rows // size, 1)), nodes
