import os
import subprocess
import sys

IMPORT = "from preconditioners.compiled import kernel\n"


def test_a_cached_kernel_follows_a_change_to_its_callee_in_another_file(tmp_path):
    (folder := tmp_path / "outer/inner").mkdir(parents=True)
    (folder / "caller.py").write_text(f"{IMPORT}from .callee import f\n@kernel\ndef g():\n    return f() + 1\n")
    program = [sys.executable, "-B", "-c", "from outer.inner.caller import g; print(g())"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value in (1, 20):
        (folder / "callee.py").write_text(f"{IMPORT}@kernel\ndef f():\n    return {value}\n")
        done = subprocess.run(program, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
        assert int(done.stdout) == value + 1
