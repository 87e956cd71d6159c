"""Sources, structures, normal outflows and tracers, from Python alone."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ddflood
from ddflood import Culvert, Drains, Infiltration, Inflow, Pump, Rain, Spill, Terms, Tracer, Weir
from ddflood.flood.stepping.step import Step

AREA = 4000


class Given(ddflood.Source):
    name = "given"

    def __init__(self, terms):
        self.make, self.asked, self.accepted = terms, [], []

    def terms(self, dual, state, end):
        self.asked.append(end)
        return self.make(dual)

    def accept(self, state):
        self.accepted.append(state.time)


def last(model, state, end, **options):
    *_, state = ddflood.evolve(model, state, end, **options)
    return state


@pytest.fixture(params=[False, True], ids=["fine", "coarse"])
def everything(request, field, on_field, nearest):
    """A rough slope with every kind of boundary, source and structure."""
    x, y = field.points.T
    boundaries = [
        ddflood.Level(x == 0, ddflood.Series([0, 200], [0.4, -0.1])),
        ddflood.Discharge(x == 100, 0.5),
        ddflood.NormalOutflow((y == 0) & (x > 10) & (x < 60), 0.01),
    ]
    sources = [
        Rain(ddflood.Hyetograph([0, 100], [3e-5, 0])),
        Inflow([nearest(80, 30)], ddflood.Series([0, 300], [0.4, -0.4])),
        Infiltration(5e-6 * (x > 50), 0.02),
        Drains(4e-6),
        Given(lambda dual: Terms(leakage=1e-4 * dual.areas)),
    ]
    structures = [
        Weir([nearest(70, 10), nearest(30, 30)], 2, 0.3),
        Culvert([nearest(90, 20), nearest(20, 20)], 70, diameter=0.5),
        Pump([nearest(20, 20), nearest(90, 20)], 0.1),
    ]
    tracers = [Tracer("one", 1, initial=1), Tracer("oil", spills=[Spill([nearest(80, 30)], 5, 20, 50)], diffusivity=1)]
    bed = 0.01 * x + np.random.default_rng(0).uniform(-0.1, 0.1, len(x))
    return on_field(bed, boundaries, request.param, sources=sources, structures=structures, tracers=tracers)


def test_the_jacobian_matches_finite_differences(everything):
    step, random = Step(everything.parts, everything.start(0.3), 10.0, 1e-3, relax=False), np.random.default_rng(0)
    u, v = step.parts.storage.bed[: step.size] + random.uniform(0.05, 0.6, step.size), random.normal(size=step.size)
    differences = (step.residual(u + 1e-7 * v).copy() - step.residual(u - 1e-7 * v)) / 2e-7
    assert step.jacobian(u) @ v == pytest.approx(differences, rel=1e-4, abs=1e-3)


def test_the_discharges_of_a_state_balance_every_node_even_where_the_limiter_acts(everything):
    model, dual = everything, everything.dual
    before = start = model.start(0.02)
    for state in ddflood.evolve(model, start, 300, step=30, tolerance=0.5, relax=False):
        terms = [source.terms(dual, before, state.time) for source in model.parts.all_sources]
        gain = state.boundary_inflow - state.withdrawal
        for supply, _, _, nodes in terms:
            gain[slice(None) if nodes is None else nodes] += 0 if supply is None else supply
        np.add.at(gain, dual.edges, state.discharge[:, None] * [-1, 1])
        change = dual.areas * (state.mean_depth - before.mean_depth)
        assert change == pytest.approx(gain * (state.time - before.time), abs=1e-10)
        assert change.sum() == pytest.approx(
            (state.boundary_discharge.sum() + state.source_discharge.sum()) * (state.time - before.time)
        )
        assert state.depth.min() >= 0
        before = state
    assert state.limited > 1e-3 or isinstance(model, ddflood.TrefftzGalerkin)  # whose few nodes all stay wet
    assert model.volume(state) - model.volume(start) == pytest.approx(sum(state.gains.values()), abs=1e-10)
    assert all(state.gains.values())


def test_tracers_follow_every_source(everything):
    start = everything.start(0.02)
    state = last(everything, start, 300, step=30, tolerance=0.5, relax=False)
    one, oil = everything.masses(state).values()
    assert everything.concentrations(state)["one"][state.depth > 0.011] == pytest.approx(1, abs=1e-12)
    assert one["inflow"] - one["outflow"] - one["losses"] == pytest.approx(sum(state.gains.values()), abs=1e-10)
    assert oil["stored"] + oil["lying"] + oil["outflow"] + oil["losses"] == pytest.approx(5, abs=1e-11)


@pytest.mark.parametrize("coarse", [False, True])
def test_a_leaking_pond_follows_backward_euler(on_field, coarse):
    model = on_field(coarse=coarse, sources=[Given(lambda dual: Terms(leakage=0.01 * dual.areas))])
    state = last(model, model.start(1), 200, step=50, tolerance=1e-9)
    assert state.depth == pytest.approx(1.5**-4)
    assert state.gains["given"] == pytest.approx(AREA * (1.5**-4 - 1))


def test_green_and_ampt_under_a_pond(on_field):
    model = on_field(sources=[Infiltration(1e-5, 0.05)])
    soaked = brentq(lambda F: F - 0.05 * np.log1p(F / 0.05) - 1e-5 * 3600, 0, 1)
    assert last(model, model.start(1), 3600, step=900).infiltration == pytest.approx(AREA * soaked, rel=1e-6)


def test_demands_are_served_in_order_and_only_from_what_there_is(on_field):
    model = on_field(sources=[Rain(1e-5), Drains(8e-6), Infiltration(8e-6)])
    state = last(model, model.start(), 1000, step=100)
    assert (state.drains, state.infiltration, model.volume(state)) == pytest.approx((32, 8, 0), abs=1e-9)


def test_a_source_hears_once_of_each_step_that_is_kept(field, on_field):
    source = Given(lambda dual: Terms(supply=0.01, nodes=[0]))
    source.breakpoints = [77.0]
    surge = ddflood.Level(field.points[:, 0] == 0, ddflood.Series([500, 501], [0, 2]))
    model = on_field(0.01 * field.points[:, 0], [surge], sources=[source])
    times = [state.time for state in ddflood.evolve(model, model.start(), 600)]
    assert source.accepted == times
    assert 77 in times
    assert len(source.asked) > len(times)


@pytest.mark.parametrize("coarse", [False, True])
def test_a_source_sees_the_states_that_the_user_does(field, on_field, coarse):
    seen = []

    class Watcher(ddflood.Source):
        name = "nothing"

        def terms(self, dual, state, end):
            seen.append(state)
            return Terms(supply=1.0, nodes=[])

    model = on_field(0.01 * field.points[:, 0], coarse=coarse, sources=(each for each in [Watcher()]))
    states = list(ddflood.evolve(model, model.start(0.1), 3, step=1))
    assert np.array_equal(seen[-1].depth, states[-2].depth)


def test_a_normal_outflow_keeps_mannings_depth(field, on_field):
    x = field.points[:, 0]
    model = on_field(-0.002 * x, [ddflood.Discharge(x == 0, 8), ddflood.NormalOutflow(x == 100, 0.002)])
    state = last(model, model.start(), 4000)
    assert state.depth[x > 20] == pytest.approx((8 / 40 * 0.03 / 0.002**0.5) ** 0.6, rel=5e-3)
    assert state.boundary_discharge == pytest.approx([8, -8], rel=1e-3)


def test_a_pump_feeds_a_hill_that_drains_back(field, on_field, nearest):
    """In the steady state the ground carries down what the pump lifts."""
    model = on_field(0.01 * field.points[:, 0], structures=[Pump([nearest(0, 20), nearest(90, 20)], 0.2)])
    state = last(model, model.start(level=0.4), 3000)
    first, second = model.dual.points[model.dual.edges[: model.dual.faces].T, 0] > 61
    downhill = (state.discharge[: model.dual.faces] * (first * 1 - second)).sum()
    assert (*model.structure_discharges(state), downhill) == pytest.approx((0.2, 0.2), rel=2e-3)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (lambda: {"sources": [Rain(60)]}, "m/s"),
        (lambda: {"sources": [Rain(ddflood.Hyetograph([0], [60]))]}, "m/s"),
        (lambda: {"sources": [Rain(ddflood.Hyetograph([0], [[1e-5, 1e-5]]))]}, "a column for each of its 2 cells"),
        (lambda: {"sources": [Inflow([10**6], 1)]}, "nodes of an inflow"),
        (lambda: {"sources": [Inflow([], 1)]}, "at least one node"),
        (lambda: {"sources": [Drains([1, 2])]}, "capacity of drains must be one number"),
        (lambda: {"sources": [Infiltration(np.nan)]}, "conductivity is NaN"),
        (lambda: {"sources": [Given(lambda dual: Terms(supply=-1))]}, 'supply of the source "given" is negative'),
        (lambda: {"sources": [Given(lambda dual: Terms(demand=[1, 2]))]}, "a value for each"),
        (lambda: {"sources": [Given(lambda dual: Terms(supply=1, nodes=[3, 3]))]}, "distinct"),
        (lambda: {"sources": [Given(lambda dual: dual.areas)]}, "must return Terms"),
        (lambda: {"sources": [Pump([0, 1], 1)]}, r"sources\[0\] must be a Source"),
        (lambda: {"structures": [Pump([4, 4], 1)]}, "at one node"),
        (lambda: {"structures": [Weir([0, 1], -1, 0)]}, "length of a weir"),
        (lambda: {"structures": [Culvert([0, 1], 5, width=1)]}, "a width and a height"),
        (lambda: {"boundaries": [ddflood.NormalOutflow([0], 0.01)]}, "widths"),
        (lambda: {"tracers": [Tracer("a", sources={0: 1})]}, "names source 0"),
        (lambda: {"tracers": [Tracer("a", spills=[Spill([0], 1, start=-5)])]}, "before the run"),
        (lambda: {"tracers": [Tracer("a", parent="b")]}, "parent"),
    ],
)
def test_bad_input_is_named(on_field, parts, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        last(model := on_field(**parts()), model.start(), 1)
