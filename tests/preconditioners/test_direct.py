"""The batched LU against LAPACK's dense solves, and its ordering against SuperLU's."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

from preconditioners import BatchLU
from preconditioners.sparse import Pattern, as_csr


def laplacian(*sides):
    A = sp.csr_array((1, 1))
    for n in sides:
        A = sp.kronsum(A, sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)))
    return as_csr(A)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 150), st.sampled_from([0.5, 2, 8, 40]), st.booleans(), st.booleans())
def test_overlapping_blocks_of_a_random_matrix(seed, n, degree, symmetric, partly_zero):
    random = np.random.default_rng(seed)
    mask = random.random((n, n)) < degree / n
    pattern = Pattern(as_csr(mask.astype(float)))
    A = mask * random.standard_normal((n, n))
    if partly_zero:
        A[: n // 2] = A[:, : n // 2] = 0
    A = A + A.T if symmetric else A
    A += np.diag(2 * abs(A).sum(axis=1) + 1)
    values, b = pattern.holding(as_csr(A))[1], random.standard_normal(n)
    blocks = [random.permutation(n)[: random.integers(n + 1)] for _ in range(2)] + [np.arange(n)]
    offsets = np.cumsum([0, *map(len, blocks)]).astype(np.int32)
    lu = BatchLU(pattern, offsets, np.concatenate(blocks).astype(np.int32), str)
    exact = np.concatenate([np.linalg.solve(A[np.ix_(rows, rows)], b[rows]) for rows in blocks])[lu.source]

    assert lu.solve_once(values, b) == pytest.approx(exact, abs=1e-12)
    lu.factorise(values)
    assert lu.solve(b) == pytest.approx(exact, abs=1e-12)
    panels = np.outer(b[lu.rows], [1, -2, 3])
    lu.solve_panels(3 * np.arange(len(panels) + 1, dtype=np.int32), panels.reshape(-1))
    assert panels == pytest.approx(np.outer(exact, [1, -2, 3]), abs=1e-11)
    assert "SuperLU" not in str(lu)


@pytest.mark.parametrize("sides", [(3000,), (90, 70), (19, 20, 21)])
def test_a_matrix_whose_fronts_pass_between_threads(sides):
    A = as_csr(laplacian(*sides) + 0.3 * sp.triu(laplacian(*sides), 1) + sp.eye_array(np.prod(sides)))
    x = np.sin(np.arange(A.shape[0]))
    lu = BatchLU.of(A, "A")
    assert lu.solve_disjoint(A @ x) == pytest.approx(x, abs=1e-11)
    assert lu.solve_once(A.data, A @ x) == pytest.approx(x[lu.rows], abs=1e-11)
    with pytest.raises(RuntimeError, match="call factorise"):
        lu.solve(x)


def test_the_order_fills_in_no_more_than_multiple_minimum_degree():
    A = laplacian(60, 60)
    rows, options = BatchLU.of(A, "A").rows, {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    ours, theirs = splu(A[rows][:, rows].tocsc(), "NATURAL", **options), splu(A.tocsc(), "MMD_AT_PLUS_A", **options)
    assert ours.L.nnz < 1.4 * theirs.L.nnz  # merged fronts may have their pivots in another order


def test_a_dense_row_goes_last():
    A = sp.lil_array(laplacian(2000))
    A[7, :], A[:, 7], A[7, 7] = 1e-3, 1e-3, 5
    lu = BatchLU.of(A := as_csr(A), "A")
    assert lu.rows[-1] == 7
    assert lu.solve_disjoint(A @ np.ones(2000)) == pytest.approx(1)


@pytest.mark.parametrize("rows", [[[0, 1], [1, 0]], [[1e-11, 1], [1, 1]], [[1e-11, 1, 1], [1, 1, 0], [1, 0, 2]]])
def test_a_small_pivot_is_noticed(rows):
    for A in np.array(rows, dtype=float), np.array(rows, dtype=float)[::-1, ::-1]:
        x = np.arange(1, len(A) + 1) / 3
        assert BatchLU.of(as_csr(A), "A").solve_disjoint(A @ x) == pytest.approx(x, abs=1e-12)
