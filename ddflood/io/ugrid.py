"""NetCDF files in the UGRID-1.0 and CF conventions.

They are in the classic format. A frame is appended before the header counts it, so the file opens whenever a run is
killed, and while it runs. The HDF5 under NetCDF-4 promises neither.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import netCDF4
import numpy as np

from meshing import Mesh
from preconditioners.compiled import Vector

from ..apps.flood.results.peaks import MAPS
from ..apps.flood.study.study import Study
from ..core.errors import InputError
from ..flood.state import State
from . import FORMAT_VERSION

if TYPE_CHECKING:
    from pyproj import CRS

CRS_VARIABLE = "projected_coordinate_system"  # the name under which QGIS looks for it
_HEADER_ROOM = 16_000  # bytes; without it, each new variable would move all the others

# name: long name, units. QGIS pairs the velocities by the ", x-component" of their long names.
_OVER_TIME = {
    "level": ("water level", "m"),
    "depth": ("water depth", "m"),
    "velocity_x": ("velocity, x-component", "m s-1"),
    "velocity_y": ("velocity, y-component", "m s-1"),
}


class _Variable(NamedTuple):
    name: str
    kind: str
    dimensions: tuple[str, ...]
    values: Any  # None over time
    attributes: dict[str, Any]


def write_mesh(
    path: Path, title: str, mesh: Mesh, bed: Vector, crs: CRS | None, more: Iterable[_Variable] = ()
) -> None:
    """A mesh with its bed and subdomains. The file gets its name only when it is whole."""
    variables, draft = [*_topology(mesh, crs), *more], path.with_suffix(".part")
    variables += [
        _Variable("bed", "f8", ("node",), bed, _field("bed level", "m", crs)),
        _Variable("subdomain", "i4", ("face",), mesh.subdomain, _field("subdomain", "1", crs, "face")),
    ]
    sizes = {"node": len(mesh.points), "face": len(mesh.triangles), "corner": 3, "time": None}
    try:
        with netCDF4.Dataset(draft, "w", format="NETCDF3_64BIT_OFFSET") as file:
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


class FloodFile:
    """results.nc. Its maps are NaN until the run has ended."""

    def __init__(self, path: Path, study: Study, size: int | None) -> None:
        """With a `size`, goes on from that many frames of the file that is there."""
        self._path, self._bed, self._tracers, self.size = path, study.model.bed, study.tracers, size or 0
        if size is None:
            write_mesh(path, study.name, study.mesh, self._bed, study.site.crs, _flood(study))
        else:
            self._count_frames()
        self._file = netCDF4.Dataset(path, "a")
        self._file.set_fill_off()
        if size and not (np.diff(self._file["time"][:]) > 0).all():  # past its end, the file reads as zeros
            self._file.close()
            raise InputError(f"{path}: is shorter than when the checkpoint was written; start again with --overwrite")

    def add_frame(self, state: State, velocity: Vector) -> None:
        self._file["time"][self.size] = state.time
        for name, values in zip(_OVER_TIME, (self._bed + state.depth, state.depth, *velocity.T), strict=True):
            self._file[name][self.size] = values
        for name, values in zip(self._tracers.names, self._tracers.concentrations(state), strict=True):
            self._file[f"concentration_{name}"][self.size] = values
        self._file.sync()
        self.size += 1

    def set_maps(self, fields: dict[str, Vector]) -> None:
        for name, values in fields.items():
            self._file[name][:] = values
        self._file.sync()

    def sync(self) -> None:
        with self._path.open("r+b") as file:
            os.fsync(file.fileno())

    def close(self) -> None:
        """A frame that a full disk or Ctrl-C cut short is not counted."""
        with suppress(OSError, RuntimeError):  # all else is flushed already
            self._file.close()
        self._count_frames()

    def _count_frames(self) -> None:
        """The format keeps the count in its bytes 4 to 7, and the library has no call that lowers it."""
        with self._path.open("r+b") as file:
            file.seek(4)
            file.write(self.size.to_bytes(4, "big"))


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


def crs_attributes(crs: CRS) -> dict[str, Any]:
    code = {"epsg": np.int32(epsg)} if (epsg := crs.to_epsg(min_confidence=100)) else {}
    return crs.to_cf() | {"wkt": crs.to_wkt()} | code


def _flood(study: Study) -> Iterable[_Variable]:
    crs, date = study.site.crs, datetime.fromtimestamp(946_684_800 if study.date is None else study.date, UTC)
    time = {"standard_name": "time", "units": f"seconds since {date:%Y-%m-%d %H:%M:%S}"}
    nominal = {"comment": "the date is nominal"}
    yield _Variable("time", "f8", ("time",), None, time | (nominal if study.date is None else {}))
    for name, (description, units) in _OVER_TIME.items():
        yield _Variable(name, "f4", ("time", "node"), None, _field(description, units, crs))
    for name, (description, units, definition) in MAPS.items():
        yield _Variable(name, "f4", ("node",), np.nan, _field(description, units, crs) | {"comment": definition})
    for name in study.tracers.names:
        yield _Variable(f"concentration_{name}", "f4", ("time", "node"), None, _field(name, "kg m-3", crs))
        yield _Variable(f"max_concentration_{name}", "f4", ("node",), np.nan, _field(f"maximum {name}", "kg m-3", crs))


def _field(long_name: str, units: str, crs: CRS | None, location: str = "node") -> dict[str, str]:
    mapping = {"grid_mapping": CRS_VARIABLE} if crs else {}
    return {"long_name": long_name, "units": units, "mesh": "mesh", "location": location, **mapping}
