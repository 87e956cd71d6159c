import os
import subprocess
import sys
from pathlib import Path

import pytest

import preconditioners


@pytest.mark.parametrize("home", ["writable", "read-only"])
def test_a_read_only_install(tmp_path, home):
    """A file in the place of each cache folder stops even the superuser."""
    source = Path(preconditioners.__file__).with_name("compiled.py")
    (package := tmp_path / "package").mkdir()
    (package / "pool.py").write_bytes(source.with_name("pool.py").read_bytes())
    (package / "compiled.py").write_text(source.read_text("utf-8") + "\n@kernel\ndef one():\n    return 1\n", "utf-8")
    for name in ["package/__pycache__", *(["cache"] if home == "read-only" else [])]:
        (tmp_path / name).touch()
    variables = os.environ | {
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "HOME": str(tmp_path / "cache"),
    }
    command = [sys.executable, "-c", "from package import compiled; print(compiled.one())"]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
    assert (done.stdout, "NUMBA_CACHE_DIR" in done.stderr) == ("1\n", home == "read-only")
    assert bool(list(tmp_path.rglob("*.nbi"))) == (home == "writable")
