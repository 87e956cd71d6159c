"""The Trefftz coarse space (Boutilier 2024, sections 2.3 and 3.3)."""

from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar, Literal

import scipy.sparse as sp

from ..compiled import Indices
from ..decomposition import Decomposition
from ..sparse import as_csr
from .harmonic import HarmonicExtension
from .modes import with_modes
from .separator import separator_traces
from .skeleton import Skeleton


@dataclass(frozen=True)
class Trefftz:
    """The Trefftz coarse space: functions that are polynomials on the interfaces, and harmonic between them.

    The interfaces between subdomains are cut into coarse edges at *coarse nodes*, which are the places where they meet
    each other, a hole or the boundary. So the space follows the buildings of a town, however many there are.

    A decomposition that was made from a matrix has no geometry. The functions are then constant on each strongly
    coupled part of an interface, and harmonic for the matrix. The parameters must keep their defaults in that case.
    If the decomposition has a near null space, the values on each such part are multiplied by each of its vectors.

    Parameters
    ----------
    degree : int, optional
        The degree of the polynomials on each coarse edge.
    refinement : int, optional
        The number of times that each coarse edge is halved.
    harmonic : {"laplacian", "operator"}, optional
        The equation that the functions solve inside the subdomains. "laplacian" is Laplace's equation on the mesh, with
        no flux into holes, and is the default if there is a mesh. "operator" uses the matrix itself, and so follows a
        coefficient that varies.

    Raises
    ------
    ValueError
        If a parameter is out of range.

    References
    ----------
    Boutilier (2024), sections 2.3 and 3.3. The form without a mesh is in the spirit of the GDSW spaces of Dohrmann,
    Klawonn and Widlund (2008).

    Examples
    --------
    Two subdomains of a line have one interface, and the harmonic function that is 1 there is a hat:

    >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(7, 7), format="csr")
    >>> dd = Decomposition.from_matrix(A, [0, 0, 0, 1, 1, 1, 1])
    >>> Trefftz().basis(A, dd).toarray().ravel().round(2)
    array([0.25, 0.5 , 0.75, 1.  , 0.75, 0.5 , 0.25])
    """

    degree: int = 1
    refinement: int = 0
    harmonic: Literal["laplacian", "operator"] | None = None
    global_columns: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name, least in (("degree", 1), ("refinement", 0)):
            if not (isinstance(value := getattr(self, name), Integral) and int(value) >= least):
                raise ValueError(f"{name} must be a whole number, {least} or more, not {value}")
        if self.harmonic not in ("laplacian", "operator", None):
            raise ValueError(f"harmonic must be 'laplacian' or 'operator', not {self.harmonic!r}")

    def basis(self, A: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
        """Build the basis.

        Parameters
        ----------
        A : scipy.sparse.csr_array, shape (n, n)
            The matrix. It is used only if `harmonic` is "operator", or if there is no mesh.
        decomposition : Decomposition
            The subdomains.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, functions)
            With a mesh, the first columns belong to the `coarse_nodes`, and those of higher degree follow. Without one,
            some columns may be empty.

        Raises
        ------
        ValueError
            If the parameters need a mesh, and the decomposition has none.
        SingularError
            If the problem inside a subdomain is singular.
        """
        mesh, communicator = decomposition.geometry, decomposition.communicator
        if mesh is None:
            if (self.degree, self.refinement) != (1, 0) or self.harmonic == "laplacian":
                raise ValueError(f"{self} needs geometry: make the decomposition with Decomposition.from_mesh")
            on_skeleton, traces = separator_traces(A, decomposition.owner, communicator)
            traces = _times_modes(traces, decomposition)
        else:
            skeleton = Skeleton.of(mesh, self.refinement)
            on_skeleton = mesh.shared[~mesh.fixed]
            traces = as_csr(skeleton.traces(self.degree, mesh.fixed)[~mesh.fixed])
            A = A if self.harmonic == "operator" else mesh.laplacian
        if not traces.shape[1]:
            return traces
        with communicator.collective_errors():
            P = HarmonicExtension(A, on_skeleton, decomposition.owner)(traces)
        return communicator.owned_rows(P if mesh is None else _times_modes(P, decomposition))

    def coarse_nodes(self, decomposition: Decomposition) -> Indices:
        """Find the coarse nodes that carry a basis function, which are those that are not fixed.

        Parameters
        ----------
        decomposition : Decomposition
            One from `Decomposition.from_mesh`.

        Returns
        -------
        ndarray of int
            Mesh nodes, in ascending order. Column k of `basis` is 1 at the k-th of them, and 0 at the others.

        Raises
        ------
        ValueError
            If the decomposition has no mesh.
        """
        if (mesh := decomposition.geometry) is None:
            raise ValueError("coarse nodes need geometry: make the decomposition with Decomposition.from_mesh")
        vertices = Skeleton.of(mesh, self.refinement).vertices
        return vertices[~mesh.fixed[vertices]]


def _times_modes(P: sp.csr_array, decomposition: Decomposition) -> sp.csr_array:
    if decomposition.near_null is None or not P.shape[1]:
        return P
    if decomposition.communicator.distributed_level:
        raise ValueError("on many ranks, Trefftz takes no near null space: use LowEnergy or Nicolaides")
    return with_modes(P.T.tocsr(), decomposition.near_null).P


TREFFTZ = Trefftz()  # the default coarse space on given subdomains
