"""How a large flood's time depends on the solver, the threads, a neighbour, the mesh and the order in time.

python benchmarks/storm.py [PART ...] [--scenario SCENARIO] [--max-area M2] [--runs N] [--set KEY=VALUE]

The default scenario is nice/storm.toml. With `--scenario district` no reference data are needed.
"""

import argparse
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
from common import Report, ddflood, median_and_range, nice_domain, reference, summary_of

STORM_BOUNDS, RAIN = (1043650, 6297750, 1045950, 6299850), 0.075  # m in all


class Flood:
    def __init__(self, options, folder):
        self.options, self.folder = options, Path(folder)
        self._done = {}

    def once(self, *keys, threads=2, name="out"):
        """The process and its summary. A run that had to compile a kernel is not counted."""
        keys = [f"--set={key}" for key in (f"mesh.max_area={self.options.max_area}", *self.options.set, *keys)]
        command = "simulate", self.options.scenario, "-o", self.folder / name, "--overwrite", *keys
        while "Compiling" in (process := ddflood(*command, threads=threads)).output:
            pass
        return process, summary_of(self.folder / name)

    def runs(self, *keys, threads=2):
        if (keys, threads) not in self._done:
            self.once(*keys, "mesh.max_area=100", "time.end=300", threads=threads)
            self._done[keys, threads] = [self.once(*keys, threads=threads) for _ in range(self.options.runs)]
        return self._done[keys, threads]

    def solving(self, *keys, threads=2):
        return np.array([summary["seconds"]["solve"] for _, summary in self.runs(*keys, threads=threads)])


def whole(flood, report):
    processes, (summary, *_) = zip(*flood.runs(), strict=True)
    seconds, megabytes = median_and_range([p.seconds for p in processes], ".1f"), max(p.megabytes for p in processes)
    counts = summary["mesh"]["nodes"], summary["solver"]["steps"], summary["solver"]["outer_iterations"]
    print("      {:,} nodes, {} steps and {} iterations:".format(*counts), seconds, "s")
    report.check(megabytes <= 1024, f"at most 1 GB: {megabytes:,.0f} MB")
    if Path(flood.options.scenario).name == "storm.toml":
        # ddflood scales its catchments to the outline's area, so the rain on the outline would be no check.
        area = summary["mesh"]["area_m2"] + sum(block.area for block in nice_domain(STORM_BOUNDS).buildings)
        difference = summary["volume"]["rain"] / (RAIN * area) - 1
        report.check(
            abs(difference) < 1e-3, f"the rain is 75 mm on the mesh and the roofs, to 0.1 %: {difference:+.1e}"
        )


def threads(flood, report):
    gains = flood.solving(threads=1) / flood.solving()
    report.check(statistics.median(gains) >= 1.6, f"the second thread gives 1.6 or more: {median_and_range(gains)}")


def neighbour(flood, report):
    ratios = []
    for alone, _ in flood.runs():
        with ThreadPoolExecutor(2) as both:
            seconds = max(process.seconds for process, _ in both.map(lambda name: flood.once(name=name), "ab"))
        ratios.append(seconds / alone.seconds)
    report.check(
        statistics.median(ratios) <= 2.3, f"two at once take at most 2.3 times one: {median_and_range(ratios)}"
    )


def methods(flood, report):
    for method, aim in ("nks", 1), ("raspen", 2):
        ratios = flood.solving(f"solver.method={method}") / flood.solving()
        claim = f"{method} solves in at most {aim} times newton's time: {median_and_range(ratios)}"
        report.check(statistics.median(ratios) <= aim, claim)


def growth(flood, report):
    """The first three minutes, in which both meshes take the same kind of steps. The times include the ordering."""
    costs = []
    for max_area in flood.options.max_area, flood.options.max_area / 11.5:  # the walls need nodes at any size
        runs = flood.runs(f"mesh.max_area={max_area}", "time.end=180", "limits.nodes=20000000")
        (_, summary), seconds = runs[0], statistics.median(each["seconds"]["solve"] for _, each in runs)
        nodes, steps, megabytes = summary["mesh"]["nodes"], summary["solver"]["steps"], runs[0][0].megabytes
        print(f"      {nodes:,} nodes, {steps} steps: {seconds:.1f} s of solving, {megabytes:,.0f} MB")
        costs.append(np.array([seconds / steps, megabytes]) / nodes)
    time, memory = costs[1] / costs[0]
    report.check(time <= 1.4, f"the time for each node and step grows by at most 1.4: {time:.2f}")
    report.check(memory <= 1, f"the memory for each node does not grow: {memory:.2f}")


def order(flood, report):
    """Both orders, against steps of first order that are eight times shorter than its own are in the mean."""

    def peaks(*keys):
        summary = flood.once(*keys)[1]
        with netCDF4.Dataset(flood.folder / "out/results.nc") as file:
            return np.asarray(file["max_depth"][:], dtype=float), summary["solver"]["steps"], float(file["time"][-1])

    both = [peaks(f"time.order={each}") for each in (1, 2)]
    fine, errors = peaks(f"time.step={both[0][2] / both[0][1] / 8}")[0], []
    for number, (depths, steps, _) in enumerate(both, 1):
        error = 1e3 * abs(depths - fine)[np.maximum(depths, fine) > 0.01]
        errors.append(np.array([error.mean(), error.max()]))
        print(f"      order {number}: {steps} steps; the peak depths are {errors[-1].round(2)} mm out, mean and worst")
    report.check((errors[1] <= errors[0]).all(), "second order has no greater error")


PARTS = {part.__name__: part for part in (whole, threads, neighbour, methods, growth, order)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--scenario")
    parser.add_argument("--max-area", type=float, default=4, help="in m²")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a scenario key")
    arguments, checks = parser.parse_args(), Report()
    arguments.scenario = arguments.scenario or reference("nice/storm.toml")
    with tempfile.TemporaryDirectory() as scratch:
        floods = Flood(arguments, scratch)
        for name in arguments.parts:
            PARTS[name](floods, checks)
    checks.exit()
