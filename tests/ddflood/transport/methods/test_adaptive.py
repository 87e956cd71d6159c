import numpy as np

from ddflood import transport as tr
from ddflood.transport import Problem, Value


def test_adaptive_refinement_finds_a_front():
    def front(x, y):
        return np.tanh(30 * (x + y - 1))

    source = lambda x, y: 3600 * front(x, y) * (1 - front(x, y) ** 2)  # noqa: E731
    problem = Problem([(0, 1), (0, 1)], diffusivity=1, source=source, boundaries={"all": Value(front)})
    adapted = tr.solve(problem, tr.Adaptive(8, 4, fraction=0.2))
    uniform = tr.solve(problem, tr.Adaptive(int(adapted.unknowns**0.5), 0))
    assert adapted.errors(front).h1 < uniform.errors(front).h1 / 1.5
