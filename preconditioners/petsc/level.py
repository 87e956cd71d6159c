"""The second level over many ranks. PETSc forms Pᵀ A P, and solves with it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..coarse.level import Level, add_upwind_diffusion
from ..compiled import Vector, row_indices
from ..sparse import Pattern
from .exchange import MPIExchange
from .matrices import assemble

REDUNDANT_UP_TO = 100_000  # up to this many coarse unknowns, every rank factorises the whole coarse matrix


class DistributedLevel:
    """The coarse solver Q = P (Pᵀ A P)⁻¹ Pᵀ over many ranks, with the methods of `CoarseLevel`.

    P has a row for each of this rank's unknowns, and the rows that several ranks hold are added up. With
    `global_columns`, all ranks number its columns alike. Otherwise each rank's columns are functions of its own.
    """

    def __init__(
        self, P: sp.csr_array, pattern: Pattern, upwind: bool, communicator: MPIExchange, global_columns: bool
    ) -> None:
        self.P, self.fine, self._upwind, self.communicator = P, pattern, upwind, communicator
        if not global_columns:
            counts = communicator.gathered(P.shape[1])
            P = sp.csr_array(
                (P.data, P.indices + sum(counts[: communicator.comm.rank]), P.indptr), (P.shape[0], sum(counts))
            )
        self._P = _without_empty_columns(
            assemble(P, communicator.numbers, communicator.count, communicator.comm), P, communicator
        )
        self._x, self._r = self._P.createVecs()
        self._b, self.size = self._x.duplicate(), self._x.size
        own = pattern.graph()[: communicator.count]
        self._A = assemble(own, communicator.numbers, communicator.count, communicator.comm, communicator.numbers)
        self._entries = own.nnz
        self._galerkin = self._matrix = None
        self._ksp = _solver(communicator, self.size)
        communicator.tally["coarse_unknowns"] = self.size

    def with_pattern(self, pattern: Pattern) -> Level:
        """Raise ValueError, because the pattern of a distributed matrix cannot change."""
        raise ValueError("on many ranks, a matrix must keep its structure")

    def factorise(self, values: Vector) -> None:
        """Form Pᵀ A P from the values of A on the pattern `fine`, and set up its solver."""
        self._A.setValuesCOO(values[: self._entries], PETSc.InsertMode.INSERT_VALUES)
        self._galerkin = galerkin = self._A.ptap(self._P, self._galerkin)
        if self._upwind:
            self._matrix = matrix = self._matrix or galerkin.duplicate()
            indptr, indices, entries = galerkin.getValuesCSR()
            mirrored = galerkin.transpose(PETSc.Mat())
            rows = row_indices(indptr)
            diagonal = np.flatnonzero(indices == rows + galerkin.getOwnershipRange()[0])
            matrix.setValuesCSR(
                indptr, indices, add_upwind_diffusion(entries, mirrored.getValuesCSR()[2], rows, diagonal)
            )
            matrix.assemble()
            mirrored.destroy()
        self._ksp.setOperators(self._matrix or galerkin)
        self._ksp.setUp()
        self.communicator.tally["coarse_factorisations"] += 1

    def solve(self, r: Vector, add: Vector | None = None) -> Vector:
        """Return the consistent vector Q r, plus `add` if that is given."""
        self._restrict(r)
        self._ksp.solve(self._b, self._x)
        self._P.mult(self._x, self._r)
        self.communicator.tally["coarse_solves"] += 1
        x = self.communicator.with_ghosts(self._r.array_r)
        return x if add is None else x + add

    def norm(self, r: Vector) -> float:
        """Return ‖Pᵀ r‖₂."""
        self._restrict(r)
        return self._b.norm()

    def _restrict(self, r: Vector) -> None:
        self._r.array[:] = r[self.communicator.owned]
        with self.communicator.timer("exchanges"):
            self._P.multTranspose(self._r, self._b)

    def __str__(self) -> str:
        return f"{self.size:,} unknowns, by PETSc's {self._ksp.getType()} and {self._ksp.pc.getType()}"


def _without_empty_columns(whole: PETSc.Mat, part: sp.csr_array, communicator: MPIExchange) -> PETSc.Mat:
    counts, ones = whole.createVecs()
    ones.set(1.0)
    assemble(abs(part), communicator.numbers, communicator.count, communicator.comm).multTranspose(ones, counts)
    if not communicator.any(not counts.array_r.all()):
        return whole
    rows, used = np.arange(*ones.getOwnershipRange()), np.flatnonzero(counts.array_r) + counts.getOwnershipRange()[0]
    return whole.createSubMatrix(
        *(PETSc.IS().createGeneral(n.astype(PETSc.IntType), communicator.comm) for n in (rows, used))
    )


def _solver(communicator: MPIExchange, size: int) -> PETSc.KSP:
    ksp = PETSc.KSP().create(communicator.comm)
    ksp.setOptionsPrefix(f"{communicator.prefix}dd_coarse_")
    if size <= PETSc.Options(communicator.prefix).getInt("dd_coarse_redundant_up_to", REDUNDANT_UP_TO):
        ksp.setType("preonly")
        ksp.pc.setType("redundant")  # its LU shifts a zero pivot, which dependent columns of P cause
    else:  # a fixed number of cycles, so that the preconditioner stays linear
        ksp.setType("richardson")
        ksp.setTolerances(max_it=2)
        ksp.setNormType(PETSc.KSP.NormType.NONE)
        ksp.pc.setType("gamg")
    ksp.setFromOptions()
    return ksp
