"""NetCDF files in the UGRID-1.0 and CF conventions."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from meshing import Mesh

from ..flood.model import DiffusiveWave
from ..flood.state import State
from . import FORMAT_VERSION

if TYPE_CHECKING:
    from pyproj import CRS

_CRS = "projected_coordinate_system"  # the name under which QGIS looks for it

# name: long name, units. QGIS pairs the velocities by the ", x-component" of their long names.
_OVER_TIME = {
    "level": ("water level", "m"),
    "depth": ("water depth", "m"),
    "velocity_x": ("velocity, x-component", "m s-1"),
    "velocity_y": ("velocity, y-component", "m s-1"),
}


class MeshFile:
    """A mesh with its bed and subdomains. Frames of a flood can be added, and each is flushed as it comes."""

    def __init__(self, path: Path, title: str, mesh: Mesh, bed: NDArray[np.float64], crs: CRS | None) -> None:
        self._file = file = netCDF4.Dataset(path, "w")
        self._mapping = {"grid_mapping": _CRS} if crs else {}
        file.setncatts(
            {"Conventions": "CF-1.9 UGRID-1.0", "title": title, "source": "ddflood", "format_version": FORMAT_VERSION}
        )
        for name, size in {"node": len(mesh.points), "face": len(mesh.triangles), "corner": 3}.items():
            file.createDimension(name, size)
        self._add(
            "mesh",
            np.int32(0),
            (),
            cf_role="mesh_topology",
            topology_dimension=np.int32(2),
            node_coordinates="node_x node_y",
            face_node_connectivity="face_nodes",
            node_dimension="node",
            face_dimension="face",
        )
        for axis, values in zip("xy", mesh.points.T, strict=True):
            self._add(f"node_{axis}", values, ("node",), standard_name=f"projection_{axis}_coordinate", units="m")
        self._add(
            "face_nodes", mesh.triangles, ("face", "corner"), cf_role="face_node_connectivity", start_index=np.int32(0)
        )
        if crs:
            code = {"epsg": np.int32(epsg)} if (epsg := crs.to_epsg(min_confidence=100)) else {}
            self._add(_CRS, np.int32(0), (), **crs.to_cf(), wkt=crs.to_wkt(), **code)
        self.add_field("bed", bed, "bed level", "m")
        self.add_field("subdomain", mesh.subdomain.astype(np.int32), "subdomain", "1", location="face")

    def add_field(self, name: str, values: NDArray[Any], long_name: str, units: str, location: str = "node") -> None:
        self._add(name, values, (location,), **self._field(long_name, units, location))

    def add_frame(self, model: DiffusiveWave, state: State) -> None:
        file = self._file
        if "time" not in file.variables:
            file.createDimension("time", None)
            time = file.createVariable("time", "f8", ("time",))
            time.setncatts(
                {
                    "standard_name": "time",
                    "units": "seconds since 2000-01-01 00:00:00",
                    "comment": "the date is nominal",
                }
            )
            for name, description in _OVER_TIME.items():
                variable = file.createVariable(name, "f4", ("time", "node"))
                variable.setncatts(self._field(*description, "node"))
                variable.set_var_chunk_cache(size=1)
        frame = len(file["time"])
        for name, values in zip(
            _OVER_TIME, (model.bed + state.depth, state.depth, *model.velocity(state).T), strict=True
        ):
            file[name][frame] = values
        file["time"][frame] = state.time
        file.sync()

    def close(self) -> None:
        self._file.close()

    def _field(self, long_name: str, units: str, location: str) -> dict[str, str]:
        return {"long_name": long_name, "units": units, "mesh": "mesh", "location": location, **self._mapping}

    def _add(self, name: str, values: Any, dimensions: tuple[str, ...], **attributes: Any) -> None:
        variable = self._file.createVariable(name, values.dtype, dimensions)
        variable.setncatts(attributes)
        variable[...] = values
