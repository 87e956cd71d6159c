"""Freeze a release: have it write one small synthetic file of each stored format, and list its interface.

    PYTHONPATH=CHECKOUT python tests/released/write.py NAME

CHECKOUT holds the release, and the extras ``learn`` and ``mpi`` are installed. The files go into the new folder NAME
beside this script, where the tests find them. Only the release's public interface is used, so the script serves any
release. A folder is never written again once it is committed.

``files.zip`` has the inputs, the folders that the release wrote, and in ``expected`` what it gets when it goes on from
them. Two things are edited: the absolute paths in ``scenario-as-run.toml`` and ``slurm.sh`` are made relative, and
the pictures and the transport maps, which have a million pixels whatever the mesh, are thinned.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import rasterio
import shapely
from PIL import Image

import ddflood

HERE = Path(__file__).resolve().parent
X0, Y0 = 1044000, 6298000


def at(*points):
    return [[X0 + x, Y0 + y] for x, y in points]


# The tolerance is tight, so that the results are those of the equations, and not of the way that Newton's method took.
FLOOD = f"""\
format_version = 1
name = "Synthetic basin"

[domain]
bounds = [{X0}, {Y0}, {X0 + 100}, {Y0 + 60}]
terrain = "terrain.tif"
buildings = "houses.geojson"

[mesh]
max_area = 60
subdomains = [4, 3]
engine = "pythoncdt"

[time]
end = "15 min"
output_every = "5 min"

[initial]
level = 10.05

[friction]
manning = 0.03
zones = [{{ where = {at((60, 0), (100, 0), (100, 60), (60, 60))}, manning = 0.08 }}]

[rain]
intensity = "rain.csv"

[infiltration]
rate = 10
suction = "100 mm"
deficit = 0.3

[drains]
capacity = 12

[[inflow]]
name = "spring"
where = {at((90, 50))}
discharge = 0.3

[[boundary]]
name = "sea"
where = {at((0, 10), (0, 50))}
level = "tide.csv"

[[boundary]]
name = "brook"
where = {at((100, 5), (100, 20))}
discharge = 0.2

[[boundary]]
name = "ditch"
where = {at((45, 0), (60, 0))}
outflow = "normal"
slope = 0.0001

[[wall]]
name = "weir"
where = {at((40, 0), (40, 60))}
crest = 10.45

[[culvert]]
name = "pipe"
where = {at((46, 10), (34, 10))}
diameter = 0.3

[[pump]]
name = "lift"
where = {at((15, 50), (85, 20))}
discharge = "20 l/s"

[[section]]
name = "middle"
where = {at((58, 0), (58, 60))}

[[tracer]]
name = "fuel"
concentration = {{ brook = "40 mg/l" }}
diffusivity = 0.05
half_life = "30 min"
spill = [{{ where = {at((70, 30))}, mass = "20 kg", start = "1 min", duration = "10 min" }}]

[gauges]
file = "gauges.csv"

[output]
cell_size = 5
checkpoint_every = 1e-6

[solver]
tolerance = 1e-9
"""

TRANSPORT = f"""\
format_version = 1
name = "Synthetic leak"

[domain]
bounds = [{X0}, {Y0}, {X0 + 100}, {Y0 + 60}]
buildings = "houses.geojson"
height = 30

[wind]
speed = "2 km/h"
direction = "W"

[diffusion]
coefficient = 4

[[species]]
name = "ammonium"
half_life = "2 min"

[[species]]
name = "nitrite"
parent = "ammonium"

[[source]]
name = "leak"
where = {at((45, 25))}
height = 2
rate = "20 g/s"

[mesh]
cell_size = 10
cell_height = 10

[time]
end = "2 min"
output_every = "1 min"

