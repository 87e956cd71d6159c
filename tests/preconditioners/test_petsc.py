"""Errors are against SuperLU, or a manufactured solution."""

import json
from pathlib import Path

import pytest


@pytest.fixture(scope="module", params=[1, 2, 3])
def figures(request, mpiexec, tmp_path_factory):
    file = tmp_path_factory.mktemp("ranks") / "figures.json"
    done = mpiexec(request.param, Path(__file__).with_name("on_ranks.py"), file)
    assert done.returncode == 0, done.stderr
    return json.loads(file.read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", ["trefftz", "nicolaides", "geneo", "cg", "large"])
def test_a_coarse_space_beats_one_level(figures, case):
    assert max(figures[case]["error"], figures["none"]["error"]) < 1e-7
    assert figures[case]["iterations"] < 0.8 * figures["none"]["iterations"]


def test_a_large_coarse_problem_goes_to_multigrid(figures):
    assert ("gamg" in figures["large"]["view"], "redundant" in figures["reuse"][0]["view"]) == (True, True)


@pytest.mark.parametrize("case", ["poisson", "elastic"])
def test_the_defaults_take_no_more_iterations_than_gamg(figures, case):
    assert figures[case]["error"] < 1e-7
    assert figures[case]["iterations"] <= figures[case]["gamg"]["iterations"]


def test_a_matrix_of_blocks_is_taken_too(figures):
    assert figures["blocked"]["iterations"] == figures["elastic"]["iterations"]


@pytest.mark.parametrize("case", ["alone", "nested", "given"])
def test_bicg_and_the_transposed_solve(figures, case):
    for solve in figures[f"transposed {case}"]:
        assert (solve["error"] < 1e-7, solve["iterations"] < 25) == (True, True)


def test_only_a_new_structure_is_analysed_again(figures):
    for solve, counts in zip(
        figures["reuse"], ["1 analyses, 1 fact", "1 analyses, 2 fact", "2 analyses, 3 fact"], strict=True
    ):
        assert (solve["error"] < 1e-7, solve["iterations"] < 25, counts in solve["view"]) == (True, True, True)


def test_one_ranks_singular_block_is_every_ranks_error(figures):
    assert all("is singular" in message for message in figures["singular"])


@pytest.mark.parametrize(("name", "most"), [("RASPEN", 6), ("TwoStep", 6), ("Anderson", 25)])
def test_the_nonlinear_methods(figures, name, most):
    solve = figures[f"{name} 50"]
    assert (solve["reason"] > 0, solve["error"] < 1e-5, solve["iterations"] <= most) == (True, True, True)


def test_no_convergence_is_the_reason_of_the_snes(figures):
    assert (figures["Anderson 1"]["reason"] < 0, "had to reach" in figures["Anderson 1"]["view"]) == (True, True)
