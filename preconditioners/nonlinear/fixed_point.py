"""Nonlinear RAS as a fixed-point iteration, and its acceleration (Boutilier 2024, algorithm 3.5.4)."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..coarse.level import CoarseSpace
from ..communicator import Communicator
from ..compiled import Vector
from ..decomposition import Decomposition
from ..schwarz import TREFFTZ
from ..vectors import accumulate
from .coarse import CoarseNewton
from .solver import NonlinearSolver, Run
from .sweep import Sweep


class NonlinearRAS(NonlinearSolver):
    """u ← NRAS(u). With a coarse space, each sweep is followed by one Newton step in it."""

    def __init__(
        self, decomposition: Decomposition, coarse: CoarseSpace | None = None, *, backtrack: bool = True
    ) -> None:
        self._sweep = Sweep(Decomposition._checked(decomposition), backtrack)
        self._coarse = CoarseNewton(decomposition, coarse)

    def iterates(self, run: Run, u: Vector, F: Vector) -> Iterator[tuple[Vector, Vector]]:
        while True:
            u, F = run.at(self._map(run, u))
            yield u, F

    def _map(self, run: Run, u: Vector) -> Vector:
        return self._coarse.step(run, self._sweep.glue(self._sweep(run, u), u))


class Anderson(NonlinearRAS):
    """Anderson's (1965) mixing of the last `depth` + 1 values of the two-level map. It needs no global linear solve.

    The history is dropped whenever the map's residual grows: across a moving front, old values mislead.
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
        history: deque[tuple[Vector, Vector]] = deque(maxlen=self._depth + 1)
        while True:
            image = self._map(run, u)
            if history and run.communicator.norm(image - u) > run.communicator.norm(history[-1][1]):
                history.clear()
            history.append((image, image - u))
            u, F = run.at(_mixed(run.communicator, *(np.array(part) for part in zip(*history, strict=True))))
            yield u, F


def _mixed(communicator: Communicator, images: Vector, changes: Vector) -> Vector:
    """Σ α_i images_i, for the α with Σ α_i = 1 that makes ‖Σ α_i changes_i‖ least."""
    mixed, differences = images[-1].copy(), changes[:-1] - changes[-1]
    if len(differences) and not communicator.any(not np.isfinite(differences).all()):
        gram = np.array([communicator.dots(differences, row) for row in differences])
        scale = 1 / np.sqrt(gram.diagonal() + np.finfo(float).tiny)
        alpha = np.linalg.lstsq(
            scale[:, None] * gram * scale, -scale * communicator.dots(differences, changes[-1]), rcond=1e-13
        )[0]
        accumulate(mixed, scale * alpha, images[:-1] - images[-1])
    return mixed