[gauges]
file = "gauges.csv"
"""


def write_inputs():
    """A basin that rises by 1 % to the east from 10 m, with one house."""
    with rasterio.open(
        "terrain.tif", "w", "GTiff", 12, 8, 1, "EPSG:2154", rasterio.Affine(10, 0, X0 - 10, 0, -10, Y0 + 70), "float64"
    ) as file:
        file.write(np.tile(10 + 0.01 * (10 * np.arange(12) - 5), (8, 1)), 1)
    outline = shapely.box(X0 + 10, Y0 + 22, X0 + 30, Y0 + 38).__geo_interface__
    house = {"type": "Feature", "properties": {"height": 10}, "geometry": outline}
    crs = {"type": "name", "properties": {"name": "EPSG:2154"}}
    texts = {
        "houses.geojson": json.dumps({"type": "FeatureCollection", "crs": crs, "features": [house]}) + "\n",
        "gauges.csv": f"name,x,y\nlow,{X0 + 20},{Y0 + 10}\nhigh,{X0 + 55},{Y0 + 30}\n",
        "rain.csv": "time,intensity\n0,0\n50,120\n600,5\n",
        "tide.csv": "time,level\n0,10.1\n450,10.6\n900,10.2\n",
        "flood.toml": FLOOD,
        "transport.toml": TRANSPORT,
    }
    for name, text in texts.items():
        Path(name).write_text(text, encoding="utf-8")


def interrupt(folder, overrides):
    """Run until a checkpoint is past 40 % of the time, and press Ctrl-C while the next is being saved."""
    whole = ddflood.simulate("inputs/flood.toml", overrides=overrides).folder
    times = np.loadtxt(whole / "steps.csv", delimiter=",", skiprows=1)[:, 0]
    saved = [np.savez] * (2 + np.count_nonzero(times < 0.4 * times[-1]) // 10)  # at the start, and every tenth step

    def save(*arguments, **arrays):
        if not saved:
            raise KeyboardInterrupt
        saved.pop()(*arguments, **arrays)

    with mock.patch.object(np, "savez", save), suppress(KeyboardInterrupt):
        ddflood.simulate("inputs/flood.toml", folder, overrides=overrides)
    assert Path(folder, "ddflood-incomplete/checkpoint.npz").exists()


def resume(folder, name, overrides):
    """Keep the summary and the gauges that the release gets from a copy of the folder."""
    ddflood.simulate("inputs/flood.toml", shutil.copytree(folder, f"results/{name}"), overrides=overrides, resume=True)
    Path("expected", name).mkdir(parents=True)
    for file in ("summary.json", "balance.csv", "gauges.csv"):
        shutil.copy(f"results/{name}/{file}", f"expected/{name}")


def python(*arguments, launcher=()):
    subprocess.run([*launcher, sys.executable, *map(str, arguments)], check=True)


def write_floods():
    ddflood.mesh("inputs/flood.toml", "mesh")
    ddflood.simulate("inputs/flood.toml", "flood")
    resume("flood", "longer", {"time.end": 1200})
    for name, overrides in {"interrupted": {}, "interrupted-coarse": {"solver.method": "trefftz-galerkin"}}.items():
        interrupt(name, overrides)
        resume(name, name, overrides)


def write_flood_on_two_ranks():
    options = "-o", shutil.copytree("flood", "results/ranks"), "--resume", "--set", "time.end=920"
    python("-m", "ddflood", "simulate", "inputs/flood.toml", *options, launcher=["mpiexec", "-n", "2"])
    Path("expected/ranks").mkdir()
    shutil.copy("results/ranks/summary.json", "expected/ranks")


def write_scaling():
    """Two finished cases, and two that wait for slurm.sh: one of each problem."""
    town = ["domain.synthetic.size=[100,100]", "mesh.max_area=50", "mesh.engine=pythoncdt"]
    for problem, keys in {"poisson": town, "district": [*town, "time.end=60"]}.items():
        folder = f"scaling-{problem}"
        scale = ["-m", "ddflood", "scale", problem, *(f"--set={key}" for key in keys), "--subdomains"]
        python(*scale, "4", "-o", folder)
        python(*scale, "4,9", "-o", folder, "--slurm")
        python(*scale, "4,9", "-o", shutil.copytree(folder, f"results/{folder}"))
        Path("expected", folder).mkdir()
        shutil.copy(f"results/{folder}/scaling.csv", f"expected/{folder}")


def write_learned_maps():
    problem = ddflood.RoughProblem(ddflood.RoughProblem.grid(2, subdomains=2, cells=4), lambda x, y: 1 + x * y, m=2)
    skeleton = ddflood.Substructured(problem)
    skeleton.learn(high=1.0, grid=3, neurons=4, steps=300).save("maps.npz")
    solution = skeleton.solve(lambda x, y: 0.2 + 0.6 * x * y, ddflood.LearnedMaps.load("maps.npz"))
    np.savetxt("expected/learned.txt", skeleton.reconstruct(solution))


def write_example_digests(file):
    scripts = sorted(Path(ddflood.__file__).parents[1].glob("examples/*.py"))
    digests = {path.name: hashlib.sha256(path.read_text(encoding="utf-8").encode()).hexdigest() for path in scripts}
    file.write_text(json.dumps(digests, indent=1) + "\n", encoding="utf-8")


def make_paths_relative(root):
    for path in root.rglob("scenario-as-run.toml"):
        text = path.read_text(encoding="utf-8")
        path.write_text(text.replace(str(root), os.path.relpath(root, path.parent)), encoding="utf-8")
    for path in root.rglob("slurm.sh"):
        text = path.read_text(encoding="utf-8")
        path.write_text(text.replace(f"{root}/", "").replace(sys.executable, "python"), encoding="utf-8")


def thin_images(root):
    for path in root.rglob("*.png"):
        with Image.open(path) as image:
            image.reduce(20).save(path)
    # The middle pixel of each 25 × 25 stays. As in any map, the edges then lie on multiples of the pixels' size, 5 m.
    for path in root.glob("transport/*.tif"):
        with rasterio.open(path) as file:
            values, tags, crs, nodata = file.read(1)[12::25, 12::25], file.tags(), file.crs, file.nodata
            transform = file.transform * rasterio.Affine.scale(25)
        with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, crs, transform, values.dtype, nodata) as file:
            file.write(values, 1)
            file.update_tags(**tags)


def pack(root, folder):
    shutil.rmtree(root / "results")
    make_paths_relative(root)
    thin_images(root)
    folder.mkdir()
    shutil.make_archive(str(folder / "files"), "zip", root)
    write_example_digests(folder / "examples.json")
    python(HERE / "interface.py", folder / "interface.json")


def main(name):
    with TemporaryDirectory() as scratch, chdir(scratch):
        Path("inputs").mkdir()
        with chdir("inputs"):
            write_inputs()
        write_floods()
        ddflood.transport.simulate("inputs/transport.toml", "transport")
        write_scaling()
        write_learned_maps()
        write_flood_on_two_ranks()
        pack(Path.cwd(), HERE / name)


if __name__ == "__main__":
    main(sys.argv[1])
