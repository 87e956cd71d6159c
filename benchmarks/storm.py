"""Time nice/storm.toml as a whole process on two threads, beside the same storm on a coarser mesh."""

import argparse
import statistics
import tempfile
import tomllib
from pathlib import Path

from common import Report, ddflood, median_and_range, nice_domain, reference, summary_of

DURATION, RAIN = 7200, 0.075  # s, and m in all


def simulate(folder, max_area, *options):
    """Return the process, its summary, and its microseconds of solving for each node and iteration."""
    options = "--overwrite", f"--set=mesh.max_area={max_area}", *options
    process, summary = ddflood("simulate", reference("nice/storm.toml"), "-o", folder, *options), summary_of(folder)
    return (
        process,
        summary,
        1e6 * summary["seconds"]["solve"] / summary["mesh"]["nodes"] / summary["solver"]["outer_iterations"],
    )


def check_rain(report, summary):
    """ddflood scales its catchments to the outline's area, so the rain on the outline would be no check.

    The rain is compared instead with that on the meshed ground and on the roofs, each measured by itself.
    """
    bounds = tomllib.loads(reference("nice/storm.toml").read_text(encoding="utf-8"))["domain"]["bounds"]
    area = summary["mesh"]["area_m2"] + sum(block.area for block in nice_domain(bounds).buildings)
    difference = summary["volume"]["rain"] / (RAIN * area) - 1
    report.check(abs(difference) < 1e-3, f"the rain is 75 mm on the mesh and the roofs, to 0.1 %: {difference:+.1e}")


def main(folder):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--max-areas", type=float, nargs=2, default=[40, 4], help="of the two meshes, in m²")
    options, report = parser.parse_args(), Report()
    simulate(folder, options.max_areas[0], "--set=time.end=10")  # fills the cache of compiled code
    rounds = [[simulate(folder, max_area) for max_area in options.max_areas] for _ in range(options.runs)]

    rows, medians = [], []
    for runs in zip(*rounds, strict=True):
        processes, (summary, *_), costs = zip(*runs, strict=True)
        seconds, megabytes = [p.seconds for p in processes], max(p.megabytes for p in processes)
        counts = summary["mesh"]["nodes"], summary["solver"]["steps"], summary["solver"]["outer_iterations"], megabytes
        rows.append([*(f"{count:,.0f}" for count in counts), median_and_range(seconds, ".0f"), median_and_range(costs)])
        medians.append(statistics.median(costs))
    header = ["nodes", "steps", "iterations", "peak MB", "seconds", "µs per node and iteration"]
    report.table(f"Median (range) of {options.runs} runs, with the default solver and tolerance", header, rows)

    # The finer mesh came last, so these are its figures.
    speed, growth = DURATION / statistics.median(seconds), medians[1] / medians[0]
    report.check(speed >= 10, f"at least 10 times as fast as real time: {speed:.0f}")
    report.check(megabytes < 4096, "under 4 GB")
    report.check(growth <= 1.5, f"the cost per node and iteration grows by at most 1.5: {growth:.2f}")
    check_rain(report, summary)
    report.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
