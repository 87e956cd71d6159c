"""itzi-core's surface flow solver on the grid of a case file. Prints the stored volume and the wet area."""

import json
import sys
from datetime import timedelta

import numpy as np
from itzi_core import SurfaceFlowParameters
from itzi_core.rasterdomain import RasterDomain
from itzi_core.surfaceflow import SurfaceFlowSimulation

case = dict(np.load(sys.argv[1]))
built, cell, inlet = case["built"].copy(), float(case["cell"]), case["inlet_columns"]
built[-1, inlet] = True  # the water enters in front of a wall
rim = np.ones(built.shape, dtype=bool)
rim[1:-1, 1:-1] = False
source = np.zeros(built.shape)
source[-2, inlet] = ~built[-2, inlet]
source *= case["discharge"] / (source.sum() * cell**2)

domain = RasterDomain(np.float32, np.zeros(built.shape, dtype=bool), (cell, cell))
domain.update_array("ground_elevation", case["grid_bed"] + 30 * built)
domain.update_array("friction", np.full(built.shape, case["manning"]))
domain.update_array("inflow", source)
domain.update_array("boundary_type", 4 * (rim & ~built))  # a fixed depth, of zero
domain.update_ext_array()
flow = SurfaceFlowSimulation(
    domain, SurfaceFlowParameters(cfl=0.4, theta=0.7, slope_threshold=10, max_slope=10, dtmax=0.5)
)

left = float(case["end"])
while left > 1e-3:
    flow.dt = timedelta(seconds=min(flow.solve_dt().dt.total_seconds(), left))
    flow.step(compute_vdir=False, compute_froude=False)
    left -= flow.dt.total_seconds()
depth = domain.get_array("water_depth").astype(float)
print(json.dumps([depth.sum() * cell**2, (depth > 0.01).sum() * cell**2]))
