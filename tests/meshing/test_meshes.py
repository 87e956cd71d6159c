"""Areas come from shapely's own overlay of the raw footprints, or from arithmetic."""

import numpy as np
import pytest
import scipy.sparse as sp
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from shapely import affinity, box

import meshing

pytestmark = pytest.mark.usefixtures("engine")

SQUARE = box(0, 0, 100, 100)


def edges_of(mesh):
    return np.unique(np.sort(mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True)


def parts_of(mesh):
    edges, _ = edges_of(mesh)
    return connected_components(sp.coo_array((np.ones(len(edges)), edges.T), (len(mesh.points),) * 2), directed=False)[
        0
    ]


def assert_conforming(mesh):
    edges, uses = edges_of(mesh)
    assert (mesh.areas > 0).all()
    assert uses.max() <= 2
    assert len(np.unique(mesh.points, axis=0)) == len(mesh.points) == len(np.unique(mesh.triangles))
    # Two boundary edges at a node: no pinch. And the boundary is the domain's: no hanging node.
    assert set(np.bincount(edges[uses == 1].ravel())) <= {0, 2}
    middles = shapely.points(mesh.points[edges[uses == 1]].mean(axis=1))
    assert shapely.dwithin(mesh.domain.ground.boundary, middles, 4 * mesh.domain.tolerance).all()

    low, high = np.reshape(mesh.domain.outline.bounds, (2, 2))
    cell = np.stack(np.divmod(mesh.subdomain, mesh.subdomains[0])[::-1], axis=1)
    inside = (mesh.points[mesh.triangles] - low) / (high - low) * mesh.subdomains - cell[:, None]
    assert inside.min() > -1e-9
    assert inside.max() < 1 + 1e-9


@st.composite
def footprints(draw):
    """Boxes on a lattice, so that they touch, overlap and lie on partition lines; some shaken or turned."""
    x, y = (5 * draw(st.integers(-1, 19)) for _ in range(2))
    width, length = (5 * draw(st.integers(1, 4)) for _ in range(2))
    shake = draw(st.sampled_from([0, 0, 1e-12, 1e-7, 1e-3, 0.05, 0.3]))
    noise = np.random.default_rng(draw(st.integers(0, 99))).normal(size=(4, 2))
    corners = np.array(box(x, y, x + width, y + length).exterior.coords)[:4] + shake * noise
    return affinity.rotate(shapely.Polygon(corners), draw(st.sampled_from([0, 0, 0, 0.3, 3, 45])))


@given(st.lists(footprints(), max_size=25), st.integers(1, 5), st.integers(1, 5), st.booleans())
def test_touching_and_overlapping_footprints_give_a_conforming_mesh_of_the_right_area(shapes, nx, ny, on_a_map):
    shift = (382250.3, 6354265.7) if on_a_map else (0, 0)
    outline, *shapes = (affinity.translate(shape, *shift) for shape in [SQUARE, *shapes])
    mesh = meshing.triangulate(meshing.perforate(outline, shapes), (nx, ny), max_area=40)
    assert_conforming(mesh)
    assert mesh.areas.max() <= 40 * (1 + 1e-6)
    assert mesh.min_angle > 12

    def open_area(margin):
        parts = shapely.get_parts(outline.difference(shapely.union_all(shapely.buffer(shapes, margin))))
        return sum(part.area for part in parts if part.dwithin(outline.boundary, 1e-6))

    assert open_area(0.3) - 0.5 <= mesh.areas.sum() <= open_area(-0.15) + 0.5


def test_clean_input_is_kept_exactly():
    domain = meshing.perforate(SQUARE, [box(10, 10, 30, 20), box(90, 40, 120, 50)])
    mesh = meshing.triangulate(domain, (3, 3), 20)
    assert mesh.areas.sum() == pytest.approx(10_000 - 200 - 100, rel=1e-12)
    assert domain.holes == 1
    assert np.array_equal(mesh.outer, np.isin(mesh.points, [0, 100]).any(axis=1))


def test_repairs_are_counted():
    bow_tie = shapely.Polygon([(60, 60), (70, 70), (70, 60), (60, 70)])
    courtyard = box(10, 60, 40, 90).difference(box(20, 70, 30, 80))
    terrace, across_a_slit = [box(10, 10, 20, 20), box(20, 10, 30, 20)], box(30.05, 10, 40, 20)
    domain = meshing.perforate(SQUARE, [bow_tie, courtyard, *terrace, across_a_slit, None, shapely.Point(5, 5)])
    repairs = domain.repairs
    assert (repairs.footprints, repairs.invalid, repairs.unusable) == (7, 1, 2)
    assert (repairs.merged, repairs.courtyards_filled, repairs.contacts_sealed) == (1, 1, 1)
    assert repairs.gaps_closed >= 1
    assert domain.area == pytest.approx(10_000 - 50 - 900 - 300, abs=0.2)


def test_corners_that_touch_let_no_water_through():
    domain = meshing.perforate(SQUARE, [box(0, 0, 50, 50), box(50, 50, 100, 100)])
    assert parts_of(meshing.triangulate(domain, (2, 2), 50)) == 2


@pytest.mark.parametrize("offset", [0, 0.01, 0.07, -0.1])
def test_a_thin_wall_on_a_partition_line_stays_shut(offset):
    domain = meshing.perforate(SQUARE, [box(49.92 + offset, -5, 50.08 + offset, 105)])
    mesh = meshing.triangulate(domain, (2, 2), 50)
    assert parts_of(mesh) == 2
    assert_conforming(mesh)


@pytest.mark.parametrize("shape", [box(10, 10, 49.999, 30), affinity.rotate(box(50, 10, 70, 40), 1.0)])
def test_the_cut_makes_no_slivers(shape):
    mesh = meshing.triangulate(meshing.perforate(SQUARE, [shape]), (2, 2), 20)
    assert mesh.min_angle > 20
    assert mesh.areas.min() > 1e-3


def test_no_cotangent_weight_is_negative(town_mesh):
    corners = town_mesh.points[town_mesh.triangles]
    a, b = np.roll(corners, -1, axis=1) - corners, np.roll(corners, -2, axis=1) - corners
    cotangents = (a * b).sum(axis=2) / (2 * town_mesh.areas[:, None])
    _, edge = np.unique(np.sort(town_mesh.triangles[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2)), axis=0, return_inverse=True)
    assert np.bincount(edge.ravel(), cotangents.ravel()).min() > -1e-8


def test_a_mesh_serves_coarser_partitions():
    mesh = meshing.triangulate(meshing.perforate(box(0, 0, 85, 150), [box(9, 9, 33, 41)]), (8, 16), 10)
    for subdomains in [(4, 8), (2, 4), (1, 2)]:
        coarser = mesh.coarsened(subdomains)
        assert coarser.triangles is mesh.triangles
        assert_conforming(coarser)
    with pytest.raises(meshing.MeshingError, match="must divide"):
        mesh.coarsened((3, 16))


def test_a_tiny_area_bound_is_obeyed():
    mesh = meshing.triangulate(meshing.perforate(box(0, 0, 0.1, 0.1)), (1, 1), 1e-5)
    assert mesh.areas.max() <= 1e-5
    assert mesh.areas.sum() == pytest.approx(0.01)


def test_a_round_outline_is_all_outer():
    mesh = meshing.triangulate(meshing.perforate(shapely.Point(0, 0).buffer(50, quad_segs=9)), (5, 3), 20)
    edges, uses = edges_of(mesh)
    assert_conforming(mesh)
    assert np.array_equal(np.flatnonzero(mesh.outer), np.unique(edges[uses == 1]))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: meshing.perforate(SQUARE, [box(-1, -1, 101, 101)]), "cover the whole outline"),
        (lambda: meshing.perforate(shapely.LineString([(0, 0), (1, 1)])), "encloses no area"),
        (lambda: meshing.perforate((0, 0, 1, 1)), "shapely polygon"),
        (lambda: meshing.perforate(SQUARE, ["house"]), "footprint 0"),
        (lambda: meshing.triangulate(meshing.perforate(SQUARE), (0, 2)), "subdomains"),
        (lambda: meshing.triangulate(meshing.perforate(SQUARE), max_area=-1), "max_area"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(meshing.MeshingError, match=cause):
        call()


def test_the_district_follows_its_seed_and_scales():
    a, same, other = (meshing.SyntheticDistrict((400, 400), seed) for seed in (1, 1, 2))
    assert shapely.equals_exact(a.footprints, same.footprints).all()
    assert shapely.area(a.buildings).sum() != shapely.area(other.buildings).sum()
    assert len(a.walls)
    assert 3 < len(meshing.SyntheticDistrict((800, 800), 1).buildings) / len(a.buildings) < 6


@pytest.mark.parametrize("size", [(100, 100), (800, 1200), (3000, 500)])
def test_the_district_has_its_river_and_its_sea_at_the_stated_levels(size):
    district, x = meshing.SyntheticDistrict(size), np.linspace(0, size[0], 500)
    north, south = (district.elevation(np.stack([x, 0 * x + y], axis=1)) for y in (size[1], 0))
    assert north.min() == pytest.approx(12, abs=0.05)
    assert south.max() < 0


def test_nice_has_the_reference_area(reference, engine):
    footprints = meshing.read_features(reference / "nice/buildings.geojson").geometries
    mesh = meshing.triangulate(meshing.perforate(box(1044950, 6298050, 1045800, 6299550), footprints), (8, 16), 10)
    assert mesh.areas.sum() == pytest.approx(701_570, rel=0.005)
    assert mesh.areas.min() > {"triangle": 5e-4, "pythoncdt": 1e-4}[engine]
    assert mesh.min_angle > 20
    assert_conforming(mesh)
