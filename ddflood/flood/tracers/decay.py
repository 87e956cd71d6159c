"""The decay of a chain of tracers, solved exactly."""

from collections.abc import Sequence

import numpy as np

from preconditioners.compiled import Vector

from .tracer import Tracer


class Decay:
    """dc/dt = K c, where K has each tracer's rate of decay on its diagonal, and what that produces off it."""

    def __init__(self, tracers: Sequence[Tracer]) -> None:
        names = [tracer.name for tracer in tracers]
        self.rates, self.production = np.array([tracer.decay for tracer in tracers]), np.zeros((len(names),) * 2)
        for k, tracer in enumerate(tracers):
            if tracer.parent is not None:
                if tracer.parent not in names or tracer.parent == tracer.name:
                    raise ValueError(f'the parent of the tracer "{tracer.name}" must be another tracer of the model')
                parent = names.index(tracer.parent)
                self.production[k, parent] = tracer.yields * self.rates[parent]

    def over(self, dt: float) -> list[Vector]:
        """exp(K Δt), and its integral over the step, which gives the masses lost and gained (Van Loan 1978)."""
        K, n = self.production - np.diag(self.rates), len(self.rates)
        return np.hsplit(exponential(dt * np.block([[K, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n], 2)


def exponential(A: Vector) -> Vector:
    """The exponential of a small matrix by Taylor's series, scaled and squared.

    SciPy's own wakes the threads of BLAS, which then halve the speed of the flood.
    """
    halvings, identity = int(np.log2(1 + 16 * np.abs(A.diagonal()).max())), np.eye(len(A))
    E = identity
    for k in range(len(A) + 12, 0, -1):
        E = identity + A @ E / (k * 2.0**halvings)
    return np.linalg.matrix_power(E, 2**halvings)
