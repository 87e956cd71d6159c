import math
import re
from pathlib import Path

import pytest


def test_the_page_on_floods_from_python_runs():
    page, names = (Path(__file__).parents[3] / "docs/flood-python.md").read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(block, names)
    assert names["highest"].min() > 0.05
    assert names["state"].depth[names["x"] < 60].mean() == pytest.approx(0.5 * math.exp(-1e-4 * 3600), rel=0.01)
