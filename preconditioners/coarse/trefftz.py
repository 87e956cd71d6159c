"""The Trefftz coarse space (Boutilier 2024, sections 2.3 and 3.3)."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import scipy.sparse as sp

from ..compiled import Indices
from ..decomposition import Decomposition
from ..sparse import as_csr
from .harmonic import HarmonicExtension
from .separator import separator_traces
from .skeleton import Skeleton


@dataclass(frozen=True)
class Trefftz:
    """Functions that are polynomials of `degree` on each edge of the skeleton, and harmonic between.

    Each edge is halved `refinement` times. `harmonic` is "laplacian", for the mesh's own Laplacian with no flux
    into holes, or "operator", for the matrix itself, which follows a varying coefficient.

    A decomposition from a matrix has no geometry. Its functions are constant on the strongly coupled parts of
    each interface, and harmonic for the matrix.
    """

    degree: int = 1
    refinement: int = 0
    harmonic: Literal["laplacian", "operator"] | None = None  # the first, if there is a mesh
    _shares_columns = True  # on many ranks: a function spans several

    def __post_init__(self) -> None:
        for name, least in (("degree", 1), ("refinement", 0)):
            if not (isinstance(value := getattr(self, name), Integral) and int(value) >= least):
                raise ValueError(f"{name} must be a whole number, {least} or more, not {value}")
        if self.harmonic not in ("laplacian", "operator", None):
            raise ValueError(f"harmonic must be 'laplacian' or 'operator', not {self.harmonic!r}")

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        mesh, communicator = decomposition.geometry, decomposition.communicator
        if mesh is None:
            if (self.degree, self.refinement) != (1, 0) or self.harmonic == "laplacian":
                raise ValueError(f"{self} needs geometry: make the decomposition with Decomposition.from_mesh")
            on_skeleton, traces = separator_traces(A, decomposition.owner, communicator)
        else:
            skeleton = Skeleton.of(mesh, self.refinement)
            on_skeleton = mesh.shared[~mesh.fixed]
            traces = as_csr(skeleton.traces(self.degree, mesh.fixed)[~mesh.fixed])
            A = A if self.harmonic == "operator" else mesh.laplacian
        if not traces.shape[1]:
            return traces
        with communicator.collective_errors():
            P = HarmonicExtension(A, on_skeleton, decomposition.owner)(traces)
        return communicator.own_rows(P)

    def coarse_nodes(self, decomposition: Decomposition) -> Indices:
        """The mesh node at which each basis function is 1. Functions of degree 2 or more come after these."""
        if (mesh := decomposition.geometry) is None:
            raise ValueError("coarse nodes need geometry: make the decomposition with Decomposition.from_mesh")
        vertices = Skeleton.of(mesh, self.refinement).vertices
        return vertices[~mesh.fixed[vertices]]
