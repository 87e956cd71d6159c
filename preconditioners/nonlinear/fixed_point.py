"""Nonlinear RAS as a fixed-point iteration, and its acceleration (Boutilier 2024, algorithm 3.5.4)."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..coarse.level import CoarseSpace
from ..coarse.trefftz import TREFFTZ
from ..communicator import Communicator
from ..compiled import Vector
from ..decomposition import Decomposition
from ..decomposition.subdomains import as_decomposition
from ..vectors import accumulate
from .coarse import CoarseNewton
from .solver import NonlinearSolver, Run
from .sweep import Sweep


class NonlinearRAS(NonlinearSolver):
    """Nonlinear restricted additive Schwarz, as a fixed-point iteration.

    Each iteration solves the nonlinear problem on every subdomain, with u around it, and joins the solutions by the
    partition of unity. It converges only linearly. `solve` gives the stopping rule.

    Parameters
    ----------
    decomposition : Decomposition
        The subdomains.
    coarse : CoarseSpace, optional
        If it is given, each iteration ends with one Newton step in this space.
    backtrack : bool, optional
        Whether to halve a Newton step on a subdomain until it lowers the residual.

    References
    ----------
    Boutilier (2024), definition 3.1.
    """

    def __init__(
        self, decomposition: Decomposition, coarse: CoarseSpace | None = None, *, backtrack: bool = True
    ) -> None:
        self._sweep = Sweep(as_decomposition(decomposition), backtrack)
        self._coarse = CoarseNewton(decomposition, coarse)

    def iterates(self, run: Run, u: Vector, F: Vector) -> Iterator[tuple[Vector, Vector]]:
        """Yield the iterates of the fixed-point iteration.

        Parameters
        ----------
        run : Run
            The current solve.
        u, F : ndarray
            The first guess, and its residual.

        Yields
        ------
        u, F : ndarray
            The next iterate, and its residual.
        """
        while True:
            u, F = run.at(self._map(run, u))
            yield u, F

    def _map(self, run: Run, u: Vector) -> Vector:
        return self._coarse.step(run, self._sweep.prolong(self._sweep(run, u), u))


class Anderson(NonlinearRAS):
    """Anderson acceleration of two-level `NonlinearRAS`. It needs no linear solve on the whole fine problem.

    With G for one iteration of `NonlinearRAS`, the next iterate is Σ α_i G(u_i) over the latest iterates u_i. The
    weights add up to 1, and minimise ‖Σ α_i (G(u_i) − u_i)‖₂. The history is dropped whenever ‖G(u) − u‖₂ grows,
    because old values are misleading once a front has moved. `solve` gives the stopping rule.

    Parameters
    ----------
    decomposition : Decomposition
        The subdomains.
    coarse : CoarseSpace or None, optional
        The coarse space, by default ``Trefftz()``. None gives one level.
    depth : int, optional
        The most earlier iterates to combine with the latest one.
    backtrack : bool, optional
        Whether to halve a Newton step on a subdomain until it lowers the residual.

    Raises
    ------
    ValueError
        If `depth` is less than 1.

    References
    ----------
    Anderson (1965), in the form of Boutilier (2024), algorithm 3.5.4 and procedure 2.
    """

    def __init__(
        self,
        decomposition: Decomposition,
        coarse: CoarseSpace | None = TREFFTZ,
        *,
        depth: int = 10,
        backtrack: bool = True,
    ) -> None:
        if depth < 1:
            raise ValueError(f"depth must be 1 or more, not {depth}; NonlinearRAS is the iteration with no mixing")
        super().__init__(decomposition, coarse, backtrack=backtrack)
        self._depth = depth

    def iterates(self, run: Run, u: Vector, F: Vector) -> Iterator[tuple[Vector, Vector]]:
        """Yield the accelerated iterates.

        Parameters
        ----------
        run : Run
            The current solve.
        u, F : ndarray
            The first guess, and its residual.

        Yields
        ------
        u, F : ndarray
            The next iterate, and its residual.
        """
        history: deque[tuple[Vector, Vector]] = deque(maxlen=self._depth + 1)
        while True:
            image = self._map(run, u)
            if history and run.communicator.norm(image - u) > run.communicator.norm(history[-1][1]):
                history.clear()
            history.append((image, image - u))
            u, F = run.at(_mix(run.communicator, *(np.array(part) for part in zip(*history, strict=True))))
            yield u, F


def _mix(communicator: Communicator, images: Vector, changes: Vector) -> Vector:
    """Return Σ α_i images[i], for the weights with Σ α_i = 1 that minimise ‖Σ α_i changes[i]‖₂."""
    mixed, differences = images[-1].copy(), changes[:-1] - changes[-1]
    if len(differences) and not communicator.any(not np.isfinite(differences).all()):
        gram = np.array([communicator.dots(differences, row) for row in differences])
        scale = 1 / np.sqrt(gram.diagonal() + np.finfo(float).tiny)
        alpha = np.linalg.lstsq(
            scale[:, None] * gram * scale, -scale * communicator.dots(differences, changes[-1]), rcond=1e-13
        )[0]
        accumulate(mixed, scale * alpha, images[:-1] - images[-1])
    return mixed
