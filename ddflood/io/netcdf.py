"""What the NetCDF result files share: their variables, their coordinate system, and appending frames to them.

The files are in the classic format, where a frame is appended before the header counts it. So a file can be opened
while a run goes on, and after the run has been killed. The HDF5 format under NetCDF-4 promises neither.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, NamedTuple

import netCDF4
import numpy as np

from preconditioners.compiled import Vector

from ..core.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS

CLASSIC_FORMAT: Final = "NETCDF3_64BIT_OFFSET"
CRS_VARIABLE = "projected_coordinate_system"  # the name under which QGIS looks for it
_NOMINAL_DATE = 946_684_800  # 1 January 2000, in seconds since 1970


class Quantity(NamedTuple):
    """The description of a field in a result file: its long name, its CF units, and how it is computed."""

    description: str
    units: str
    definition: str = ""

    def attributes(self, crs: CRS | None) -> dict[str, str]:
        """Return the CF attributes of a variable that holds this quantity."""
        optional = {"grid_mapping": CRS_VARIABLE if crs else "", "comment": self.definition}
        return {"long_name": self.description, "units": self.units} | {k: v for k, v in optional.items() if v}


def crs_attributes(crs: CRS) -> dict[str, Any]:
    """Return the attributes of the grid mapping variable: CF's own, and the WKT and EPSG code that QGIS reads."""
    code = {"epsg": np.int32(epsg)} if (epsg := crs.to_epsg(min_confidence=100)) else {}
    return crs.to_cf() | {"wkt": crs.to_wkt()} | code


def time_attributes(date: float | None) -> dict[str, str]:
    """Return the attributes of the time axis. `date` is the start in seconds since 1970, or None if there is none."""
    start = datetime.fromtimestamp(_NOMINAL_DATE if date is None else date, UTC)
    attributes = {"standard_name": "time", "units": f"seconds since {start:%Y-%m-%d %H:%M:%S}"}
    return attributes | ({"comment": "the date is nominal"} if date is None else {})


class FrameFile:
    """A NetCDF file to which a run appends frames. A frame is the value of each time-dependent field at one time.

    Parameters
    ----------
    path : Path
        An existing file in the classic format, with a variable "time" along its unlimited dimension.
    size : int
        The number of frames to keep. Any later ones are overwritten.

    Raises
    ------
    InputError
        If the file has fewer frames than that.
    """

    def __init__(self, path: Path, size: int) -> None:
        self._path, self.size = path, size
        self._write_frame_count()
        self._file = netCDF4.Dataset(path, "a")
        self._file.set_fill_off()
        if size and not (np.diff(self._file["time"][:]) > 0).all():  # past its end, the file reads as zeros
            self._file.close()
            raise InputError(f"{path}: is shorter than when the checkpoint was written; start again with --overwrite")

    def add_frame(self, time: float, fields: Mapping[str, Vector]) -> None:
        """Append the fields at a time in s. They are given by variable name, with their axes in the file's order."""
        self._file["time"][self.size] = time
        for name, values in fields.items():
            self._file[name][self.size] = values
        self._file.sync()
        self.size += 1

    def set_maps(self, fields: Mapping[str, Vector]) -> None:
        """Fill variables that do not depend on time, such as the maxima of a run."""
        for name, values in fields.items():
            self._file[name][:] = values
        self._file.sync()

    def sync(self) -> None:
        """Wait until the frames are on the disk."""
        with self._path.open("r+b") as file:
            os.fsync(file.fileno())

    def close(self) -> None:
        """Close the file. A frame that a full disk or Ctrl-C cut short is not counted."""
        with suppress(OSError, RuntimeError):  # every whole frame has been flushed already
            self._file.close()
        self._write_frame_count()

    def _write_frame_count(self) -> None:
        """The format keeps the count in its bytes 4 to 7, and the library has no call that lowers it."""
        with self._path.open("r+b") as file:
            file.seek(4)
            file.write(self.size.to_bytes(4, "big"))
