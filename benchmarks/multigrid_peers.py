"""Schwarz beside PyAMG: on nine families of matrices, at ten times the size, and on the buildings of Nice.

A time covers the set-up and one solve to a true relative residual of 1e-8, from a random right-hand side. Both run in
the same method of SciPy: `cg` for a symmetric matrix, and `bicgstab` otherwise and on Nice. Schwarz has its defaults.
PyAMG, which has one thread whatever it is allowed, gets the fastest of several settings in a trial on the same matrix.
The two then take turns in one process, which has loaded their code. Memory is what the set-up and one application add
to the peak of that process, which is read from Linux's /proc.
"""

import argparse
import ctypes
import gc
import json
import pickle
import re
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
import pyamg
import scipy.sparse.linalg as sla
from common import Report, median_and_range, nice_poisson, run
from families import FAMILIES

import preconditioners as pc

RTOL = 1e-8
SIGNED = {"strength": ("classical", {"theta": 0.25, "norm": "min"})}
LOCAL = {"smooth": ("jacobi", {"weighting": "local"}), "improve_candidates": None}
TWO_LEVELS = {"max_levels": 2, "coarse_solver": "splu"}
SECOND_PASS = {"CF": ("RS", {"second_pass": True}), "max_coarse": 2000, "coarse_solver": "splu"}


def pyamg_settings(A, B, symmetric):
    """The solvers of PyAMG that are worth a trial on a matrix."""
    classical, aggregation = pyamg.ruge_stuben_solver, partial(pyamg.smoothed_aggregation_solver, B=B)
    if not symmetric:
        tuned = {"aggregation, two levels": partial(aggregation, symmetry="symmetric", **LOCAL, **TWO_LEVELS)}
        return tuned | ({} if A.dtype.kind == "c" else {"classical, second pass": partial(classical, **SECOND_PASS)})
    settings = {"aggregation": aggregation, "aggregation, local weights": partial(aggregation, **LOCAL)}
    scalar = {"classical": classical, "classical, signed": partial(classical, **SIGNED)}
    return settings | scalar if B is None else settings


def schwarz(A, B, mesh=None):
    return pc.Schwarz(A, mesh and pc.Decomposition.from_mesh(*mesh), near_null=B)


def solve(build, A, krylov, limit=np.inf):
    """Return the seconds and the iterations. The seconds are infinite if the solve fails, or exceeds the limit."""
    b, ends = np.random.default_rng(0).uniform(-1, 1, A.shape[0]).astype(A.dtype), []

    def count(_):
        ends.append(time.perf_counter())
        if ends[-1] - start > limit:
            raise TimeoutError

    gc.collect()
    time.sleep(0.5)  # lets idle threads come to rest
    start = time.perf_counter()
    try:
        x, _ = krylov(A, b, M=build(), rtol=RTOL, maxiter=200, callback=count)
    except TimeoutError:
        return np.inf, len(ends)
    seconds = time.perf_counter() - start
    return seconds if np.linalg.norm(b - A @ x) <= 1.001 * RTOL * np.linalg.norm(b) else np.inf, len(ends)


def peak_bytes(build, A):
    def resident(key):
        return 1024 * int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    b = np.ones(A.shape[0], A.dtype)
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    build() @ b
    return (resident("VmHWM") - before) / A.shape[0]


def measure(runs, setting, *paths):
    """Print the figures of each solver. `setting` names PyAMG's, or is "trial", or "none" to leave PyAMG out."""
    warnings.simplefilter("ignore")
    problems, solvers = [pickle.loads(Path(path).read_bytes()) for path in paths], {}
    A, B, mesh = problems[0]
    symmetric = abs(A - A.T.conj()).max() <= 1e-12 * abs(A).max()
    krylov = sla.cg if symmetric and not mesh else sla.bicgstab
    for number, (matrix, modes, _) in enumerate(problems):
        solvers[f"Schwarz{number or ''}"] = partial(schwarz, matrix, modes), matrix, krylov
    if mesh:
        solvers["Schwarz, given the mesh"] = partial(schwarz, A, B, mesh), A, krylov
    peers = {
        name: (lambda build=build: build(A).aspreconditioner(), A, krylov)
        for name, build in pyamg_settings(A, B, symmetric).items()
    }
    if setting == "trial":
        best = np.inf
        for name in 2 * list(peers)[::-1]:
            if (seconds := solve(*peers[name], limit=best)[0]) < best:
                best, setting = seconds, name
    solvers |= {} if setting == "none" else {"PyAMG": peers[setting]}
    rounds = [{name: solve(*solver) for name, solver in solvers.items()} for _ in range(1 + int(runs))][1:]
    figures = {
        name: {
            "seconds": [r[name][0] for r in rounds],
            "iterations": rounds[0][name][1],
            "bytes": peak_bytes(*solver[:2]),
        }
        for name, solver in solvers.items()
    }
    print(json.dumps(figures | {"setting": setting, "size": A.shape[0]}))


