from pathlib import Path

import pytest

import ddflood


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_gauge_just_inside_a_wall_is_moved(yard):
    Path("gauges.csv").write_text("Name,X,Y\ndoor,10.5,10\n")
    summary = ddflood.simulate(yard, overrides={"gauges.file": "gauges.csv"}).summary
    assert summary["warnings"] == ['gauge "door" is moved 0.5 m, to the nearest open ground']
    assert summary["gauges"]["door"]["final_level"] == pytest.approx(10.8, abs=2e-3)
