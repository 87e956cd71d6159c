"""Stopping a transport run, and going on with it. Every file must equal that of an unbroken run."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import netCDF4
import pytest
import shapely

import ddflood
from ddflood.apps.recorder import Recorder

X0, Y0 = 1044000, 6298000
CHAIN = f"""
crs = "EPSG:2154"
domain.bounds = [{X0}, {Y0}, {X0 + 160}, {Y0 + 100}]
wind.speed = 1
diffusion.coefficient = 8
species = [{{name = "a", half_life = 60}}, {{name = "b", parent = "a", background = 1e-3}}]
source = [{{where = [{X0 + 30}, {Y0 + 30}], rate = "leak.csv"}}]
mesh = {{cell_size = 8, degree = 2}}
time = {{end = 120, output_every = 20}}
gauges.file = "gauges.csv"
output.checkpoint_every = 1e-6
"""


@pytest.fixture
def chain(tmp_path, monkeypatch, write_features):
    monkeypatch.chdir(tmp_path)
    Path("chain.toml").write_text(CHAIN)
    Path("leak.csv").write_text("time (s),rate (kg/s)\n0,1\n30,2\n50,0\n")
    Path("gauges.csv").write_text(f"name,x,y\ndownwind,{X0 + 70},{Y0 + 35}\n")
    write_features("house.geojson", shapely.box(45, 20, 55, 32))
    return lambda folder, overrides=None, **more: ddflood.transport.simulate(
        "chain.toml", folder, overrides=overrides, **more
    )


@pytest.fixture
def stop_at(monkeypatch):
    """Interrupts a run once a step is in its files, but not yet in its checkpoint."""

    def arrange(step):
        def add(self, state):
            original(self, state)
            if state.steps == step:
                monkeypatch.setattr(Recorder, "add", original)
                raise KeyboardInterrupt

        monkeypatch.setattr(Recorder, "add", add)

    original = Recorder.add
    return arrange


def outcome(folder):
    """All that a user gets, but for the timings and the checkpoint."""
    files = {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}
    summary = json.loads(files.pop("summary.json"))
    del summary["seconds"], files["checkpoint.npz"]
    return summary, files


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"time.max_step": 10, "domain.height": 20, "domain.buildings": "house.geojson", "domain.building_height": 8},
        {
            "solver.method": "finite-cell",
            "domain.buildings": "house.geojson",
            "domain.solid": True,
            "time.max_step": 10,
        },
    ],
    ids=["error control", "canopy in 3D", "solid"],
)
def test_an_interrupted_run_goes_on_to_the_same_files(chain, stop_at, overrides):
    chain("whole", overrides)
    for step in (1, 4, 9):  # the first is before any step is in a checkpoint
        stop_at(step)
        with pytest.raises(KeyboardInterrupt):
            chain("out", overrides, resume=True)
    chain("out", overrides, resume=True)
    assert outcome("out") == outcome("whole")
    assert not Path("out/ddflood-incomplete").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_run_opens_and_goes_on(chain):
    chain("whole", {"time.max_step": 2})
    command = [sys.executable, "-m", "ddflood", "transport", "chain.toml", "-o", "out", "--set", "time.max_step=2"]
    gauges = Path("out/ddflood-incomplete/gauges.csv")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None and not (gauges.exists() and gauges.read_bytes().count(b"\n") > 15):
            time.sleep(0.002)
        child.kill()
    assert child.returncode == -signal.SIGKILL
    with netCDF4.Dataset(gauges.with_name("concentration.nc")) as file:
        assert file["time"][:2].tolist() == [0, 20]
    chain("out", {"time.max_step": 2}, resume=True)
    assert outcome("out") == outcome("whole")


def test_a_finished_run_goes_on_to_a_later_end(chain, cli):
    chain("whole", {"time.max_step": 5})
    chain("out", {"time.max_step": 5, "time.end": 40})
    first = outcome("out")
    chain("out", {"time.max_step": 5, "time.end": 40}, resume=True)
    assert outcome("out") == first
    done = cli("transport", "chain.toml", "-o", "out", "--set", "time.max_step=5", "--resume")
    assert (done.exit_code, "Resuming from 40 s" in done.stdout) == (0, True)
    assert outcome("out") == outcome("whole")


def test_a_later_end_under_error_control_keeps_the_balance(chain):
    """The source's series has 45 + 20 kg under it. The frames are a tenth of each run apart."""
    chain("out", {"time": {"end": 35}})
    mass = chain("out", {"time": {"end": 100}}, resume=True).summary["species"]["a"]["mass"]
    assert (mass["released"], mass["error"]) == pytest.approx((65, 0), abs=1e-9)
    with netCDF4.Dataset("out/concentration.nc") as file:
        assert file["time"][9:13].tolist() == pytest.approx([31.5, 35, 40, 50])


def test_a_steady_run_is_solved_again(chain):
    steady = {"time": None, "source.0.rate": 1}
    chain("out", steady)
    first = outcome("out")
    chain("out", steady, resume=True)
    assert outcome("out") == first


def test_what_cannot_resume_is_refused_and_nothing_is_lost(chain, cli):
    def refusal(*arguments):
        done = cli(*arguments, "-o", "out", "--resume")
        assert (done.exit_code, {path: path.read_bytes() for path in before}) == (2, before)
        return done.stderr

    chain("out", {"time.end": 20})
    before = {path: path.read_bytes() for path in Path("out").iterdir() if path.suffix != ".npz"}
    assert "wind.speed was 1.0, and is now 2.0" in refusal("transport", "chain.toml", "--set", "wind.speed=2")
    assert "only time.end may grow" in refusal("transport", "chain.toml", "--set", "time.end=10")
    assert "is from `ddflood transport`" in refusal("simulate")
    Path("leak.csv").write_text("time (s),rate (kg/s)\n0,1\n")
    assert "the file of source[0].rate" in refusal("transport", "chain.toml")
    Path("out/checkpoint.npz").unlink()
    assert "no checkpoint to go on from" in refusal("transport", "chain.toml")
