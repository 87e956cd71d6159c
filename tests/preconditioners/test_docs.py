"""The Python blocks of the package's two pages run as they stand, and their solutions are right."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import newton_krylov
from scipy.sparse.linalg import spsolve


def run_blocks(page):
    """Yield the variables after each block."""
    text, variables = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, variables)
        yield dict(variables)


def test_the_linear_examples_agree_with_superlu(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    from_matrix, from_mesh = run_blocks("preconditioners.md")
    for example in (from_matrix, from_mesh):
        assert example["x"] == pytest.approx(spsolve(example["A"].tocsc(), example["b"]), rel=1e-5)
    assert Path("coarse.png").stat().st_size > 0


def test_a_solver_of_ones_own_finds_the_root_that_scipy_does():
    *_, example = run_blocks("nonlinear.md")
    chord, raspen = example["chord"], example["result"]
    root = newton_krylov(example["problem"].residual, np.zeros(len(chord.u)), f_tol=1e-9)
    assert chord.u == pytest.approx(root, abs=1e-6)
    assert raspen.u == pytest.approx(root, abs=1e-6)
    assert chord.linear_iterations > chord.outer_iterations > raspen.outer_iterations
