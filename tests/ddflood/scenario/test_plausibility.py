import pytest

from ddflood.apps.flood.schema import Scenario as Flood
from ddflood.apps.transport.schema import Scenario as Transport
from ddflood.scenario import files
from ddflood.scenario.plausibility import check_numbers

LINE = [[0, 0], [1, 1]]


def warnings_of(kind, scenario, overrides):
    found = []
    path = files.locate(scenario, "simulate" if kind is Flood else "transport")
    check_numbers(files.load(path, overrides, kind), found.append)
    return found


@pytest.mark.parametrize(
    ("kind", "overrides", "key", "cause"),
    [
        (Flood, {"friction.manning": 40}, "friction.manning", "Strickler"),
        (Flood, {"friction.chezy": 0.03}, "friction.chezy", "Manning"),
        (Flood, {"friction.zones": [{"where": "all", "manning": 311}]}, "friction.zones[0].manning", "land-use"),
        (Flood, {"culvert": [{"where": LINE, "diameter": 450}]}, "culvert[0].diameter", "mm"),
        (Flood, {"wall": [{"where": LINE, "height": 900}]}, "wall[0].height", "mm"),
        (Flood, {"rain.intensity": 2e-5}, "rain.intensity", "m/s"),
        (Flood, {"infiltration.rate": 1e-6}, "infiltration.rate", "m/s"),
        (Flood, {"tracer": [{"name": "salt", "concentration": 35000}]}, "tracer[0].concentration.all", "mg/l"),
        (Transport, {"wind.speed": 225}, "wind.speed", "direction"),
    ],
)
def test_an_implausible_number_is_named_with_its_likely_cause(kind, overrides, key, cause):
    (warning,) = warnings_of(kind, None, overrides)
    assert warning.startswith(f"{key}: ")
    assert cause in warning


@pytest.mark.parametrize(
    ("kind", "overrides"),
    [
        (Flood, {"culvert": [{"where": LINE, "diameter": "450 mm"}], "rain.intensity": "2e-5 m/s"}),
        (Flood, {"friction.manning": 0.008, "rain.intensity": 0, "wall": [{"where": LINE, "height": "5 mm"}]}),
        (Transport, {}),
    ],
)
def test_plausible_numbers_get_no_warning(kind, overrides):
    assert warnings_of(kind, None, overrides) == []
