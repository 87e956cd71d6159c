import numpy as np
import pytest

import ddflood

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_dated_series_share_one_clock_and_24_mm_on_100_m2_is_2_4_m3(tmp_path, columns):
    (tmp_path / "rain.csv").write_text("Date;Rain (mm)\n30/03/2024;24\n31/03/2024;0\n")
    (tmp_path / "flow.csv").write_text("date,Q (l/s)\n2024-03-31 06:00,0\n2024-03-31 07:00,1\n2024-03-31 08:00,0\n")
    tables = 'rain.intensity = "rain.csv"\ninflow = [{where = [5, 5], discharge = "flow.csv"}]\ntime.end = "2 d"\n'
    (tmp_path / "yard.toml").write_text(f"domain.bounds = [0, 0, 10, 10]\nmesh.max_area = 5\n{tables}")
    balance = columns(ddflood.simulate(tmp_path / "yard.toml", tmp_path / "out").folder / "balance.csv")
    assert (balance["rain"][-1], balance["inflow"][-1]) == pytest.approx((2.4, 3.6))
    assert np.interp([30 * 3600, 32 * 3600], balance["time"], balance["inflow"]) == pytest.approx([0, 3.6])