class Bench:
    def __init__(self, folder, runs):
        self.folder, self.runs, self.report = folder, runs, Report()

    def save(self, name, A, B, mesh=None):
        (path := self.folder / name).write_bytes(pickle.dumps((A, B, mesh)))
        return path

    def measure(self, threads, setting, *paths):
        output = run(sys.executable, __file__, "--measure", self.runs, setting, *paths, threads=threads).output
        return json.loads(output.splitlines()[-1])

    def families(self):
        rows, gains, memories = [], {1: [], 2: []}, []
        for name, family in FAMILIES.items():
            one = self.measure(1, "trial", path := self.save("matrix", *family(100_000)))
            two = self.measure(2, one["setting"], path)
            for threads, figures in (1, one), (2, two):
                gains[threads].append(ratios(figures["PyAMG"], figures["Schwarz"]))
            memories.append(two["Schwarz"]["bytes"] / two["PyAMG"]["bytes"])
            counts = f"{one['Schwarz']['iterations']} / {one['PyAMG']['iterations']}"
            seconds = f"{median(two['Schwarz']['seconds']):.2f} / {median(two['PyAMG']['seconds']):.2f}"
            speeds = (median_and_range(gains[threads][-1]) for threads in (1, 2))
            rows.append([name, one["setting"], counts, seconds, *speeds, f"{memories[-1]:.2f}"])
        header = ["matrix", "PyAMG's best", "iterations", "seconds, 2 threads", "1 thread", "2 threads", "memory"]
        self.report.table(f"Schwarz / PyAMG, and how many times as fast Schwarz is, in {self.runs} runs", header, rows)
        one, two = ([median(runs) for runs in gains[threads]] for threads in (1, 2))
        check = self.report.check
        check(min(two) >= 1, f"two threads: no family is slower; the least ratio is {min(two):.2f}")
        check(geometric_mean(two) >= 1.7, f"two threads: a geometric mean of 1.7 or more: {geometric_mean(two):.2f}")
        check(geometric_mean(one) >= 1, f"one thread: a geometric mean of 1 or more: {geometric_mean(one):.2f}")
        check(geometric_mean(memories) <= 1.5, f"memory: at most 1.5 times PyAMG's: {geometric_mean(memories):.2f}")

    def growth(self):
        for name in "Poisson, distorted triangles", "Poisson in 3D":
            problems = [FAMILIES[name](size) for size in (100_000, 1_000_000)]
            figures = self.measure(2, "none", *(self.save(str(k), *problem) for k, problem in enumerate(problems)))
            small, large = figures["Schwarz"], figures["Schwarz1"]
            times = np.array(ratios(large, small)) * 10 * problems[0][0].shape[0] / problems[1][0].shape[0]
            memory, counts = 10 * large["bytes"] / small["bytes"], (small["iterations"], large["iterations"])
            self.report.check(
                median(times) <= 14 and memory <= 12 and 3 * counts[1] <= 4 * counts[0],
                f"{name}, at ten times the unknowns on two threads: {median_and_range(times, '.1f')} times the time "
                f"(14 allowed), {memory:.1f} times the memory (12), and {counts[1]} iterations for {counts[0]} (4/3)",
            )

    def nice(self):
        mesh, problem = nice_poisson()
        path = self.save("nice", problem.A, None, (mesh.points, mesh.triangles, mesh.subdomain, mesh.outer))
        one = self.measure(1, "trial", path)
        two, rows = self.measure(2, one["setting"], path), []
        for name in "Schwarz", "Schwarz, given the mesh", "PyAMG":
            speeds = (median_and_range(ratios(figures["PyAMG"], figures[name])) for figures in (one, two))
            rows.append([name, two[name]["iterations"], median_and_range(two[name]["seconds"]), *speeds])
        header = ["", "iterations", "seconds, 2 threads", "times as fast, 1 thread", "2 threads"]
        self.report.table(f"Nice, {one['size']:,} unknowns. PyAMG's best is: {one['setting']}", header, rows)
        gain = median(ratios(two["PyAMG"], two["Schwarz, given the mesh"]))
        self.report.check(gain >= 2, f"Nice, given the mesh, on two threads: twice as fast as PyAMG: {gain:.2f}")


def ratios(above, below):
    if not np.isfinite(above["seconds"] + below["seconds"]).all():
        sys.exit("a solver did not reach the tolerance")
    return [a / b for a, b in zip(above["seconds"], below["seconds"], strict=True)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["families", "growth", "nice"], help="families, growth or nice")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--measure", nargs="+", help=argparse.SUPPRESS)
    if (arguments := parser.parse_args()).measure:
        measure(*arguments.measure)
    else:
        print(__doc__)
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(Path(scratch), arguments.runs)
            for part in arguments.parts:
                getattr(bench, part)()
            bench.report.exit()
