"""A flood scenario as the plain arrays that ANUGA and itzi-core take. It knows only the keys of the compared cases."""

import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import shapely
from scipy.spatial import KDTree

import ddflood
import meshing

SIDES = {"west": (0, 0), "south": (1, 1), "east": (0, 2), "north": (1, 3)}  # the axis, and the place in the bounds


class Case:
    """`probes` are points on the open ground, `spacing` m apart, at which peak depths are compared."""

    def __init__(self, scenario, spacing, end, rain=0.0, rain_end=np.inf):
        self.scenario, self.end, self._rain, self._rain_end = scenario, end, rain / 3.6e6, rain_end
        self.keys = tomllib.loads(scenario.read_text(encoding="utf-8"))
        domain = self.keys["domain"]
        if "synthetic" in domain:
            town = meshing.SyntheticDistrict(tuple(domain["synthetic"]["size"]))
            self._bed, self.outline, footprints = town.elevation, town.outline, town.footprints
        else:
            terrain = meshing.read_raster(scenario.parent / domain["terrain"])
            self._bed, footprints = terrain.sample, self._shapes(domain["buildings"]) if "buildings" in domain else []
            self.outline = shapely.box(*domain.get("bounds", terrain.bounds))
            self.outline = shapely.union_all(self._shapes(domain["outline"])) if "outline" in domain else self.outline
        self._built = shapely.union_all(shapely.make_valid(footprints))
        shapely.prepare([self._built, self.outline])
        points = self._centres(spacing).reshape(-1, 2)
        points = points[shapely.contains_xy(self.outline, points)]
        on_roof, self._spacing = shapely.contains_xy(self._built, points), spacing
        self.probes, self._roofs = points[~on_roof], points[on_roof]

    def raster(self, cell):
        """The arrays for a raster of some cell size, and the centres of its open cells."""
        centres = self._centres(cell)
        built = shapely.contains_xy(self._built, centres[..., 0], centres[..., 1])
        rim = np.pad(np.zeros(np.subtract(built.shape, 2), dtype=bool), 1, constant_values=True)
        free = rim & self._is_free(centres, 1.01 * cell)
        built |= rim & ~free
        centres, areas = centres[~built], np.full((~built).sum(), cell**2)
        return self._fields(centres, areas) | {"built": built, "cell": cell, "free": free[~built]}, centres

    def mesh(self, overrides, folder):
        """The arrays for ddflood's own mesh without its partition, and the centres of its triangles."""
        overrides = overrides | {"mesh.subgrid": False, "mesh.subdomains": [1, 1]}
        result = ddflood.mesh(self.scenario, Path(folder, "mesh"), overrides=overrides, overwrite=True)
        with netCDF4.Dataset(result.folder / "mesh.nc") as file:
            file.set_auto_mask(False)
            points, triangles = np.column_stack([file["node_x"][:], file["node_y"][:]]), file["face_nodes"][:]
        return self._on_mesh(points, triangles)

    def given_mesh(self):
        """The same for the mesh that comes with the case."""
        points, triangles = (
            np.loadtxt(self.scenario.parent / f"{name}.csv", delimiter=",", skiprows=1)
            for name in ("points", "triangles")
        )
        return self._on_mesh(points[:, :2], triangles.astype(int))

    def _on_mesh(self, points, triangles):
        sides = triangles[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2)
        _, first, uses = np.unique(np.sort(sides), axis=0, return_index=True, return_counts=True)
        outer, centres = first[uses == 1], points[triangles].mean(axis=1)
        free = self._is_free(points[sides[outer]].mean(axis=1), 0.01)
        arrays = {"points": points, "triangles": triangles, "sides": outer, "free": free}
        return self._fields(centres, shapely.area(shapely.polygons(points[triangles]))) | arrays, centres

    def _fields(self, centres, areas):
        friction, nearest = self.keys["friction"], KDTree(centres)
        manning = np.full(len(centres), friction["manning"])
        for zone in friction.get("zones", ()):
            manning[shapely.contains_xy(shapely.union_all(self._shapes(zone["where"])), centres)] = zone["manning"]
        # A roof sheds its rain on the nearest open cell.
        flows = self._rain * (
            areas + self._spacing**2 * np.bincount(nearest.query(self._roofs)[1], minlength=len(areas))
        )
        for entry in [*self.keys.get("inflow", ()), *self.keys.get("boundary", ())]:
            if "discharge" in entry:
                where = entry["where"]
                place = self._shapes(where)[0] if isinstance(where, str) else shapely.LineString(where).buffer(6)
                cells = nearest.query(self.probes[shapely.contains_xy(place, self.probes)])[1]
                flows += entry["discharge"] * np.bincount(cells, minlength=len(areas)) / len(cells)
        level = np.full(len(areas), -np.inf)
        if "initial" in self.keys:
            level = meshing.read_raster(self.scenario.parent / self.keys["initial"]["level"]).sample(centres)
        fields = {
            "bed": self._bed(centres),
            "manning": manning,
            "source": flows / areas,
            "level": np.nan_to_num(level, nan=-1e3, neginf=-1e3),
        }
        return fields | {"end": self.end, "source_end": self._rain_end}

    def _is_free(self, points, reach):
        """Whether points are within `reach` of a free outflow."""
        free = np.zeros(points.shape[:-1], dtype=bool)
        for entry in self.keys.get("boundary", ()):
            if "outflow" not in entry:
                free &= ~shapely.contains_xy(
                    shapely.LineString(entry["where"]).buffer(reach), points[..., 0], points[..., 1]
                )
                continue
            for axis, place in SIDES.values() if entry["where"] == "all" else [SIDES[entry["where"]]]:
                free |= abs(points[..., axis] - self.outline.bounds[place]) < reach
        return free

    def _centres(self, cell):
        west, south, east, north = self.outline.bounds
        return np.stack(
            np.meshgrid(np.arange(west + cell / 2, east, cell), np.arange(south + cell / 2, north, cell)), -1
        )

    def _shapes(self, name):
        return meshing.read_features(self.scenario.parent / name).geometries
