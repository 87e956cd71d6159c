"""A model that is composed of parts written outside the package, against exact solutions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

import ddflood
from ddflood.flood import FloodModel
from preconditioners.compiled import kernel_method


class Porous(NamedTuple):
    """Storage in which only a share of each control volume is open."""

    bed: np.ndarray
    porosity: float

    @kernel_method
    def mean_depth(self, node, level):
        return self.porosity * (level - self.bed[node]), self.porosity

    def mean_depths(self, levels):
        return self.porosity * (levels - self.bed)

    def levels(self, mean_depths):
        return self.bed + mean_depths / self.porosity


class Wind:
    """Momentum for a unit discharge of q0 along x, less D K ∂u/∂x."""

    def __init__(self, dual, q0, D):
        _, indices, entries = dual.adjacency
        weights = np.zeros(len(indices))
        weights[entries] = dual.weights[:, None]
        self.terms = ddflood.flood.Prediction(
            D * weights, q0 * dual.weights * np.diff(dual.points[dual.edges, 0])[:, 0]
        )

    def predict(self, state, level, dt, supply):
        return self.terms


def test_wind_piles_up_the_water_in_porous_ground(field, on_field):
    """At rest D h^(5/3) ∂h/∂x = q0, so h^(8/3) is linear in x. The 0.1 m of rain raise the level by 0.4 m."""
    plain, x = on_field(sources=[ddflood.Rain(ddflood.Hyetograph([0, 100], [1e-3, 0]))]), field.points[:, 0]
    parts = replace(plain.parts, storage=Porous(plain.parts.storage.bed, 0.25), momentum=Wind(plain.dual, 0.1, 100))
    model = FloodModel(parts, plain.transfer)
    *_, state = ddflood.evolve(model, model.start(level=0.6), 2000, step=100, tolerance=1e-7, relax=False)
    level = model.transfer.prolong(state.level)
    assert np.average(level, weights=model.areas) == pytest.approx(1)
    assert np.polyfit(x, level ** (8 / 3), 1)[0] == pytest.approx(8 / 3 * 0.1 / 100, rel=5e-3)
