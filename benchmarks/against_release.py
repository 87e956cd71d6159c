"""Time whole `ddflood simulate` processes of this checkout beside another version, and compare their stored volumes.

python benchmarks/against_release.py OTHER [SCENARIO ...] [--runs N] [--threads N] [--aim RATIO] [--set KEY=VALUE]

OTHER is the folder of another checkout, which runs with this interpreter and its libraries, or the Python interpreter
of an environment in which ddflood is installed. Both versions get the same scenario and threads. After a short run
each, which compiles the kernels and is not counted, they run in turn, and take turns to go first.
"""

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

from common import Report, median_and_range, run, summary_of

CHECKOUT = Path(__file__).resolve().parents[1]


def python_of(version, folder, *arguments, threads=1):
    """Run the Python of a checkout or an install. It starts in `folder`, where `import ddflood` finds no checkout."""
    python, path = (sys.executable, str(version)) if version.is_dir() else (version, "")
    return run(python, *arguments, threads=threads, cwd=folder, PYTHONPATH=path)


def compare(report, versions, scenario, options, folder):
    """Check one scenario, and return its rows of the table."""
    path = Path(scenario).resolve() if Path(scenario).exists() else scenario
    command = "-m", "ddflood", "simulate", path, "--overwrite", *(f"--set={key}" for key in options.set)
    processes = {name: [] for name in versions}
    for turn in range(1 + options.runs):
        for name in list(versions)[:: -1 if turn % 2 else 1]:
            brief = [] if turn else ["--set=time.end=200"]
            process = python_of(versions[name], folder, *command, *brief, "-o", name, threads=options.threads)
            processes[name] += [process] if turn else []

    rows, stored, seconds = [], {}, {name: [process.seconds for process in processes[name]] for name in versions}
    for name in versions:
        summary, megabytes = summary_of(folder / name), max(process.megabytes for process in processes[name])
        stored[name] = summary["volume"]["stored"]
        counts = summary["mesh"]["nodes"], summary["solver"]["steps"], summary["solver"]["outer_iterations"]
        cells = median_and_range(seconds[name]), f"{megabytes:,.0f}", f"{stored[name]:,.3f}"
        rows.append([Path(scenario).name, name, *(f"{count:,}" for count in counts), *cells])
    difference = abs(stored["this"] - stored["other"])
    report.check(
        difference <= 1e-6 * stored["other"],
        f"{scenario}: the stored volumes agree to 1e-6: they differ by {difference:.1e} of {stored['other']:,.0f} m³",
    )
    ratios = [theirs / ours for ours, theirs in zip(seconds["this"], seconds["other"], strict=True)]
    report.check(
        statistics.median(ratios) >= options.aim,
        f"{scenario}: at least {options.aim:g} times as fast: {median_and_range(ratios)}",
    )
    return rows


def main(folder):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, metavar="OTHER")
    parser.add_argument("scenarios", nargs="*", default=["district"], metavar="SCENARIO")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--aim", type=float, default=1, help="how many times as fast this checkout must be")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a scenario key")
    options, report = parser.parse_args(), Report()
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    if not (options.other.is_file() or (options.other / "ddflood").is_dir()):
        parser.error(f"{options.other} is neither a checkout of ddflood nor an interpreter")

    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or one version might compile its Python anew in every run
    versions = {"this": CHECKOUT, "other": options.other.absolute()}
    for name, version in versions.items():
        print(f"{name}:", python_of(version, folder, "-c", "import ddflood; print(ddflood.__path__[0])").output.strip())
    rows = [row for scenario in options.scenarios for row in compare(report, versions, scenario, options, folder)]
    header = ["scenario", "version", "nodes", "steps", "iterations", "seconds", "peak MB", "stored m³"]
    report.table(f"Median (range) of {options.runs} runs on {options.threads} threads", header, rows)
    report.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
