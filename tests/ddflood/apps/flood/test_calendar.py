from datetime import UTC, datetime

import numpy as np
import pytest

import ddflood
from ddflood.apps.flood.schema import Scenario
from ddflood.apps.flood.study.calendar import period_of
from ddflood.core.inputs import InputLog
from ddflood.io.series import read_series

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_dated_series_share_one_clock_and_24_mm_on_100_m2_is_2_4_m3(tmp_path, columns):
    (tmp_path / "rain.csv").write_text("Date;Rain (mm)\n30/03/2024;24\n31/03/2024;0\n")
    (tmp_path / "flow.csv").write_text("date,Q (l/s)\n2024-03-31 06:00,0\n2024-03-31 07:00,1\n2024-03-31 08:00,0\n")
    tables = 'rain.intensity = "rain.csv"\ninflow = [{where = [5, 5], discharge = "flow.csv"}]\ntime.end = "2 d"\n'
    (tmp_path / "yard.toml").write_text(f"domain.bounds = [0, 0, 10, 10]\nmesh.max_area = 5\n{tables}")
    balance = columns(ddflood.simulate(tmp_path / "yard.toml", tmp_path / "out").folder / "balance.csv")
    assert (balance["rain"][-1], balance["inflow"][-1]) == pytest.approx((2.4, 3.6))
    assert np.interp([30 * 3600, 32 * 3600], balance["time"], balance["inflow"]) == pytest.approx([0, 3.6])


@pytest.mark.parametrize(
    ("time", "title", "warning"),
    [
        ({"start": "2024-06-01 14:00", "time_zone": "Europe/Paris"}, "date", None),
        ({"start": "2024-06-01T12:00Z"}, "date (CEST)", None),
        ({}, "date (CEST)", None),
        ({"start": "2024-06-01 12:00"}, "date (CEST)", "time.time_zone"),
    ],
)
def test_two_in_the_afternoon_in_paris_is_noon_in_utc(tmp_path, time, title, warning):
    (path := tmp_path / "flow.csv").write_text(f"{title},Q\n2024-06-01 14:00,1\n2024-06-01 15:00,2\n")
    tables = {"domain": {"bounds": [0, 0, 9, 9]}, "inflow": [{"where": "all", "discharge": path}]}
    scenario = Scenario.model_validate({**tables, "time": {"end": "1 h", **time}})
    period, log = period_of(scenario), InputLog(warn=(warnings := []).append)
    assert period.start == datetime(2024, 6, 1, 12, tzinfo=UTC).timestamp()
    assert read_series(scenario.inflow[0].discharge, "discharge", period, log).times.tolist() == [0, 3600]
    assert [warning in text for text in warnings] == ([True] if warning else [])
