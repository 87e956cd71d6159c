"""Distributing subdomains over ranks, which needs no MPI."""

import numpy as np
import pytest

import preconditioners as pc
from preconditioners.parallel import Distribution, assign_ranks


@pytest.mark.parametrize(("ranks", "patches_per_rank"), [(1, 1), (3, 1), (7, 4)])
def test_uneven_work_is_shared_evenly(ranks, patches_per_rank):
    centres = np.indices((30, 30)).reshape(2, -1).T.astype(float)
    work = np.where(centres[:, 1] > 24, 10.0, 1.0)
    assert np.bincount(assign_ranks(centres, work, ranks, patches_per_rank), work) == pytest.approx(
        work.sum() / ranks, rel=0.06
    )


def test_each_unknown_has_one_owner_and_each_ghost_points_to_it(poisson):
    dd = poisson.decompose()
    parts = list(map(Distribution.balance(dd, 3).share, range(3)))
    owned = np.concatenate([part.unknowns[: part.owned] for part in parts])
    assert np.array_equal(np.sort(owned), np.arange(dd.size))
    for part in parts:
        assert np.array_equal(owned[part.ghosts], part.unknowns[part.owned :])
        assert abs(part.owned - dd.size / 3) <= np.bincount(dd.owner).max()  # a subdomain cannot be split


def test_balancing_needs_a_mesh(poisson):
    with pytest.raises(ValueError, match="needs geometry"):
        Distribution.balance(pc.Decomposition.from_matrix(poisson.A, 4), 2)
