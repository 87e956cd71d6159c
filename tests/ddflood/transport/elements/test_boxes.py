from ddflood.transport import FiniteCell, Problem


def test_the_trunk_space_has_the_thesis_size():
    assert FiniteCell(10, 4, space="trunk").function_space(Problem([(0, 1)] * 3)).size == 11**3 + 3 * 3630 + 3300
