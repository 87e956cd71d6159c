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


def test_a_class_of_another_program_in_the_cache_does_no_harm(tmp_path):
    body = "@threaded()\ndef fill(span, given, x):\n    for i in span:\n        x[i] = given.value\n"
    (tmp_path / "shared.py").write_text(f"from preconditioners.compiled import threaded\n{body}")
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for name in "first", "second":
        (own := tmp_path / f"{name}.py").write_text("import typing\nclass Part(typing.NamedTuple):\n    value: float\n")
        use = f"import numpy, shared, {name}; shared.fill(range(1), {name}.Part(2.0), x := numpy.zeros(1)); print(x[0])"
        done = subprocess.run(
            [sys.executable, "-B", "-c", use], cwd=tmp_path, env=variables, capture_output=True, text=True, check=False
        )
        assert done.stdout == "2.0\n", done.stderr
        own.unlink()
