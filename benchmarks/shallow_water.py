"""The shallow-water model against exact solutions, laboratory flumes and real floods, with its default time steps.

The measured cases need the reference data. Each runs as its own scenario.toml says, by both sets of equations.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import shapely
from common import Report, median_and_range, reference
from scipy.optimize import brentq

import ddflood
import meshing

G, SMOOTH = 9.81, ddflood.Friction.manning(1e-5)
EQUATIONS = ["shallow-water", "diffusive-wave"]


def channel(length, edges, across=8):
    """An unstructured mesh whose edges have a mean length of about `length` / `edges`, with a break line halfway."""
    side, middle = length / edges, length / 2
    domain = meshing.perforate(shapely.box(0, 0, length, across * side))
    line = shapely.LineString([(middle, 0), (middle, across * side)])
    return meshing.triangulate(domain, (1, 1), 0.62 * side**2, breaklines=line)


def last(model, start, end, **options):
    *_, state = ddflood.evolve(model, start, end, **options)
    return state


def dam_break(x, t, high, low):
    """The depths of Ritter's solution, or of Stoker's if there is water downstream."""
    c = np.sqrt(G * high)
    fan = (2 * c - np.clip(x / t, -c, 2 * c)) ** 2 / (9 * G)
    if not low:
        return fan

    def jump(h):
        return 2 * (c - np.sqrt(G * h)) - (h - low) * np.sqrt(G * (h + low) / (2 * h * low))

    middle = brentq(jump, low, high)
    return np.where(x / t < 2 * (c - np.sqrt(G * middle)) * middle / (middle - low), np.maximum(fan, middle), low)


def dams(report, folder, meshes=(100, 200, 400)):
    for name, low in ("Stoker", 0.1), ("Ritter", 0.0):
        errors, imbalance, steps = [], 0, []
        for edges in meshes:
            mesh = channel(100, edges)
            model, x = ddflood.ShallowWater(mesh.points, mesh.triangles, 0, SMOOTH), mesh.points[:, 0] - 50
            start = model.start(low + (1 - low) * np.heaviside(-x.round(6), 0.5))
            state, exact = last(model, start, 7), dam_break(x, 7, 1, low)
            errors.append(abs(state.depth - exact) @ model.areas / (exact @ model.areas))
            imbalance = max(imbalance, abs(model.volume(state) / model.volume(start) - 1))
            steps.append(state.steps)
        report.check(
            errors[1] < 0.025 and (np.diff(errors) < 0).all() and imbalance < 1e-10,
            f"{name}: with {meshes} edges, relative L1 errors of {np.round(errors, 4)} in {steps} steps; the volume "
            f"is kept to {imbalance:.0e}",
        )


def bump(report, folder, edges=200):
    """0.18 m²/s cross a parabolic bump towards a level of 0.33 m, with a jump behind it (Goutal and Maurel 1997)."""

    def bed(x):
        return np.maximum(0.2 - 0.05 * (x - 10) ** 2, 0)

    def momentum(x, energy, *bracket):
        h = brentq(lambda h: h + q**2 / (2 * G * h**2) + bed(x) - energy, *bracket)
        return q**2 / h + G * h**2 / 2

    q, mesh = 0.18, channel(25, edges, across=4)
    critical, (x, y) = (q**2 / G) ** (1 / 3), mesh.points.T
    above, below = 0.2 + 1.5 * critical, 0.33 + q**2 / (2 * G * 0.33**2)
    place = brentq(lambda x: momentum(x, above, 0.01, critical) - momentum(x, below, critical, 1), 11.3, 12)
    upstream = brentq(lambda h: h + q**2 / (2 * G * h**2) - above, critical, 1)
    inlet, ys = x == 0, np.sort(y[x == 0])
    widths = np.interp(y[inlet], ys, np.diff(np.convolve(np.pad(ys, 1, "edge"), [0.5, 0.5], "valid")))
    ends = [ddflood.Discharge(inlet, q * y.max(), widths), ddflood.Level(x == 25, 0.33)]
    model = ddflood.ShallowWater(mesh.points, mesh.triangles, bed(x), SMOOTH, ends)
    state = last(model, model.start(level=0.33), 400)
    near = (x > 10.5) & (x < 13)
    found = 10.5 + 2.5 * np.average(state.depth[near] < 0.17, weights=model.areas[near])
    report.check(
        abs(found - place) <= 2 * 25 / edges,
        f"bump: the jump is {(found - place) * edges / 25:+.1f} edges from its place; upstream the depth is "
        f"{state.depth[x < 5].mean():.4f} m for {upstream:.4f} ({state.steps} steps)",
    )


def bowl(report, folder, max_area=0.002):
    """A plane surface goes once round a paraboloid, with its centre 0.5 m off the axis (Thacker 1981)."""
    mesh = meshing.triangulate(meshing.perforate(shapely.box(-2, -2, 2, 2)), (1, 1), max_area)
    (x, y), omega = mesh.points.T, np.sqrt(2 * G * 0.1)
    model = ddflood.ShallowWater(mesh.points, mesh.triangles, 0.1 * (x**2 + y**2 - 1), SMOOTH)
    state = last(model, model.start(level=0.1 * (x - 0.25), velocity=(0, 0.5 * omega)), 2 * np.pi / omega)
    centre = np.average(x + 1j * y, weights=state.depth * model.areas)
    loss, lag = 1 - abs(centre) / 0.5, np.degrees(np.angle(centre))
    report.check(abs(loss) < 0.05, f"bowl: a period changes the amplitude by {-loss:+.1%} and the phase by {lag:+.1f}°")
    start = model.start(level=0.05)
    moved = abs(last(model, start, 100).depth - start.depth).max()
    report.check(moved < 1e-12, f"bowl: a lake at rest moves by {moved:.0e} m")


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def runs(name, folder):
    """Yield the equations, the result and its gauges."""
    for equations in EQUATIONS:
        keys = {"model.equations": equations}
        result = ddflood.simulate(reference(name), Path(folder, "out"), overrides=keys, overwrite=True)
        summary = result.summary
        nodes, seconds, solver = summary["mesh"]["nodes"], summary["seconds"]["solve"], summary["solver"]
        print(
            f"      {name}, {equations}: {nodes:,} nodes, {solver['steps']} steps ({solver['failed_steps']} failed), "
            f"{solver['outer_iterations']} iterations, {seconds:.1f} s"
        )
        yield equations, result, summary["gauges"]


def judge(report, equations, passed, claim):
    """Only shallow water has a bound."""
    report.check(passed, claim) if equations == "shallow-water" else print(f"      {claim}")


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def malpasset(report, folder):
    marks, model = (table(reference(f"malpasset/{name}.csv")) for name in ("police_marks", "model_gauges"))
    for equations, _, gauges in runs("malpasset", folder):
        errors = [
            rms([gauges[row["id"]]["peak_level"] - row["peak_level_m"] for row in rows]) for rows in (marks, model)
        ]
        late = np.array([(gauges[row["id"]]["arrival_s"] or np.inf) / row["arrival_s"] - 1 for row in model[2:]])
        judge(report, equations, errors[0] < 3.09, f"malpasset: RMSE on the police marks: {errors[0]:.2f} m (3.09)")
        judge(report, equations, errors[1] < 4.07, f"malpasset: RMSE on the gauges: {errors[1]:.2f} m (4.07)")
        judge(
            report, equations, abs(late).max() < 0.1, f"malpasset: arrivals at S8 to S14: {(100 * late).round()} % (10)"
        )


def building(report, folder):
    measured, times = table(reference("ucl-building/measured_depth.csv")), np.arange(301) / 10
    for equations, result, gauges in runs("ucl-building", folder):
        ours = table(result.folder / "gauges.csv")
        errors = [
            rms(
                np.interp(times, ours["time"], ours[f"depth_{g}"])
                - np.interp(times, measured["time_s"], measured[theirs])
            )
            for g, theirs in zip(gauges, measured.dtype.names[1:], strict=True)
        ]
        claim = f"building: RMSE of {np.round(errors, 4)} m; their mean is {np.mean(errors):.4f} (0.0217)"
        judge(report, equations, np.mean(errors) < 0.0217, claim)
        judge(report, equations, errors[5] < 0.008, f"building: RMSE in the reservoir: {errors[5]:.4f} m (0.008)")


def merewether(report, folder):
    observed = table(reference("merewether/gauges.csv"))["observed"]
    for equations, _, gauges in runs("merewether", folder):
        errors = [gauge["peak_level"] for gauge in gauges.values()] - observed
        judge(
            report,
            equations,
            rms(errors) <= 0.15,
            f"merewether: RMSE of {rms(errors):.3f} m (0.150): {errors.round(2)}",
        )


def seaside(report, folder):
    for equations, _, gauges in runs("seaside", folder):
        measured = {"B1": 0.219, "B4": 0.158, "B6": 0.091, "B9": 0.049}  # m (Park et al. 2013)
        errors = np.array([gauges[name]["peak_depth"] / peak - 1 for name, peak in measured.items()])
        claim = f"seaside: peak depths at B1, B4, B6 and B9: {(100 * errors).round()} % (25 at B4 and B6)"
        judge(report, equations, abs(errors[1:3]).max() < 0.25, claim)


def spreading(report, folder):
    theirs = table(reference("ea-test-4/reference_anuga_DE1.csv"))
    for equations, _, gauges in runs("ea-test-4", folder):
        late = [
            each["arrival_s"] - theirs["time"][np.argmax(theirs[f"depth_{g}"] > 0.01)] for g, each in gauges.items()
        ]
        judge(report, equations, np.abs(late).max() < 100, f"test 4: arrivals less ANUGA's: {np.round(late)} s (100)")


def nice(report, folder, rounds=3):
    both = [[run.summary for _, run, _ in runs("nice/discharge.toml", folder)] for _ in range(1 + rounds)][1:]
    ratios = [ours["seconds"]["total"] / theirs["seconds"]["total"] for ours, theirs in both]
    stored = " and ".join(f"{summary['volume']['stored']:,.0f}" for summary in both[0])
    report.check(
        np.median(ratios) <= 2, f"nice: {median_and_range(ratios)} times the diffusive wave's time; {stored} m³"
    )


CASES = {case.__name__: case for case in (dams, bump, bowl, malpasset, building, merewether, seaside, spreading, nice)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    warnings.simplefilter("ignore", UserWarning)
    checks = Report()
    for case in parser.parse_args().cases:
        with tempfile.TemporaryDirectory() as scratch:
            CASES[case](checks, scratch)
    checks.exit()
