import pytest

from ddflood import Series
from ddflood import transport as tr
from ddflood.transport import Problem, Release


def test_a_series_is_released_exactly():
    problem = Problem((0, 1), diffusivity=1, releases=[Release([0.3], Series([0, 0.13, 0.2], [0, 10, 0]))])
    assert tr.solve(problem, tr.Q1(4), 1, step=0.3).balance.stored == pytest.approx(1)
