import json
import math
import re
import runpy
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ddflood.cli import app

ROOT = Path(__file__).parents[1]


def test_the_python_of_the_transport_page_runs(capsys):
    stored = []
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/transport-methods.md").read_text("utf-8"), re.S):
        exec(block, {})
        stored += [float(word) for word in capsys.readouterr().out.split()[-1:] if "stored)" in block]
    # All that was released; and the integral of a sine that has decayed and diffused for 2 s, between closed ends.
    assert stored == pytest.approx([1, 2 / math.pi * math.exp(-2)], rel=0.01)


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S):
        if language != "sh":
            with Path({"toml": "scenario.toml", "csv": "storm.csv"}[language]).open("a", encoding="utf-8") as file:
                file.write(block)
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in block.splitlines()):
            if program == "python":
                runpy.run_path(ROOT / arguments[0])
            elif program == "cd":
                monkeypatch.chdir(arguments[0])
            else:
                done = CliRunner().invoke(app, arguments, catch_exceptions=False)
                unexpected = [line for line in done.stderr.splitlines() if "near or over critical" not in line]
                assert (done.exit_code, unexpected) == (0, [])
    today, defended = (json.loads(Path(run, "summary.json").read_text("utf-8")) for run in ("today", "defended"))
    assert abs(defended["discharges"]["valley"]["peak"]) < 0.8 * abs(today["discharges"]["valley"]["peak"])
    assert defended["discharges"]["outlet"]["peak"] > 0.1
