import numpy as np
import pytest
from numpy import pi, sin

from ddflood import transport as tr
from ddflood.transport.methods.frames import CoarseEntities
from ddflood.transport.methods.multiscale import CoarseSolver
from ddflood.transport.methods.reconstruction import reconstruct_basis


@pytest.mark.parametrize(("dimension", "periodic"), [(1, True), (2, True), (3, "x")])
def test_reconstruction_fits_a_function_with_a_partition_of_unity(dimension, periodic):
    space = tr.MovingBasis(3, 4).function_space(tr.Problem([(0, 1)] * dimension, periodic=periodic))
    coarse, u = (
        CoarseSolver(space, 4, np.zeros(space.size, dtype=bool)),
        sin(2 * pi * space.points + 0.3) @ np.arange(1, 1 + dimension),
    )
    frame = CoarseEntities(space, 4, coarse)
    tight, loose = (frame.to_sparse(reconstruct_basis(frame, u, smoothing)) for smoothing in (1e-7, 1e7))
    assert (tight @ u[coarse.vertices], tight.sum(axis=1)) == (pytest.approx(u, abs=1e-8), pytest.approx(1))
    assert abs(loose - coarse.hats).max() < 1e-10
