"""The Trefftz coarse space (Boutilier 2024, sections 2.3 and 3.3)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..decomposition import Decomposition
from ..sparse import as_csr
from .harmonic import HarmonicExtension
from .skeleton import Skeleton


@dataclass(frozen=True)
class Trefftz:
    """Functions that are linear on each edge of the skeleton and harmonic between, with no flux into holes."""

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        mesh = decomposition._geometry
        skeleton = Skeleton.of(mesh)
        traces = as_csr(skeleton.hats()[:, ~mesh.fixed[skeleton.vertices]][~mesh.fixed])
        lowest, highest = mesh.cell_range
        # A part of the domain that touches neither the skeleton nor a fixed node would float.
        L = mesh.laplacian
        L = sp.csr_array((L.data * np.where(L.data > 0, 1 + 1e-11, 1), L.indices, L.indptr), shape=L.shape)
        return HarmonicExtension(L, (lowest < highest)[~mesh.fixed], decomposition.owner)(traces)
