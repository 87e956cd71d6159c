"""Floods on many ranks. It needs the extra mpi.

python benchmarks/cluster.py agreement | memory
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

from common import Report, ddflood, reference, run

MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))


def simulate(folder, scenario, ranks, *keys):
    """With one thread for each rank. No ranks is the serial run."""
    arguments = ["simulate", reference(scenario), "-o", folder, "--overwrite", *(f"--set={key}" for key in keys)]
    if ranks:
        polite = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1"} if ranks > os.cpu_count() else {}
        run(MPIEXEC, "-n", ranks, sys.executable, "-m", "ddflood", *arguments, threads=1, **polite)
    else:
        ddflood(*arguments, threads=1)
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def agreement(folder, report):
    keys = "solver.method=raspen", "mesh.subdomains=[8,16]"
    simulate(folder, "nice/overflow.toml", 1, *keys, "time.end=10")  # compiles
    runs = {ranks: simulate(folder, "nice/overflow.toml", ranks, *keys) for ranks in (0, 2, 1, 3, 4)}
    serial, rows = runs[0], []
    for ranks, summary in sorted(runs.items()):
        difference = summary["volume"]["stored"] / serial["volume"]["stored"] - 1
        counts = {name: summary["solver"][name] for name in ("outer_iterations", "linear_iterations")}
        seconds, imbalance = summary["seconds"]["solve"], summary.get("mpi", {}).get("imbalance", 1)
        rows.append([ranks or "serial", f"{difference:.1e}", *counts.values(), f"{seconds:.1f}", f"{imbalance:.2f}"])
        alike = all(abs(count / serial["solver"][name] - 1) <= 0.05 for name, count in counts.items())
        report.check(abs(difference) <= 1e-6 and alike, f"{ranks} ranks: the volume within 1e-6, the counts within 5 %")
    report.table("overflow.toml", ["ranks", "volume", "outer", "GMRES", "solving, s", "imbalance"], rows)
    print(runs[2]["mpi"])
    speed_up = serial["seconds"]["solve"] / runs[2]["seconds"]["solve"]
    report.check(speed_up >= 1.5, f"two ranks solve at least 1.5 times as fast as one thread: {speed_up:.2f}")


def memory(folder, report):
    """The libraries and the kernels take the same room on any number of ranks. A tiny mesh shows how much."""
    tiny = simulate(folder, "nice/storm.toml", 2, "time.end=200", "domain.bounds=[1045000,6298500,1045100,6298600]")
    bare, rows, shares = tiny["mpi"]["megabytes"][1], [], []
    for ranks in (2, 4, 8):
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
    checks = Report()
    with tempfile.TemporaryDirectory() as scratch:
        {"agreement": agreement, "memory": memory}[sys.argv[1]](Path(scratch), checks)
    checks.exit()
