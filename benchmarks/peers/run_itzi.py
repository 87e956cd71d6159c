"""itzi-core's surface flow, on the raster of a case file: run_itzi.py CASE RESULT LIMIT."""

import sys
import time
from datetime import timedelta

import numpy as np
from itzi_core import SurfaceFlowParameters
from itzi_core.rasterdomain import RasterDomain
from itzi_core.surfaceflow import SurfaceFlowSimulation

case, limit = dict(np.load(sys.argv[1])), float(sys.argv[3])
built, cell, end = case["built"], float(case["cell"]), float(case["end"])


def raster(values, on_buildings):
    cells = np.full(built.shape, on_buildings, dtype=float)
    cells[~built] = values
    return cells


domain = RasterDomain(np.float32, np.zeros(built.shape, dtype=bool), (cell, cell))
domain.update_array("ground_elevation", raster(case["bed"], case["bed"].max() + 30))
domain.update_array("friction", raster(case["manning"], 0.03))
domain.update_array("inflow", raster(case["source"], 0))
domain.update_array("boundary_type", 4 * raster(case["free"], 0))  # a fixed depth, of zero
domain.update_ext_array()
# At its default steps and damping it rings, which would spoil its peak depths; and it would take a wall for a slope.
flow = SurfaceFlowSimulation(
    domain, SurfaceFlowParameters(cfl=0.4, theta=0.7, slope_threshold=1e3, max_slope=1e3, dtmax=cell / 4)
)

start, now = time.perf_counter(), 0.0
for stop in sorted({min(float(case["source_end"]), end), end}):
    while stop - now > 1e-3:
        flow.dt = timedelta(seconds=min(flow.solve_dt().dt.total_seconds(), stop - now))
        flow.step(compute_vdir=False, compute_froude=False)
        now += flow.dt.total_seconds()
        if (expected := (time.perf_counter() - start) * end / now) > limit and now >= 0.03 * end:
            np.savez(sys.argv[2], expected=expected)
            sys.exit()
    domain.update_array("inflow", np.zeros(built.shape))
    domain.update_ext_array()
np.savez(sys.argv[2], peak=domain.get_array("max_water_depth")[~built], seconds=time.perf_counter() - start)
