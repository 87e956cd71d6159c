"""The scripts of examples/, and the quick form of each published table."""

import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def scripts_in(folder):
    """Those that train networks are marked, so that they are skipped without the extra learn."""
    return [
        pytest.param(path, id=path.stem, marks=[pytest.mark.learn] if path.stem.startswith("learn") else [])
        for path in sorted((ROOT / folder).glob("*.py"))
    ]


@pytest.mark.parametrize("script", scripts_in("examples"))
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("table", scripts_in("benchmarks/tables"))
def test_a_published_table_is_reproduced(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setattr(sys, "argv", ["reproduce.py", table.stem.replace("_", "-"), "--quick"])
    with pytest.raises(SystemExit) as end:
        runpy.run_path(str(ROOT / "benchmarks/reproduce.py"), run_name="__main__")
    if end.type.__name__ == "MissingData":
        pytest.skip(str(end.value))
    output = capsys.readouterr().out
    assert end.value.code == 0, output
    assert "\nok  " in output, "the table checked nothing"
