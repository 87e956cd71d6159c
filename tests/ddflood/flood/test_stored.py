"""The names under which a checkpoint holds a state. tests/released resumes those of earlier formats."""

import re
from pathlib import Path

import numpy as np
import pytest

import ddflood
from ddflood.flood.stored import state_dict, stored_state


@pytest.fixture
def model(field, on_field):
    sources = [ddflood.Rain(3e-5), ddflood.Infiltration(5e-6, 0.02)]
    return on_field(0.01 * field.points[:, 0], sources=sources, tracers=[ddflood.Tracer("dye", 1)])


def test_the_names_are_those_in_the_manual(model):
    page = (Path(__file__).parents[3] / "docs/results.md").read_text("utf-8")
    documented = set(re.findall(r"`state/([\w.]+)`", page))
    names = {
        re.sub(r"^(gain|withdrawn|count)\..*", r"\1.NAME", name)
        for name in state_dict(model, next(ddflood.evolve(model, model.start(), 1)))
    }
    assert names <= documented


def test_a_stored_state_goes_on_to_the_same_bits(model):
    states = list(ddflood.evolve(model, model.start(), 100))
    *_, again = ddflood.evolve(model, stored_state(model, state_dict(model, states[9]), 2), 100)
    for name, value in state_dict(model, states[-1]).items():
        assert np.array_equal(state_dict(model, again)[name], value), name


def test_a_state_in_another_numbering_is_refused(model):
    values = state_dict(model, next(ddflood.evolve(model, model.start(), 1)))
    with pytest.raises(ValueError, match="not those of this model"):
        stored_state(model, values | {"nodes": values["nodes"][::-1]}, 2)
