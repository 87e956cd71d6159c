"""Floods on several MPI ranks, with one thread each. It needs the extra mpi and the reference data.

agreement   nice/overflow.toml by `raspen`, on one process without MPI and then on each number of ranks
memory      the memory of each rank, over the first 30 s of nice/storm.toml
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from common import Report, ddflood, median_and_range, reference, run, summary_of

MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))


def simulate(folder, scenario, ranks, *keys):
    """Run a scenario and return its summary. Zero ranks stands for the serial run, without MPI."""
    arguments = ["simulate", reference(scenario), "-o", folder, "--overwrite", *(f"--set={key}" for key in keys)]
    if ranks:
        # With more ranks than cores, a rank that waits must yield its core. These are for MPICH and for Open MPI.
        names = ("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "OMPI_MCA_mpi_yield_when_idle") if ranks > os.cpu_count() else ()
        run(MPIEXEC, "-n", ranks, sys.executable, "-m", "ddflood", *arguments, threads=1, **dict.fromkeys(names, "1"))
    else:
        ddflood(*arguments, threads=1)
    return summary_of(folder)


def agreement(folder, report, options):
    tolerance, ranks_list = 1e-3, [0, *(options.ranks or [2, 4])]
    keys = "solver.method=raspen", "mesh.subdomains=[8,16]", f"solver.tolerance={tolerance}"
    for ranks in (0, 1):  # fills the cache of compiled code
        simulate(folder, "nice/overflow.toml", ranks, *keys, "time.end=10")
    rounds = [
        [simulate(folder, "nice/overflow.toml", ranks, *keys, f"time.end={options.end}") for ranks in ranks_list]
        for _ in range(options.runs)
    ]
    serial, rows = rounds[0][0], []
    for ranks, summaries in zip(ranks_list, zip(*rounds, strict=True), strict=True):
        summary, seconds = summaries[0], median_and_range([each["seconds"]["solve"] for each in summaries], ".1f")
        difference = summary["volume"]["stored"] - serial["volume"]["stored"]
        counts = [f"{summary['solver'][name]:,}" for name in ("outer_iterations", "linear_iterations")]
        relative, imbalance = difference / serial["volume"]["stored"], summary.get("mpi", {}).get("imbalance", 1)
        rows.append([ranks or "serial", f"{relative:.0e}", *counts, f"{imbalance:.2f}", seconds])
        if ranks:
            depth = abs(difference) / serial["wet_area_m2"]
            report.check(depth <= tolerance, f"{ranks} ranks: the mean depth is the serial one to 1 mm: {depth:.0e} m")
    report.table(
        f"{options.end} s of overflow.toml by raspen on 8 × 16 subdomains, to an imbalance of {tolerance:g} m, with "
        f"one thread a rank on {os.cpu_count()} cores. Median (range) of {options.runs} runs",
        ["ranks", "stored volume, from the serial one", "outer", "GMRES", "load imbalance", "seconds of solving"],
        rows,
    )


def memory(folder, report, options):
    """The libraries and the kernels take the same memory on any number of ranks. A run on a tiny mesh measures it."""
    tiny = simulate(folder, "nice/storm.toml", 2, "time.end=200", "domain.bounds=[1045000,6298500,1045100,6298600]")
    bare, rows, shares = tiny["mpi"]["megabytes"][1], [], []
    for ranks in options.ranks or (2, 4, 8):
        mpi = simulate(folder, "nice/storm.toml", ranks, "time.end=30", "time.max_step=10")["mpi"]
        first, other = mpi["megabytes"][0], max(mpi["megabytes"][1:])
        shares.append(ranks * (other - bare))
        rows.append([ranks, first, other, other - bare, shares[-1], max(mpi["ghosts"])])
        print(mpi)
    report.table(
        f"storm.toml, in MB; a bare rank has {bare}",
        ["ranks", "first", "others", "less bare", "× ranks", "ghosts"],
        rows,
    )
    report.check(max(shares) < 1.3 * min(shares), "a rank's own memory times the ranks is the same within 30 %")


if __name__ == "__main__":
    parts = {"agreement": agreement, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--ranks", type=int, nargs="+", help="2 4 for agreement, and 2 4 8 for memory, by default")
    parser.add_argument("--runs", type=int, default=3, help="of agreement")
    parser.add_argument("--end", type=int, default=1500, help="the seconds of flood, for agreement")
    arguments, checks = parser.parse_args(), Report()
    with tempfile.TemporaryDirectory() as scratch:
        parts[arguments.part](Path(scratch), checks, arguments)
    checks.exit()
