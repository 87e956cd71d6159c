"""Compare `ddflood simulate` with exact solutions, published ratings, a surveyed flood and another model.

python benchmarks/validation.py [CASE ...] [--plot FILE]

Each case is run as a scenario. Some checks are known to miss, so the whole run exits with 1: docs/validation.md says
which, and why.
"""

import argparse
import csv
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import rasterio
import ratings
import tomli_w
from common import Report, reference
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid

import ddflood

G = 9.81


def simulate(folder, length, width, bed=None, **tables):
    """Flood a strip that starts at x = 0, with a `bed` that is a function of x. Return the folder of results."""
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

    starts = np.append(0, times[:-1])  # each discharge is a mean over its step
    rising = np.abs(-flow - exact(np.linspace(starts, times, 101)).mean(axis=0)) / exact(1200)
    steady = np.abs(h / (R * np.maximum(x, 1) / k) ** 0.6 - 1)[x > 40]
    # The kinematic solution has a corner where it levels off, which long steps and the diffusive wave round.
    mean = rising @ (times - starts) / 1200
    report.check(
        mean < 0.02, f"plane: outflow within 2 % of its peak in the mean: {mean:.2%}; {rising.max():.1%} at most"
    )
    report.check(steady.mean() < 0.02, f"plane: steady depths within 2 % in the mean: {steady.mean():.2%}")
    axes.plot(np.arange(1200), exact(np.arange(1200)), "k", lw=1, label="kinematic limit")
    axes.plot((starts + times) / 2, -flow, ".", label="ddflood")
    axes.set(title="Rain on a plane", xlabel="time, s", ylabel="outflow, m³/s")


def steady_discharges(folder, headwaters, tailwaters, **structure):
    """The discharges through the structure named "it" between two smooth pools, at each pair of levels in turn."""
    hold, ends = 300, []
    times = hold * np.arange(1, len(headwaters) + 1)
    for side, levels in (("west", headwaters), ("east", np.broadcast_to(tailwaters, len(times)))):
        rows = [f"{t - hold + 30},{level}\n{t},{level}\n" for t, level in zip(times, levels, strict=True)]
        (folder / f"{side}.csv").write_text(f"time,level\n0,{levels[0]}\n" + "".join(rows), encoding="utf-8")
        ends.append({"where": side, "level": f"{side}.csv"})
    time = {"end": int(times[-1]), "max_step": 30}
    tables = {"mesh": {"max_area": 1}, "friction": {"manning": 0.005}, "time": time, "boundary": ends}
    record = columns(simulate(folder, 40, 10, **tables, **structure) / "discharges.csv")
    return np.interp(times, record["time"], record["discharge_it"])


def check_range(report, name, passed, claim, differences):
    """Print a check with the least and the greatest of some relative differences."""
    least, greatest = (round(100 * float(f(differences))) for f in (min, max))
    report.check(passed, f"{name}: {claim}: {least:+} to {greatest:+} %")


def compare(report, axes, name, xs, ours, published):
    differences = ours / published - 1
    check_range(report, name, np.abs(differences).max() <= 0.1, "discharges within 10 % of HDS-5", differences)
    axes.plot(xs, 100 * differences, "o-", label=name.partition(", ")[2])
    axes.axhspan(-10, 10, color="0.93", zorder=0)
    axes.set(ylabel="discharge less HDS-5's, % (shaded: ±10)")


def weir(folder, report, axes):
    """A wall with a crest 10 m long and the default coefficient, against the overtopping of a paved road."""
    wall, crest = [{"name": "it", "where": [[20, 0], [20, 10]], "crest": 2}], 2
    heads = np.array([0.1, 0.25, 0.5, 1.0])
    ours = steady_discharges(folder, crest + heads, 1, wall=wall)
    compare(report, axes, "weir, free", 0 * heads, ours, ratings.road_overtopping(10, heads, 0))
    submergences = np.array([0.25, 0.5, 0.8, 0.9, 0.95])
    ours = steady_discharges(folder, np.full(5, crest + 0.5), crest + 0.5 * submergences, wall=wall)
    compare(report, axes, "weir, submerged", submergences, ours, ratings.road_overtopping(10, 0.5, submergences))
    axes.set(title="Weir", xlabel="tailwater over headwater, above the crest")


