"""The commands that take a folder of transport results, on the folder that a release wrote."""

import json
from pathlib import Path

import pytest

import ddflood

pytestmark = pytest.mark.usefixtures("stored")


def test_transport_results_are_reported():
    summary = json.loads(Path("transport/summary.json").read_text(encoding="utf-8"))
    page = ddflood.report("transport").read_text(encoding="utf-8")
    assert page.count('class="slider"') == len(summary["species"])
    for name, species in summary["species"].items():
        assert f"Concentration of {name}" in page
        assert all(f'<td class="text">{gauge}<td>' in page for gauge in species["gauges"])
        assert f"error<td>{species['mass']['error']:.1e}" in page


def test_transport_results_with_no_checkpoint_are_not_resumed():
    Path("transport/checkpoint.npz").unlink(missing_ok=True)
    before = {path: path.read_bytes() for path in Path("transport").iterdir()}
    with pytest.raises(ddflood.InputError, match=r"no checkpoint to go on from.*--overwrite"):
        ddflood.transport.simulate("inputs/transport.toml", "transport", resume=True)
    assert {path: path.read_bytes() for path in Path("transport").iterdir()} == before
