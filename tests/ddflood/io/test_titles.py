import pytest
from scipy.constants import day, foot, gallon

from ddflood.core.units import factor
from ddflood.io.titles import unit_in

TITLES = {
    "discharge": {
        "Flow MGD": 1e6 * gallon / day,
        "inflow_gpm_avg|FlowGPM": gallon / 60,
        "Streamflow in cubic feet per second|flow-cfs|Q 15min mean (cfs)|flowcfs": foot**3,
        "Q in l/s|Q.l.s.|Q_l_s|Q (l/s, mean)|Q at km 12 (l/s)|gauge 2 l/s|Q (observed) l/s": 1e-3,
        "Q (1000 m3/d)|Q [10^3 m3/d]": 1000 / day,
        "Q|Q_in|Q_mod|Q min|flow at gauge L|Q100|Q 1% AEP|Q Mile End|Q-1": None,
    },
    "length": {
        "stage_ft_navd88|h (ft)|Gage height, feet": foot,
        "Level cm NAP|h_cm|Wasserstand [cm über PNP]": 0.01,
        "Rain mm per interval|rain (mm/interval)|rain in mm|5 min rain (mm)": 1e-3,
        "RR (0.1 mm)": 1e-4,
        "h|level in river|sea level": None,
    },
    "intensity": {"rain (mm) per day|rain_mm_day": 1 / 24, "rain_mm_5min": 12, "rain_in_hr": 25.4},
    "time": {"minutes since start|t_min|time in minutes": 60, "Hours into the storm|h|t (h)": 3600, "t|time": None},
}


@pytest.mark.parametrize("kind", TITLES)
def test_a_unit_is_found_anywhere_in_a_title(kind):
    expected = {title: size for titles, size in TITLES[kind].items() for title in titles.split("|")}
    found = {title: (unit := unit_in(title, kind)) and factor(unit, kind) for title in expected}
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    "title",
    ["Q m3", "flow_ft", "Q tcmd", "Q bbl/d", "Q cfs l/s", "Q (l/s) x1000", "Q 1000 m3/d", "Q (5 l/s)", "Q (buckets)"],
)
def test_a_title_with_a_doubtful_unit_is_refused(title):
    with pytest.raises(ValueError, match="unit"):
        unit_in(title, "discharge")
