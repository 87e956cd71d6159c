"""Seeded towns of dirty footprints, each meshed and checked against shapely's overlay of the raw shapes.

python benchmarks/dirty_footprints.py [COUNT] [ENGINE]
"""

import sys

import numpy as np
import shapely
from shapely import affinity

import meshing


def footprint(random):
    """A box on a lattice, so that it often touches other boxes, the outline or the partition, with a random defect."""
    (x, y), (width, length) = (
        5 * random.integers(-1, 20, 2),
        5 * random.integers(1, 5, 2) * random.choice([1, 1, 0.05], 2),
    )
    corners = shapely.get_coordinates(shapely.box(x, y, x + width, y + length))[:4]
    corners += random.choice([0, 0, 1e-12, 1e-7, 1e-3, 0.05, 0.3]) * random.normal(size=(4, 2))
    middle, aside = corners[:2].mean(axis=0), random.normal(size=2)
    spoiled = {
        "bow-tie": corners[[0, 2, 1, 3]],
        "repeated": corners[[0, 0, 1, 2, 2, 2, 3]],
        "spike": np.insert(corners, 1, [middle, middle + 10 * aside, middle], axis=0),
        "short edge": np.insert(corners, 1, corners[0] + 1e-3 * aside, axis=0),
        "height": np.column_stack([corners, [5, 5, -1000, 5]]),
    }
    shape = shapely.Polygon([*spoiled.values(), corners][min(random.integers(15), len(spoiled))])
    return affinity.rotate(shape, random.choice([0, 0, 0, 0.3, 3, random.uniform(0, 90)]))


def check(seed, engine=None):
    random = np.random.default_rng(seed)
    outline = shapely.box(0, 0, 100, 100) if seed % 3 else shapely.Point(50, 50).buffer(55, random.integers(1, 20))
    shapes = [footprint(random) for _ in range(random.integers(40))]
    outline, *shapes = (affinity.translate(s, *[(0, 0), (382250.3, 6354265.7)][seed % 2]) for s in [outline, *shapes])
    given = [
        *shapes[3:],
        *shapes[3:5],
        shapely.GeometryCollection([*shapes[:3], outline.centroid]),
        None,
        shapely.Polygon(),
    ]
    mesh = meshing.triangulate(meshing.perforate(outline, given), tuple(random.integers(1, 6, 2)), 30, engine=engine)

    # The overlay is snapped to a grid of one micrometre, because shapely's plain overlay fails on some of these.
    valid = shapely.make_valid(np.array([shapely.Polygon(), *shapes]), method="structure", keep_collapsed=False)
    built = shapely.union_all(shapely.set_precision(valid, 1e-6), grid_size=1e-6)

    def open_area(margin):
        moved = shapely.make_valid(built.buffer(margin, join_style="mitre"), method="structure")
        parts = shapely.get_parts(outline.difference(moved))
        return sum(part.area for part in parts if part.dwithin(outline.boundary, 1e-6))

    # Cleaning moves a wall by about its tolerance of 0.1, and may shut a slit of twice that.
    assert open_area(0.3) - 2 <= mesh.areas.sum() <= open_area(-0.15) + 2, "the area is not the footprints'"
    assert abs(mesh.areas.sum() / mesh.domain.area - 1) < 3e-3, "the area is not the domain's"
    assert 0 < mesh.areas.min() <= mesh.areas.max() <= 30.0001, "a triangle is too large, or has no area"
    edges, uses = np.unique(np.sort(mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True)
    assert uses.max() <= 2, "triangles overlap"
    assert set(np.bincount(edges[uses == 1].ravel())) <= {0, 2}, "water can pass between two corners"


if __name__ == "__main__":
    count, failures = int(sys.argv[1]) if sys.argv[1:] else 2000, 0
    for seed in range(count):
        try:
            check(seed, *sys.argv[2:])
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(f"{count - failures:,} of {count:,} towns meshed correctly")
    sys.exit(bool(failures))
