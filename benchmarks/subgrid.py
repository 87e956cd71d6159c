"""The sub-grid tables: a bank, a ditch, a plane and a lake against exact values, and two towns against a fine mesh.

The first four terrains are synthetic, with pixels of 0.5 m, and no break line is given. The towns need the reference
data. Their maps are compared with those of a run that has about a node to a pixel and no tables, by the critical
success index: the area that is over 0.1 m deep in both, divided by the area that is so in either.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path
from statistics import median

import numpy as np
import rasterio
import tomli_w
from common import Report, median_and_range, reference, run

import ddflood

PIXEL, MANNING = 0.5, 0.03


class Case:
    """A scenario on a terrain that is a function of x and y."""

    def __init__(self, folder, size, height, **tables):
        self.folder, shape = Path(folder), (round(size[1] / PIXEL), round(size[0] / PIXEL))
        self.x, self.y = np.meshgrid((np.arange(shape[1]) + 0.5) * PIXEL, size[1] - (np.arange(shape[0]) + 0.5) * PIXEL)
        self.z, transform = height(self.x, self.y).astype(np.float32), rasterio.Affine(PIXEL, 0, 0, 0, -PIXEL, size[1])
        with rasterio.open(self.folder / "z.tif", "w", "GTiff", *shape[::-1], 1, None, transform, "float32") as file:
            file.write(self.z, 1)
        common = {"crs": "local", "domain": {"terrain": "z.tif"}, "friction": {"manning": MANNING}}
        (self.folder / "scenario.toml").write_text(tomli_w.dumps(common | tables), encoding="utf-8")

    def run(self, max_area, **overrides):
        """Return the summary, and keep the map of the greatest depth."""
        overrides = {"mesh.max_area": max_area} | {key.replace("__", "."): value for key, value in overrides.items()}
        result = ddflood.simulate(self.folder, self.folder / "out", overrides=overrides, overwrite=True)
        self.depth, volume = read(self.folder / "out/max_depth.tif"), result.summary["volume"]
        self.imbalance = abs(volume["error"]) / (volume["initial"] + volume["inflow"] + volume["rain"])
        return result.summary

    def table(self, name):
        return np.genfromtxt(self.folder / "out" / name, delimiter=",", names=True)


def read(path, like=None):
    """A raster, or its values at the centres of the pixels of another."""
    with rasterio.open(path) as file:
        cells, transform = file.read(1, masked=True).filled(np.nan), file.transform
    if like is None:
        return cells
    with rasterio.open(like) as file:
        columns, rows = ~transform * (file.transform * (np.indices(file.shape)[::-1] + 0.5))
    return cells[rows.astype(int).clip(0, len(cells) - 1), columns.astype(int).clip(0, cells.shape[1] - 1)]


def bank(folder, report, areas=(16, 64), angle=0.4):
    """A bank 1.6 m wide and 1 m high crosses level ground. It first holds 5,000 m³, and then passes 15 m³/s."""

    def beyond(x, y):
        return (x - 100) * np.cos(angle) - (y - 50) * np.sin(angle)

    inflow = [{"where": [[5, 20], [25, 20], [25, 80], [5, 80]], "discharge": 5}]
    case = Case(folder, (200, 100), lambda x, y: 1.0 * (abs(beyond(x, y)) < 0.8), inflow=inflow, time={"end": 1000})
    near, far = beyond(case.x, case.y) < -0.8, beyond(case.x, case.y) > 0.8
    (case.folder / "pulse.csv").write_text("time,discharge\n0,10\n1000,0\n4000,0\n", encoding="utf-8")
    for area in areas:
        case.run(area, inflow__0__discharge="pulse.csv", time__end=4000)
        with ddflood_results(case) as file:
            level = file["level"][-1][read(case.folder / "out/pixel_node.tif").astype(int)]
        leak, error = level[far].sum() * PIXEL**2 / 5000, abs(level[near] - 5000 / (near.sum() * PIXEL**2)).max()
        report.check(
            leak < 1e-3 and error < 0.01 and case.depth[far].max() == 0 and case.imbalance < 1e-10,
            f"bank, max_area {area}: {leak:.1%} leaks, the level is within {1000 * error:.1f} mm, the map behind it is "
            f"at most {case.depth[far].max():g} m deep, and the balance closes to {case.imbalance:.0e}",
        )
        case.run(area, inflow__0__discharge=15, time__end=5000, boundary=[{"where": "east", "outflow": "free"}])
        head = np.median(case.depth[near & (beyond(case.x, case.y) > -15)]) - 1
        share = 15 / (1.705 * 100 / np.cos(angle) * head**1.5)
        report.check(abs(share - 1) < 0.15, f"overtopped by {head:.3f} m, it passes {share:.2f} of a weir's flow")


def ddflood_results(case):
    import netCDF4

    file = netCDF4.Dataset(case.folder / "out/results.nc")
    file.set_auto_mask(False)
    return file


def ditch(folder, report, areas=(4, 16, 64), amplitude=12, wavelength=100, slope=0.005):
    """1 m³/s runs along a ditch that is 2 m wide and 0.7 m deep, and that winds through a sloping field."""
    from scipy.spatial import KDTree

    along = np.linspace(-5, 205, 8401)
    line = np.column_stack([along, 30 + amplitude * (1 - np.cos(2 * np.pi * along / wavelength))])
    distance = np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())

    def height(x, y):
        away, nearest = KDTree(line).query(np.stack([x, y], axis=-1))
        return np.where(away < 1, -slope * distance[nearest] - 0.7, -slope * np.interp(x, along, distance))

    boundaries = [{"where": [[0, 29], [0, 31]], "discharge": 1}, {"where": "east", "outflow": "normal", "slope": slope}]
    case = Case(folder, (200, 80), height, boundary=boundaries, time={"end": 1500})
    inside = KDTree(line).query(np.stack([case.x, case.y], axis=-1))[0] < 1
    exact = (MANNING / 2 / np.sqrt(slope)) ** 0.6
    for area in areas:
        case.run(area)
        depths, wet = case.depth[inside & (abs(case.x - 100) < 80)], (case.depth[~inside] > 0).sum() * PIXEL**2
        report.check(
            abs(depths.mean() / exact - 1) < 0.2 and not wet and case.imbalance < 1e-10,
            f"ditch, max_area {area}: {depths.mean():.3f} m deep ({depths.min():.2f} to {depths.max():.2f}), where "
            f"Manning's law gives {exact:.3f}; {wet:g} m² of the field are wet",
        )


def plane(folder, report, areas=(8, 128), slope=0.02, length=200, rain=60):
    """Rain runs down a plane to a free outflow, as a kinematic wave."""
    tables = {"rain": {"intensity": rain}, "boundary": [{"where": "east", "outflow": "free"}], "time": {"end": 2400}}
    case, rate = Case(folder, (length, 100), lambda x, y: slope * (length - x), **tables), rain / 3.6e6
    deepest = (rate * length * MANNING / np.sqrt(slope)) ** 0.6

    def hydrograph_error():
        times, flows = (case.table("discharges.csv")[name] for name in ("time", "discharge_boundary0"))
        steps = np.diff(times, prepend=0)
        exact = np.minimum((times - steps / 2) * rate / deepest, 1) ** (5 / 3)
        return (abs(-flows / (rate * length * 100) - exact) * steps).sum() / (exact * steps).sum()

    for area in areas:
        case.run(area, mesh__subgrid=False)
        nodal = hydrograph_error()
        share = case.run(area)["volume"]["stored"] / (100 * length * deepest * 5 / 8)
        report.check(
            abs(share - 1) < 0.04 and hydrograph_error() < nodal + 0.01 and case.imbalance < 1e-10,
            f"plane, max_area {area}: it stores {share:.3f} of the kinematic wave's volume. The hydrograph's relative "
            f"L1 error is {hydrograph_error():.3f}, and {nodal:.3f} without tables",
        )


def lake(folder, report, areas=(8, 128)):
    """Still water covers about half of some rough ground."""

    def height(x, y):
        return 0.4 * np.sin(x / 7) * np.cos(y / 5) + 0.1 * np.random.default_rng(0).standard_normal(x.shape)

    case = Case(folder, (100, 100), height, initial={"level": 0.0}, time={"end": 600})
    exact = (-case.z).clip(0)
    for area in areas:
        share = case.run(area)["volume"]["stored"] / (exact.sum() * PIXEL**2)
        moved, speed = abs(case.depth - exact).max(), read(case.folder / "out/max_speed.tif").max()
        report.check(
            abs(share - 1) < 0.005 and max(moved, speed) < 1e-6,
            f"lake, max_area {area}: it holds {share:.4f} of the raster's volume; the map is within {moved:.0e} m of "
            f"the level, and the speed is at most {speed:.0e} m/s",
        )


def success_index(ours, theirs):
    ours, theirs = ours > 0.1, theirs > 0.1
    return (ours & theirs).sum() / (ours | theirs).sum()


def towns(folder, report, runs=3, picture="subgrid.png"):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for panel, (town, pixel) in zip(panels, [("gothenburg", 1.0), ("delft", 0.5)], strict=True):
        scenario, out = reference(f"lidar/{town}"), Path(folder, "out")

        def simulate(max_area, tables, scenario=scenario, out=out, pixel=pixel):
            overrides = {"mesh.max_area": max_area, "mesh.subgrid": tables, "output.cell_size": pixel}
            summary = ddflood.simulate(scenario, out, overrides=overrides, overwrite=True).summary
            return summary, read(out / "max_depth.tif", scenario / "terrain.tif")

        fine, rows, curves = simulate(0.8 * pixel**2, False)[1], [], {True: [], False: []}
        own = read(out / "max_level.tif", scenario / "terrain.tif") - read(scenario / "terrain.tif")
        print(f"{town}: the fine run's own levels, over the ground of the pixels, score {success_index(own, fine):.3f}")
        for tables, areas in (False, (32, 8, 4, 2, 1)), (True, (128, 64, 32, 16, 8)):
            for area in (area for area in areas if area > pixel**2):
                summaries, maps = zip(*(simulate(area, tables) for _ in range(runs)), strict=True)
                both = np.isfinite(fine + maps[0])
                index, seconds = success_index(maps[0][both], fine[both]), [s["seconds"]["solve"] for s in summaries]
                curves[tables].append((index, median(seconds)))
                nodes, steps = summaries[0]["mesh"]["nodes"], summaries[0]["solver"]["steps"]
                rows.append(["yes" if tables else "no", area, nodes, steps, f"{index:.3f}", median_and_range(seconds)])
            panel.semilogx(*np.transpose(curves[tables])[::-1], "o-", label="tables" if tables else "no tables")
        report.table(town, ["tables", "max_area", "nodes", "steps", "index", "seconds of solving"], rows)
        (index, seconds), (indices, times) = curves[True][2], np.transpose(sorted(curves[False]))
        gain = np.exp(np.interp(index, indices, np.log(times))) / seconds
        report.check(index >= 0.85, f"{town}: an index of 0.85 or more at max_area 32: {index:.3f}")
        report.check(gain >= 4, f"{town}: without tables, that index takes 4 times as long or more: {gain:.1f}")
        panel.set(title=town.capitalize(), xlabel="seconds of solving")
        panel.set_xticks(ticks := [0.2, 0.5, 1, 2, 5], map(str, ticks))
        panel.minorticks_off()
    panels[0].set(ylabel="critical success index at 0.1 m")
    panels[0].legend()
    figure.savefig(picture, dpi=110)


class Hills:
    """A terrain of any size, which is computed a window at a time."""

    def __init__(self, side):
        self.shape = side, side

    def __getitem__(self, window):
        y, x = np.ogrid[window]
        return np.sin(x / 37) * np.cos(y / 53) + 0.2 * np.sin(x / 3.1) * np.sin(y / 2.3)


def tabulate(side):
    """Print the bytes that the tables keep for each node, on a mesh of 200 by 200 nodes."""
    from scipy.spatial import Delaunay

    points = np.stack(np.meshgrid(*[np.linspace(0, side * PIXEL, 200)] * 2), axis=-1).reshape(-1, 2)
    terrain = ddflood.Terrain(Hills(side), 0, side * PIXEL, PIXEL)
    parts = ddflood.DiffusiveWave(points, Delaunay(points).simplices, terrain, ddflood.Friction.manning(0.03)).parts
    arrays = *parts.storage, *parts.conveyance[:4], *parts.momentum.geometry
    print(sum(array.nbytes for array in arrays) / len(points))


def size(folder, report):
    small, large = (run(sys.executable, __file__, "--tabulate", side) for side in (5000, 10_000))
    kept = float(large.output.split()[-1])
    report.check(kept <= 600, f"the tables keep {kept:.0f} bytes a node")
    report.check(
        large.megabytes < 1.5 * small.megabytes,
        f"100 million pixels take {large.seconds:.0f} s and {large.megabytes:.0f} MB; "
        f"25 million take {small.megabytes:.0f} MB",
    )


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (size, bank, ditch, plane, lake, towns)
    }  # a child inherits the peak memory
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--tabulate", type=int, help=argparse.SUPPRESS)
    if (arguments := parser.parse_args()).tabulate:
        sys.exit(tabulate(arguments.tabulate))
    print(__doc__)
    warnings.filterwarnings("ignore", ".*no CRS")
    report = Report()
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](scratch, report)
    report.exit()
