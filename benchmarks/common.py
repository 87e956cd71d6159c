"""What the benchmarks share: the reference data, the printed report, and the timing of a whole process."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

NICE_BOUNDS = 1044950, 6298050, 1045800, 6299550


class MissingData(SystemExit):
    """Ends a script that needs the reference data, when they are not there."""


def reference(name):
    """The path of a file of the reference data."""
    folder = os.environ.get("DDFLOOD_REFERENCE_DATA")
    if not folder:
        raise MissingData("Set DDFLOOD_REFERENCE_DATA to the folder of reference data; see docs/benchmarks.md.")
    return Path(folder) / name


def nice_domain(bounds=NICE_BOUNDS):
    """The open ground of Nice within `bounds`, from the reference data."""
    import shapely

    import meshing

    return meshing.perforate(
        shapely.box(*bounds), meshing.read_features(reference("nice/buildings.geojson")).geometries
    )


def nice_poisson(max_area=1.005):
    """A mesh of the open ground of Nice, and Poisson's equation on it. The default has some 570,000 unknowns."""
    import ddflood
    import meshing

    mesh = meshing.triangulate(nice_domain(), max_area=max_area)
    return mesh, ddflood.Poisson(mesh)


def district_mesh(max_area):
    """A mesh of the built-in synthetic district, with triangles of at most `max_area` m²."""
    import meshing

    district = meshing.SyntheticDistrict()
    return meshing.triangulate(meshing.perforate(district.outline, district.footprints), max_area=max_area)


def summary_of(folder):
    """The summary.json of a folder of results."""
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


def median_and_range(values, form=".2f"):
    """All the runs of one measurement, as "median (least to greatest)"."""
    return f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


class Report:
    """Prints tables and checks. A check that fails is printed as MISS, and makes `exit` end with status 1."""

    def __init__(self):
        self.misses = 0

    def table(self, title, header, rows):
        cells = [[str(cell) for cell in row] for row in [header, *rows]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        print(f"\n{title}\n")
        for row in cells:
            print("| " + " | ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) + " |")
        print(flush=True)

    def check(self, passed, claim):
        self.misses += not passed
        print(f"{'ok  ' if passed else 'MISS'}  {claim}", flush=True)

    def exit(self):
        sys.exit(1 if self.misses else 0)


class Process(NamedTuple):
    seconds: float
    megabytes: float  # resident, at the peak
    output: str


def run(*command, threads=2, cwd=None, **variables):
    """Run a command to its end, with every thread pool held to `threads` and with more environment `variables`."""
    pools = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        environment = os.environ | pools | variables
        child = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, env=environment, cwd=cwd)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read()
    if child.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{output}")
    return Process(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output)


def ddflood(*arguments, **options):
    return run(sys.executable, "-m", "ddflood", *arguments, **options)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def triple(values):
    return " / ".join(f"{value:.3g}" for value in values)
