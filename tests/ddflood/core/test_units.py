"""The expected factors are SciPy's constants, or follow from the definitions of the units."""

import subprocess
import sys

import pytest
from scipy.constants import day, foot, gallon, inch, survey_foot

from ddflood.core.units import factor

SPELLINGS = {
    "discharge": {
        "m3/sec|m3 s-1|m**3 s**-1|m³·s⁻¹|cms|cubic metres per second": 1,
        "m3/d|m3_day": 1 / day,
        "l/min|lpm": 1e-3 / 60,
        "ML/d|Ml/day|MLD|1000 m3/d": 1e3 / day,
        "MGD|million gallons per day": 1e6 * gallon / day,
        "gpm": gallon / 60,
        "cfs|cu ft/s|cusecs": foot**3,
        "ml/d|Mm3/d|m3|mm": None,
    },
    "length": {
        "mAOD|m+NAP|m NGF|m a.s.l.|müNN|m of water equivalent": 1,
        "cm NAP": 0.01,
        "millimeters|kg m-2|kg/m²|l/m2": 1e-3,
        "ft NAVD88|international feet": foot,
        "US survey foot|ftUS|us-ft|Foot_US|U.S. survey feet": survey_foot,
        "in": inch,
        "mbgl|ms|min|t": None,
    },
    "intensity": {"m s**-1": 3.6e6, "kg m**-2 s**-1|kg/m2s|kg/m2/s": 3600, "mmh|mmh-1": 1, "l/s/ha": 0.36, "mph": None},
    "time": {"ms": 1e-3, "h|heures": 3600, "m|t": None},
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_each_spelling_has_its_factor(kind):
    expected = {unit: size for units, size in SPELLINGS[kind].items() for unit in units.split("|")}
    assert {unit: factor(unit, kind) for unit in expected} == {
        unit: size and pytest.approx(size, rel=1e-12) for unit, size in expected.items()
    }


def test_plain_units_do_not_load_pint():
    code = (
        "import sys; from ddflood.io.titles import unit_in; unit_in('time (min)', 'time');"
        "unit_in('rain_mm', 'intensity', 'length'); unit_in('Q (l/s)', 'discharge'); unit_in('mean flow', 'discharge');"
        "print('pint' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
