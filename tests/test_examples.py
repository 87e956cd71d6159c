import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if script.stem.startswith("learn"):
        pytest.importorskip("jax", reason="needs the extra learn")
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", ["trefftz-l-shape", "strip", "porous-l-shape"])
def test_a_published_table_is_reproduced(name):
    done = subprocess.run([sys.executable, ROOT / "benchmarks/reproduce.py", name], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
