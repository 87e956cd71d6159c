import ast
import subprocess
import sys
from pathlib import Path

from ddflood import transport as tr

SCRIPT = """
import sys
from ddflood import transport as tr

heavy = ("meshing", "shapely", "rasterio", "pyogrio", "pyproj", "netCDF4", "pydantic", "PIL")
heavy += tuple(f"ddflood.{name}" for name in ("flood", "io", "scenario", "apps"))
tr.Problem([(0, 1)] * 2, obstacles=tr.Spheres([(0, 0)], 0.5), velocity=tr.Canopy().velocity)
print([name for name in heavy if name in sys.modules])
print([name for name in tr.__all__ if name not in dir(tr) or getattr(tr, name).__name__ != name])
"""


def test_gis_and_file_libraries_load_only_with_the_names_that_need_them():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["[]", "[]"]


def test_the_stub_shows_type_checkers_every_name():
    *imports, exports = ast.parse(Path(tr.__file__).with_suffix(".pyi").read_text("utf-8")).body
    assert {alias.name for node in imports for alias in node.names} == set(tr.__all__)
    assert ast.literal_eval(exports.value) == tr.__all__
