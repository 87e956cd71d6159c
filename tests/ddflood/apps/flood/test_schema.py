from inspect import signature

import ddflood
from ddflood.apps.flood import schema


def test_a_scenario_and_evolve_have_the_same_default_tolerance():
    assert schema.Solver().tolerance == signature(ddflood.evolve).parameters["tolerance"].default == 1e-3
