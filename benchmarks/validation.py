"""`ddflood simulate` against exact solutions, formulas, a surveyed flood and another model. Each case is a scenario.

python benchmarks/validation.py [CASE ...] [--plot FILE]
"""

import argparse
import csv
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import rasterio
import tomli_w
from common import Report, reference
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid

import ddflood

G = 9.81


def simulate(folder, length, width, bed=None, **tables):
    """A strip from x = 0, with a `bed` that is a function of x. Returns the folder of results."""
    tables["domain"] = {"bounds": [0, 0, length, width]}
    if bed:
        cell = length / 1000
        x, place = cell * (np.arange(1004) - 1.5), rasterio.Affine(cell, 0, -2 * cell, 0, -width, 2 * width)
        with rasterio.open(folder / "bed.tif", "w", "GTiff", len(x), 3, 1, None, place, "float64") as file:
            file.write(np.tile(bed(x), (3, 1)), 1)
        tables["domain"]["terrain"] = "bed.tif"
    (folder / "case.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    return ddflood.simulate(folder / "case.toml", folder / "out", overwrite=True).folder


def columns(path):
    with path.open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def final_depth(results):
    with netCDF4.Dataset(results / "results.nc") as file:
        return np.array(file["node_x"][:]), np.array(file["depth"][-1])


def channel(folder, report, axes):
    """MacDonald's long channel, with 2 m²/s and n = 0.033: the depth is chosen, and the bed follows from it."""

    def depth(x):
        return (4 / G) ** (1 / 3) * (1 + 0.5 * np.exp(-16 * (x / 1000 - 0.5) ** 2))

    def bed(x):
        return -cumulative_trapezoid((2 * 0.033) ** 2 / depth(x) ** (10 / 3), x, initial=0) - depth(x)

    ends = [{"where": "west", "discharge": 40}, {"where": "east", "outflow": "normal"}]
    tables = {"mesh": {"max_area": 4}, "friction": {"manning": 0.033}, "time": {"end": "2 h"}, "boundary": ends}
    x, h = final_depth(simulate(folder, 1000, 20, bed, **tables))
    error = np.abs(h / depth(x) - 1)
    report.check(
        error.max() < 0.02, f"channel: depths within 2 %: {error.mean():.2%} in the mean, {error.max():.2%} at most"
    )
    axes.plot(np.sort(x), depth(np.sort(x)), "k", lw=1, label="exact")
    axes.plot(x[::40], h[::40], ".", label="ddflood")
    axes.set(title="Steady channel", xlabel="x, m", ylabel="depth, m")


def plane(folder, report, axes):
    """100 mm/h on 200 m that fall by 5 %, with n = 0.03, in the kinematic limit: q = k √S (R t)^(5/3), up to R L."""
    R, k = 100 / 3.6e6, np.sqrt(0.05) / 0.03
    tables = {"mesh": {"max_area": 1}, "rain": {"intensity": 100}, "time": {"end": 1200}}
    outlet = {"name": "outlet", "where": "east", "outflow": "normal"}
    results = simulate(folder, 200, 10, lambda x: -0.05 * x, **tables, boundary=[outlet])
    (times, flow), (x, h) = columns(results / "discharges.csv").values(), final_depth(results)

    def exact(t):
        return 10 * np.minimum(k * (R * t) ** (5 / 3), R * 200)

    rising, steady = (
        np.abs(-flow - exact(times)) / exact(1200),
        np.abs(h / (R * np.maximum(x, 1) / k) ** 0.6 - 1)[x > 40],
    )
    # The kinematic solution has a corner where it levels off, which long steps and the diffusive wave round.
    mean = np.trapezoid(rising, times) / 1200
    report.check(
        mean < 0.02, f"plane: outflow within 2 % of its peak in the mean: {mean:.2%}; {rising.max():.1%} at most"
    )
    report.check(steady.mean() < 0.02, f"plane: steady depths within 2 % in the mean: {steady.mean():.2%}")
    axes.plot(np.arange(1200), exact(np.arange(1200)), "k", lw=1, label="kinematic limit")
    axes.plot(times, -flow, ".", label="ddflood")
    axes.set(title="Rain on a plane", xlabel="time, s", ylabel="outflow, m³/s")


def rating(folder, upstream, downstream, **structure):
    """The steady discharge through a structure "it" between two smooth pools, 10 m wide."""
    ends = [{"where": "west", "level": upstream}, {"where": "east", "level": downstream}]
    tables = {"mesh": {"max_area": 1}, "friction": {"manning": 0.005}, "time": {"end": 300}, "boundary": ends}
    return columns(simulate(folder, 40, 10, **tables, **structure) / "discharges.csv")["discharge_it"][-1]


def compare(report, axes, name, label, xs, ours, formula):
    error = np.abs(np.divide(ours, formula(np.array(xs))) - 1).max()
    report.check(error < 0.01, f"{name}, {label}: discharges within 1 % of the formula: {error:.2%}")
    line = np.linspace(min(xs), max(xs))
    axes.plot(line, formula(line), "k", lw=1)
    axes.plot(xs, ours, "o", label=label)


def weir(folder, report, axes):
    """Q = 1.7 L H^1.5; and with 0.2 m of tailwater on the crest, times Villemonte's (1 − (0.2 / H)^1.5)^0.385."""
    wall, heads = [{"name": "it", "where": [[20, 10], [20, 0]], "crest": 2}], [0.21, 0.3, 0.5, 0.8]
    for label, tail in (("free", 0), ("drowned", 0.2)):
        ours = [-rating(folder, 2 + head, 2 + tail if tail else 1, wall=wall) for head in heads]
        compare(report, axes, "weir", label, heads, ours, lambda H, h=tail: 17 * H**1.5 * (1 - (h / H) ** 1.5) ** 0.385)
    axes.set(title="Weir (lines: the formulas)", xlabel="head, m", ylabel="discharge, m³/s")


def culvert(folder, report, axes):
    """A pipe of 0.8 m, 10 m long. Drowned, it loses 1.5 velocity heads and its friction; else it is an orifice."""
    pipe = {"name": "it", "where": [[15, 5], [25, 5]], "diameter": 0.8, "invert": 1}
    structure = {"wall": [{"where": [[20, 0], [20, 10]]}], "culvert": [pipe]}
    area, loss, levels = np.pi * 0.4**2, 1.5 + 2 * G * 0.013**2 * 10 / 0.2 ** (4 / 3), [3.05, 3.3, 4, 5]
    ours = [rating(folder, level, 3, **structure) for level in levels]
    compare(report, axes, "culvert", "drowned", levels, ours, lambda u: area * np.sqrt(2 * G * (u - 3) / loss))
    ours = [rating(folder, level, 0.5, **structure) for level in levels]
    compare(report, axes, "culvert", "free", levels, ours, lambda u: 0.6 * area * np.sqrt(2 * G * (u - 1.4)))
    axes.set(title="Culvert (lines: the formulas)", xlabel="upstream level, m", ylabel="discharge, m³/s")


def merewether(folder, report, axes):
    gauges = ddflood.simulate(reference("merewether/scenario.toml"), folder / "merewether").summary["gauges"]
    marks = columns(reference("merewether/gauges.csv"))
    errors = np.array([gauge["peak_level"] for gauge in gauges.values()]) - marks["observed"]
    rmse = np.sqrt(np.mean(errors**2))
    report.check(rmse <= 0.19, f"merewether: RMSE at most 0.19 m: {rmse:.3f} m, from {errors.round(2)}")
    axes.bar(list(gauges), errors, label="ddflood")
    axes.axhline(0, color="k", lw=1)
    axes.set(title="Merewether, June 2007", xlabel="flood mark", ylabel="peak level less the surveyed one, m")


def spreading(folder, report, axes):
    """The Environment Agency's test 4."""
    result = ddflood.simulate(reference("ea-test-4/scenario.toml"), folder / "spreading")
    ours, theirs = columns(result.folder / "gauges.csv"), columns(reference("ea-test-4/reference_anuga_DE1.csv"))
    peaks, arrivals = [], []
    for name, gauge in result.summary["gauges"].items():
        depth, first = theirs[f"depth_{name}"], name == "1" or None
        peaks.append(gauge["peak_depth"] - depth.max())
        arrivals.append(gauge["arrival_s"] - (arrival := theirs["time"][np.argmax(depth > 0.01)]))
        axes.plot(ours["time"] / 3600, ours[f"depth_{name}"], label=first and "ddflood, six gauges")
        times = np.array([arrival, theirs["time"][depth.argmax()]]) / 3600
        axes.plot(times, [0.01, depth.max()], "k+", label=first and "ANUGA's arrival and peak")
    report.check(np.abs(peaks).max() < 0.01, f"spreading: peaks within 1 cm of ANUGA's: {np.round(peaks, 4)} m")
    report.check(np.abs(arrivals).max() < 300, f"spreading: arrivals within 300 s of ANUGA's: {np.round(arrivals)} s")
    axes.set(title="Environment Agency test 4", xlabel="time, h", ylabel="depth, m", ylim=(0, 0.42))


CASES = {case.__name__: case for case in (channel, plane, weir, culvert, merewether, spreading)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--plot", metavar="FILE")
    arguments, checks, figure = parser.parse_args(), Report(), Figure((10, 10), layout="constrained")
    for case, panel in zip(arguments.cases or CASES, figure.subplots(3, 2).flat, strict=False):
        with tempfile.TemporaryDirectory() as scratch:
            CASES[case](Path(scratch), checks, panel)
        panel.legend(frameon=False)
    if arguments.plot:
        figure.savefig(arguments.plot, dpi=100)
    checks.exit()
