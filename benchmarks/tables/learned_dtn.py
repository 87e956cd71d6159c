"""Learned Dirichlet-to-Neumann maps: Boutilier (2024), section 4.3 and Table 4.1. It needs the extra learn.

The thesis' text needs a 2D coefficient that repeats in each subdomain, but its formula does not. Ours has the period of
the subdomains, 0.2.
"""

import warnings
from statistics import median

import numpy as np
from common import Report, timed

import meshing
from ddflood import RoughProblem, Substructured

PUBLISHED = {3: (0.08, 5), 4: (0.04, 4), 5: (0.03, None)}  # the error, and Newton's iterations after 17 from zero


def error(problem, skeleton, boundary, maps, exact):
    return problem.distance(skeleton.reconstruct(skeleton.solve(boundary, maps)), skeleton.reconstruct(exact))


def line(report):
    def coefficient(x):
        return 0.01 + (1 + np.sin(10 * np.pi * x + np.pi / 4)) / 2

    rows = []
    for name, law in {"porous medium": {"a": 20, "m": 4}, "p-Laplace": {"a": 5, "p": 4}}.items():
        problem = RoughProblem(RoughProblem.grid(1, 5, 200), coefficient, **law)
        skeleton, sides = Substructured(problem), [lambda x, left=left: left * (1 - x) for left in (1, 2, 3, 4)]
        trained, exact = [skeleton.learn(4, grid=5, seed=seed) for seed in range(3)], map(skeleton.solve, sides)
        errors = [median(error(problem, skeleton, s, m, u) for m in trained) for s, u in zip(sides, exact, strict=True)]
        rows.append([name, *(f"{each:.2%}" for each in errors)])
        report.check(max(errors) <= 0.02, f"1D {name}: within 2 % with 5² samples")
    report.table(
        "1D: relative L² errors, medians of three seeds", ["", *(f"u(0) = {left}" for left in (1, 2, 3, 4))], rows
    )


def boundary(x, y):
    return np.maximum(1.2 * (x + y - 1), 0)


def square_problem(cells):
    """The thesis' 2D problem, on 5 × 5 subdomains with `cells` cells to a side."""

    def coefficient(x, y):
        return 0.01 + (1 + np.cos(10 * np.pi * x) * np.cos(10 * np.pi * y)) / 2

    return RoughProblem(RoughProblem.grid(2, 5, cells), coefficient, m=4)


def check_square(report, grid, relative_error, iterations, from_zero):
    claim = f"2D, {grid}⁴ samples: at most 1.25 times the published error: {relative_error:.2%}"
    report.check(relative_error <= 1.25 * PUBLISHED[grid][0], claim)
    claim = f"  and as a first guess, at most half the iterations: {iterations} for {from_zero}"
    report.check(2 * iterations <= from_zero, claim)


def small_square(report):
    problem = square_problem(6)
    skeleton = Substructured(problem)
    exact, maps = skeleton.solve(boundary), skeleton.learn(1.2, grid=3, steps=1500)
    after = skeleton.solve(boundary, guess=skeleton.solve(boundary, maps)).iterations
    check_square(report, 3, error(problem, skeleton, boundary, maps, exact), after, exact.iterations)


def square(report):
    problem = square_problem(18)
    skeleton, rows, medians = Substructured(problem), [], {}
    exact = skeleton.solve(boundary)
    for grid, (published, _) in PUBLISHED.items():
        trained = [timed(skeleton.learn, 1.2, grid=grid, seed=seed) for seed in range(3)]
        medians[grid] = median(error(problem, skeleton, boundary, maps, exact) for maps, _ in trained)
        after = median(skeleton.solve(boundary, guess=skeleton.solve(boundary, m)).iterations for m, _ in trained)
        cost = median(seconds for _, seconds in trained)
        rows.append([f"{grid}⁴", f"{medians[grid]:.2%}", f"{published:.0%}", after, f"{cost:.0f}"])
        check_square(report, grid, medians[grid], after, exact.iterations)
    report.table(
        "2D: medians of three seeds", ["samples", "error", "published", "iterations after", "training, s"], rows
    )

    bare = error(problem, skeleton, boundary, skeleton.learn(1.2, grid=3, derivatives=0), exact)
    report.check(bare > medians[3], f"derivatives lower the error with 3⁴ samples, from {bare:.1%}")
    slow, fast = (min(timed(skeleton.solve, boundary, maps)[1] for _ in range(3)) for maps in (None, trained[-1][0]))
    report.check(slow >= 20 * fast, f"the learned solve is at least 20 times as fast: {fast:.4f} s for {slow:.2f} s")
    print(f"Training on 5⁴ samples pays back after {cost / (slow - fast):.0f} solves")


def district(report):
    town = meshing.SyntheticDistrict((150, 150), seed=2)
    mesh = meshing.triangulate(meshing.perforate(town.outline, town.buildings), (3, 3), 8)
    problem = RoughProblem(mesh, lambda x, y: 500 * (1.2 + np.sin(x / 7) * np.cos(y / 11)), m=2)
    skeleton = Substructured(problem)
    maps, seconds = timed(skeleton.learn, 1, samples=256, steps=1500)
    sides = [lambda x, y: 0.2 + 0.8 * y / 150, lambda x, y: x / 150, lambda x, y: 0.6 + 0.4 * np.sin((x + y) / 60)]
    rows = []
    for side in sides:
        learned, exact = (skeleton.reconstruct(skeleton.solve(side, each)) for each in (maps, None))
        errors = problem.distance(learned, exact), problem.distance(exact, problem.solve(side))
        rows.append([f"{exact.min():.2f} to {exact.max():.2f}", *(f"{each:.2%}" for each in errors)])
        # The thesis has no such case. The bar is that of its Table 4.1 for as many samples, 4⁴.
        claim = f"district: the learned solution is within {PUBLISHED[4][0]:.0%} of the exact maps': {errors[0]:.2%}"
        report.check(errors[0] <= PUBLISHED[4][0], claim)
        report.check(errors[0] < errors[1], "  and nearer to it than that is to the fine finite element solution")
    counts = (skeleton.local >= 0).sum(axis=1)
    print(f"Synthetic district: {len(maps)} maps of {counts.min()} to {counts.max()} nodes, trained in {seconds:.0f} s")
    report.table("Three sets of boundary values", ["u", "learned from coarse", "coarse from fine"], rows)


def main(quick=False):
    """The quick form trains once, briefly, on 3⁴ samples of the 2D problem with a coarser mesh."""
    report = Report()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*exact maps are used")  # falling back on them would pass every check
        for part in (small_square,) if quick else (line, square, district):
            part(report)
    report.exit()
