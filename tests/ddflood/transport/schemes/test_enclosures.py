from dataclasses import replace

import pytest
import shapely

from ddflood import transport as tr
from ddflood.transport import FiniteCell, Problem, Value


@pytest.mark.parametrize("method", [tr.Q1(20), FiniteCell(20, 2), tr.MsFEM(5, 4)], ids=lambda m: type(m).__name__)
def test_a_source_in_a_closed_courtyard_has_a_steady_state_only_if_it_decays(method):
    block = shapely.box(2, 2, 8, 8).difference(shapely.box(4, 4, 6, 6))
    problem = Problem([(0, 10)] * 2, diffusivity=1, obstacles=block, boundaries={"all": Value(0)})
    with pytest.raises(ValueError, match=r"no steady state.* at \(5, 4.5\)"):
        tr.solve(replace(problem, releases=[tr.Release([(1, 1), (5, 4.5)])]), method)
    outside = replace(problem, source=lambda x, y: 1.0 * (x < 3.5))  # in the building too
    assert sum(tr.solve(outside, method).balance.rates.values()) == pytest.approx(0, abs=1e-8)
    assert tr.solve(replace(problem, source=3, reaction=2), method)(5, 5) == pytest.approx(1.5, rel=0.02)
