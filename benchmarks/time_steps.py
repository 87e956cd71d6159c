"""Steps under error control beside steps of 2 s, on nice/discharge.toml, at every output time."""

import tempfile

import netCDF4
import numpy as np
from common import Report, reference

import ddflood


def flood(**overrides):
    """The number of steps, the output times, and the stored volume and wet area at each."""
    with tempfile.TemporaryDirectory() as folder:
        result = ddflood.simulate(reference("nice/discharge.toml"), folder, overrides=overrides)
        with netCDF4.Dataset(result.folder / "results.nc") as file:
            triangles, depth, times = file["face_nodes"][:], file["depth"][1:], file["time"][1:]
            corners = (file["node_x"][:] + 1j * file["node_y"][:])[triangles]
    twice = ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag
    areas = np.bincount(triangles.ravel(), np.repeat(twice / 6, 3))
    return result.summary["solver"]["steps"], times, np.array([depth.data @ areas, (depth.data > 0.01) @ areas])


if __name__ == "__main__":
    report, (steps, times, ours), (_, _, fine) = Report(), flood(), flood(**{"time.max_step": 2})
    change = ours / fine - 1
    rows = [[f"{t:g}", *(f"{ours[k, i]:,.0f} ({change[k, i]:+.1%})" for k in (0, 1))] for i, t in enumerate(times)]
    report.table(f"{steps} steps, and the difference from 900 of 2 s", ["time, s", "stored m³", "wet m²"], rows)
    report.check(np.abs(change).max() <= 0.03, "within 3 % at every output time")
    report.exit()
