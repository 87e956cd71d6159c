"""`ddflood simulate` on nice/overflow.toml beside the plain baseline, as whole processes; and its start-up times."""

import json
import statistics
import sys
import tempfile
from pathlib import Path

from common import Report, ddflood, reference, run

CASES = {"auto": ("auto", 2), "auto, one thread": ("auto", 1), "nks": ("nks", 2), "nks, one thread": ("nks", 1)}


def main(folder):
    scenario, report, cache = reference("nice/overflow.toml"), Report(), str(folder / "cache")

    def simulate(method, threads, *options, cache=cache):
        arguments = scenario, "-o", folder / "out", "--overwrite", "--set", f"solver.method={method}", *options
        process = ddflood("simulate", *arguments, threads=threads, NUMBA_CACHE_DIR=cache)
        return process, json.loads((folder / "out/summary.json").read_text(encoding="utf-8"))

    compiling = {}
    for method, place in (("auto", str(folder / "other")), ("nks", cache)):
        cold, warm = (simulate(method, 2, "--set", "time.end=10", cache=place)[0] for _ in range(2))
        compiling[method] = cold.seconds - warm.seconds
        report.check(
            "Compiling" in cold.output and "Compiling" not in warm.output,
            f"{method}: a first run says that it compiles",
        )
        report.check(compiling[method] < 45, f"{method}: compiling takes under 45 s: {compiling[method]:.0f} s")
    simulate("auto", 2, "--set", "time.end=10")
    helping = min(ddflood("--help").seconds for _ in range(3))
    report.check(helping < 0.5, f"--help takes under 0.5 s: {helping:.2f} s")

    runs = {name: [simulate(*case)] for name, case in CASES.items()}
    baseline = run(sys.executable, Path(__file__).with_name("plain_baseline.py"), scenario)
    for _ in range(2):
        for name, case in CASES.items():
            runs[name].append(simulate(*case))

    theirs = json.loads(baseline.output)
    rows = [
        [
            "plain baseline",
            f"{baseline.seconds:.1f}",
            "1.0",
            f"{baseline.megabytes:.0f}",
            f"{theirs['stored']:,.0f}",
            f"{theirs['wet_area_m2']:,.0f}",
        ]
    ]
    seconds = {name: statistics.median(process.seconds for process, _ in tries) for name, tries in runs.items()}
    for name, ((process, summary), *_) in runs.items():
        figures = process.megabytes, summary["volume"]["stored"], summary["wet_area_m2"]
        rows.append(
            [name, f"{seconds[name]:.1f}", f"{baseline.seconds / seconds[name]:.1f}", *(f"{f:,.0f}" for f in figures)]
        )
    report.table(
        "The median of three runs of ours, around one of the baseline",
        ["", "seconds", "ratio", "MB", "stored m³", "wet m²"],
        rows,
    )

    for method, least in (("auto", 10), ("nks", 3)):
        (process, two), (_, one) = runs[method][0], runs[f"{method}, one thread"][0]
        report.check(
            baseline.seconds >= least * seconds[method], f"{method}: at least {least} times as fast as the baseline"
        )
        report.check(one["volume"] == two["volume"], f"{method}: two threads give the same answer as one, to the bit")
        report.check(seconds[method] < seconds[f"{method}, one thread"], f"{method}: two threads are faster")
        report.check(process.megabytes < 1024, f"{method}: under 1 GB")
        report.check(
            abs(two["volume"]["stored"] / theirs["stored"] - 1) < 0.02, f"{method}: within 2 % of the baseline"
        )
    report.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
