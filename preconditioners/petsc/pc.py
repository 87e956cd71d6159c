"""Two-level Schwarz as a Python PC."""

from typing import Any

from petsc4py import PETSc

from .. import schwarz
from .halo import Halo, Settings


class Schwarz:
    """For an AIJ matrix. docs/clusters.md lists its options."""

    _M: schwarz.Schwarz

    def __init__(self) -> None:
        self._halo: Halo | None = None
        self._counts = {"analyses": 0, "factorisations": 0}

    def setUp(self, pc: PETSc.PC) -> None:
        A = pc.getOperators()[1]
        if self._halo and self._halo.fits(A):
            self._M.update(self._halo.matrix(A))
        else:
            options, settings = PETSc.Options(pc.getOptionsPrefix()), Settings.read(pc.getOptionsPrefix())
            method: Any = options.getString("dd_method", "ras")
            correction: Any = options.getString("dd_correction", "") or None
            self._halo, halo = None, Halo(A, settings)
            self._M = schwarz.Schwarz(
                halo.matrix(A), halo.decomposition, settings.coarse, method=method, correction=correction
            )
            self._halo = halo
            self._counts["analyses"] += 1
        self._counts["factorisations"] += 1

    def apply(self, pc: PETSc.PC, r: PETSc.Vec, x: PETSc.Vec) -> None:
        assert self._halo
        x.array[:] = self._M._matvec(self._halo.communicator.spread(r.array_r))[self._halo.communicator.owned]

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self._halo and viewer.getType() == "ascii":
            M, counts = self._M, ", ".join(f"{count} {what}" for what, count in self._counts.items())
            second = f"{M.correction}, {M.coarse!r}: {M._coarse}" if M._coarse else "none"
            viewer.printfASCII(f"  {self._halo}\n  first level: {M.method}\n  second level: {second}\n  {counts}\n")
