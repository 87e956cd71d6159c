"""Zones and break lines."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import meshing

pytestmark = pytest.mark.usefixtures("engine")

DOMAIN = meshing.perforate(shapely.box(0, 0, 100, 100), [shapely.box(20, 20, 40, 40)])


def edges_of(mesh):
    return shapely.linestrings(mesh.points[mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)])


def test_a_zone_is_fine_and_the_rest_is_not():
    zones = [(shapely.Point(70, 70).buffer(10), 0.5), (shapely.Point(10, 80), 0.01)]
    mesh = meshing.triangulate(DOMAIN, (2, 2), 50, zones=zones)
    triangles = shapely.polygons(mesh.points[mesh.triangles])
    for zone, area in zones:
        assert mesh.areas[shapely.intersects(zone, triangles)].max() <= area * 1.00001
    assert mesh.areas.sum() == pytest.approx(9600)
    assert (mesh.min_angle > 21.9, mesh.areas.max() > 30, len(mesh.areas) < 2500) == (True, True, True)
    assert np.bincount(mesh.subdomain, mesh.areas) == pytest.approx([2100, 2500, 2500, 2500])


# Coordinates that fall on walls and on the partition, all but on them, or anywhere.
coordinate = st.sampled_from([0, 20, 40, 50, 100, 20 - 1e-9, 50 + 1e-7, 50.01, 19.85]) | st.floats(-10, 110)


@settings(max_examples=40)
@given(st.lists(st.lists(st.tuples(coordinate, coordinate), min_size=2, max_size=4), min_size=1, max_size=4))
def test_edges_follow_any_break_lines(drawn):
    lines = [shapely.LineString(points) for points in drawn]
    mesh = meshing.triangulate(DOMAIN, (2, 2), 50, breaklines=lines)
    assert mesh.areas.sum() == pytest.approx(9600)
    assert mesh.areas.min() > 1e-7
    assert len(mesh.points) < 20_000
    probes = shapely.line_interpolate_point(lines, np.linspace(0, 1, 100)[:, None], normalized=True).ravel()
    probes = probes[shapely.contains(DOMAIN.ground, probes)]
    assert (shapely.STRtree(edges_of(mesh)).query_nearest(probes, return_distance=True)[1] < 0.3).all()


def test_no_edge_cuts_through_a_crest():
    crest = shapely.LineString([(0, 55), (100, 93)])
    mesh = meshing.triangulate(DOMAIN, (3, 3), 50, breaklines=crest)
    above = (mesh.points[:, 1] - 55 - 0.38 * mesh.points[:, 0])[mesh.triangles]
    assert not ((above.max(axis=1) > 0.15) & (above.min(axis=1) < -0.15)).any()


def test_enclosed_ground_is_kept_on_request():
    ring = shapely.box(20, 20, 40, 40).difference(shapely.box(25, 25, 35, 35))
    domain = meshing.perforate(shapely.box(0, 0, 100, 100), ring, keep=shapely.Point(30, 30))
    mesh = meshing.triangulate(domain, (2, 2), 20)
    assert mesh.areas.sum() == pytest.approx(9700)
    assert shapely.length(shapely.linestrings(mesh.points[mesh.wall_edges])).sum() == pytest.approx(120)
