"""The measurement behind `solver.method = "auto"`: newton beside nks as the synthetic district's mesh is refined."""

import tempfile

from common import Report

import ddflood


def flood(method, max_area, end=450):
    with tempfile.TemporaryDirectory() as folder:
        overrides = {"solver.method": method, "mesh.max_area": max_area, "time": {"end": end, "max_step": 15}}
        return ddflood.simulate("district", folder, overrides=overrides).summary


if __name__ == "__main__":
    report, rows = Report(), []
    for method in ("newton", "nks"):  # fills the cache of compiled code
        flood(method, 40, end=15)
    for max_area in (40, 6, 2):
        newton, nks = (flood(method, max_area) for method in ("newton", "nks"))
        seconds = newton["seconds"]["solve"], nks["seconds"]["solve"]
        rows.append(
            [f"{nks['mesh']['nodes']:,}", *(f"{each:.1f}" for each in seconds), f"{seconds[1] / seconds[0]:.2f}"]
        )
    report.table("Seconds of solving", ["nodes", "newton", "nks", "nks over newton"], rows)
