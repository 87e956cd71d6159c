import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "benchmarks/validation.py"


def check(*cases):
    done = subprocess.run([sys.executable, SCRIPT, *cases], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(f"ok    {case}" in done.stdout for case in cases)


def test_exact_solutions_and_formulas():
    check("channel", "plane", "weir", "culvert")


@pytest.mark.usefixtures("reference")
def test_a_surveyed_flood_and_another_model():
    check("merewether", "spreading")
