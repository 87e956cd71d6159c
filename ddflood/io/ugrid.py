"""Triangle meshes with fields on their nodes, as NetCDF files in the UGRID-1.0 and CF conventions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import netCDF4
import numpy as np

from meshing import Mesh
from preconditioners.compiled import Vector

from . import FORMAT_VERSION
from .netcdf import CLASSIC_FORMAT, CRS_VARIABLE, Quantity, crs_attributes, time_attributes

if TYPE_CHECKING:
    from pyproj import CRS

_HEADER_ROOM = 16_000  # bytes reserved in the header; without them, each new variable would move all the others


class _Variable(NamedTuple):
    name: str
    kind: str
    dimensions: tuple[str, ...]
    values: Any  # None for a variable over time, which has no frame yet
    attributes: dict[str, Any]


def write_mesh(
    path: Path,
    title: str,
    mesh: Mesh,
    bed: Vector,
    crs: CRS | None,
    *,
    over_time: Mapping[str, Quantity] | None = None,
    maps: Mapping[str, Quantity] | None = None,
    date: float | None = None,
) -> None:
    """Write a mesh with its bed and subdomains, and declare the fields that a `FrameFile` will fill.

    Parameters
    ----------
    path : Path
        The file. It gets this name only once it is whole.
    title : str
        The file's title attribute.
    mesh : meshing.Mesh
        The nodes, triangles and subdomains.
    bed : ndarray of shape (nodes,)
        The ground level, in m.
    crs : pyproj.CRS or None
        The coordinate system, or None for local coordinates.
    over_time, maps : mapping of str to Quantity, optional
        The nodal fields that have a value in each frame, and those that have one value for the whole run. The maps
        are NaN until they are filled.
    date : float, optional
        The date of time 0, in seconds since 1970.
    """
    variables, draft = list(_topology(mesh, crs)), path.with_suffix(".part")
    if over_time:
        variables.append(_Variable("time", "f8", ("time",), None, time_attributes(date)))
        variables += [_field(name, "f4", ("time", "node"), None, about, crs) for name, about in over_time.items()]
    variables += [_field(name, "f4", ("node",), np.nan, about, crs) for name, about in (maps or {}).items()]
    ground = _field("bed", "f8", ("node",), bed, Quantity("bed level", "m"), crs)
    # MDAL, by which QGIS reads meshes, takes the nodal variable with this standard name as the height of the mesh.
    ground.attributes["standard_name"] = "altitude"
    variables += [ground, _field("subdomain", "i4", ("face",), mesh.subdomain, Quantity("subdomain", "1"), crs)]
    sizes = {"node": len(mesh.points), "face": len(mesh.triangles), "corner": 3, "time": None}
    try:
        with netCDF4.Dataset(draft, "w", format=CLASSIC_FORMAT) as file:
            file.set_fill_off()
            about = {"Conventions": "CF-1.9 UGRID-1.0", "title": title, "source": "ddflood"}
            about["outline"] = mesh.domain.outline.wkt
            file.setncatts(about | {"format_version": np.int32(FORMAT_VERSION), "room": " " * _HEADER_ROOM})
            for name in dict.fromkeys(name for variable in variables for name in variable.dimensions):
                file.createDimension(name, sizes[name])
            for number, (name, kind, dimensions, _, attributes) in enumerate(variables):
                file.createVariable(name, kind, dimensions).setncatts(attributes)
                if number == 0:
                    file.delncattr("room")
            for variable in variables:
                if variable.values is not None:
                    file[variable.name][...] = variable.values
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _topology(mesh: Mesh, crs: CRS | None) -> Iterable[_Variable]:
    roles = {"node_coordinates": "node_x node_y", "face_node_connectivity": "face_nodes"}
    roles |= {"node_dimension": "node", "face_dimension": "face", "cf_role": "mesh_topology"}
    yield _Variable("mesh", "i4", (), 0, roles | {"topology_dimension": np.int32(2)})
    for axis, values in zip("xy", mesh.points.T, strict=True):
        names = {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
        yield _Variable(f"node_{axis}", "f8", ("node",), values, names)
    role = {"cf_role": "face_node_connectivity", "start_index": np.int32(0)}
    yield _Variable("face_nodes", "i4", ("face", "corner"), mesh.triangles, role)
    if crs:
        yield _Variable(CRS_VARIABLE, "i4", (), 0, crs_attributes(crs))


def _field(
    name: str, kind: str, dimensions: tuple[str, ...], values: Any, about: Quantity, crs: CRS | None
) -> _Variable:
    place = {"mesh": "mesh", "location": dimensions[-1]}
    return _Variable(name, kind, dimensions, values, about.attributes(crs) | place)
