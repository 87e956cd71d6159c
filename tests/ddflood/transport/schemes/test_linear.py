import numpy as np
import pytest

from ddflood import transport as tr
from ddflood.transport import FiniteCell, Problem, Spheres
from ddflood.transport.schemes import linear


def test_schwarz_solves_among_spheres_as_the_lu_does(cases, monkeypatch):
    random, box, method = np.random.default_rng(0), [(0, 5)] * 3, FiniteCell(5, 4, space="trunk", depth=1)
    spheres = Spheres(random.uniform(0, 5, (12, 3)), random.uniform(0.5, 1, 12))
    flow = {"velocity": tr.potential_flow(box, spheres, (1, 0, 0), method), "diffusivity": 0.5}
    direct = tr.solve(problem := Problem(box, obstacles=spheres, boundaries=cases.ACROSS, **flow), method)
    monkeypatch.setitem(linear._DIRECT_UP_TO, 3, 0)
    u = tr.solve(problem, method)
    assert (direct.iterations, 0 < u.iterations < 25, u.errors(direct).maximum < 1e-6) == (0, True, True)
    assert u.balance.rates["west"] == pytest.approx(-u.balance.rates["east"], rel=1e-8)
