"""Fields on a regular 2D or 3D lattice, as NetCDF in the CF conventions and as VTK image data."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import netCDF4
import numpy as np

from preconditioners.compiled import Vector

from . import FORMAT_VERSION
from .netcdf import CLASSIC_FORMAT, CRS_VARIABLE, Quantity, crs_attributes, time_attributes


def write_lattice(
    path: Path,
    title: str,
    lines: Sequence[Vector],
    crs: Any,
    *,
    over_time: Mapping[str, Quantity],
    maps: Mapping[str, Quantity],
) -> None:
    """Write a lattice as NetCDF, and declare the fields that a `FrameFile` will fill. Their axes are (z,) y, x.

    Parameters
    ----------
    path : Path
        The file. It gets this name only once it is whole.
    title : str
        The file's title attribute.
    lines : sequence of ndarray
        The coordinates of the lattice along x, y and, in 3D, z; in m.
    crs : pyproj.CRS or None
        The coordinate system, or None for local coordinates.
    over_time, maps : mapping of str to Quantity
        The fields that have a value in each frame, and those that have one value for the whole run. The maps are NaN
        until they are filled.
    """
    axes, draft = "xyz"[: len(lines)], path.with_suffix(".part")
    try:
        with netCDF4.Dataset(draft, "w", format=CLASSIC_FORMAT) as file:
            file.setncatts({"Conventions": "CF-1.9", "title": title, "source": "ddflood"})
            file.format_version = np.int32(FORMAT_VERSION)
            file.createDimension("time")
            file.createVariable("time", "f8", ("time",)).setncatts(time_attributes(None))
            for axis, coordinates in zip(axes, lines, strict=True):
                file.createDimension(axis, len(coordinates))
                file.createVariable(axis, "f8", (axis,)).setncatts(_axis_attributes(axis))
                file[axis][:] = coordinates
            if crs:
                file.createVariable(CRS_VARIABLE, "i4").setncatts(crs_attributes(crs))
            for fields, dimensions in ((over_time, ("time", *axes[::-1])), (maps, tuple(axes[::-1]))):
                for name, about in fields.items():
                    file.createVariable(name, "f4", dimensions, fill_value=np.nan).setncatts(about.attributes(crs))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _axis_attributes(axis: str) -> dict[str, str]:
    vertical, horizontal = (
        {"standard_name": "height", "positive": "up"},
        {"standard_name": f"projection_{axis}_coordinate"},
    )
    return (vertical if axis == "z" else horizontal) | {"units": "m", "axis": axis.upper()}


def write_vtk(path: Path, origin: Vector, spacing: Vector, fields: Mapping[str, Vector]) -> None:
    """Write fields as VTK image data, in the XML format that ParaView reads.

    Parameters
    ----------
    path : Path
        The file, by custom with the suffix ".vti".
    origin, spacing : ndarray of shape (2,) or (3,)
        The lattice's first point, and the distance between points along each axis; in m.
    fields : mapping of str to ndarray
        The values at the points, with the axes (z,) y, x. ParaView shows the first field by default.
    """

    def text(values: Any, missing: float) -> str:
        return " ".join(map(repr, [*np.ravel(values).tolist(), missing][:3]))

    shape = next(iter(fields.values())).shape[::-1]
    extent = " ".join(f"0 {count - 1}" for count in [*shape, 1][:3])
    root = ElementTree.Element(
        "VTKFile", type="ImageData", version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    image = ElementTree.SubElement(
        root, "ImageData", WholeExtent=extent, Origin=text(origin, 0), Spacing=text(spacing, 1)
    )
    version = {"type": "Int32", "Name": "format_version", "NumberOfTuples": "1", "format": "ascii"}
    ElementTree.SubElement(ElementTree.SubElement(image, "FieldData"), "DataArray", version).text = str(FORMAT_VERSION)
    points = ElementTree.SubElement(
        ElementTree.SubElement(image, "Piece", Extent=extent), "PointData", Scalars=next(iter(fields))
    )
    for name, values in fields.items():
        data = values.astype("<f4").tobytes()  # stored in base 64, after its length in bytes
        array = ElementTree.SubElement(points, "DataArray", type="Float32", Name=name, format="binary")
        array.text = b64encode(len(data).to_bytes(8, "little") + data).decode()
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)
