"""Reading, cleaning and meshing synthetic towns of 1,000, 10,000 and 100,000 buildings.

python benchmarks/meshing_speed.py [ENGINE]
"""

import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from common import Report, median_and_range

import meshing


def town(folder, count):
    """Write the `count` buildings nearest a corner of one large district, so that the towns differ only in size."""
    buildings = DISTRICT.buildings[np.argsort(shapely.bounds(DISTRICT.buildings)[:, 2:].max(axis=1))[:count]]
    assert len(buildings) == count
    path = folder / f"{count}.gpkg"
    pyogrio.raw.write(path, shapely.to_wkb(buildings), [], [], geometry_type="Unknown", crs="EPSG:32632")
    return path


def phases(path):
    clock = [time.perf_counter()]
    features = meshing.read_features(path)
    clock.append(time.perf_counter())
    domain = meshing.perforate(shapely.box(*features.bounds), features.geometries)
    clock.append(time.perf_counter())
    mesh = meshing.triangulate(domain, max_area=40, engine=(sys.argv[1:] or [None])[0])
    return np.diff([*clock, time.perf_counter()]), len(mesh.points)


if __name__ == "__main__":
    DISTRICT, report, rows, totals = meshing.SyntheticDistrict((8000, 8000)), Report(), [], {}
    with tempfile.TemporaryDirectory() as scratch:
        for count, repeats in ((1000, 5), (10_000, 3), (100_000, 3)):
            path = town(Path(scratch), count)
            seconds, nodes = zip(*(phases(path) for _ in range(repeats)), strict=True)
            whole = np.sum(seconds, axis=1)
            totals[count] = np.median(whole)
            rows.append(
                [f"{count:,}", f"{nodes[0]:,}", repeats, *map(median_and_range, [*np.transpose(seconds), whole])]
            )
    report.table(
        "Seconds: median (range)", ["buildings", "nodes", "runs", "reading", "cleaning", "meshing", "all"], rows
    )
    for few, many in pairwise(totals):
        ratio = totals[many] / totals[few]
        report.check(ratio <= 15, f"{many:,} buildings take at most 15 times as long as {few:,}: {ratio:.1f}")
    report.exit()
