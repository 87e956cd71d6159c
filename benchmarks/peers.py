"""ddflood beside Landlab's OverlandFlow, itzi-core and ANUGA, on nice/discharge.toml.

All get the same water, friction, terrain and cleaned footprints, free outflow, and two threads. Whole processes are
timed. The peers are handed their grid or mesh ready-made, and write no files. They also solve for inertia, which
ddflood does not. Each is installed by pip into an environment of its own; itzi-core needs Python 3.12.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import shapely
from common import Report, ddflood, nice_domain, reference, run

import meshing

HERE = Path(__file__).parent
PEERS = {"landlab": "landlab==2.11.0", "itzi": "itzi-core==0.8.0", "anuga": "anuga==4.2.0"}
CELL = 2.0  # m
REFERENCE = 250_600, 427_500  # stored m³ and wet m², published with the data


def prepare(scenario, path):
    """The case as plain arrays: a grid with row 0 in the south, and a mesh with no partition lines."""
    keys = tomllib.loads(scenario.read_text(encoding="utf-8"))
    west, south, east, north = keys["domain"]["bounds"]
    domain, terrain = nice_domain(), meshing.read_raster(scenario.parent / keys["domain"]["terrain"])
    x, y = np.meshgrid(np.arange(west + CELL / 2, east, CELL), np.arange(south + CELL / 2, north, CELL))
    mesh, inlet = meshing.triangulate(domain, (1, 1), keys["mesh"]["max_area"]), keys["boundary"][1]
    (left, _), (right, _) = inlet["where"]
    shapely.prepare(domain.ground)
    np.savez(
        path,
        cell=CELL,
        grid_bed=terrain.sample(np.stack([x.ravel(), y.ravel()], axis=1)).reshape(x.shape),
        built=~shapely.contains_xy(domain.ground, x, y),
        inlet_columns=np.flatnonzero((x[0] > left) & (x[0] < right)),
        points=mesh.points - (west, south),
        triangles=mesh.triangles,
        bed=terrain.sample(mesh.points),
        outer=mesh.outer,
        inlet=[left - west, right - west, north - south],
        discharge=inlet["discharge"],
        manning=keys["friction"]["manning"],
        end=keys["time"]["end"],
    )


def environment(name, folder, python):
    interpreter = folder / name / "bin" / "python"
    if not interpreter.exists():
        subprocess.run([python, "-m", "venv", folder / name], check=True)
    subprocess.run([interpreter, "-m", "pip", "install", "--quiet", PEERS[name]], check=True)
    return interpreter


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=PEERS, default=list(PEERS), help="ANUGA is by far the slowest")
    parser.add_argument("--python", default=sys.executable, help="the interpreter for the peers' environments")
    parser.add_argument("--environments", type=Path, default=HERE / ".peers")
    options, scenario, report = parser.parse_args(), reference("nice/discharge.toml"), Report()
    interpreters = {name: environment(name, options.environments, options.python) for name in options.only}

    with tempfile.TemporaryDirectory() as folder:
        prepare(scenario, case := Path(folder) / "case.npz")

        def ours():
            return ddflood("simulate", scenario, "-o", folder, "--overwrite").seconds

        ours()  # fills the cache of compiled code
        times, results = [ours()], {}
        for name, interpreter in interpreters.items():
            process = run(interpreter, HERE / "models" / f"run_{name}.py", case)
            results[name] = process.seconds, *json.loads(process.output.splitlines()[-1])
            print(name, results[name], flush=True)
            times += [ours(), ours()]
        summary = json.loads((Path(folder) / "summary.json").read_text(encoding="utf-8"))

    seconds, flood = statistics.median(times), (summary["volume"]["stored"], summary["wet_area_m2"])
    rows = [
        [name, f"{time:.1f}", f"{time / seconds:.1f}", f"{stored:,.0f}", f"{wet:,.0f}"]
        for name, (time, stored, wet) in {"ddflood": (seconds, *flood), **results}.items()
    ]
    title = f"ddflood: the median of {len(times)} runs among the others, from {min(times):.1f} to {max(times):.1f} s"
    report.table(title, ["model", "seconds", "ratio", "stored m³", "wet m²"], rows)
    report.check(np.allclose(flood, REFERENCE, rtol=0.02), "ddflood is within 2 % of the reference")
    for name, (time, *_) in results.items():
        least = 100 if name == "anuga" else 10
        report.check(time >= least * seconds, f"at least {least} times as fast as {name}")
    report.exit()


if __name__ == "__main__":
    main()
