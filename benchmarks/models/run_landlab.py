"""Landlab's OverlandFlow on the grid of a case file. Prints the stored volume and the wet area."""

import json
import sys

import numpy as np
from landlab import RasterModelGrid
from landlab.components import OverlandFlow

case = dict(np.load(sys.argv[1]))
built, cell, inlet = case["built"].copy(), float(case["cell"]), case["inlet_columns"]
built[-1, inlet] = True  # the water enters in front of a wall
grid = RasterModelGrid(built.shape, xy_spacing=cell)
grid.add_field("topographic__elevation", case["grid_bed"].ravel(), at="node")
grid.add_zeros("surface_water__depth", at="node")
grid.status_at_node[built.ravel()] = grid.BC_NODE_IS_CLOSED
source = grid.nodes[-2, inlet[~built[-2, inlet]]]
flow = OverlandFlow(grid, mannings_n=float(case["manning"]), alpha=0.4, theta=0.7, steep_slopes=True)

left = float(case["end"])
while left > 1e-3:
    dt = min(flow.calc_time_step(), 0.5, left)
    grid.at_node["surface_water__depth"][source] += case["discharge"] * dt / (len(source) * cell**2)
    flow.overland_flow(dt)
    left -= dt
depth = grid.at_node["surface_water__depth"][grid.core_nodes]
print(json.dumps([depth.sum() * cell**2, (depth > 0.01).sum() * cell**2]))
