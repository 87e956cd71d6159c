"""benchmarks/validation.py must pass, except where docs/validation.md reports a miss, and by as much as it reports."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
RANGE = r"([+-]\d+) to ([+-]\d+) %"


def documented(cases):
    """The rows of the page that give a range of differences: for each name, the range in % and whether it is a miss."""
    page = (ROOT / "docs/validation.md").read_text("utf-8").replace("−", "-").lower()
    rows = re.findall(rf"^\| ([^|]+) \|.* {RANGE} \| (ok|\*\*miss\*\*) \|$", page, re.M)
    return {name: (int(a), int(b), verdict != "ok") for name, a, b, verdict in rows if name.startswith(cases)}


def check(*cases):
    command = [sys.executable, ROOT / "benchmarks/validation.py", *cases]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    checks, rows = re.findall(r"^(ok|MISS) +([^:]+): (.*)", done.stdout, re.M), documented(cases)
    assert {name.partition(",")[0] for _, name, _ in checks} == set(cases), done.stdout + done.stderr
    assert done.returncode == any(miss for *_, miss in rows.values()), done.stdout + done.stderr
    for verdict, name, claim in checks:
        if found := re.search(f"{RANGE}$", claim):
            *differences, miss = rows.pop(name)
            assert list(map(int, found.groups())) == pytest.approx(differences, abs=1), name  # one point, for rounding
            assert (verdict == "MISS") == miss, name
        else:
            assert verdict == "ok", claim
    assert not rows, "the page has rows that the script does not check"


def test_exact_solutions_and_published_ratings():
    check("channel", "plane", "weir", "culvert")


@pytest.mark.usefixtures("reference")
def test_a_surveyed_flood_and_another_model():
    check("merewether", "spreading")
