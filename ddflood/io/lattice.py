"""Fields on a regular lattice, as NetCDF in the CF conventions and as VTK image data."""

from base64 import b64encode
from collections.abc import Collection
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import netCDF4
import numpy as np

from preconditioners.compiled import Vector

from ..transport.elements.grid import Grid
from . import FORMAT_VERSION
from .ugrid import CRS_VARIABLE, crs_attributes


class LatticeFile:
    """Each species has a variable over time, and one of its maximum. Arrays are given with x first."""

    def __init__(self, path: Path, title: str, grid: Grid, species: Collection[str], crs: Any) -> None:
        self._file = file = netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET")
        file.setncatts({"Conventions": "CF-1.9", "title": title, "source": "ddflood"})
        file.format_version, axes = np.int32(FORMAT_VERSION), "xyz"[: grid.dimension]
        file.createDimension("time")
        time = {"standard_name": "time", "units": "seconds since 2000-01-01 00:00:00", "comment": "the date is nominal"}
        file.createVariable("time", "f8", ("time",)).setncatts(time)
        for axis, lines in zip(axes, grid.lines, strict=True):
            file.createDimension(axis, len(lines))
            role = (
                {"standard_name": "height", "positive": "up"}
                if axis == "z"
                else {"standard_name": f"projection_{axis}_coordinate"}
            )
            file.createVariable(axis, "f8", (axis,)).setncatts(role | {"units": "m", "axis": axis.upper()})
            file[axis][:] = lines
        if crs:
            file.createVariable(CRS_VARIABLE, "i4").setncatts(crs_attributes(crs))
        for name in species:
            for prefix, over in (("concentration", ("time",)), ("max_concentration", ())):
                variable = file.createVariable(f"{prefix}_{name}", "f4", (*over, *axes[::-1]), fill_value=np.nan)
                about = {"long_name": f"{prefix.replace('max_', 'maximum ')} of {name}", "units": "kg m-3"}
                variable.setncatts(about | ({"grid_mapping": CRS_VARIABLE} if crs else {}))

    def add_frame(self, time: float, fields: dict[str, Vector]) -> None:
        frame = len(self._file["time"])
        self._file["time"][frame] = time
        for name, values in fields.items():
            self._file[name][frame] = values.T
        self._file.sync()

    def set_maps(self, fields: dict[str, Vector]) -> None:
        for name, values in fields.items():
            self._file[name][:] = values.T

    def close(self) -> None:
        self._file.close()


def write_vtk(path: Path, grid: Grid, fields: dict[str, Vector]) -> None:
    """The XML format, in which an array is in base 64 with its length in bytes before it."""

    def text(values: Any, missing: float) -> str:
        return " ".join(map(repr, [*np.ravel(values).tolist(), missing][:3]))

    extent = " ".join(f"0 {count}" for count in [*grid.shape, 0][:3])
    root = ElementTree.Element(
        "VTKFile", type="ImageData", version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    image = ElementTree.SubElement(
        root, "ImageData", WholeExtent=extent, Origin=text(grid.ends[:, 0], 0), Spacing=text(grid.h, 1)
    )
    version = {"type": "Int32", "Name": "format_version", "NumberOfTuples": "1", "format": "ascii"}
    ElementTree.SubElement(ElementTree.SubElement(image, "FieldData"), "DataArray", version).text = str(FORMAT_VERSION)
    points = ElementTree.SubElement(
        ElementTree.SubElement(image, "Piece", Extent=extent), "PointData", Scalars=next(iter(fields))
    )
    for name, values in fields.items():
        data = values.T.astype("<f4").tobytes()
        array = ElementTree.SubElement(points, "DataArray", type="Float32", Name=name, format="binary")
        array.text = b64encode(len(data).to_bytes(8, "little") + data).decode()
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)
