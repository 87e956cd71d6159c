"""The scripts of examples/, and the quick form of each published table."""

import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TABLES = sorted(path.stem.replace("_", "-") for path in (ROOT / "benchmarks/tables").glob("*.py"))


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if script.stem.startswith("learn"):
        pytest.importorskip("jax", reason="needs the extra learn")
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", TABLES)
def test_a_published_table_is_reproduced(name, tmp_path, monkeypatch, capsys):
    if name.startswith("learn"):
        pytest.importorskip("jax", reason="needs the extra learn")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setattr(sys, "argv", ["reproduce.py", name, "--quick"])
    with pytest.raises(SystemExit) as end:
        runpy.run_path(str(ROOT / "benchmarks/reproduce.py"), run_name="__main__")
    if end.type.__name__ == "MissingData":
        pytest.skip(str(end.value))
    output = capsys.readouterr().out
    assert end.value.code == 0, output
    assert "\nok  " in output, "the table checked nothing"