def culvert(folder, report, axes):
    """A concrete pipe and a box, each 0.8 m high and 10 m long. HDS-5 gives the headwater for a discharge."""

    def rate(name, barrel, discharges, depths, fall, tailwater):
        """The depths are above the inlet's invert, and the tailwater above the outlet's, which is at a level of 1."""
        shape = {"width": barrel.width, "height": barrel.height} if barrel.width else {"diameter": barrel.height}
        keys = {"name": "it", "where": [[15, 5], [25, 5]], "invert": [1 + fall, 1], **shape}
        structure = {"wall": [{"where": [[20, 0], [20, 10]]}], "culvert": [keys]}
        ours = steady_discharges(folder, 1 + fall + np.array(depths), 1 + tailwater, **structure)
        compare(report, axes, f"culvert, {name}", np.divide(depths, barrel.height), ours, discharges)

    pipe, box = ratings.Barrel(0.8), ratings.Barrel(0.8, width=1.2)
    for shape, barrel in (("pipe", pipe), ("box", box)):  # on a slope of 2 %, which is steep, and with a free outlet
        for inlet, intensities in (("part-full", [0.25, 1, 2, 3.5]), ("submerged", [4, 6, 8])):
            discharges = barrel.discharge(np.array(intensities))
            depths = [barrel.inlet_control(Q, slope=0.02) for Q in discharges]
            rate(f"{shape}, inlet control, {inlet}", barrel, discharges, depths, fall=0.2, tailwater=-0.5)
    for outlet, tailwater, intensities in (("part-full", 0.6, [1.5, 2, 2.5]), ("full", 2, [1, 3, 6])):  # on the level
        discharges = pipe.discharge(np.array(intensities))
        depths = [pipe.outlet_control(Q, tailwater, length=10, manning=0.013) for Q in discharges]
        rate(f"pipe, outlet control, {outlet}", pipe, discharges, depths, fall=0, tailwater=tailwater)
    axes.set(title="Culvert", xlabel="headwater over the barrel's height", ylim=(-25, 45))


def merewether(folder, report, axes):
    """The flood of June 2007. The level of a mark that stays dry is the ground's."""
    gauges = ddflood.simulate(reference("merewether/scenario.toml"), folder / "merewether").summary["gauges"]
    marks = columns(reference("merewether/gauges.csv"))
    levels = {"ddflood": [gauge["peak_level"] for gauge in gauges.values()]}
    levels |= {"TUFLOW": marks["tuflow"], "ANUGA": marks["anuga"]}
    wet = np.array([gauge["arrival_s"] is not None for gauge in gauges.values()])
    differences = {model: peaks - marks["observed"] for model, peaks in levels.items()}
    rows = [[model, *(f"{np.sqrt(np.mean(e**2)):.3f}" for e in (d, d[wet]))] for model, d in differences.items()]
    dry = ", ".join(np.array(list(gauges))[~wet]) or "none"
    report.table(f"Merewether: RMSE in m. Marks that stay dry in ddflood: {dry}", ["", "all marks", "wet marks"], rows)
    errors = differences["ddflood"]
    rmse = np.sqrt(np.mean(errors**2))
    report.check(rmse <= 0.19, f"merewether: RMSE at most 0.19 m: {rmse:.3f} m, from {errors.round(2)}")
    axes.bar([name + " (dry)" * (not w) for name, w in zip(gauges, wet, strict=True)], errors, label="ddflood")
    axes.axhline(0, color="k", lw=1)
    axes.set(title="Merewether, June 2007", xlabel="flood mark", ylabel="peak level less the surveyed one, m")


def spreading(folder, report, axes):
    """The Environment Agency's test 4 (Néelz and Pender 2013), against ANUGA.

    A travel time runs from the start of the inflow to the arrival of 1 cm of water. While the inflow rises linearly,
    the front's radius r obeys r^(23/6) ∝ t^(10/3) / n, so a travel time grows as n^0.3. The bound of 5 % is thus about
    what taking Manning's n as 0.06 for 0.05 would change. It is widened by the 20 s between ANUGA's records.
    """
    result = ddflood.simulate(reference("ea-test-4/scenario.toml"), folder / "spreading")
    ours, theirs = columns(result.folder / "gauges.csv"), columns(reference("ea-test-4/reference_anuga_DE1.csv"))
    start, peaks, arrivals = 300, [], []
    for name, gauge in result.summary["gauges"].items():
        depth, first = theirs[f"depth_{name}"], name == "1" or None
        peaks.append(gauge["peak_depth"] - depth.max())
        arrivals.append((gauge["arrival_s"], arrival := theirs["time"][np.argmax(depth > 0.01)]))
        axes.plot(ours["time"] / 3600, ours[f"depth_{name}"], label=first and "ddflood, six gauges")
        times = np.array([arrival, theirs["time"][depth.argmax()]]) / 3600
        axes.plot(times, [0.01, depth.max()], "k+", label=first and "ANUGA's arrival and peak")
    report.check(np.abs(peaks).max() < 0.01, f"spreading: peaks within 1 cm of ANUGA's: {np.round(peaks, 4)} m")
    travel, expected = np.transpose(arrivals) - start
    within = np.abs(travel - expected) <= 0.05 * expected + 20
    rows = zip(result.summary["gauges"], travel.round(), expected, np.where(within, "", "outside"), strict=True)
    report.table("Test 4: travel times in s", ["gauge", "ddflood", "ANUGA", "bound"], rows)
    check_range(
        report, "spreading, travel times", within.all(), "within 5 % and 20 s of ANUGA's", travel / expected - 1
    )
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
        panel.legend(frameon=False, fontsize="small")
    if arguments.plot:
        figure.savefig(arguments.plot, dpi=100)
    checks.exit()
