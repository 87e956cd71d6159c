from dataclasses import replace

import numpy as np
import pytest

from ddflood import transport as tr


def test_a_solution_is_nan_only_where_it_has_no_meaning(cases):
    u = tr.solve(cases.DISC, tr.FiniteCell(2, 3, depth=3))
    assert np.isnan(u([0, 3, np.nan, 0, 2], [0, 0, 0, 1.5, 2])).tolist() == [True, True, True, False, False]
    assert (u(0, 1.5), u.gradient([[0]], 1.5).shape) == (pytest.approx(0.5), (2, 1, 1))
    assert tr.solve(replace(cases.DISC, initial=u), tr.FiniteCell(2, 3, depth=3), 1, step=1).errors(u).l2 < 1e-6
